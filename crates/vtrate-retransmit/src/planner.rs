//! The books of a stream: what each capture may spend, and whether a resend is paid for.

use vtrate_units::{DataSize, Share, TimeDelta, bytes, secs};

use crate::{Scheme, Thresholds, rounds, split};

/// A surplus or a debt is worked off over this many frames, so that quality changes gently.
const SPREAD: i64 = 4;
/// An encoder that overshot by more than this many budgets has its captures skipped.
const MOST_DEBT: i64 = 2;
/// Savings are kept up to the reserve plus this many budgets. More would allow a long burst.
const MOST_SURPLUS: i64 = 2;
/// Savings may always reach a full packet, or a low rate could never pay for resending one.
const FULL_PACKET: DataSize = bytes(1500);
/// Savings raise a frame at most this far over its budget, to make up for one that fell short.
const MOST_CATCH_UP: f64 = 1.1;
/// A mirroring receiver waits for repairs only when told to, so resending stops no sooner than this
/// after the error rate has fallen.
const RESEND_HOLD: TimeDelta = secs(2);

/// What a lost packet does to the picture, and so how hard it is repaired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// Both ends conceal it alike, so scheme 0 resends nothing.
    Mirrored,
    /// It spoils every frame until a keyframe, so it is resent at every error rate.
    Resend,
}

/// When the repairs of a frame are paid for and sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Timing {
    /// Beside later frames too, from savings that carry over. The viewer buffers to wait for them.
    #[default]
    Buffered,
    /// As published: before the next frame is encoded, from the frame's own budget and those of the
    /// captures that scheme 3 skips. Nothing carries over, and the viewer adds no delay. It needs
    /// mirrored concealment, and acknowledgements within a frame interval.
    Instant,
}

/// How a frame is predicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prediction {
    /// From itself. It gets two intervals.
    Intra,
    /// From earlier frames.
    Inter,
}

/// What is known when a picture is captured.
#[derive(Clone, Copy, Debug)]
pub struct Capture {
    /// Rc, the budget for everything sent in one frame interval.
    pub budget: DataSize,
    /// The frame interval.
    pub interval: TimeDelta,
    /// The packet error rate.
    pub error_rate: Share,
    /// The share of recent packets that are still missing, with no resend under way.
    pub residual: Share,
    /// The kind of frame that is wanted.
    pub prediction: Prediction,
    /// What a lost packet does.
    pub recovery: Recovery,
}

/// What to do with a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plan {
    /// Encode it.
    Encode(Grant),
    /// Skip it: its interval belongs to the frame before, to repairs or to a debt.
    Skip,
}

/// The budget of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    /// For source bits, with their headers.
    pub source: DataSize,
    /// The frame intervals that it covers: 1, or 2 if the next capture will be skipped.
    pub intervals: u32,
}

/// Keeps source and repair bits together within the budgets given so far.
///
/// For each capture call [`Self::credit`] with the interval's budget, then [`Self::plan`], then
/// [`Self::spend`] with the encoded size. Before each resend call [`Self::try_repair`].
///
/// Where feedback takes longer than a frame, a frame's repairs fall into later intervals, and one
/// frame's share may not pay for a single packet. So what a frame leaves is carried over, and about
/// one budget is held in reserve: a resend then leaves at once, and is still paid for in advance.
#[derive(Clone, Debug)]
pub struct Planner {
    thresholds: Thresholds,
    timing: Timing,
    /// Bits credited and not spent; negative after an encoder's overshoot.
    balance: i64,
    /// Rc at the latest capture, in bits.
    budget: i64,
    scheme: Scheme,
    recovery: Recovery,
    /// The second interval of the last frame, credited early.
    advance: Option<DataSize>,
    repair_only_for: TimeDelta,
    /// What is left of [`RESEND_HOLD`].
    hold: TimeDelta,
    parity: Share,
}

impl Planner {
    /// Opens the books with nothing saved.
    pub fn new(thresholds: Thresholds) -> Self {
        Self {
            thresholds,
            timing: Timing::default(),
            balance: 0,
            budget: 0,
            scheme: Scheme::default(),
            recovery: Recovery::Resend,
            advance: None,
            repair_only_for: TimeDelta::ZERO,
            hold: TimeDelta::ZERO,
            parity: Share::ZERO,
        }
    }

    /// Sets how later captures are planned. Under [`Timing::Instant`], give each [`Capture`] the
    /// error rate of the previous frame alone, and as its residual all of that frame that is still
    /// unacknowledged. Call [`Self::plan`] before any resend is paid from a new credit, and stop
    /// resending a frame once the next is granted.
    pub fn set_timing(&mut self, timing: Timing) {
        self.timing = timing;
    }

    /// The scheme of the latest capture.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// How far the encoder has overshot its budgets.
    pub fn debt(&self) -> DataSize {
        size(-self.balance)
    }

    /// Adds the budget for a stretch of time.
    pub fn credit(&mut self, mut amount: DataSize) {
        if let Some(advance) = &mut self.advance {
            (amount, *advance) = (amount - *advance, *advance - amount);
        }
        let reserve = self.budget.max(bits(FULL_PACKET));
        let most = reserve + (MOST_SURPLUS + 1) * self.budget.max(bits(amount).min(reserve));
        self.balance = (self.balance + bits(amount)).min(most.max(bits(amount)));
    }

    /// Keeps `share` of each later budget for parity, in place of the room for resends if that is
    /// less. Book the parity with [`Self::spend`].
    #[doc(alias = "FEC")]
    pub fn reserve_for_parity(&mut self, share: Share) {
        self.parity = share;
    }

