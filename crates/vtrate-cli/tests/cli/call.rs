//! `vtrate call`: two processes, or one and ffmpeg.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tempfile::tempdir;
use vtrate::srtp::{Key, Suite};
use vtrate_media::{Video, Y4mWriter};
use vtrate_sim::Scenario;
use vtrate_units::{assert_within, mbps, secs};

use crate::live::{
    Figures, Running, Watcher, addresses, end, likeness, lossy, odd_video, pictures, recording,
    until,
};
use crate::relay::Relay;
use crate::support::{fails, json, vtrate};

/// Sends `pattern` over the links of `scenario` until `watch` has seen enough of `seen.y4m`. Gives
/// the receiver's result.
fn watch_over(
    folder: &Path,
    scenario: Scenario,
    flags: &str,
    watch: impl FnOnce(&mut Watcher),
) -> Figures {
    let ([near, far], mut watcher) = (addresses(), Watcher::new(folder.join("seen.y4m")));
    let relay = Relay::start(scenario.lasting(secs(200)), near, far);
    let flags = format!("--peer {} --duration 200s {flags}", relay.address);
    let mut receiver = end(folder, &format!("--bind {far} --out seen.y4m {flags}"));
    let _sender = end(folder, &format!("--bind {near} --video pattern {flags}"));
    watch(&mut watcher);
    receiver.interrupt().result()
}

#[test]
fn two_processes_carry_an_odd_picture_at_30000_1001_and_ctrl_c_leaves_valid_files() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let (video, common) = (odd_video(folder.path()), "--no-rtcp-mux --payload-type 102");
    let files = "--out seen.y4m --pcap call.pcap --report call.html";
    let receiver = end(
        &folder,
        &format!("--bind {far} --peer {near} {common} {files} --ecn off"),
    );
    let mut watcher = Watcher::new(folder.path().join("seen.y4m"));
    let mut sender = end(
        &folder,
        &format!("--bind {near} --peer {far} {common} --video odd.y4m --max-rate 600k --no-fec"),
    );
    watcher.sees(45).sees_sharply(&Video::File(video), 32.0);
    let sent = sender.interrupt().result();
    let received = receiver
        .once_it_says("quality 100/100")
        .once_it_says("the peer said goodbye")
        .interrupt()
        .result();

    assert_within!(
        received.at("received/frames_shown"),
        50.0..=sent.at("sent/frames")
    );
    assert_within!(
        received.at("received/frames_decoded"),
        received.at("received/frames_shown")..=sent.at("sent/frames")
    );
    assert_eq!(received.at("received/packets"), sent.at("sent/packets"));
    assert_eq!(
        [sent.at("sent/parity"), received.at("received/rebuilt")],
        [0.0; 2]
    );
    assert_eq!([&sent.0["no_fec"], &received.0["no_fec"]], [true, false]);
    assert_eq!(received.0["ecn"]["state"], "off");
    assert_eq!(
        received.at("ecn/received_capable"),
        sent.at("ecn/sent_capable")
    );
    assert_within!(sent.at("ecn/sent_capable"), 10.0..sent.at("sent/packets"));
    assert!(sent.0["ecn"]["failure"].is_null());
    assert!(sent.0["received"]["frozen_share"].is_null());
    assert!(received.0["received"]["frozen_share"].is_number());
    assert!(sent.0["received"]["quality_score"].is_null());
    assert_eq!(received.at("received/quality_score"), 100.0);
    assert_eq!(
        [
            received.at("received/lost"),
            received.at("received/frames_damaged")
        ],
        [0.0; 2]
    );

    let seen = recording(folder.path().join("seen.y4m"));
    assert_eq!(
        format!("{} at {}", seen.size(), seen.frame_rate()),
        "176x144 at 30000/1001"
    );
    let capture = Figures(json(&mut vtrate(&folder, "analyze call.pcap")));
    assert_within!(
        capture.at("streams/0/packets") / sent.at("sent/packets"),
        0.5..=1.0
    );
    let report = fs::read_to_string(folder.path().join("call.html")).unwrap();
    assert!(report.contains("<svg") && report.ends_with("</html>\n"));
}

#[test]
fn sdp_files_give_an_encrypted_call_both_ways_and_no_output_holds_a_key() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    odd_video(folder.path());
    let start = |flags: String| {
        Running::vtrate(
            &folder,
            &format!("call -v --video odd.y4m --duration 200s {flags}"),
        )
    };
    let mut ends = [
        start(format!(
            "--bind {far} --read-offer offer.sdp --write-answer answer.sdp --report b.html --out b.y4m"
        )),
        start(format!(
            "--bind {near} --srtp --write-offer offer.sdp --read-answer answer.sdp --pcap a.pcap --out a.y4m"
        )),
    ];
    let read =
        |name| String::from_utf8_lossy(&fs::read(folder.path().join(name)).unwrap()).into_owned();
    let mut outputs = String::new();
    for name in ["a.y4m", "b.y4m"] {
        Watcher::new(folder.path().join(name)).sees(30);
    }
    for end in &mut ends {
        let result = end.interrupt().result();
        assert!(end.log().contains("encrypted with AEAD_AES_128_GCM"));
        outputs += &(end.log() + &result.0.to_string());
    }
    outputs += &(read("b.html") + &read("a.pcap"));
    let sdp = read("offer.sdp") + &read("answer.sdp");
    let keys: Vec<_> = sdp
        .split("inline:")
        .skip(1)
        .map(|rest| &rest[..16])
        .collect();
    assert!(keys.len() >= 2 && keys.iter().all(|key| !outputs.contains(key)));
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(
            fs::metadata(folder.path().join("offer.sdp"))
                .unwrap()
                .permissions()
                .mode()
                & 0o77,
            0
        );
    }
}

