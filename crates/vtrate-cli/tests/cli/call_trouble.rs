//! What `vtrate call` says when no picture comes, and its flags for real networks.

use std::fs;
use std::net::{SocketAddr, UdpSocket};

use tempfile::tempdir;
use vtrate::srtp::{Key, Suite};

use crate::live::{Running, Watcher, addresses, end};
use crate::support::{fails, vtrate};

/// Ends a receiver once it has warned with `words`, which must be in its last line too.
fn ends_with(receiver: Running, words: &str, cause: &str) {
    let mut receiver = receiver.once_it_says("no picture: ");
    let result = receiver.interrupt().result();
    let log = receiver.log();
    assert!(log.lines().last().unwrap().contains(words), "{log}");
    assert_eq!(
        [&result.0["no_picture"], &result.0["ended"]],
        [cause, "interrupt"]
    );
    assert_eq!(result.at("received/frames_decoded"), 0.0);
}

#[test]
fn the_last_line_names_each_mistake_in_the_flags() {
    let folder = tempdir().unwrap();
    for name in ["one.keys", "other.keys"] {
        fs::write(
            folder.path().join(name),
            Key::generate(Suite::AesGcm128).reveal(),
        )
        .unwrap();
    }
    let cases = [
        (
            "--payload-type 102",
            "",
            "--payload-type 102",
            "unknown-payload-type",
        ),
        (
            "--srtp-keys one.keys",
            "--srtp-keys other.keys",
            "wrong key",
            "wrong-key",
        ),
        ("--srtp-keys one.keys", "", "SRTP or neither", "unreadable"),
    ];
    let calls = cases.map(|(sender, receiver, words, cause)| {
        let [near, far] = addresses();
        let sender = end(
            &folder,
            &format!("--bind {near} --peer {far} --video pattern {sender}"),
        );
        (
            sender,
            end(&folder, &format!("--bind {far} --peer {near} {receiver}")),
            words,
            cause,
        )
    });
    for (_sender, receiver, words, cause) in calls {
        ends_with(receiver, words, cause);
    }
}

#[test]
fn another_address_is_named_and_latch_follows_it() {
    let (folder, [near, far, unused]) = (tempdir().unwrap(), addresses());
    let _unread = UdpSocket::bind(unused).unwrap();
    let flags = "--video pattern --packet-size 500 --dscp af41";
    let mut sender = end(&folder, &format!("--bind {near} --peer {far} {flags}"));
    ends_with(
        end(&folder, &format!("--bind {far} --peer {unused}")),
        "--latch",
        "other-address",
    );

    let mut watcher = Watcher::new(folder.path().join("seen.y4m"));
    let receiver = end(
        &folder,
        &format!("--bind {far} --peer {unused} --latch --out seen.y4m"),
    );
    watcher.sees(10);
    let mut receiver = receiver.once_it_says(&format!("the peer is at {near}"));
    assert!(receiver.interrupt().result().0["no_picture"].is_null());
    assert_eq!(sender.interrupt().result().at("sent/packet_size"), 500.0);
}

/// A receiver to which the test sends the NAL units of one frame again and again, until it warns.
fn fed_with(units: &[&[u8]]) -> Running {
    let (socket, [far]) = (UdpSocket::bind("127.0.0.1:0").unwrap(), addresses::<1>());
    let near: SocketAddr = socket.local_addr().unwrap();
    let receiver = end(std::env::temp_dir(), &format!("--bind {far} --peer {near}"));
    let (mut seq, mut time) = (0_u16, 0_u32);
    crate::live::until(|| {
        time += 900;
        for (place, unit) in units.iter().enumerate() {
            seq += 1;
            let kind = 96 | u8::from(place + 1 == units.len()) << 7;
            let packet = [
                &[0x80, kind][..],
                &seq.to_be_bytes(),
                &time.to_be_bytes(),
                b"peer",
                unit,
            ];
            socket.send_to(&packet.concat(), far).unwrap();
        }
        receiver.log().contains("no picture: ")
    });
    receiver
}

#[test]
fn a_stream_with_no_keyframe_or_with_broken_ones_is_told_apart() {
    ends_with(fed_with(&[b"\x41\x9a\x02"]), "no keyframe", "no-keyframe");
    let broken: [&[u8]; 3] = [b"\x67\x42\xff\xff\xff", b"\x68\xff", b"\x65\x88\xff\xff"];
    ends_with(fed_with(&broken), "decoder error", "decoder-error");
}

#[test]
fn a_call_to_nobody_ends_with_no_packets() {
    let (socket, [own]) = (UdpSocket::bind("127.0.0.1:0").unwrap(), addresses::<1>());
    let flags = format!(
        "--bind {own} --peer {} --duration 300ms",
        socket.local_addr().unwrap()
    );
    let mut call = end(std::env::temp_dir(), &flags);
    let result = call.result();
    assert_eq!(
        [&result.0["no_picture"], &result.0["ended"]],
        ["no-packets", "duration"]
    );
    assert!(
        call.log()
            .ends_with("Picture   none: no packets of video arrive\n"),
        "{}",
        call.log()
    );
    for (flag, cause) in [
        ("--dscp AF99", "AF11 to AF43"),
        ("--packet-size 100", "200"),
    ] {
        fails(
            &mut vtrate(std::env::temp_dir(), &format!("call {flags} {flag}")),
            2,
            cause,
        );
    }
}

#[test]
#[ignore = "waits 15 s"]
fn a_sender_says_that_its_peer_has_gone_and_stops() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let receiver = end(&folder, &format!("--bind {far} --peer {near}"));
    let sender = end(
        &folder,
        &format!("--bind {near} --peer {far} --video pattern"),
    );
    drop(receiver.once_it_says("quality 100/100"));
    let mut sender = sender
        .once_it_says("the peer has fallen silent")
        .once_it_says("stopped sending video");
    let result = sender.interrupt().result();
    assert_eq!(result.0["sending_stopped"], "rtcp-timeout");
    assert!(result.at("peer_silent_s") >= 15.0 && result.at("sent/unreachable") > 0.0);
}
