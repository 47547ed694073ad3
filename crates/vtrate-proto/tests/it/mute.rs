//! What leaves after a mute or a hold, and what comes first when it ends.

use crate::duo::*;
use crate::rig::*;

fn first_after(duo: &mut Duo) -> FrameKind {
    let before = duo.far.played().len();
    duo.run(secs(1));
    assert_within!(duo.far.played().len() - before, 20..35);
    duo.far.played()[before].kind
}

#[test]
fn nothing_of_the_picture_leaves_after_a_mute_and_all_that_plays_is_whole() {
    for offset in 0..8 {
        // Its keyframes begin with a parameter set, which shows that the gap is before them.
        let h265 = |config: &mut Config| config.video.codec = VideoCodec::H265;
        let mut duo = Duo::with(h265, h265);
        duo.one_way = millis(120);
        duo.run_over(
            secs(6) + millis(4 * offset),
            loses(0.08, offset as u64),
            passes,
        );
        let sent = duo.near.endpoint.stats().sent;
        assert!(sent.parity.packets > 5 && sent.repairs.packets > 0);
        let (muted, before) = (duo.near.now, duo.near.sent.len());
        (duo.near.endpoint).set_direction(muted, MediaKind::Video, Direction::RecvOnly);
        duo.run(secs(2));
        assert!(
            duo.near.sent[before..]
                .iter()
                .all(|(_, it)| it.kind.is_rtcp())
        );

        (duo.near.endpoint).set_direction(duo.near.now, MediaKind::Video, Direction::SendRecv);
        let resumed = duo.near.now;
        duo.run(secs(1));
        let first = duo
            .filmed
            .values()
            .map(|it| it.captured)
            .filter(|at| *at >= resumed)
            .min();
        assert!(
            duo.delivered()
                .any(|(sent, _)| Some(sent.captured) == first)
        );
        assert!(duo.delivered().all(|(sent, got)| sent.data == got.data));
    }
}

#[test]
fn a_frame_that_a_mute_cuts_off_is_not_taken_for_whole() {
    let mut duo = Duo::new();
    duo.run(secs(1));
    let frame = (0..20)
        .flat_map(|index| [&[0, 0, 0, 1, 0x41, 0x80 >> index.min(1)][..], &[7; 1000]].concat());
    let frame = EncodedFrame::new(Vec::from_iter(frame), FrameKind::Delta, duo.near.now);
    let cut = duo.near.endpoint.send_video(duo.near.now, frame).unwrap();
    duo.near.wait(millis(15));
    for direction in [Direction::RecvOnly, Direction::SendRecv] {
        (duo.near.endpoint).set_direction(duo.near.now, MediaKind::Video, direction);
    }
    duo.run(secs(1));
    assert_eq!(duo.near.dropped(), [DropCause::NotSending]);
    assert_eq!(duo.far.dropped(), [DropCause::Incomplete]);
    assert!(
        duo.far
            .played()
            .iter()
            .all(|it| it.rtp_time.wire() != cut.wire())
    );
    assert_eq!(first_after(&mut duo), FrameKind::Delta);
}

#[test]
fn a_negotiated_hold_ends_with_a_keyframe_that_nobody_asked_for() {
    let without_feedback = |config: &mut Config| config.features = Features::NONE;
    let mut duo = Duo::with(without_feedback, without_feedback);
    duo.run(millis(1020));
    for direction in [Direction::Inactive, Direction::SendRecv] {
        duo.run(millis(102));
        for end in [&mut duo.near, &mut duo.far] {
            end.renegotiate(|config| {
                without_feedback(config);
                config.video.direction = direction;
            });
        }
    }
    assert_eq!(first_after(&mut duo), FrameKind::Key);
    assert_eq!(duo.far.count(|it| *it == Event::KeyframeNeeded), 0);
}
