//! An encoder and a decoder, with a mock of the endpoints between them that counts time in frames.

use std::collections::VecDeque;
use std::sync::LazyLock;

use bytes::Bytes;
use vtrate_h264::nal_units;
use vtrate_media::{Codec, Decoder, Encoder, Picture};
use vtrate_proto::{
    DecoderFeedback, EncodedFrame, FrameBudget, FrameKind, Integrity, Retention, VideoConfig,
    VideoFrame,
};
use vtrate_units::{FrameRate, RtpTime, Timestamp, kbps};

static CLIP: LazyLock<Vec<Picture>> = LazyLock::new(|| crate::pattern(128, 80).take(97).collect());

/// What happens to a frame on the way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Arrives,
    Lost,
    /// Only its last NAL unit is lost.
    Damaged,
}

pub(crate) struct Call {
    pub(crate) pictures: Box<dyn Iterator<Item = Picture>>,
    pub(crate) budget: FrameBudget,
    /// How many frames go by before feedback reaches the encoder.
    pub(crate) delay: usize,
    pub(crate) loses_confirmations: bool,
    pub(crate) loses_reports: bool,
    pub(crate) sent: Vec<EncodedFrame>,
    /// All that the decoder was given.
    pub(crate) received: Vec<u8>,
    pub(crate) shown: Option<Picture>,
    pub(crate) keyframe_requests: usize,
    /// The newest frame that the decoder has confirmed.
    pub(crate) decoded: Option<usize>,
    pub(crate) decoder: Box<dyn Decoder>,
    encoder: Box<dyn Encoder>,
    /// A decoder that gets every frame, and its last picture.
    witness: (vtrate_h264::Decoder, Option<Picture>),
    mirrors: bool,
    /// The long-term frames that can still be confirmed.
    marked: Vec<usize>,
    /// With the frame that each is about.
    confirmations: VecDeque<usize>,
    reports: VecDeque<(usize, Bytes)>,
}

pub(crate) fn video(codec: Codec) -> VideoConfig {
    let mut video = VideoConfig::default();
    video.on_loss = codec.loss_handling();
    video
}

fn time_of(frame: usize) -> Timestamp {
    Timestamp::at(FrameRate::DEFAULT.interval() * frame as f64)
}

impl Call {
    pub(crate) fn new(codecs: (Codec, Codec)) -> Self {
        Self::with_video(codecs, video(codecs.0))
    }

    pub(crate) fn with_video((from, to): (Codec, Codec), sending: VideoConfig) -> Self {
        Self {
            pictures: Box::new(CLIP.iter().cycle().cloned()),
            budget: FrameBudget::steady(kbps(150.0), FrameRate::DEFAULT),
            delay: 4,
            loses_confirmations: false,
            loses_reports: false,
            sent: Vec::new(),
            received: Vec::new(),
            shown: None,
            keyframe_requests: 0,
            decoded: None,
            encoder: from.encoder(&sending).unwrap(),
            decoder: to.decoder(&video(to)).unwrap(),
            witness: (vtrate_h264::Decoder::new(), None),
            mirrors: (from, to) == (Codec::Builtin, Codec::Builtin),
            marked: Vec::new(),
            confirmations: VecDeque::new(),
            reports: VecDeque::new(),
        }
    }

    /// Sends `count` delta frames.
    pub(crate) fn run(&mut self, count: usize, fate: Fate) {
        for _ in 0..count {
            self.send(FrameKind::Delta, fate);
        }
    }

    /// Sends `count` delta frames, each of which must be shown as if nothing had ever been lost.
    #[track_caller]
    pub(crate) fn run_exactly(&mut self, count: usize) {
        for _ in 0..count {
            self.send(FrameKind::Delta, Fate::Arrives);
            assert!(self.is_exact(), "frame {}", self.sent.len() - 1);
        }
    }

