//! Two endpoints in virtual time. `examples/c/loopback.c` has the rate and the repairs.

use std::collections::VecDeque;

use vtrate_c::vtrate_event_kind as Kind;
use vtrate_c::*;
use vtrate_units::assert_within;

use crate::support::*;

#[derive(Clone, Copy, PartialEq)]
enum Link {
    Up,
    Down,
    /// The sender's socket refuses larger datagrams.
    Narrow(usize),
}

struct Call {
    /// The sender, then the viewer; and what is on its way to each.
    ends: [Box<vtrate_endpoint>; 2],
    links: [VecDeque<(i64, vtrate_datagram, Vec<u8>)>; 2],
    link: Link,
    now: i64,
    retention: vtrate_retention,
    /// What the sender has been given and has sent, and what the viewer has seen, in the last run.
    budgets: Vec<vtrate_budget>,
    sent: Vec<(vtrate_datagram, Vec<u8>)>,
    seen: Vec<Seen>,
}

impl Call {
    fn new(config: vtrate_config) -> Self {
        let viewer = vtrate_config {
            video_ssrc: 0,
            ..config
        };
        Self {
            ends: [endpoint(config, 1), endpoint(viewer, 2)],
            links: Default::default(),
            link: Link::Up,
            now: 0,
            retention: vtrate_retention::ShortTerm,
            budgets: Vec::new(),
            sent: Vec::new(),
            seen: Vec::new(),
        }
    }

    fn run(&mut self, seconds: i64) -> &mut Self {
        (self.budgets, self.sent, self.seen) = Default::default();
        for _ in 0..seconds * 1000 {
            self.now += MS;
            if self.now % (33 * MS) == 0 {
                self.capture();
            }
            (0..2).for_each(|end| self.drive(end));
        }
        self
    }

    fn capture(&mut self) {
        let (sender, now) = (&mut *self.ends[0], self.now);
        if let Some(budget) =
            filled(|it| unsafe { vtrate_endpoint_frame_budget(Some(sender), now, it) })
        {
            let data = encode(&budget);
            let mut frame = frame(&data, &budget, now);
            (frame.retention, frame.rotation) =
                (self.retention.into(), vtrate_rotation::Quarter.into());
            got(unsafe { vtrate_endpoint_send_video(Some(sender), now, &frame) });
            self.budgets.push(budget);
        }
    }

    fn drive(&mut self, index: usize) {
        let (end, now) = (&mut *self.ends[index], self.now);
        while let Some((_, mut datagram, data)) = self.links[index].pop_front_if(|it| it.0 <= now) {
            datagram.data = data.as_ptr();
            got(unsafe { vtrate_endpoint_handle_datagram(Some(end), now, &datagram) });
        }
        got(vtrate_endpoint_handle_timeout(Some(end), now));
        while let Some(datagram) =
            filled(|it| unsafe { vtrate_endpoint_poll_transmit(Some(end), now, it) })
        {
            let data = unsafe { std::slice::from_raw_parts(datagram.data, datagram.size) }.to_vec();
            match self.link {
                Link::Down => {}
                Link::Narrow(most) if data.len() > most => {
                    got(vtrate_endpoint_handle_refused(
                        Some(end),
                        now,
                        vtrate_refusal::TooLarge.into(),
                    ));
                }
                _ => self.links[1 - index].push_back((now + 20 * MS, datagram, data.clone())),
            }
            self.sent.extend((index == 0).then_some((datagram, data)));
        }
        while let Some(event) = filled(|it| unsafe { vtrate_endpoint_poll_event(Some(end), it) }) {
            let seen = Seen::new(event);
            if seen.is(Kind::Video) {
                got(vtrate_endpoint_frame_decoded(
                    Some(end),
                    now,
                    event.rtp_time,
                ));
            }
            self.seen.extend((index == 1).then_some(seen));
        }
    }

