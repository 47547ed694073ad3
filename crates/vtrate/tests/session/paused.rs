//! The session over a transport of the app's own, in paused time, where results are exact.

use std::io;
use std::sync::atomic::Ordering;

use vtrate::control::{Controller, Decision, Observation, SenderState};
use vtrate::srtp::{Key, Keys, Suite};
use vtrate::units::{Timestamp, assert_within, kbps, millis, secs};
use vtrate::*;

use crate::channel::Call;
use crate::support::{Viewer, film, pass};

#[tokio::test(start_paused = true)]
async fn an_idle_session_does_not_spin() {
    let call = Call::plain();
    pass(secs(60)).await;
    assert_within!(call.polls.load(Ordering::Relaxed) / 120, 1..=20);

    let camera = film(&call.near);
    pass(secs(3)).await;
    drop(camera);
    pass(secs(10)).await;
    call.polls.store(0, Ordering::Relaxed);
    pass(secs(60)).await;
    assert_within!(call.polls.load(Ordering::Relaxed) / 120, 1..=30);
}

#[tokio::test(start_paused = true)]
async fn an_app_that_stops_reading_loses_frames_and_then_gets_a_keyframe() {
    let call = Call::plain();
    let _camera = film(&call.near);
    pass(secs(60)).await;
    assert_within!(call.near.stats().sent.keyframes, 1..=2);

    let viewer = Viewer::of(&call.far);
    pass(millis(1)).await;
    assert_within!(viewer.take_frames().len(), 0..=300);
    pass(secs(3)).await;
    let frames = viewer.take_frames();
    assert_within!(frames.len(), 60..=91);
    assert_eq!(frames[0].kind, FrameKind::Key);
}

