//! Later offers and INFO, with a scripted peer.

use vtrate_tests::real_time::until;

use crate::mock::{Message, Mock, section};
use crate::program::{MEDIA, Program};

const MEDIA_CONTROL: &str = "Content-Type: application/media_control+xml\r\n";

fn holds(offer: &Message) -> bool {
    ["audio", "video"].map(|kind| section(offer, kind).contains("a=sendrecv")) == [false; 2]
}

#[test]
fn the_peer_holds_by_invite_and_resumes_by_update() {
    let (mut phone, mut mock) = Mock::in_call(MEDIA);
    mock.gets_media();
    assert!(holds(&mock.invite("", &mock.sdp("sendonly"), 200)));
    assert_eq!(mock.media_comes(), [false; 2]);
    assert_eq!(mock.request("UPDATE", "", "", 200).body(), "");
    assert!(!holds(&mock.request(
        "UPDATE",
        "",
        &mock.sdp("sendrecv"),
        200
    )));
    mock.gets_media();
    mock.hang_up(&mut phone);
}

#[test]
fn a_hold_sends_nothing_and_outlasts_the_peers_offers() {
    let (mut phone, mut mock) = Mock::in_call(MEDIA);
    phone.enter("hold");
    let hold = mock.expect("INVITE");
    assert!(holds(&hold));
    mock.accept(&hold, "", &mock.sdp("recvonly"));
    assert!(holds(&mock.invite("", &mock.sdp("sendrecv"), 200)));
    assert_eq!(mock.media_comes(), [false; 2]);
    phone.enter("resume");
    let resume = mock.expect("INVITE");
    mock.accept(&resume, "", &mock.sdp("sendrecv"));
    mock.gets_media();
    mock.hang_up(&mut phone);
}

#[test]
fn a_mute_outlasts_the_peers_offers() {
    let (mut phone, mut mock) = Mock::in_call(MEDIA);
    phone.enter("mute");
    phone.says("muted");
    mock.invite("", &mock.sdp("sendrecv"), 200);
    assert_eq!(mock.media_comes(), [false; 2]);
    phone.enter("unmute audio");
    until(|| mock.drain()[0] > 0);
    assert!(!mock.media_comes()[1]);
    phone.enter("unmute\ndance");
    phone.says("the commands are");
    mock.gets_media();
    mock.hang_up(&mut phone);
}

#[test]
fn refused_offers_leave_the_call_as_it_was() {
    let (mut phone, mut mock) = Mock::in_call(MEDIA);
    phone.enter("hold");
    let hold = mock.expect("INVITE");
    mock.respond(&hold, "488 Not Acceptable Here", "", "");
    phone.says("488");
    mock.gets_media();
    mock.invite("", "v=0\r\n", 488);
    mock.gets_media();
    assert!(!holds(&mock.invite("", &mock.sdp("sendrecv"), 200)));
    mock.hang_up(&mut phone);
}

#[test]
fn offers_that_cross_are_told_491_and_made_again() {
    let (mut phone, mut mock) = Mock::in_call(MEDIA);
    phone.enter("hold");
    let first = mock.expect("INVITE");
    mock.invite("", &mock.sdp("sendrecv"), 491);
    mock.request("UPDATE", "", &mock.sdp("sendrecv"), 491);
    mock.respond(&first, "491 Request Pending", "", "");
    let second = mock.expect("INVITE");
    assert!(holds(&second) && second.sequence() > first.sequence());
    mock.accept(&second, "", &mock.sdp("recvonly"));
    phone.says("now on hold");
    mock.hang_up(&mut phone);
}

#[test]
fn a_peer_that_has_forgotten_the_call_ends_it() {
    let (mut phone, mut mock) = Mock::in_call("");
    phone.enter("hold");
    let hold = mock.expect("INVITE");
    mock.respond(&hold, "481 No Such Call", "", "");
    phone.fails("refused", "481 No Such Call");
}

#[test]
fn requests_with_a_wrong_tag_or_an_old_number_change_nothing() {
    let (mut phone, mut mock) = Mock::in_call("");
    let bye = mock.write("BYE", "", "");
    mock.exchange(&Message(bye.0.replace("tag=mock", "tag=else")), 481);
    let old = mock.write("BYE", "", "");
    mock.request("OPTIONS", "", "", 200);
    mock.exchange(&old, 500);
    mock.hang_up(&mut phone);
}

#[test]
fn info_brings_a_keyframe_or_a_digit() {
    let (mut phone, mut mock) = Mock::in_call(MEDIA);
    mock.gets_media();
    mock.gets_media();
    let xml = "<media_control><vc_primitive><to_encoder><picture_fast_update/>\
               </to_encoder></vc_primitive></media_control>";
    mock.request("INFO", MEDIA_CONTROL, xml, 200);
    // A sequence parameter set, alone or first in an aggregate.
    let mut packet = [0; 2000];
    until(|| {
        mock.media[2].recv(&mut packet).is_ok()
            && matches!(packet[12..16], [0x67 | 0x27, ..] | [_, 0, _, 0x67 | 0x27])
    });
    mock.request(
        "INFO",
        "Content-Type: application/dtmf-relay\r\n",
        "Signal=11\r\n",
        200,
    );
    mock.request("INFO", "Content-Type: text/plain\r\n", "hello", 415);
    let result = mock.hang_up(&mut phone);
    assert!(result["sent"]["keyframes"].as_u64() >= Some(2));
    assert_eq!(result["audio"]["dtmf"], "#");
}

#[test]
fn video_with_no_keyframe_is_met_with_info_and_pli() {
    let (mut phone, address) = Program::answering("");
    let mut mock = Mock::towards(address);
    let ok = mock.invite("", &mock.sdp("sendrecv"), 200);
    let port: u16 = section(&ok, "video")
        .split(' ')
        .nth(1)
        .unwrap()
        .parse()
        .unwrap();
    let socket = mock.media[2].try_clone().unwrap();
    let (mut number, mut report) = (0u16, [0; 2000]);
    mock.media[3].set_nonblocking(true).unwrap();
    until(|| {
        number += 1;
        let (sequence, time) = (
            number.to_be_bytes(),
            (u32::from(number) * 1800).to_be_bytes(),
        );
        let packet = [
            &[0x80, 0x80 | 96][..],
            &sequence,
            &time,
            b"ssrc",
            &[0x41, 0x9a, 1, 2],
        ];
        socket
            .send_to(&packet.concat(), (address.ip(), port))
            .unwrap();
        let length = mock.media[3].recv(&mut report).unwrap_or(0);
        report[..length]
            .chunks(4)
            .any(|word| word == [0x81, 206, 0, 2])
    });
    let info = mock.grants("INFO", "");
    assert!(info.0.contains(MEDIA_CONTROL) && info.body().contains("<picture_fast_update"));
    mock.hang_up(&mut phone);
}
