//! One slice of time in the life of a stream.

use std::io::{self, Write};
use std::ops::Range;

use vtrate_proto::control::Reason;
use vtrate_proto::{Scheme, Stats};
use vtrate_units::{Bitrate, DataSize, Share, TimeDelta};

use super::Outcome;
use super::json::{Number, rounded};
use super::summary::Frames;

/// One slice of time in the life of a stream: 100 ms, unless set otherwise or the call is long.
///
/// Frames belong to the sample of their capture. The endpoints' state is the last one read.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// The time that it covers.
    pub time: Range<TimeDelta>,
    /// What the link could have carried.
    pub capacity: DataSize,
    /// What the link carried for all flows together.
    pub carried: DataSize,
    /// The part of that which was TCP's data.
    pub tcp: DataSize,
    /// The longest wait of any packet that came to the bottleneck.
    pub queue_delay: Option<TimeDelta>,
    /// What the stream's sender sent, RTCP included.
    pub sent: DataSize,
    /// The repairs in that.
    pub repairs: DataSize,
    /// The parity in that.
    pub parity: DataSize,
    /// The padding in that.
    pub padding: DataSize,
    /// What of the stream crossed the bottleneck.
    pub crossed: DataSize,
    /// RTP packets that were sent and never arrived.
    pub lost: u64,
    /// How much of it the viewer watched: all but planned pauses and the time outside the flow.
    pub watched: TimeDelta,
    /// The part of that which lay in freezes.
    pub frozen: TimeDelta,
    /// The mean age of the picture on the screen in that time.
    pub picture_age: Option<TimeDelta>,
    /// What became of the captures.
    pub frames: Frames,
    /// The longest delay among their frames.
    pub frame_delay: Option<TimeDelta>,
    /// The lowest PSNR among them.
    pub psnr_db: Option<f64>,
    /// The controller's rate.
    pub target: Bitrate,
    /// Why it is what it is; `None` while the camera is off.
    pub reason: Option<Reason>,
    /// The rate that the viewer asked for.
    pub requested: Option<Bitrate>,
    /// How long the oldest packet in the sender's pacer had waited.
    pub pacer_delay: TimeDelta,
    /// What the viewer's jitter buffer added.
    pub playout_delay: TimeDelta,
    /// The sender's round-trip time.
    pub rtt: Option<TimeDelta>,
    /// The repair scheme.
    pub scheme: Scheme,
    /// The packet error rate.
    pub error_rate: Share,
    /// The residual packet error rate.
    pub residual_error_rate: Share,
}

impl Sample {
    /// How long it lasts.
    pub fn length(&self) -> TimeDelta {
        self.time.end - self.time.start
    }

    /// Adds a `time` in which the picture's mean age was `age`.
    pub(crate) fn watch(&mut self, time: TimeDelta, age: TimeDelta) {
        self.watched += time;
        let mean = self.picture_age.unwrap_or(age);
        self.picture_age = Some(mean + (age - mean) * (time / self.watched));
    }

    pub(crate) fn note(&mut self, sender: &Stats, viewer: &Stats) {
        self.target = sender.rate.target;
        self.reason = Some(sender.rate.reason);
        self.requested = viewer.received.requested;
        self.pacer_delay = sender.rate.queue_delay;
        self.playout_delay = viewer.received.playout_delay;
        self.rtt = sender.rtt;
        self.scheme = sender.repair.scheme;
        self.error_rate = sender.repair.error_rate;
        self.residual_error_rate = sender.repair.residual_error_rate;
    }

    /// Takes over the endpoints' state, for a sample that falls between two captures.
    pub(super) fn hold_state(&mut self, earlier: &Self) {
        macro_rules! hold {
            ($($field:ident),*) => { $(self.$field = earlier.$field;)* };
        }
        hold!(target, reason, requested, pacer_delay, playout_delay, rtt);
        hold!(scheme, error_rate, residual_error_rate);
    }

    fn kbps(&self, size: DataSize) -> f64 {
        (size / self.length()).kbps()
    }
}

type Column = (&'static str, fn(&Sample) -> f64);

const COLUMNS: &[Column] = &[
    ("time_s", |s| s.time.start.secs()),
    ("capacity_kbps", |s| s.kbps(s.capacity)),
    ("target_kbps", |s| s.target.kbps()),
    ("sent_kbps", |s| s.kbps(s.sent)),
    ("crossed_kbps", |s| s.kbps(s.crossed)),
    ("repair_kbps", |s| s.kbps(s.repairs)),
    ("padding_kbps", |s| s.kbps(s.padding)),
    ("tcp_kbps", |s| s.kbps(s.tcp)),
    ("requested_kbps", |s| s.requested.number() / 1e3),
    ("queue_delay_ms", |s| s.queue_delay.number() * 1e3),
    ("pacer_delay_ms", |s| s.pacer_delay.millis()),
    ("frame_delay_ms", |s| s.frame_delay.number() * 1e3),
    ("playout_delay_ms", |s| s.playout_delay.millis()),
    ("rtt_ms", |s| s.rtt.number() * 1e3),
    ("captured", |s| s.frames.captured as f64),
    ("skipped", |s| s.frames.skipped as f64),
    ("on_time", |s| s.frames.on_time as f64),
    ("shown", |s| s.frames.shown as f64),
    ("keyframes", |s| s.frames.keyframes as f64),
    ("lost", |s| s.lost as f64),
    ("scheme", |s| s.scheme.number().into()),
    ("per", |s| s.error_rate.get()),
    ("residual_per", |s| s.residual_error_rate.get()),
    ("psnr_db", |s| s.psnr_db.number()),
];

/// These follow the labels, so that the columns of the first release keep their places.
const LATER_COLUMNS: &[Column] = &[
    ("picture_age_ms", |s| s.picture_age.number() * 1e3),
    ("frozen_share", |s| s.frozen / s.watched),
    ("parity_kbps", |s| s.kbps(s.parity)),
    ("recoveries", |s| s.frames.recoveries as f64),
];

impl Outcome {
    /// Writes every stream's samples as CSV with a header. What was not measured stays empty.
    pub fn write_series(&self, mut to: impl Write) -> io::Result<()> {
        let [first, later] =
            [COLUMNS, LATER_COLUMNS].map(|columns| cells(columns, |(name, _)| name.to_string()));
        writeln!(to, "{first},reason,flow,direction,{later}")?;
        for stream in &self.streams {
            for sample in &stream.samples {
                let [first, later] = [COLUMNS, LATER_COLUMNS].map(|columns| {
                    cells(columns, |(_, value)| or_empty(rounded(value(sample), 3)))
                });
                let reason = or_empty(sample.reason);
                writeln!(
                    to,
                    "{first},{reason},{},{},{later}",
                    stream.flow, stream.way
                )?;
            }
        }
        to.flush()
    }
}

fn cells(columns: &[Column], cell: impl Fn(&Column) -> String) -> String {
    columns.iter().map(cell).collect::<Vec<_>>().join(",")
}

fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}
