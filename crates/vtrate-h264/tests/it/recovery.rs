//! Long-term references, alone and with mirroring. `vtrate-media` tests them as a call uses them.

use std::collections::VecDeque;
use std::sync::LazyLock;

use fastrand::Rng;
use vtrate_h264::inspect::HeaderReader;
use vtrate_h264::{Decoder, Encoded, Encoder, Picture, nal_units};
use vtrate_units::{DataSize, FrameRate, Resolution, assert_within, bytes};

use crate::support::{ffmpeg_decodes, keep, scene};

static CLIP: LazyLock<Vec<Picture>> = LazyLock::new(|| {
    (0..61)
        .map(|frame| scene(Resolution::new(80, 48), frame))
        .collect()
});

enum Feedback {
    Confirmation(u64),
    Report(Vec<u8>),
}

struct Call {
    encoder: Encoder,
    decoder: Decoder,
    budget: DataSize,
    /// In frames.
    round_trip: u64,
    confirms: bool,
    loses_reports: bool,
    sent: Vec<Encoded>,
    shown: Option<Picture>,
    /// The newest long-term frame that the decoder's next frame will confirm.
    marked: Option<u64>,
    /// With the number of the frame that caused each.
    feedback: VecDeque<(u64, Feedback)>,
}

impl Call {
    fn plain() -> Self {
        let mut encoder = Encoder::new(FrameRate::DEFAULT).with_long_term_references();
        encoder.set_max_slice(bytes(80));
        Self {
            encoder,
            decoder: Decoder::new(),
            budget: bytes(300),
            round_trip: 3,
            confirms: true,
            loses_reports: false,
            sent: Vec::new(),
            shown: None,
            marked: None,
            feedback: VecDeque::new(),
        }
    }

    fn mirrored() -> Self {
        let call = Self::plain();
        Self {
            encoder: call.encoder.with_mirroring(),
            decoder: call.decoder.with_mirroring(),
            ..call
        }
    }

    /// Sends a frame, of which the NAL units arrive that `arrives` picks by their index.
    fn send(&mut self, arrives: impl FnMut(usize) -> bool) -> &Encoded {
        let now = self.sent.len();
        if now % 7 == 6 {
            self.encoder.request_long_term();
        }
        let frame = self.encoder.encode(&CLIP[now % CLIP.len()], self.budget);
        if frame.is_long_term || frame.is_recovery {
            self.marked = frame.is_long_term.then_some(frame.number);
        }
        if let Ok(decoded) = self.decoder.decode(&keep(&frame.data, arrives)) {
            assert!(!decoded.is_failed_recovery());
            self.shown = Some(decoded.to_picture());
            let confirmation = self.marked.filter(|_| self.confirms);
            let report = self.decoder.report().filter(|_| !self.loses_reports);
            let told = [
                confirmation.map(Feedback::Confirmation),
                report.map(Feedback::Report),
            ];
            (self.feedback).extend(told.into_iter().flatten().map(|it| (frame.number, it)));
        }
        let is_due = |it: &mut (u64, _)| it.0 + self.round_trip <= frame.number;
        while let Some((_, feedback)) = self.feedback.pop_front_if(is_due) {
            match feedback {
                Feedback::Confirmation(number) => self.encoder.confirm(number),
                Feedback::Report(report) => self.encoder.mirror_report(&report).unwrap(),
            }
        }
        self.sent.push(frame);
        &self.sent[now]
    }

    fn run(&mut self, frames: usize, mut arrives: impl FnMut(usize) -> bool) {
        for _ in 0..frames {
            self.send(&mut arrives);
        }
    }

    /// Sends a recovery frame whole. It must be one, and put both ends in step at once.
    #[track_caller]
    fn recover(&mut self) {
        self.encoder.request_recovery();
        assert!(self.send(|_| true).is_recovery && self.in_step());
    }

    fn in_step(&mut self) -> bool {
        self.encoder.reference() == self.shown
    }

    fn keyframes(&self) -> usize {
        self.sent.iter().filter(|frame| frame.is_keyframe).count()
    }

    fn recoveries(&self) -> usize {
        self.sent.iter().filter(|frame| frame.is_recovery).count()
    }
}

#[test]
fn frame_num_may_wrap_to_any_value_in_the_gap() {
    for new in [Call::plain, Call::mirrored] {
        for gap in (234..=238).chain(252..=258) {
            let mut call = new();
            call.run(21, |_| true);
            call.run(gap, |_| false);
            call.recover();
            call.run(20, |_| true);
            assert!(call.in_step());
            assert_eq!((call.keyframes(), call.recoveries()), (1, 1));
        }
    }
}