#[test]
fn keys_come_from_a_file_and_a_video_on_stdin_ends_the_call() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let [one, other] = [(); 2].map(|()| Key::generate(Suite::AesCm128Sha1_80).reveal());
    fs::write(
        folder.path().join("near.keys"),
        format!("# send\r\n{one}\r\n\r\n{other}\r\n"),
    )
    .unwrap();
    fs::write(folder.path().join("far.keys"), format!("{other}\n{one}")).unwrap();
    let mut receiver = end(
        &folder,
        &format!("--bind {far} --peer {near} --srtp-keys far.keys --out seen.y4m"),
    );
    let mut sender = vtrate(
        &folder,
        &format!("call --bind {near} --peer {far} --srtp-keys near.keys --video - --json -"),
    );
    let mut sender = Running::start(sender.stdin(Stdio::piped()));
    let (pipe, video) = (sender.child.stdin.take().unwrap(), odd_video(folder.path()));
    let seen_enough = Arc::new(AtomicBool::new(false));
    let stop = Arc::clone(&seen_enough);
    std::thread::spawn(move || {
        let camera = Video::File(video).open().unwrap();
        let mut pipe = Y4mWriter::new(pipe, camera.size(), camera.frame_rate())?;
        let mut endless = pictures(camera).take_while(|_| !stop.load(Ordering::Relaxed));
        endless.try_for_each(|picture| pipe.write(&picture))
    });
    Watcher::new(folder.path().join("seen.y4m")).sees(30);
    seen_enough.store(true, Ordering::Relaxed);
    let (sent, received) = (sender.result(), receiver.interrupt().result());
    assert_within!(
        received.at("received/frames_shown"),
        30.0..=sent.at("sent/frames")
    );
}

#[test]
fn a_stranger_gets_a_hint_and_leaves_an_empty_recording() {
    let (folder, [peer, stranger, far]) = (tempdir().unwrap(), addresses());
    let receiver = end(
        &folder,
        &format!("--bind {far} --peer {peer} --out seen.y4m"),
    );
    let _stranger = end(
        &folder,
        &format!("--bind {stranger} --peer {far} --video pattern"),
    );
    let received = receiver
        .once_it_says("try --any-source-port")
        .interrupt()
        .result();
    assert_eq!(received.at("received/packets"), 0.0);
    assert!(
        fs::read_to_string(folder.path().join("seen.y4m"))
            .unwrap()
            .starts_with("YUV4MPEG2 ")
    );
}

#[test]
fn a_low_rate_shrinks_the_picture_but_not_the_recording() {
    let (folder, link) = (tempdir().unwrap(), Scenario::link(mbps(2.0)));
    // The picture keeps its size for the first five seconds.
    let watch = |watcher: &mut Watcher| _ = watcher.lets_pass(6 * 30).sees(20);
    let received = watch_over(folder.path(), link, "--max-rate 160k", watch);
    assert_eq!(
        [
            received.at("received/width"),
            received.at("received/height")
        ],
        [384.0, 216.0]
    );
    assert_eq!(recording(folder.path().join("seen.y4m")).size().width, 512);
}

#[test]
fn a_player_that_closes_its_pipe_ends_the_call_in_good_order() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let mut receiver = Running::start(&mut vtrate(
        &folder,
        &format!("call --bind {far} --peer {near} --out - --json r.json"),
    ));
    drop(receiver.child.stdout.take());
    let _sender = end(
        &folder,
        &format!("--bind {near} --peer {far} --video pattern"),
    );
    receiver.succeed();
    assert!(
        fs::read_to_string(folder.path().join("r.json"))
            .unwrap()
            .contains("frames_shown")
    );
}

