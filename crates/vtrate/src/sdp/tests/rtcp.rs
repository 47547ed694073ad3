//! `b=RS`, `b=RR`, `trr-int` and `smaxpr`.

use vtrate_proto::Negotiated;
use vtrate_units::{Bitrate, secs};

use super::*;

fn answer_to(session: &str, video: &str) -> (String, Config) {
    let offer = format!(
        "v=0\nc=IN IP4 192.0.2.9\n{session}m=audio 4000 RTP/AVP 111\nb=RS:800\nb=RR:2000\n\
         a=rtpmap:111 opus/48000/2\nm=video 4002 RTP/AVPF 96\n{video}a=rtpmap:96 H264/90000\n\
         a=rtcp-fb:* nack pli\na=rtcp-fb:* ack ccfb\n"
    );
    let (answer, terms) = plain(5000).answer(&offer).unwrap();
    (answer, terms.config)
}

#[test]
fn each_streams_limits_are_taken_and_answered() {
    let lines = "b=RS:0\nb=RR:2500\na=rtcp-fb:* TRR-INT 5000\na=rtcp-fb:96 ccm tmmbr smaxpr=120\n";
    let (answer, config) = answer_to("", lines);
    let Negotiated {
        video_rtcp,
        audio_rtcp,
        max_packet_rate,
        ..
    } = Negotiated::of(&config);
    assert_eq!(
        (
            video_rtcp.senders,
            video_rtcp.receivers,
            video_rtcp.report_interval
        ),
        (Some(Bitrate::ZERO), Some(kbps(2.5)), Some(secs(5)))
    );
    assert_eq!(
        (audio_rtcp.receivers, audio_rtcp.report_interval),
        (Some(kbps(2.0)), None)
    );
    assert_eq!(max_packet_rate.map(u32::from), Some(120));
    let (audio, video) = answer.split_once("m=video").unwrap();
    assert!(audio.contains("b=RS:800\r\nb=RR:2000\r\n"), "{audio}");
    for line in [
        "b=RS:0\r",
        "b=RR:2500\r",
        "a=rtcp-fb:* trr-int 5000\r",
        "ccm tmmbr smaxpr=120\r",
    ] {
        assert!(video.contains(line), "{line} in {video}");
    }
}

#[test]
fn feedback_that_the_budget_cannot_pay_for_is_not_agreed() {
    let features = |session, video| answer_to(session, video).1.features;
    let requests = Features::NONE.with(Feature::Pli);
    assert_eq!(features("", ""), requests.with(Feature::Ccfb));
    assert_eq!(
        features("", "b=RS:10000\nb=RR:30000\n"),
        requests.with(Feature::Ccfb)
    );
    assert_eq!(features("", "b=RS:0\nb=RR:2500\n"), requests);
    assert_eq!(features("b=RS:0\nb=RR:0\n", ""), Features::NONE);
    assert_eq!(features("b=RS:0\nb=RR:0\n", "b=RR:2500\n"), requests);
}
