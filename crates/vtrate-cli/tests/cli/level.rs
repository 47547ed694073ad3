//! Calls to a phone with a low H.264 level.

use std::fs;
use std::net::UdpSocket;
use std::time::Duration;

use tempfile::tempdir;

use crate::live::{Running, addresses};

/// The `level_idc` of an RTP packet that opens with an SPS, alone or in a STAP-A.
fn level_in(packet: &[u8]) -> Option<u8> {
    match *packet.get(12..).filter(|_| packet[1] & 0x7f == 96)? {
        [sps, _, _, level, ..] if sps & 31 == 7 => Some(level),
        [stap, _, _, sps, _, _, level, ..] if [stap & 31, sps & 31] == [24, 7] => Some(level),
        _ => None,
    }
}

#[test]
fn the_first_keyframe_declares_no_higher_level_than_the_phone_has() {
    for (codec, level) in [
        ("builtin", 12),
        ("builtin", 13),
        ("openh264", 12),
        ("openh264", 13),
    ] {
        let (folder, [near]) = (tempdir().unwrap(), addresses());
        let phone = UdpSocket::bind("127.0.0.1:0").unwrap();
        let far = phone.local_addr().unwrap();
        phone
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        let offer = format!(
            "v=0\nc=IN IP4 127.0.0.1\nm=video {} RTP/AVP 96\na=rtpmap:96 H264/90000\na=rtcp-mux\n\
             a=fmtp:96 packetization-mode=1;profile-level-id=4280{level:02x}\n",
            far.port()
        );
        fs::write(folder.path().join("offer.sdp"), offer).unwrap();
        let flags =
            "--read-offer offer.sdp --write-answer answer.sdp --video pattern --duration 60s";
        let _call = Running::vtrate(
            &folder,
            &format!("call --bind {near} --codec {codec} {flags}"),
        );
        let mut packet = [0; 1500];
        let levels = std::iter::repeat_with(|| {
            let length = phone.recv(&mut packet).expect("the call sends a keyframe");
            level_in(&packet[..length])
        });
        assert_eq!(levels.flatten().next(), Some(level), "{codec}");
    }
}