#[test]
fn bad_input_gets_one_line_that_names_the_cause() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let whole = fs::read(odd_video(folder.path())).unwrap();
    let files: [(_, &[u8]); 5] = [
        ("cut.y4m", &whole[..whole.len() - 9]),
        ("444.y4m", b"YUV4MPEG2 W16 H16 F30:1 C444\n"),
        ("short.keys", b"AEAD_AES_128_GCM inline:c2VjcmV0"),
        ("not.sdp", b"hello"),
        ("kept.y4m", b"kept"),
    ];
    files
        .iter()
        .for_each(|(name, content)| fs::write(folder.path().join(name), content).unwrap());
    let good = format!("--bind {near} --peer {far}");
    let cases = [
        (
            format!("--bind 127.0.0.1 --peer {far}"),
            2,
            "a host and a port",
        ),
        (
            format!("--bind {near} --peer 127.0.0.300:5"),
            2,
            "a host and a port",
        ),
        (format!("--bind {near}"), 2, "--peer"),
        (
            format!("--bind {} --peer {far}", taken.local_addr().unwrap()),
            1,
            "in use",
        ),
        (format!("--bind {near} --peer [::1]:9"), 1, "IPv6"),
        (
            format!("--bind {near} --peer 127.0.0.1:65535 --no-rtcp-mux"),
            1,
            "no port above",
        ),
        (format!("{good} --video gone.y4m"), 1, "gone.y4m"),
        (format!("{good} --video cut.y4m"), 1, "cut short"),
        (format!("{good} --video 444.y4m"), 1, "4:2:0"),
        (
            format!("{good} --min-rate 2M --max-rate 1M"),
            2,
            "above the maximum",
        ),
        (format!("{good} --max-rate fast"), 2, "a rate such as"),
        (format!("{good} --payload-type 72"), 2, "RTCP"),
        (
            format!("{good} --video kept.y4m"),
            2,
            "both an input and an output",
        ),
        (format!("{good} --report no/folder.html"), 1, "cannot write"),
        (format!("{good} --srtp"), 2, "--write-offer"),
        (
            format!("{good} --srtp-keys short.keys"),
            1,
            "line 1: AEAD_AES_128_GCM needs 28 bytes",
        ),
        (format!("--bind {near} --read-offer not.sdp"), 1, "not SDP"),
        (
            format!("--bind {near} --read-offer never.sdp"),
            1,
            "no new SDP",
        ),
    ];
    for (flags, code, cause) in cases {
        fails(
            &mut vtrate(
                &folder,
                &format!("call --duration 300ms --out kept.y4m {flags}"),
            ),
            code,
            cause,
        );
    }
    assert_eq!(fs::read(folder.path().join("kept.y4m")).unwrap(), b"kept");
}

#[test]
fn resends_keep_the_picture_moving_at_five_percent_loss() {
    let (folder, flags) = (tempdir().unwrap(), "--codec openh264 --start-rate 1M");
    let received = watch_over(folder.path(), lossy(), flags, |watcher| {
        _ = watcher.sees(120)
    });
    assert_within!(
        received.at("received/repaired"),
        3.0..=received.at("received/lost")
    );
    assert_eq!(received.at("received/frames_damaged"), 0.0);
}

#[test]
fn mirrored_concealment_keeps_it_sharp_with_no_resends() {
    let (folder, flags) = (
        tempdir().unwrap(),
        "--codec builtin --repair none --start-rate 1M",
    );
    let watch = |watcher: &mut Watcher| _ = watcher.sees(120).sees_sharply(&Video::Pattern, 26.0);
    let received = watch_over(folder.path(), lossy(), flags, watch);
    assert_eq!(received.at("received/repaired"), 0.0);
    assert_within!(
        received.at("received/frames_damaged"),
        3.0..received.at("received/frames_shown")
    );
}

fn ffmpeg(folder: impl AsRef<Path>, line: &str) -> Running {
    let mut command = Command::new("ffmpeg");
    command
        .current_dir(folder)
        .args(["-nostdin", "-v", "error"]);
    Running::start(command.args(line.split_whitespace()).stdout(Stdio::null()))
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_joins_late_and_plays_from_the_sdp_that_a_call_writes() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let _sender = end(
        &folder,
        &format!(
            "--bind {near} --peer {far} --video pattern --start-rate 600k --write-sdp play.sdp --srtp"
        ),
    );
    let input = "-protocol_whitelist file,udp,rtp,srtp -localaddr 127.0.0.1 -analyzeduration 1M -i play.sdp";
    ffmpeg(&folder, &format!("{input} -frames:v 20 seen.y4m")).succeed();
    assert_within!(
        likeness(recording(folder.path().join("seen.y4m")), Video::Pattern),
        28.0..60.0
    );
}

#[test]
#[ignore = "needs ffmpeg"]
fn a_call_plays_from_the_sdp_that_ffmpeg_writes() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let video = odd_video(folder.path());
    let encode =
        "-vf crop=174:142:0:0 -c:v libx264 -profile:v baseline -crf 15 -g 15 -flags +global_header";
    let rtp = format!("-f rtp -sdp_file sent.sdp rtp://{far}?localaddr=127.0.0.1");
    let _sender = ffmpeg(
        &folder,
        &format!("-re -stream_loop 30 -i odd.y4m {encode} {rtp}"),
    );
    let flags = format!("--bind {far} --peer {near} --read-sdp sent.sdp --out seen.y4m");
    let (mut receiver, seen) = (end(&folder, &flags), folder.path().join("seen.y4m"));
    until(|| fs::metadata(&seen).unwrap().len() > 1_000_000);
    receiver.interrupt().succeed();
    assert_within!(likeness(recording(seen), Video::File(video)), 30.0..60.0);
}
