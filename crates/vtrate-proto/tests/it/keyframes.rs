//! Keyframes where RTCP cannot ask for them, or asks in vain.

use crate::duo::*;
use crate::rig::*;

fn no_feedback(config: &mut Config) {
    config.features = Features::NONE;
    negotiate(config, |_| {});
}

/// Loses a frame after one second, and goes on with delta frames for `seconds`. Gives the whole
/// seconds after the loss at which the app was told.
fn notices(rig: &mut Rig, seconds: u16) -> Vec<u16> {
    rig.frames(0..30, KEY);
    let is_told = |rig: &Rig| rig.count(|it| *it == Event::KeyframeNeeded);
    let told = (31..31 + 30 * seconds).filter(|&frame| {
        let before = is_told(rig);
        rig.frames(frame..frame + 1, DELTA);
        is_told(rig) > before
    });
    told.map(|frame| (frame - 31) / 30).collect()
}

fn plis(rig: &Rig) -> usize {
    rig.said(|it| matches!(it, Packet::Pli { .. }).then_some(()))
        .len()
}

#[test]
fn with_no_agreed_feedback_the_app_is_told_at_once_and_then_ever_more_rarely() {
    let mut rig = Rig::with(no_feedback);
    assert_eq!(notices(&mut rig, 25), [0, 1, 3, 7, 15, 23]);
    assert_eq!(plis(&rig), 0);
    rig.events.clear();
    rig.frames(781..1100, KEY);
    assert!(!rig.has_told(Event::KeyframeNeeded));
}

#[test]
fn agreed_requests_get_their_time_first() {
    let mut rig = Rig::with(|config| config.repair = Repair::None);
    assert_eq!(notices(&mut rig, 3), [1, 2]);
    assert_within!(plis(&rig), 5..15);

    let mut duo = Duo::with(
        |config| config.repair = Repair::None,
        |config| config.repair = Repair::None,
    );
    duo.run_over(secs(10), loses(0.01, 1), passes);
    assert!(duo.far.received().keyframe_requests > 3 && !duo.far.has_told(Event::KeyframeNeeded));
}

#[test]
fn a_peer_that_has_stopped_sending_is_not_asked_again() {
    let mut rig = Rig::with(no_feedback);
    rig.frames(0..15, DELTA);
    rig.wait(secs(20));
    assert_within!(rig.count(|it| *it == Event::KeyframeNeeded), 1..=2);
}

#[test]
fn the_fallback_sends_plis_unless_receivers_may_not_report() {
    for (receivers, expected) in [(None, 5..15), (Some(Bitrate::ZERO), 0..1)] {
        let mut rig = Rig::with(|config| {
            config.features = Features::NONE;
            config.video.keyframe_fallback = KeyframeFallback::Pli;
            negotiate(config, |terms| terms.video_rtcp.receivers = receivers);
        });
        assert_eq!(notices(&mut rig, 3), [0, 1]);
        assert_within!(plis(&rig), expected);
    }
}

#[test]
fn a_forced_keyframe_always_comes_but_at_most_twice_a_second() {
    let mut rig = Rig::new().at_rate(mbps(1.0));
    let keyframes = |rig: &Rig| rig.endpoint.stats().sent.keyframes;
    rig.film(millis(33), |budget| budget.size);
    rig.endpoint.force_keyframe(rig.now);
    rig.film(secs(1), |budget| budget.size);
    assert_eq!(keyframes(&rig), 2);
    for _ in 0..90 {
        rig.endpoint.force_keyframe(rig.now);
        rig.film(millis(33), |budget| budget.size);
    }
    assert_within!(keyframes(&rig), 7..=8);
}
