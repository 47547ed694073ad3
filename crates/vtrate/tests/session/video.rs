//! The video's formats, and keyframes that are asked for outside RTCP.

use vtrate::units::secs;
use vtrate::*;

use crate::channel::Call;
use crate::support::{film, pass};

#[tokio::test(start_paused = true)]
async fn a_forced_keyframe_is_sent() {
    let call = Call::plain();
    let _camera = film(&call.near);
    pass(secs(2)).await;
    let before = call.near.stats().sent.keyframes;
    call.near.force_keyframe();
    pass(secs(1)).await;
    assert_eq!(call.near.stats().sent.keyframes, before + 1);
}

#[tokio::test]
async fn a_custom_codec_starts_only_with_its_payload_format() {
    let mut config = Config::default();
    config.video.codec = VideoCodec::Custom;
    let peer = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let bind = || UdpTransport::bind("127.0.0.1:0".parse().unwrap(), peer.local_addr().unwrap());
    let refused = Session::builder(config.clone()).start(bind().unwrap());
    assert!(
        refused
            .unwrap_err()
            .to_string()
            .contains("no payload format")
    );

    let format = payload::built_in(VideoCodec::Vp8);
    let builder = Session::builder(config).payload_format_for(VideoCodec::Custom, format);
    let session = builder.start(bind().unwrap()).unwrap();
    let frame = EncodedFrame::new(vec![0x10, 1], FrameKind::Key, session.now());
    session.send_video(frame).unwrap();
    assert_eq!(session.stats().sent.frames, 1);
}