    /// Decides on a capture whose interval has been credited.
    pub fn plan(&mut self, capture: Capture) -> Plan {
        self.budget = bits(capture.budget);
        self.recovery = capture.recovery;
        if self.advance.take().is_some() {
            return Plan::Skip;
        }
        if self.timing == Timing::Instant {
            return self.plan_instant(capture);
        }
        self.repair_only_for += capture.interval;
        if capture.residual > self.thresholds.repair_only_above
            && capture.prediction == Prediction::Inter
            && self.repair_only_for <= self.thresholds.repair_only_limit
        {
            (self.scheme, self.hold) = (Scheme::RepairOnly, RESEND_HOLD);
            return Plan::Skip;
        }
        self.repair_only_for = TimeDelta::ZERO;
        self.scheme = self.choose(capture);
        if self.is_deep_in_debt() {
            return Plan::Skip;
        }
        Plan::Encode(self.grant(capture))
    }

    /// The published rules. Only an encoder's overshoot outlasts its frame, or the rate would not hold.
    fn plan_instant(&mut self, capture: Capture) -> Plan {
        if capture.residual > self.thresholds.repair_only_above {
            self.scheme = Scheme::RepairOnly;
            return Plan::Skip;
        }
        self.scheme = self.thresholds.scheme(capture.error_rate);
        self.balance = self.balance.min(self.budget);
        if self.is_deep_in_debt() {
            return Plan::Skip;
        }
        let intervals = self.take_intervals(capture);
        let source = match self.scheme {
            Scheme::SourceOnly => size(self.balance),
            _ => self.less_repairs(size(self.balance), capture.error_rate),
        };
        let least = capture.budget * (f64::from(intervals) * self.thresholds.min_source.get());
        Plan::Encode(Grant {
            source: source.max(least),
            intervals,
        })
    }

    fn is_deep_in_debt(&self) -> bool {
        self.balance - self.budget < -MOST_DEBT * self.budget
    }

    /// How many intervals the frame gets. A second one is credited at once.
    fn take_intervals(&mut self, capture: Capture) -> u32 {
        if capture.prediction == Prediction::Inter && self.scheme != Scheme::DoubleInterval {
            return 1;
        }
        self.balance += self.budget;
        self.advance = Some(capture.budget);
        2
    }

    fn choose(&mut self, capture: Capture) -> Scheme {
        let ample = self.thresholds.ample_source * capture.interval;
        let scheme = self.thresholds.scheme(capture.error_rate);
        self.hold = match scheme {
            Scheme::SourceOnly => self.hold - capture.interval,
            _ => RESEND_HOLD,
        };
        match (scheme, capture.recovery) {
            (Scheme::SourceOnly, Recovery::Mirrored) if self.hold > TimeDelta::ZERO => {
                Scheme::Split
            }
            (Scheme::DoubleInterval, Recovery::Resend)
                if self.less_repairs(capture.budget, capture.error_rate) >= ample =>
            {
                Scheme::Split
            }
            (scheme, _) => scheme,
        }
    }

    fn less_repairs(&self, budget: DataSize, error_rate: Share) -> DataSize {
        let rounds = rounds(error_rate, self.thresholds.target_residual);
        split(budget, error_rate, rounds)
    }

    fn grant(&mut self, capture: Capture) -> Grant {
        // Beyond this interval's own budget and the reserve of one more.
        let surplus = self.balance - 2 * self.budget;
        let intervals = self.take_intervals(capture);
        let whole = capture.budget * f64::from(intervals);
        let available = size(bits(whole) + surplus / SPREAD);
        let source = if self.resends() {
            self.less_repairs(available, capture.error_rate)
        } else {
            available
        };
        let source = source.min(available * (1.0 - self.parity.get()));
        let least = whole * self.thresholds.min_source.get();
        Grant {
            source: source.min(whole * MOST_CATCH_UP).max(least),
            intervals,
        }
    }

    /// Books source bits, whether or not they kept to their grant.
    pub fn spend(&mut self, source: DataSize) {
        self.balance -= bits(source);
    }

    /// Takes back source bits that were booked but will not be sent.
    pub fn refund(&mut self, source: DataSize) {
        self.balance = (self.balance + bits(source)).min(self.balance.max(0));
    }

    /// Whether the current scheme resends lost packets.
    pub fn resends(&self) -> bool {
        (self.scheme, self.recovery) != (Scheme::SourceOnly, Recovery::Mirrored)
    }

    /// How much more must be credited before a resend of `packet` is paid for.
    pub fn shortfall(&self, packet: DataSize) -> DataSize {
        match size(bits(packet) - self.balance) {
            DataSize::ZERO => DataSize::ZERO,
            missing => missing + self.advance.unwrap_or_default(),
        }
    }

    /// Books a resend of `packet` if the budget pays for it.
    pub fn try_repair(&mut self, packet: DataSize) -> bool {
        let paid = self.shortfall(packet).is_zero();
        if paid {
            self.balance -= bits(packet);
        }
        paid
    }
}

/// Far beyond any frame, and low enough that sums of sizes cannot overflow.
const MOST_BITS: u64 = 1 << 40;

fn bits(size: DataSize) -> i64 {
    size.bits().min(MOST_BITS) as i64
}

fn size(bits: i64) -> DataSize {
    DataSize::from_bits(bits.max(0) as u64)
}
