//! A call with a mobile phone, whose offer limits everything.

use std::net::IpAddr;

use vtrate::sdp::{AudioCodec, Local};
use vtrate::units::{Bitrate, ClockRate, FrameRate, Resolution, assert_within, kbps, secs};
use vtrate::*;

use crate::network::{Network, Sent, rate};
use crate::support::{Viewer, film, pass, talk_with};

/// In the style of 3GPP TS 26.114 annex A. Its level allows less than its bandwidth.
const OFFER: &str = "v=0\no=phone 7 7 IN IP4 192.0.2.7\ns=-\nc=IN IP4 192.0.2.7\nb=AS:1041\nt=0 0\n\
    m=audio 30000 RTP/AVP 97 98 99\nb=AS:41\n\
    a=rtpmap:97 AMR-WB/16000/1\na=fmtp:97 max-red=220\n\
    a=rtpmap:98 AMR-WB/16000/1\na=fmtp:98 max-red=220; octet-align=1\n\
    a=rtpmap:99 telephone-event/16000\n\
    m=video 30002 RTP/AVP 100\nb=AS:1000\nb=RS:0\nb=RR:5000\na=tcap:1 RTP/AVPF\na=pcfg:1 t=1\n\
    a=rtpmap:100 H264/90000\na=fmtp:100 packetization-mode=1; profile-level-id=42e00d\n\
    a=rtcp-fb:* trr-int 5000\na=rtcp-fb:* nack\na=rtcp-fb:* nack pli\na=rtcp-fb:* ccm tmmbr\n\
    a=extmap:4 urn:3gpp:video-orientation\n";

/// What an offer allows this end.
struct Allowed {
    macroblocks_per_second: f64,
    video: Bitrate,
    total: Bitrate,
    video_rtcp: Bitrate,
}

fn local(address: std::net::SocketAddr) -> Local {
    let amr = AudioCodec::new("AMR-WB", ClockRate::new(16_000).unwrap(), 1);
    Local::new(Config::default(), address)
        .with_audio_codecs(&[amr.with_parameters("octet-align=1")])
        .with_orientation()
}

/// Answers `offer`, checks that the answer has `lines`, and calls for a minute under loss.
async fn keeps_to(offer: &str, lines: &[&str], allowed: Allowed) {
    let host = IpAddr::from([192, 0, 2, 1]);
    let (answer, terms) = local((host, 5000).into()).answer(offer).unwrap();
    for line in lines {
        assert!(answer.lines().any(|it| it == *line), "{line} in {answer}");
    }
    // The phone is played by an end that takes the answer for an offer.
    let phone = local(terms.video.peer).with_audio_port(terms.audio.as_ref().unwrap().peer.port());
    let (_, phone) = phone.without_rtcp_mux().answer(&answer).unwrap();
    let network = Network::default();
    network.lose_one_in(200);
    let [near, far] = [&terms, &phone].map(|terms| network.start(terms));
    // The app asks for more than the offer allows.
    near.set_limits(RateLimits::default());
    let viewers = [&near, &far].map(Viewer::of);
    let _devices = [&near, &far].map(|end| [film(end), talk_with(end, 61)]);

    let (camera, thirty) = (Resolution::new(1280, 720), FrameRate::DEFAULT);
    for _ in 0..60 {
        pass(secs(1)).await;
        if let Some(FrameBudget { hint, .. }) = near.frame_budget() {
            let size = hint.resolution(camera);
            let macroblocks = size.width.div_ceil(16) * size.height.div_ceil(16);
            assert_within!(macroblocks, 50..=396);
            let per_second = f64::from(macroblocks) * hint.frame_rate(thirty).per_second();
            assert!(per_second <= allowed.macroblocks_per_second);
        }
    }
    let sent = network.take_sent();
    let own = || sent.iter().filter(|it| it.from.ip() == host);
    let of_video = |is_rtcp| {
        move |it: &&Sent| it.packet.media == MediaKind::Video && it.packet.kind.is_rtcp() == is_rtcp
    };
    let (start, mut fastest) = (sent[0].at, Bitrate::ZERO);
    for window in 0..12 {
        let rtp =
            own().filter(|it| (it.at - start).as_secs() / 5 == window && !it.packet.kind.is_rtcp());
        assert!(rate(rtp.clone(), secs(5)) <= allowed.total * 1.01);
        fastest = fastest.max(rate(rtp.filter(of_video(false)), secs(5)));
    }
    assert_within!(fastest, allowed.video * 0.85..allowed.video * 1.01);
    let rtcp = rate(own().filter(of_video(true)), secs(60));
    assert_within!(rtcp, kbps(0.1)..allowed.video_rtcp * 1.03);
    assert!(viewers[1].count(|it| matches!(it, Event::Video(_))) > 600);
    println!("video at most {fastest} in 5 s, its RTCP {rtcp}");
}

#[tokio::test(start_paused = true)]
async fn a_call_keeps_to_a_mobile_phones_level_and_rtcp_budget() {
    let lines = [
        "m=audio 5002 RTP/AVP 98 99",
        "m=video 5000 RTP/AVPF 100",
        "a=extmap:4 urn:3gpp:video-orientation",
    ];
    let allowed = Allowed {
        macroblocks_per_second: 11_880.0,
        // Level 1.3's 768k, with headers.
        video: kbps(794.0),
        total: kbps(1041.0),
        video_rtcp: kbps(2.5),
    };
    keeps_to(OFFER, &lines, allowed).await;
}

#[tokio::test(start_paused = true)]
#[ignore = "needs cases/mobile-offer.sdp beside VTRATE_DATA"]
async fn a_call_keeps_to_a_mobile_phones_bandwidths() {
    let data =
        std::path::PathBuf::from(std::env::var_os("VTRATE_DATA").expect("VTRATE_DATA is set"));
    let offer = std::fs::read_to_string(data.join("../cases/mobile-offer.sdp")).unwrap();
    let lines = [
        "m=audio 5002 RTP/AVP 105 110",
        "a=fmtp:105 octet-align=1",
        "a=rtpmap:110 telephone-event/8000",
        "m=video 5000 RTP/AVPF 113",
        "a=acfg:1 t=1",
        "a=fmtp:113 level-asymmetry-allowed=1;packetization-mode=0;profile-level-id=42e00c",
        "b=RS:0",
        "b=RR:2500",
        "a=rtcp-fb:* trr-int 5000",
        "a=rtcp-fb:113 nack",
        "a=rtcp-fb:113 nack pli",
        "a=rtcp-fb:113 ccm fir",
        "a=rtcp-fb:113 ccm tmmbr",
        "a=extmap:7 urn:3gpp:video-orientation",
    ];
    let allowed = Allowed {
        macroblocks_per_second: 6000.0,
        video: kbps(345.0),
        total: kbps(425.0),
        video_rtcp: kbps(1.25),
    };
    keeps_to(&offer, &lines, allowed).await;
}
