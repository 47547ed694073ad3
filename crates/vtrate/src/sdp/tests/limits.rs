//! Bandwidths and levels.

use vtrate_proto::{DecoderLimits, Negotiated};
use vtrate_units::{Bitrate, FrameRate};

use super::*;

fn agreed(session: &str, audio: &str, video: &str) -> Negotiated {
    let offer = format!(
        "v=0\nc=IN IP4 192.0.2.9\n{session}\nm=audio 4000 RTP/AVP 111\n{audio}\n\
         a=rtpmap:111 opus/48000/2\nm=video 4002 RTP/AVP 96 97\n{video}\na=rtpmap:96 H264/90000\n"
    );
    let local = plain(5000).with_video_codecs(&[VideoCodec::Vp8, VideoCodec::H264SingleNal]);
    local.answer(&offer).unwrap().1.negotiated()
}

fn decoder(parameters: &str) -> DecoderLimits {
    agreed("", "", &format!("a=fmtp:96 {parameters}")).peer_decoder
}

/// Macroblocks in a picture and in a second.
fn sizes(parameters: &str) -> [Option<u32>; 2] {
    let limits = decoder(parameters);
    [limits.macroblocks, limits.macroblocks_per_second].map(|it| it.map(u32::from))
}

#[test]
fn a_sections_bandwidth_is_its_streams_and_the_sessions_is_the_sum() {
    let rates = |it: Negotiated| {
        [
            it.peer_max_rate,
            it.peer_max_audio_rate,
            it.peer_max_video_rate,
        ]
    };
    let some = |rates: [f64; 3]| rates.map(|rate| Some(kbps(rate)));
    assert_eq!(
        rates(agreed("b=AS:272", "b=AS:80", "b=AS:192")),
        some([272.0, 80.0, 192.0])
    );
    assert_eq!(
        rates(agreed("", "b=AS:40", "b=AS:192")),
        some([232.0, 40.0, 192.0])
    );
    assert_eq!(
        rates(agreed("b=CT:200", "b=TIAS:64000", "b=AS:192")),
        some([200.0, 80.0, 192.0])
    );
    assert_eq!(
        rates(agreed("b=AS:272", "", "")),
        [Some(kbps(272.0)), None, None]
    );
    assert_eq!(
        rates(agreed("", "b=AS:80", "")),
        [None, Some(kbps(80.0)), None]
    );
}

#[test]
fn a_level_and_its_amendments_bound_the_picture() {
    assert_eq!(sizes("profile-level-id=42e00c"), [Some(396), Some(6000)]);
    assert_eq!(sizes("profile-level-id=42800d"), [Some(396), Some(11_880)]);
    assert_eq!(sizes("profile-level-id=42f00b"), [Some(99), Some(1485)]);
    assert_eq!(
        sizes("profile-level-id=42e00d;max-recv-level=e01e"),
        [Some(1620), Some(40_500)]
    );
    let raised = "profile-level-id=42800d;max-fs=1200;max-mbps=36000";
    assert_eq!(sizes(raised), [Some(1200), Some(36_000)]);
    // This end's own level holds too, unless the two may differ.
    assert_eq!(sizes("profile-level-id=42e028")[0], Some(3600));
    assert_eq!(
        sizes("profile-level-id=42e028;level-asymmetry-allowed=1")[0],
        Some(8192)
    );
    assert_eq!(decoder("packetization-mode=0"), DecoderLimits::default());

    let vp8 = agreed(
        "",
        "",
        "a=rtpmap:97 VP8/90000\na=fmtp:97 max-fs=300;max-fr=15",
    )
    .peer_decoder;
    assert_eq!(
        (vp8.macroblocks.map(u32::from), vp8.frame_rate),
        (Some(300), FrameRate::new(15, 1))
    );
}

#[test]
fn a_levels_rate_is_a_ceiling_and_no_named_bandwidth() {
    let rate = |parameters| decoder(parameters).rate.unwrap_or(Bitrate::ZERO);
    assert_within!(rate("profile-level-id=42e00c"), kbps(384.0)..kbps(400.0));
    assert_within!(
        rate("profile-level-id=42e00c;max-br=600"),
        kbps(600.0)..kbps(625.0)
    );
    let terms = agreed("", "b=AS:40", "a=fmtp:96 profile-level-id=42e00c");
    assert_within!(terms.limits.max(), kbps(424.0)..kbps(440.0));
    assert_eq!(terms.peer_max_rate, None);
}