#[test]
fn mirroring_and_recovery_get_through_loss_and_outages_without_a_keyframe() {
    for seed in 0..60 {
        let (mut call, mut rng) = (Call::mirrored(), Rng::with_seed(seed));
        call.round_trip = rng.u64(..19);
        let loss = 0.5 * rng.f64();
        // The keyframe is damaged too.
        call.send(|unit| unit != 3);
        call.run(20, |_| rng.f64() > loss);
        for _ in 0..5 {
            for _ in 0..rng.usize(..50) {
                call.loses_reports = rng.u8(..3) == 0;
                call.send(|_| rng.f64() > loss);
            }
            call.loses_reports = false;
            call.run(rng.usize(..50), |_| false);
            if rng.bool() {
                call.recover();
            } else {
                call.encoder.request_recovery();
            }
            call.run(rng.usize(1..20), |_| rng.f64() > loss);
        }
        call.run(50, |_| true);
        assert!(call.in_step(), "seed {seed}");
        assert_eq!(call.keyframes(), 1, "seed {seed}");
    }
}

#[test]
fn a_damaged_recovery_frame_is_mirrored_like_any_other() {
    let mut call = Call::mirrored();
    call.run(30, |unit| unit != 3);
    call.run(40, |_| false);
    call.encoder.request_recovery();
    call.send(|unit| unit != 1);
    assert!(!call.in_step());
    call.run(4, |_| true);
    assert!(call.in_step());
    assert_eq!((call.keyframes(), call.recoveries()), (1, 1));
}

#[test]
fn with_mirroring_a_confirmation_alone_proves_no_picture() {
    let mut call = Call::mirrored();
    call.run(10, |_| true);
    call.loses_reports = true;
    call.run(20, |unit| unit != 1);
    call.recover();

    call.encoder.request_keyframe();
    call.run(10, |unit| unit != 3);
    call.encoder.request_recovery();
    assert!(call.encoder.keyframe_is_due());
}

#[test]
fn failed_mirroring_costs_a_keyframe_only_with_a_peer_that_never_confirms() {
    for (confirms, keyframes, recoveries) in [(true, 1, 1), (false, 2, 0)] {
        let mut call = Call::mirrored();
        call.confirms = confirms;
        call.run(20, |_| true);
        // The loss is older than what the first report to get through covers.
        call.loses_reports = true;
        call.send(|unit| unit != 1);
        call.run(40, |_| true);
        call.loses_reports = false;
        call.run(20, |_| true);
        assert!(call.in_step());
        assert_eq!(
            (call.keyframes(), call.recoveries()),
            (keyframes, recoveries)
        );
    }
}

#[test]
fn a_recovery_frame_that_the_report_shows_to_have_failed_brings_a_keyframe() {
    let mut call = Call::mirrored();
    call.run(20, |_| true);
    call.round_trip = 0;
    call.encoder.request_recovery();
    call.loses_reports = true;
    call.send(|unit| unit != 1);
    call.decoder.decode(&call.sent[20].data).unwrap();
    let mut report = call.decoder.report().unwrap();
    report[3] ^= 1;
    call.encoder.mirror_report(&report).unwrap();
    assert!(call.encoder.keyframe_is_due());
}

#[test]
fn marks_and_recovery_frames_keep_to_the_smallest_budgets_and_slices() {
    let mut call = Call::plain();
    call.encoder.set_max_slice(Encoder::MIN_SLICE);
    call.send(|_| true);
    for frame in 0..600 {
        call.budget = bytes(16 + frame % 101);
        if frame % 13 == 12 {
            call.encoder.request_recovery();
        }
        let (budget, sent) = (call.budget, call.send(|_| true));
        assert!(bytes(sent.data.len()) <= budget);
        assert!(nal_units(&sent.data).all(|unit| bytes(unit.len()) <= Encoder::MIN_SLICE));
        assert!(call.in_step());
    }
    let marks = call.sent.iter().filter(|frame| frame.is_long_term);
    assert_within!(marks.count(), 60..=86);
}

#[test]
fn damaged_commands_do_not_panic() {
    let (mut call, mut rng) = (Call::plain(), Rng::with_seed(1));
    for _ in 0..3 {
        call.run(15, |_| true);
        call.recover();
    }
    for _ in 0..200 {
        let (mut decoder, mut headers) = (Decoder::new().with_mirroring(), HeaderReader::default());
        for frame in &call.sent {
            let mut data = frame.data.clone();
            if rng.u8(..4) == 0 {
                let at = rng.usize(4..data.len().min(if frame.is_keyframe { 45 } else { 13 }));
                data[at] ^= 1 << rng.u8(..8);
            }
            headers.read(&data);
            let _ = decoder.decode(&data);
        }
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_decodes_marks_and_a_stream_with_gaps_exactly() {
    let (mut call, mut stream, mut expected) = (Call::plain(), Vec::new(), Vec::new());
    for frame in 0..400 {
        if [70, 130, 300].contains(&frame) {
            call.encoder.request_recovery();
        }
        let arrives = !matches!(frame, 40..70 | 129 | 200..300);
        let sent = call.send(|_| arrives);
        if arrives {
            stream.extend(&sent.data);
            expected.extend(call.encoder.reference().unwrap().as_i420());
        }
    }
    assert_eq!((call.keyframes(), call.recoveries()), (1, 3));
    assert!(ffmpeg_decodes(&stream) == expected);
}
