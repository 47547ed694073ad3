//! Recovery from a confirmed reference, with real codecs.

use std::collections::HashMap;

use vtrate_media::{Decoder, Picture};
use vtrate_proto::{Config, Endpoint, Event, Transmit};

use crate::prelude::*;

const OUTAGE: std::ops::Range<TimeDelta> = secs(2)..secs(3);

/// A second viewer that is given every packet as it leaves, and so decodes what the encoder meant.
struct Witness {
    endpoint: Endpoint,
    decoder: Box<dyn Decoder>,
    meant: HashMap<u32, Picture>,
    /// The frame that the real viewer is decoding, and what it has shown since the outage.
    playing: u32,
    shown: Vec<(u32, Picture)>,
    /// When the viewer's reports vanish. Its per-packet feedback does not.
    reports_lost: std::ops::Range<TimeDelta>,
}

impl Witness {
    fn new(codec: Codec, reports_lost: std::ops::Range<TimeDelta>) -> Self {
        let config = Config::default();
        Self {
            decoder: codec.decoder(&config.video).unwrap(),
            endpoint: Endpoint::new(config, 9, Timestamp::ZERO).unwrap(),
            meant: HashMap::new(),
            playing: 0,
            shown: Vec::new(),
            reports_lost,
        }
    }
}

impl Observer for Witness {
    fn sends(&mut self, now: Timestamp, _: usize, way: Way, packet: &Transmit) -> bool {
        if way == Way::Return {
            let is_report = packet.kind == vtrate_proto::PacketKind::Report;
            return !(is_report && self.reports_lost.contains(&now.since_origin()));
        }
        self.endpoint.handle_timeout(now);
        self.endpoint.handle_datagram(now, packet.data.clone());
        while let Some(event) = self.endpoint.poll_event() {
            if let Event::Video(frame) = event {
                let picture = self.decoder.decode(&frame).picture.unwrap();
                self.meant.insert(frame.rtp_time.wire(), picture);
            }
        }
        true
    }

    fn event(&mut self, _: Timestamp, _: usize, _: Way, event: &Event) {
        if let Event::Video(frame) = event {
            self.playing = frame.rtp_time.wire();
        }
    }

    fn shown(&mut self, now: Timestamp, _: usize, _: Way, picture: &Picture) {
        if (OUTAGE.end..secs(4)).contains(&now.since_origin()) {
            self.shown.push((self.playing, picture.clone()));
        }
    }
}

fn outage(codec: Codec, direction: Direction, fault: Conditions) -> Simulation {
    let link = Scenario::link(mbps(1.0)).during(OUTAGE, direction, fault);
    let call = link.lasting(millis(4500)).simulate();
    call.video(Video::Pattern).codec(codec)
}

fn lost() -> Conditions {
    Conditions::new().loss(Share::ONE)
}

fn recovers_exactly(call: Simulation, mut witness: Witness) -> Outcome {
    let call = call.start().unwrap().finish(&mut witness).unwrap();
    let frames = call.summary.frames;
    assert_eq!((frames.keyframes, frames.recoveries), (1, 1));
    assert_eq!(call.viewer.received.quality.intra_frames, 2);
    assert_within!(witness.shown.len(), 18..40);
    for (time, picture) in &witness.shown {
        assert!(
            witness.meant[time] == *picture,
            "the frame at {time} differs"
        );
    }
    call
}

#[test]
fn after_an_outage_a_recovery_frame_decodes_exactly() {
    for codec in [Codec::OpenH264, Codec::Builtin] {
        for (direction, fault) in [
            (Direction::Both, Conditions::new().rate(Bitrate::ZERO)),
            (Direction::Forward, lost()),
        ] {
            let witness = Witness::new(codec, secs(0)..secs(0));
            let call = recovers_exactly(outage(codec, direction, fault), witness);
            assert_within!(call.summary.longest_freeze, secs(1)..millis(1250));
        }
    }
}

#[test]
fn an_older_reference_serves_when_confirmations_are_lost() {
    for codec in [Codec::OpenH264, Codec::Builtin] {
        let witness = Witness::new(codec, secs(1)..secs(5));
        let call = recovers_exactly(outage(codec, Direction::Forward, lost()), witness);
        assert_within!(call.summary.longest_freeze, secs(1)..millis(1250));
    }
}

#[test]
fn a_viewer_that_gets_no_resends_asks_for_recovery_frames() {
    let call = outage(Codec::OpenH264, Direction::Forward, lost()).repair(Repair::None);
    let call = recovers_exactly(call, Witness::new(Codec::OpenH264, secs(0)..secs(0)));
    assert_eq!(call.viewer.received.keyframe_requests, 1);
}

#[test]
fn a_decoder_that_asks_for_a_keyframe_gets_one() {
    let call = Scenario::link(mbps(1.0)).lasting(secs(3)).simulate();
    let mut run = call.video(Video::Pattern).start().unwrap();
    run.run_until(secs(2), &mut ()).unwrap();
    run.with_endpoint(0, Way::Return, |end, now| end.request_keyframe(now));
    let frames = run.finish(&mut ()).unwrap().summary.frames;
    assert_eq!((frames.keyframes, frames.recoveries), (2, 0));
}