    fn all(&self, kind: Kind) -> Vec<&Seen> {
        self.seen.iter().filter(|it| it.is(kind)).collect()
    }

    fn asked_for(&self, kind: vtrate_frame_kind) -> usize {
        self.budgets
            .iter()
            .filter(|it| it.kind == kind.into())
            .count()
    }

    fn stats(&mut self, end: usize) -> vtrate_stats {
        filled(|it| unsafe { vtrate_endpoint_stats(Some(&mut self.ends[end]), it) }).unwrap()
    }

    /// The payload types of the RTP that left from `port`.
    fn types_on(&self, port: vtrate_port) -> Vec<u8> {
        let on_port = self.sent.iter().filter(|it| it.0.port == port.into());
        let mut types = Vec::from_iter(on_port.map(|it| it.1[1] & 0x7f));
        types.sort();
        types.dedup();
        types
    }
}

fn types(send: u16) -> vtrate_payload_types {
    vtrate_payload_types { send, receive: 0 }
}

#[test]
fn after_an_outage_a_confirmed_reference_spares_the_keyframe() {
    for (retention, keyframes, recoveries) in [
        (vtrate_retention::LongTerm, 0..=0, 1..=3),
        (vtrate_retention::ShortTerm, 1..=3, 0..=0),
    ] {
        let mut call = Call::new(vtrate_config::default());
        call.retention = retention;
        let confirmed = call.run(3).budgets.last().unwrap().confirmed_us;
        match retention {
            vtrate_retention::LongTerm => assert_within!(confirmed, 2 * SECOND..3 * SECOND),
            vtrate_retention::ShortTerm => assert_eq!(confirmed, VTRATE_NO_TIME),
        }
        call.link = Link::Down;
        call.run(2).link = Link::Up;
        assert_within!(call.run(3).all(Kind::Video).len(), 60..=100);
        let stats = call.stats(0);
        assert_within!(stats.keyframes_sent - 1, keyframes);
        assert_within!(stats.recoveries_sent, recoveries);
    }
}

#[test]
fn either_end_can_have_a_keyframe_made() {
    let mut call = Call::new(vtrate_config::default());
    call.run(2);
    assert_eq!(call.run(1).asked_for(vtrate_frame_kind::Key), 0);
    got(vtrate_endpoint_request_keyframe(
        Some(&mut call.ends[1]),
        call.now,
    ));
    assert_eq!(call.run(1).asked_for(vtrate_frame_kind::Key), 1);
    got(vtrate_endpoint_force_keyframe(
        Some(&mut call.ends[0]),
        call.now,
    ));
    assert_eq!(call.run(1).asked_for(vtrate_frame_kind::Key), 1);
    let is_key = |it: &&Seen| it.event.frame_kind == vtrate_frame_kind::Key.into();
    assert_eq!(call.all(Kind::Video).into_iter().filter(is_key).count(), 1);
}

#[test]
fn a_call_keeps_to_what_the_apps_own_sdp_has_agreed() {
    let mut config = vtrate_config {
        agreement: vtrate_agreement::Negotiated.into(),
        features: VTRATE_FEATURE_PLI | VTRATE_FEATURE_NACK | VTRATE_FEATURE_TRANSPORT_CC,
        video_types: types(102),
        video_ssrc: 0x1122_3344,
        orientation_id: 5,
        max_packet_bytes: 700,
        wall_clock_us: 1_800_000_000 * SECOND,
        ..Default::default()
    };
    let mut call = Call::new(config);
    assert_eq!(call.run(6).types_on(vtrate_port::VideoRtp), [102]);
    let video = call
        .sent
        .iter()
        .filter(|it| it.0.port == vtrate_port::VideoRtp.into());
    assert!(
        video
            .clone()
            .all(|it| it.1[8..12] == [0x11, 0x22, 0x33, 0x44])
    );
    assert_within!(video.map(|it| it.1.len()).max().unwrap(), 600..=700);
    let last = call.all(Kind::Video).last().unwrap().event;
    assert_eq!(last.rotation, vtrate_rotation::Quarter.into());
    assert_within!(
        last.captured_us - config.wall_clock_us,
        5 * SECOND..6 * SECOND
    );

    config.video_types = types(104);
    for end in &mut call.ends {
        got(unsafe { vtrate_endpoint_configure(Some(end), call.now, &config) });
    }
    call.run(2);
    assert_eq!(call.run(1).types_on(vtrate_port::VideoRtp), [104]);
    assert_within!(call.all(Kind::Video).len(), 29..=31);
}

