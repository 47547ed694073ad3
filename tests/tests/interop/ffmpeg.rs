//! FFmpeg, whose whole signalling is one SDP file.

use tempfile::NamedTempFile;
use vtrate::Config;
use vtrate::sdp::Local;

use crate::rig::{End, FAR, Loss, NEAR, Network, PATIENCE, wait_until};

fn ffplay_plays(local: &Local) {
    let (description, terms) = local.for_player((FAR, 6000).into()).unwrap();
    let file = NamedTempFile::with_suffix(".sdp").unwrap();
    std::fs::write(&file, description).unwrap();
    let network = Network::new();
    let path = file.path().display();
    let player = network.far.start(&format!(
        "ffplay -nostats -protocol_whitelist file,udp,rtp,srtp -vf showinfo {path}"
    ));
    network.far.wait_for_port(6001);
    let _ours = End::start(&network.near, &terms, Loss::None).with_camera();

    wait_until("it shows pictures", PATIENCE, || {
        player.log().matches(" s:512x288 ").count() >= 60
    });
    let log = player.log();
    for complaint in ["error", "missed", "concealing", "mismatch"] {
        assert!(!log.contains(complaint), "{complaint}");
    }
}

#[test]
#[ignore = "needs root, iproute2 and ffplay"]
fn ffplay_plays_from_our_description() {
    ffplay_plays(&Local::new(Config::default(), (NEAR, 5000).into()));
}

#[test]
#[ignore = "needs root, iproute2 and ffplay"]
fn ffplay_plays_srtp_from_our_description() {
    ffplay_plays(&Local::new(Config::default(), (NEAR, 5000).into()).with_srtp());
}

#[test]
#[ignore = "needs root, iproute2 and ffmpeg"]
fn we_play_from_the_description_that_ffmpeg_writes() {
    let network = Network::new();
    let line = format!(
        "ffmpeg -nostats -re -f lavfi -i testsrc2=size=320x240:rate=30 -c:v libx264 -preset ultrafast -tune zerolatency \
         -g 30 -b:v 400k -bsf:v dump_extra -f rtp -sdp_file stream.sdp rtp://{NEAR}:5000"
    );
    let ffmpeg = network.far.start(&line);
    wait_until("it writes the file", PATIENCE, || {
        !ffmpeg.file("stream.sdp").is_empty()
    });
    let description = String::from_utf8(ffmpeg.file("stream.sdp")).unwrap();

    let local = Local::new(Config::default(), (NEAR, 5000).into());
    let terms = local.as_player(&description, (FAR, 5000).into()).unwrap();
    let ours = End::start(&network.near, &terms, Loss::None).with_viewer();
    wait_until("we decode", PATIENCE, || ours.pictures() >= 60);
    let received = ours.session.stats().received;
    assert_eq!((received.lost, received.malformed), (0, 0));
}