    /// Asks for a recovery frame, which must be shown exactly, as must the next frames.
    #[track_caller]
    pub(crate) fn recover(&mut self) -> FrameKind {
        let kind = self.send(FrameKind::Recovery, Fate::Arrives);
        assert!(self.is_exact(), "frame {}, {kind:?}", self.sent.len() - 1);
        self.run_exactly(3);
        kind
    }

    pub(crate) fn is_exact(&self) -> bool {
        self.shown == self.witness.1 && self.decoded == Some(self.sent.len() - 1)
    }

    pub(crate) fn count(&self, kind: FrameKind) -> usize {
        self.sent.iter().filter(|frame| frame.kind == kind).count()
    }

    /// How many frames ago the confirmed one was sent.
    pub(crate) fn confirmed_age(&self) -> usize {
        let is_confirmed = |frame: &EncodedFrame| Some(frame.captured) == self.budget.confirmed;
        self.sent.iter().rev().position(is_confirmed).unwrap()
    }

    /// Forgets the marks so far: none of them will be confirmed.
    pub(crate) fn forget_marks(&mut self) {
        self.marked.clear();
    }

    /// Asks for a frame of `kind`, and tells what the encoder made.
    pub(crate) fn send(&mut self, kind: FrameKind, fate: Fate) -> FrameKind {
        let (now, budget) = (self.sent.len(), self.next_budget(kind));
        let picture = self.pictures.next().unwrap();
        let frame = (self.encoder.encode(&picture, time_of(now), &budget)).unwrap();
        if frame.kind != FrameKind::Delta {
            self.forget_marks();
        }
        if frame.kind == FrameKind::Key {
            self.budget.confirmed = None;
        }
        if frame.retention == Retention::LongTerm {
            self.marked.push(now);
        }
        self.witness.1 = Some(self.witness.0.decode(&frame.data).unwrap().to_picture());
        self.deliver(&frame, fate);
        self.sent.push(frame);
        self.sent[now].kind
    }

    fn next_budget(&mut self, kind: FrameKind) -> FrameBudget {
        let is_due = |frame: usize| frame + self.delay < self.sent.len();
        while let Some(&decoded) = self.confirmations.front().filter(|it| is_due(**it)) {
            self.confirmations.pop_front();
            if let Some(&mark) = self.marked.iter().rfind(|mark| **mark <= decoded) {
                self.budget.confirmed = Some(time_of(mark));
            }
        }
        let mut budget = self.budget.clone();
        let due = self.reports.iter().take_while(|it| is_due(it.0)).count();
        budget.reports = self.reports.drain(..due).map(|it| it.1).collect();
        budget.kind = kind;
        if kind != FrameKind::Delta {
            budget.size = budget.size * 2.0;
        }
        budget
    }

    fn deliver(&mut self, frame: &EncodedFrame, fate: Fate) {
        let now = self.sent.len();
        let mut units: Vec<_> = nal_units(&frame.data).collect();
        if fate == Fate::Damaged {
            units.pop();
        }
        if fate == Fate::Lost || units.is_empty() {
            return;
        }
        let data = units
            .iter()
            .flat_map(|unit| [&[0, 0, 0, 1], *unit].concat());
        let kind = match frame.kind {
            FrameKind::Key => FrameKind::Key,
            _ => FrameKind::Delta,
        };
        let mut arrived = VideoFrame::new(Vec::from_iter(data), kind, RtpTime(now as i64));
        if fate == Fate::Damaged {
            arrived.integrity = Integrity::Damaged;
        }
        self.received.extend(&arrived.data);
        self.shown = self.decoder.play(&arrived, |feedback| match feedback {
            DecoderFeedback::NeedsKeyframe => self.keyframe_requests += 1,
            DecoderFeedback::Report(report) if self.mirrors && !self.loses_reports => {
                self.reports.push_back((now, report));
            }
            DecoderFeedback::Decoded(time) => {
                assert_eq!(time, arrived.rtp_time);
                self.decoded = Some(now);
                self.confirmations
                    .extend((!self.loses_confirmations).then_some(now));
            }
            _ => {}
        });
    }
}
