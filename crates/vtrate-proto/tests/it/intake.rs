//! Budgets out, frames in.

use crate::rig::*;

fn rate_sent(rig: &Rig, span: TimeDelta) -> Bitrate {
    let sizes = rig
        .sent
        .iter()
        .map(|(_, packet)| bytes(packet.data.len() + 28));
    sizes.sum::<DataSize>() / span
}

#[test]
fn budgets_add_up_to_the_target_with_all_headers() {
    for target in [kbps(200.0), mbps(2.0)] {
        let mut rig = Rig::new().at_rate(target);
        rig.film(secs(20), |budget| budget.size);
        assert_within!(rate_sent(&rig, secs(20)) / target, 0.98..1.01);
        assert!(rig.sent.iter().all(|(_, packet)| packet.data.len() <= 1200));
    }
}

#[test]
fn under_the_minimum_rate_frames_keep_their_size_and_captures_are_skipped() {
    let mut rig = Rig::new().at_rate(kbps(75.0));
    rig.film(secs(20), |budget| budget.size);
    assert_within!(rate_sent(&rig, secs(20)), kbps(70.0)..kbps(77.0));
    assert_within!(rig.endpoint.stats().sent.frames, 270..310);
}

#[test]
fn an_encoder_that_ignores_its_budget_loses_whole_frames() {
    let mut rig = Rig::new().at_rate(kbps(300.0));
    for number in 0..600 {
        let kind = if number % 30 == 0 {
            FrameKind::Key
        } else {
            FrameKind::Delta
        };
        let frame = encoded(mbps(1.0) * micros(33_333), kind, rig.now);
        rig.endpoint.send_video(rig.now, frame).unwrap();
        rig.wait(micros(33_333));
        assert!(rig.endpoint.stats().rate.queue_delay < millis(600));
    }
    let sent = rig.endpoint.stats().sent;
    assert_eq!(sent.frames + sent.frames_dropped, 600);
    assert_eq!(rig.dropped().len() as u64, sent.frames_dropped);
    assert_eq!(rig.dropped()[0], DropCause::SendQueueFull);
    assert_eq!(sent.video.packets, sent.frames * 4);
    assert_within!(rate_sent(&rig, secs(20)), kbps(250.0)..kbps(320.0));
}

#[test]
fn an_encoder_with_latency_is_asked_for_one_keyframe() {
    let mut rig = Rig::new().at_rate(mbps(1.0));
    let mut kinds = Vec::new();
    for _ in 0..5 {
        kinds.extend(rig.endpoint.frame_budget(rig.now).map(|budget| budget.kind));
        rig.wait(micros(33_333));
    }
    assert_eq!(
        kinds,
        [
            FrameKind::Key,
            FrameKind::Delta,
            FrameKind::Delta,
            FrameKind::Delta
        ]
    );
}

#[test]
fn a_frame_that_cannot_be_sent_is_an_error_that_says_why() {
    let mut rig = Rig::new();
    let mut send = |frame| {
        rig.endpoint
            .send_video(Timestamp::ZERO, frame)
            .map_err(|it| it.to_string())
    };
    let key = |size| encoded(bytes(size), FrameKind::Key, Timestamp::ZERO);
    let raw = EncodedFrame::new(vec![1, 2, 3], FrameKind::Key, Timestamp::ZERO);
    assert!(send(raw).unwrap_err().contains("Annex B"));
    assert!(send(key(5 << 20)).unwrap_err().contains("over the limit"));
    assert!(send(key(100)).is_ok());
    let earlier = encoded(bytes(100), FrameKind::Key, Timestamp::ZERO - millis(1));
    assert!(send(earlier).unwrap_err().contains("before"));
    let audio = rig.endpoint.send_audio(rig.now, vec![1].into(), rig.now);
    assert_eq!(audio, Err(SendError::NoAudio));
    rig.endpoint.close(rig.now);
    assert_eq!(
        rig.endpoint.send_video(rig.now, key(100)),
        Err(SendError::Closed)
    );
}

#[test]
fn audio_overtakes_queued_video_and_comes_out_of_its_budget() {
    let mut rig =
        Rig::with(|config| config.audio = Some(AudioConfig::default())).at_rate(kbps(400.0));
    for _ in 0..300 {
        let budget = rig.endpoint.frame_budget(rig.now);
        let frame = budget.map(|it| encoded(it.size, it.kind, rig.now));
        frame.map(|frame| rig.endpoint.send_video(rig.now, frame).unwrap());
        rig.endpoint
            .send_audio(rig.now, vec![0xf8; 300].into(), rig.now)
            .unwrap();
        let before = rig.sent.len();
        rig.wait(micros(33_333));
        let (at, first) = rig.sent[before..]
            .iter()
            .find(|(_, it)| !it.kind.is_rtcp())
            .unwrap();
        assert_eq!(
            (first.media, rig.now - *at),
            (MediaKind::Audio, micros(33_333))
        );
    }
    assert_within!(rate_sent(&rig, secs(10)), kbps(385.0)..kbps(408.0));
}

#[test]
fn a_muted_end_sends_no_video_and_resumes_without_a_keyframe() {
    let mut rig = Rig::new().at_rate(mbps(1.0));
    rig.film(secs(1), |budget| budget.size);
    rig.endpoint
        .set_direction(rig.now, MediaKind::Video, Direction::RecvOnly);
    let before = rig.endpoint.stats().sent.frames;
    rig.film(secs(1), |budget| budget.size);
    let muted = rig.endpoint.stats();
    assert_eq!(
        (muted.sent.frames, muted.rate.reason),
        (before, control::Reason::Paused)
    );
    rig.endpoint
        .set_direction(rig.now, MediaKind::Video, Direction::SendRecv);
    rig.film(secs(1), |budget| budget.size);
    let sent = rig.endpoint.stats().sent;
    assert_eq!((sent.frames, sent.keyframes), (before + 30, 1));
}

#[test]
fn only_a_peer_that_cannot_ask_and_would_stay_frozen_gets_periodic_keyframes() {
    let keyframes = |adjust: fn(&mut Config)| {
        let mut rig = Rig::with(|config| {
            config.features = Features::NONE;
            adjust(config);
        })
        .at_rate(kbps(600.0));
        rig.film(secs(9), |budget| budget.size);
        let sent = rig.endpoint.stats().sent;
        assert_eq!(sent.frames_dropped, 0);
        assert_within!(sent.video.size / secs(9), kbps(560.0)..kbps(610.0));
        sent.keyframes
    };
    assert_eq!(keyframes(|_| {}), 5);
    assert_eq!(
        keyframes(|config| config.video.keyframe_interval = Some(secs(4))),
        3
    );
    assert_eq!(keyframes(|config| config.video.keyframe_interval = None), 1);
    assert_eq!(
        keyframes(|config| config.video.on_loss = LossHandling::Conceal),
        1
    );
    assert_eq!(
        keyframes(|config| config.features = Features::NONE.with(Feature::Fir)),
        1
    );

    let mut config = Config::default();
    config.video.keyframe_interval = Some(millis(100));
    assert_eq!(
        config.check(),
        Err(ConfigError::KeyframeInterval(millis(100)))
    );
}
