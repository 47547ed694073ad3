//! When the last good picture is better than one more that is concealed.
//!
//! Holding it costs a freeze. So concealment goes on while the link is good enough for mirroring to
//! mend it within a few frames. Near the bound the price shows: at 1M with 40% loss and 20 ms RTT,
//! the picture is frozen for 20% of the time in place of 16% (4 seeds).

use vtrate_units::{ClockRate, RtpTime, Share, TimeDelta, Timestamp, millis};

/// Out of range, a picture is not shown with more concealment than scheme 3 leaves in a frame.
const MOST_SHOWN: f64 = 0.15;
/// Nor is it decoded with more than this. At 0.35, a steady 40% loss freezes a quarter more of the time.
const MOST_DECODED: f64 = 0.5;
/// Mirroring needs a round trip to learn of concealment, and about three frames to paint over it.
pub(super) const HEALING: TimeDelta = millis(100);
/// The link's loss is averaged over about this many packets: four frames at 1M.
const LOSS_MEMORY: f64 = 16.0;
/// A link that loses more than this is out of range. Eleven losses in a row reach it, and a steady 20%
/// stays 3.5 standard deviations under it.
const OUT_OF_RANGE: f64 = 0.45;
/// So is one that lost half as much and then brought nothing new for three frames: no later packet
/// shows its losses.
const SILENCE: TimeDelta = millis(120);

/// What to do with a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Show,
    /// Decode it, since later frames may mend it, but keep the picture before it up.
    Hide,
    /// Keep that picture up until a recovery frame or a keyframe.
    GiveUp,
}

/// What a frame lacks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Damage {
    pub(super) rtp_time: RtpTime,
    pub(super) missing: Share,
    /// When the wait for the rest ends.
    pub(super) at: Timestamp,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Smear {
    /// The concealed shares of the frames up to `at`, added up as they fade.
    level: f64,
    at: RtpTime,
    /// The share of the latest packets that did not come at the first attempt, and when the last did.
    loss: f64,
    heard: Timestamp,
    /// The newest frame when the loss was last too high.
    out_of_range: Option<RtpTime>,
}

impl Smear {
    /// The newest packet so far has come, `lost` packets after the one before it.
    pub(super) fn on_packet(&mut self, now: Timestamp, rtp_time: RtpTime, lost: usize) {
        self.heard = now;
        let kept = 1.0 - LOSS_MEMORY.recip();
        self.loss = (1.0 - (1.0 - self.loss) * kept.powf(lost as f64)) * kept;
        if self.loss > OUT_OF_RANGE {
            self.out_of_range = Some(rtp_time);
        }
    }

    /// After a frame that depends on no concealed one.
    pub(super) fn wiped(self) -> Self {
        Self { level: 0.0, ..self }
    }

    /// After one more frame with `damage`, on a path with this `round_trip`.
    pub(super) fn with(self, damage: Damage, round_trip: TimeDelta) -> Self {
        let since = ClockRate::VIDEO
            .span(damage.rtp_time - self.at)
            .max(TimeDelta::ZERO);
        let fell_silent = damage.at - self.heard > SILENCE && self.loss > OUT_OF_RANGE / 2.0;
        Self {
            out_of_range: self
                .out_of_range
                .max(fell_silent.then_some(damage.rtp_time)),
            level: self.level * (-(since / (HEALING + round_trip))).exp() + damage.missing.get(),
            at: damage.rtp_time,
            ..self
        }
    }

    /// On the latest frame. Loss after it counts too: the buffer has often seen what is to come.
    pub(super) fn verdict(self) -> Verdict {
        let is_out_of_range = self.out_of_range >= Some(self.at);
        if is_out_of_range && self.level > MOST_DECODED {
            Verdict::GiveUp
        } else if is_out_of_range && self.level > MOST_SHOWN {
            Verdict::Hide
        } else {
            Verdict::Show
        }
    }
}

#[cfg(test)]
mod tests {
    use vtrate_units::percent;

    use super::*;

    /// The verdicts on frames 40 ms apart that lack these percentages, after a run of `lost` packets
    /// and then `silence`.
    fn verdicts<const N: usize>(
        (lost, silence): (usize, TimeDelta),
        missing: [f64; N],
    ) -> [Verdict; N] {
        let (mut smear, mut rtp_time) = (Smear::default(), RtpTime(0));
        smear.on_packet(Timestamp::ZERO, RtpTime(90_000), lost);
        missing.map(|missing| {
            rtp_time = RtpTime(rtp_time.0 + 3600);
            let missing = percent(missing);
            smear = smear.with(
                Damage {
                    rtp_time,
                    missing,
                    at: Timestamp::at(silence),
                },
                TimeDelta::ZERO,
            );
            smear.verdict()
        })
    }

    #[test]
    fn out_of_range_light_damage_is_shown_more_is_hidden_and_much_is_given_up() {
        use Verdict::*;
        assert_eq!(
            verdicts((12, millis(0)), [10.0, 20.0, 0.0, 0.0, 60.0]),
            [Show, Hide, Hide, Show, GiveUp]
        );
    }

    #[test]
    fn on_a_fair_link_all_damage_is_left_to_mirroring() {
        use Verdict::*;
        assert_eq!(
            verdicts((8, millis(100)), [60.0, 0.0, 0.0, 60.0, 60.0]),
            [Show, Show, Show, Show, Show]
        );
    }

    #[test]
    fn silence_counts_only_after_losses() {
        assert_eq!(verdicts((8, millis(200)), [60.0]), [Verdict::GiveUp]);
        assert_eq!(verdicts((2, millis(200)), [60.0]), [Verdict::Show]);
    }
}