#[test]
fn audio_and_digits_travel_on_their_own_port() {
    let mut call = Call::new(vtrate_config {
        video_codec: vtrate_codec::None.into(),
        audio_clock_hz: 8000,
        audio_types: types(8),
        dtmf_types: types(101),
        ..Default::default()
    });
    let (sound, sender) = ([0xd5; 160], &mut *call.ends[0]);
    got(unsafe { vtrate_endpoint_send_audio(Some(sender), 0, sound.as_ptr(), sound.len(), 0) });
    let heard = call.run(1).all(Kind::Audio);
    assert_eq!(
        Vec::from_iter(heard.iter().map(|it| (it.event.payload_type, &it.data[..]))),
        [(8, &sound[..])]
    );
    assert_eq!(call.types_on(vtrate_port::AudioRtp), [8]);

    got(vtrate_endpoint_send_dtmf(
        Some(&mut call.ends[0]),
        call.now,
        b'#' as _,
        100 * MS,
    ));
    let digits = call.run(1).all(Kind::Dtmf);
    assert_eq!(
        Vec::from_iter(digits.iter().map(|it| (&it.data[..], it.event.duration_us))),
        [(&b"#"[..], 100 * MS)]
    );
    assert!(call.types_on(vtrate_port::VideoRtp).is_empty());
    assert!(call.budgets.is_empty());
}

#[test]
fn a_lower_limit_asks_for_a_smaller_picture_and_a_mute_for_none() {
    let mut call = Call::new(vtrate_config {
        camera_width: 1280,
        camera_height: 720,
        ..Default::default()
    });
    let budget = *call.run(10).budgets.last().unwrap();
    assert_eq!(
        (budget.width, budget.height, budget.frame_interval_us),
        (1280, 720, 33_333)
    );

    let limits = vtrate_limits {
        max_bps: 350_000,
        ..Default::default()
    };
    got(vtrate_endpoint_set_limits(
        Some(&mut call.ends[0]),
        call.now,
        Some(&limits),
    ));
    let budget = *call.run(5).budgets.last().unwrap();
    assert_eq!((budget.width, budget.height), (640, 360));
    assert_within!(budget.rate_bps, 280_000..350_000);

    let hint = vtrate_hint::RouteChanged.into();
    got(vtrate_endpoint_hint_link(
        Some(&mut call.ends[0]),
        call.now,
        hint,
        0,
    ));
    assert_eq!(call.stats(0).target_bps, 150_000);

    let (video, mute) = (
        vtrate_media::Video.into(),
        vtrate_direction::RecvOnly.into(),
    );
    got(vtrate_endpoint_set_direction(
        Some(&mut call.ends[0]),
        call.now,
        video,
        mute,
    ));
    assert!(call.run(1).budgets.is_empty());
    let told = call.run(2).all(Kind::NoPicture);
    assert_eq!(told[0].data, b"no packets of video arrive");
}

#[test]
fn packets_shrink_for_a_socket_that_refuses_them() {
    let mut call = Call::new(vtrate_config::default());
    call.link = Link::Narrow(600);
    call.run(5);
    assert_within!(call.run(1).all(Kind::Video).len(), 29..=31);
    assert_within!(
        call.sent.iter().map(|it| it.1.len()).max().unwrap(),
        300..=600
    );
}