#[tokio::test(start_paused = true)]
async fn mute_stops_one_way_and_hold_both_until_the_call_resumes() {
    let call = Call::plain();
    let _cameras = [&call.near, &call.far].map(film);
    let viewers = [&call.far, &call.near].map(Viewer::of);
    let steps = [
        (Direction::SendRecv, [true, true]),
        (Direction::RecvOnly, [false, true]),
        (Direction::Inactive, [false, false]),
        (Direction::SendRecv, [true, true]),
    ];
    for (direction, flows) in steps {
        call.near.set_direction(MediaKind::Video, direction);
        pass(secs(2)).await;
        viewers.iter().for_each(|viewer| drop(viewer.take_frames()));
        pass(secs(10)).await;
        for (viewer, flows) in viewers.iter().zip(flows) {
            assert_within!(
                viewer.take_frames().len(),
                if flows { 290..=302 } else { 0..=0 }
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn new_limits_at_either_end_move_the_rate() {
    let call = Call::plain();
    let (_camera, _viewer) = (film(&call.near), Viewer::of(&call.far));
    let up_to = |max| RateLimits::new(kbps(100.0), kbps(100.0), kbps(max)).unwrap();
    pass(secs(10)).await;
    assert_within!(call.rate().await, kbps(2200.0)..kbps(2550.0));

    call.near.set_limits(up_to(400.0));
    pass(secs(1)).await;
    assert_within!(call.rate().await, kbps(350.0)..kbps(410.0));

    call.near.set_limits(up_to(2000.0));
    pass(secs(10)).await;
    assert_within!(call.rate().await, kbps(1750.0)..kbps(2050.0));

    call.far.set_receive_limits(up_to(700.0));
    pass(secs(2)).await;
    assert_within!(call.rate().await, kbps(600.0)..kbps(720.0));
}

#[tokio::test(start_paused = true)]
async fn icmp_errors_and_malformed_packets_are_counted_and_the_call_goes_on() {
    let call = Call::plain();
    let (_camera, viewer) = (film(&call.near), Viewer::of(&call.far));
    for kind in [
        io::ErrorKind::ConnectionRefused,
        io::ErrorKind::HostUnreachable,
        io::ErrorKind::ConnectionReset,
    ] {
        pass(secs(1)).await;
        call.into_far.send(Err(kind.into())).unwrap();
        call.into_far
            .send(Ok(Incoming::Datagram(Datagram::new(&b"\x80\x60\0"[..]))))
            .unwrap();
    }
    pass(secs(1)).await;
    assert_eq!(
        (
            call.far.transport_stats().unreachable,
            call.far.stats().received.malformed
        ),
        (3, 3)
    );
    assert_within!(viewer.take_frames().len(), 105..=121);
}

#[tokio::test(start_paused = true)]
async fn a_broken_transport_ends_the_call_with_its_error_and_a_goodbye() {
    let call = Call::plain();
    let (_camera, viewer) = (film(&call.far), Viewer::of(&call.near));
    pass(secs(1)).await;
    call.into_far
        .send(Err(io::Error::other("the cable is cut")))
        .unwrap();
    while call.far.next_event().await.is_some() {}
    assert_eq!(
        call.far.close().await.unwrap_err().to_string(),
        "the cable is cut"
    );

    pass(secs(20)).await;
    assert_eq!(viewer.count(|event| *event == Event::PeerLeft), 1);
    assert_within!(call.near.transport_stats().unsent, 1..200);
    call.near.close().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn dropping_the_last_handle_says_goodbye() {
    let Call { near, far, .. } = Call::plain();
    let (camera, viewer) = (film(&near), Viewer::of(&far));
    pass(secs(1)).await;
    drop((camera, near));
    pass(secs(1)).await;
    assert_eq!(viewer.count(|event| *event == Event::PeerLeft), 1);
}

#[tokio::test(start_paused = true)]
async fn frames_stamped_at_one_instant_are_sent_but_an_earlier_one_is_refused() {
    let call = Call::plain();
    pass(secs(1)).await;
    let send = |at| {
        (call.near).send_video(EncodedFrame::new(
            &b"\0\0\x01\x65\x88"[..],
            FrameKind::Key,
            at,
        ))
    };
    let (now, earlier) = (call.near.now(), call.near.now() - millis(1));
    assert_eq!(send(now).unwrap() + 1, send(now).unwrap());
    assert_eq!(send(earlier), Err(SendError::OutOfOrder(earlier)));
}

#[tokio::test(start_paused = true)]
async fn a_closed_session_refuses_frames() {
    let call = Call::plain();
    call.near.close().await.unwrap();
    let frame = EncodedFrame::new(&b"\0\0\x01\x65\x88"[..], FrameKind::Key, call.near.now());
    assert_eq!(call.near.frame_budget(), None);
    assert_eq!(call.near.send_video(frame), Err(SendError::Closed));
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_the_apps_controller_ends_the_call_instead_of_hanging_it() {
    struct Faulty;
    impl Controller for Faulty {
        fn observe(&mut self, _: Timestamp, observation: &Observation<'_>) {
            assert!(
                !matches!(observation, Observation::Feedback(_)),
                "the fault of this test"
            );
        }
        fn decide(&mut self, _: Timestamp, _: &SenderState) -> Decision {
            Decision::new(kbps(300.0), control::Reason::Steady)
        }
    }
    let builder = || Session::builder(Config::default());
    let call = Call::between(builder().controller(Box::new(Faulty)), builder());
    let _camera = film(&call.near);
    while call.near.next_event().await.is_some() {}
    assert!(call.near.close().await.is_err());
}

#[tokio::test(start_paused = true)]
async fn only_the_right_key_gets_video_through() {
    let [ours, theirs, wrong] = [(); 3].map(|()| Key::generate(Suite::AesGcm128));
    let keyed = |send: &Key, receive: &Key| {
        Session::builder(Config::default()).keys(Keys::new(send.clone(), receive.clone()))
    };
    let call = Call::between(keyed(&ours, &wrong), keyed(&theirs, &ours));
    let _cameras = [&call.near, &call.far].map(film);
    let [near, far] = [&call.near, &call.far].map(Viewer::of);
    pass(secs(1)).await;
    assert_within!(far.take_frames().len(), 5..=30);
    assert_eq!(
        (near.take_frames().len(), call.far.transport_stats().forged),
        (0, 0)
    );
    assert_within!(call.near.transport_stats().forged, 10..500);
}
