//! What a description for WebRTC tells a browser's estimator.

use vtrate_proto::RateLimits;

use super::super::feedback::{SEND_TIME_URI, TWCC_URI};
use super::super::local::Stack;
use super::*;

fn for_webrtc(change: impl FnOnce(&mut Config)) -> Local {
    let mut local = end(5000, change);
    local.stack = Stack::WebRtc;
    local
}

/// The browser's offer with `feedback` for its audio and its video.
fn offer_with(feedback: &str) -> String {
    let audio = format!("a=mid:0\na=rtcp-fb:111 {feedback}\na=extmap:5 {TWCC_URI}");
    let video = format!("a=mid:1\na=extmap:7 {SEND_TIME_URI}");
    (BROWSER.replace("102 transport-cc", &format!("102 {feedback}")))
        .replace("a=mid:0", &audio)
        .replace("a=mid:1", &video)
}

fn audio_of(text: &str) -> &str {
    text.split("\nm=")
        .find(|it| it.starts_with("audio"))
        .unwrap()
}

#[test]
fn audio_has_the_feedback_of_the_video() {
    let answer = |feedback| for_webrtc(|_| {}).answer(&offer_with(feedback)).unwrap().0;
    let counts = |text: &str| {
        [
            "a=rtcp-fb:111 transport-cc",
            TWCC_URI,
            "a=rtcp-fb:* ack ccfb",
        ]
        .map(|line| audio_of(text).matches(line).count())
    };
    assert_eq!(counts(&answer("transport-cc")), [1, 1, 0]);
    assert_eq!(counts(&answer("ack ccfb")), [0, 0, 1]);
    assert_eq!(
        counts(for_webrtc(|_| {}).offer().unwrap().text()),
        [1, 1, 1]
    );
    assert_eq!(counts(plain(5000).offer().unwrap().text()), [0, 0, 1]);
}

#[test]
fn the_send_time_is_agreed_so_that_it_probes_and_keeps_its_number() {
    let local = for_webrtc(|_| {});
    let (answer, terms) = local.answer(&offer_with("ack ccfb")).unwrap();
    let (first, later) = (local.offer().unwrap(), local.offer_again(&terms).unwrap());
    for (text, number) in [(&answer[..], 7), (later.text(), 7), (first.text(), 2)] {
        assert!(text.contains(&format!("a=extmap:{number} {SEND_TIME_URI}")));
    }
    assert!(!plain(5000).offer().unwrap().text().contains(SEND_TIME_URI));
}

#[test]
fn only_a_maximum_that_the_app_has_set_caps_it() {
    let limits = RateLimits::default().capped(kbps(900.0));
    for (local, expected) in [
        (for_webrtc(|_| {}), None),
        (for_webrtc(|it| it.limits = limits), Some(limits)),
        (
            for_webrtc(|it| it.receive_limits = Some(limits)),
            Some(limits),
        ),
    ] {
        let (answer, terms) = local.answer(&offer_with("transport-cc")).unwrap();
        assert_eq!(terms.config.receive_limits, expected);
        for text in [local.offer().unwrap().text(), &answer] {
            let line = text.lines().find(|line| line.starts_with("b="));
            assert_eq!(line, expected.map(|_| "b=AS:900"));
        }
    }
}
