//! What two `vtrate call` processes reach in real time.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use tempfile::tempdir;
use vtrate::srtp::{Key, Suite};
use vtrate_media::Video;
use vtrate_sim::{Outcome, Scenario};
use vtrate_units::{assert_within, kbps, mbps, millis, secs};

use crate::live::{
    Figures, Running, addresses, end, likeness, lossy, odd_video, pictures, recording,
    take_priority,
};
use crate::relay::Relay;
use crate::support::{data, json, vtrate};

/// A call one way over the links of `scenario`: what the sender, the receiver and the links saw.
fn over(
    folder: &Path,
    scenario: Scenario,
    sender: &str,
    receiver: &str,
) -> (Figures, Figures, Outcome) {
    let ([near, far], duration) = (addresses(), scenario.duration());
    let relay = Relay::start(scenario, near, far);
    let peer = relay.address;
    let mut receiver = end(folder, &format!("--bind {far} --peer {peer} {receiver}"));
    let sent = end(
        folder,
        &format!("--bind {near} --peer {peer} --duration {duration} {sender}"),
    )
    .result();
    std::thread::sleep(millis(300).into());
    (sent, receiver.interrupt().result(), relay.finish())
}

/// The share of the sent frames that were shown.
fn shown(received: &Figures, sent: &Figures) -> f64 {
    received.at("received/frames_shown") / sent.at("sent/frames")
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn a_call_keeps_the_pace_of_a_file() {
    take_priority();
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let (video, common) = (odd_video(folder.path()), "--no-rtcp-mux --payload-type 102");
    let mut receiver = end(
        &folder,
        &format!("--bind {far} --peer {near} {common} --out seen.y4m"),
    );
    let sent = end(
        &folder,
        &format!("--bind {near} --peer {far} {common} --video odd.y4m --duration 3s"),
    )
    .result();
    assert_within!(sent.at("sent/frames"), 45.0..=91.0);
    assert_within!(sent.at("sent/keyframes"), 1.0..=2.0);
    assert_within!(shown(&receiver.interrupt().result(), &sent), 0.7..=1.0);
    let seen = recording(folder.path().join("seen.y4m"));
    assert_within!(likeness(seen, Video::File(video)), 32.0..=100.0);
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn an_encrypted_call_keeps_the_pace_of_a_pipe() {
    take_priority();
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let key = Key::generate(Suite::AesCm128Sha1_80).reveal();
    fs::write(folder.path().join("keys"), key).unwrap();
    let mut receiver = end(
        &folder,
        &format!("--bind {far} --peer {near} --srtp-keys keys"),
    );
    let mut sender = vtrate(
        &folder,
        &format!("call --bind {near} --peer {far} --srtp-keys keys --video -"),
    );
    let video = File::open(odd_video(folder.path())).unwrap();
    let sent = Figures(json(sender.stdin(video)));
    assert_within!(sent.at("sent/frames"), 30.0..=60.0);
    assert_within!(shown(&receiver.interrupt().result(), &sent), 0.7..=1.0);
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn a_call_from_sdp_files_keeps_its_pace_both_ways() {
    take_priority();
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    odd_video(folder.path());
    let ends = [
        format!("--bind {far} --read-offer offer.sdp --write-answer answer.sdp"),
        format!("--bind {near} --srtp --write-offer offer.sdp --read-answer answer.sdp"),
    ];
    let start = |flags| {
        Running::vtrate(
            &folder,
            &format!("call --video odd.y4m --duration 3s {flags}"),
        )
    };
    for mut end in ends.map(start) {
        assert_within!(end.result().at("received/frames_shown"), 30.0..=91.0);
    }
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn repair_keeps_a_call_whole_at_five_percent_loss() {
    take_priority();
    let folder = tempdir().unwrap();
    let call = |flags: &str| {
        let sender = format!("{flags} --codec openh264 --video pattern --start-rate 1M");
        let (sent, received, _) = over(folder.path(), lossy(), &sender, flags);
        assert_within!(
            received.at("received/lost") / sent.at("sent/packets"),
            0.02..0.09
        );
        (shown(&received, &sent), sent.at("sent/keyframes"))
    };
    let ((repaired, keyframes), (frozen, _)) = (call(""), call("--repair none"));
    assert_within!(repaired, 0.8..=1.0);
    assert_within!(keyframes, 1.0..=2.0);
    assert_within!(frozen, 0.0..0.7);
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn mirrored_concealment_needs_no_keyframe_at_five_percent_loss() {
    take_priority();
    let (folder, flags) = (tempdir().unwrap(), "--codec builtin --repair none");
    let sender = format!("{flags} --video pattern --start-rate 1M");
    let (sent, received, _) = over(
        folder.path(),
        lossy(),
        &sender,
        &format!("{flags} --out seen.y4m"),
    );
    // The first keyframe may itself be hit.
    assert_within!(sent.at("sent/keyframes"), 1.0..=2.0);
    assert_within!(received.at("received/frames_damaged"), 10.0..120.0);
    assert_within!(shown(&received, &sent), 0.8..=1.0);
    assert_within!(
        likeness(recording(folder.path().join("seen.y4m")), Video::Pattern),
        26.0..60.0
    );
}

#[test]
#[ignore = "needs ffmpeg and VTRATE_DATA"]
fn two_processes_follow_a_drop_and_a_rise_with_foreman() {
    take_priority();
    let (folder, foreman) = (tempdir().unwrap(), data("video/foreman_cif.mp4"));
    fs::copy(&foreman, folder.path().join("foreman.mp4")).unwrap();
    let link = Scenario::link(mbps(2.0))
        .at(secs(5), kbps(500.0))
        .at(secs(10), mbps(2.0))
        .lasting(secs(16));
    let (sent, received, link) = over(folder.path(), link, "--video foreman.mp4", "--out seen.y4m");
    assert_within!(link.utilization(secs(7)..secs(10)).get(), 0.7..=1.0);
    assert_within!(
        link.max_queue_delay(secs(8)..secs(10)),
        millis(0)..millis(150)
    );
    assert_within!(link.utilization(secs(14)..secs(16)).get(), 0.7..=1.0);
    assert_within!(shown(&received, &sent), 0.85..=1.0);
    assert_within!(
        likeness(
            recording(folder.path().join("seen.y4m")),
            Video::File(foreman)
        ),
        35.0..60.0
    );
}

#[test]
#[ignore = "needs faketime"]
fn a_wall_clock_that_jumps_at_both_ends_disturbs_nothing() {
    take_priority();
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let library = Command::new("faketime")
        .args(["-m", "now", "printenv", "LD_PRELOAD"])
        .output();
    let library = String::from_utf8(library.expect("faketime is installed").stdout).unwrap();
    let clock = folder.path().join("clock");
    let set_clock = |offset| {
        fs::write(folder.path().join("next"), offset).unwrap();
        fs::rename(folder.path().join("next"), &clock).unwrap();
    };
    let start = |flags: String| {
        let mut command = vtrate(&folder, &format!("call --json - {flags}"));
        command
            .env("LD_PRELOAD", library.trim())
            .env("FAKETIME_TIMESTAMP_FILE", &clock);
        command.envs([
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ]);
        Running::start(&mut command).once_it_says("Call from")
    };
    set_clock("+0");
    let mut receiver = start(format!("--bind {far} --peer {near} --out seen.y4m"));
    let mut sender = start(format!(
        "--bind {near} --peer {far} --video pattern --duration 6s --max-rate 800k"
    ));
    for offset in ["+3h", "-2d"] {
        std::thread::sleep(secs(2).into());
        set_clock(offset);
    }
    let (sent, received) = (sender.result(), receiver.interrupt().result());
    assert_within!(sent.at("rtt_ms"), 0.0..200.0);
    assert_within!(sent.at("sent/mean_kbps"), 450.0..820.0);
    assert_within!(shown(&received, &sent), 0.8..=1.0);
    assert_within!(
        pictures(recording(folder.path().join("seen.y4m"))).count(),
        160..260
    );
}
