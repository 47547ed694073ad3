//! Telling loss that the rate causes from loss that the link has anyway.

use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, Timestamp, millis, percent};

use crate::{Fate, PacketResult};

/// The test looks for this much more loss than the link's own, which repair could not hide cheaply,
const EXCESS: Share = percent(5.0);
/// plus this share of the link's own, whose chance runs grow with it.
const EXCESS_OF_OWN: f64 = 0.7;
/// The log likelihood ratio that ends the test: odds of 1,000 to 1,
const EVIDENCE: f64 = 7.0;
/// or of 250 to 1 at a ceiling, where such loss is expected.
const EVIDENCE_AGAIN: f64 = 5.5;
/// The link's own loss is taken to lie within these, so that no single packet ends the test.
const OWN: [Share; 2] = [percent(0.5), percent(80.0)];
/// It is averaged over this many packets, which measures 5% to within a fifth.
const PACKETS: f64 = 400.0;
/// It starts as one loss in this many: few, so that the first second outweighs them.
const FIRST_PACKETS: f64 = 20.0;
/// Without a trial it is at most this, which would do no harm if it were the call's doing.
const LIGHT: Share = percent(1.5);
/// What the trials found, and so allow, fades over this many packets: half a minute of a fast call.
const DOUBT: f64 = 8000.0;
/// The rate that got through is measured over at least three frames.
const LEAST_SPELL: TimeDelta = millis(100);
/// A trial lasts until the loss before it would have cost this many packets, so that none at all
/// is a chance of 1 in 400,
const EXPECTED: f64 = 6.0;
/// and for at least this many packets, in which a policer's bucket runs dry.
const TRIAL_PACKETS: f64 = 30.0;
/// Loss remains if a trial has this share of it: about half way between none and all.
const REMAINS: f64 = 0.45;
/// No link that can carry a call loses this much of its own, so the rate is cut again.
const OVERLOAD: Share = percent(40.0);
/// A cut is confirmed only if it ended this much loss. Less comes and goes by chance.
const HEAVY: Share = percent(10.0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Loss has risen well above the link's own, and only this rate gets through. A trial begins.
    TooFast(Bitrate),
    /// The cut on trial did not help.
    LinksOwn,
    /// It ended heavy loss.
    Helped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sending {
    /// With pauses, in which a short queue empties and a policer saves up.
    InBursts,
    AtCeiling,
}

/// The packets sent from `from` on. A run of losses counts as one packet, since a fade is not the
/// rate's doing.
#[derive(Clone, Copy, Debug, Default)]
struct Spell {
    from: Timestamp,
    packets: f64,
    runs: f64,
    arrived: DataSize,
}

impl Spell {
    fn starting(from: Timestamp) -> Self {
        Self {
            from,
            ..Self::default()
        }
    }

    /// Adds to it, and scales it down to `PACKETS`.
    fn average(&mut self, packets: f64, runs: f64) {
        let kept = (PACKETS / (self.packets + packets)).min(1.0);
        (self.packets, self.runs) = ((self.packets + packets) * kept, (self.runs + runs) * kept);
    }

    fn loss(self) -> f64 {
        self.runs / self.packets.max(1.0)
    }
}

/// A cumulative sum test on the packets' fates, and a trial of each cut that it asks for.
#[derive(Debug, Default)]
pub(crate) struct LossTest {
    /// Packets that had room, so that their losses are the link's own: those of trials, and the
    /// first of each burst. Behind a radio that sends in turns that one may have had none.
    with_room: Spell,
    /// Those of trials alone.
    tried: Spell,
    /// Since the evidence was last zero.
    suspect: Spell,
    /// Since the last cut.
    trial: Option<Spell>,
    evidence: f64,
    lost_last: bool,
    /// When the oldest packet that counts was sent, and the newest with a known fate.
    oldest: Timestamp,
    newest: Timestamp,
}

impl LossTest {
    pub(crate) fn new(now: Timestamp) -> Self {
        let mut test = Self {
            newest: now,
            ..Self::default()
        };
        test.with_room.average(FIRST_PACKETS, 1.0);
        test.tried.average(FIRST_PACKETS, 0.0);
        test
    }

    pub(crate) fn is_trying(&self) -> bool {
        self.trial.is_some()
    }

    /// Whether trials have shown loss that no cut ends.
    pub(crate) fn is_lossy(&self) -> bool {
        self.tried.loss() > OWN[0].get()
    }

    pub(crate) fn ignore_before(&mut self, sent: Timestamp) {
        self.oldest = sent;
    }

    pub(crate) fn on_feedback(
        &mut self,
        now: Timestamp,
        results: &[PacketResult],
        sending: Sending,
    ) -> Option<Verdict> {
        // Trials are short, so twice what they found is within their error.
        let most = (self.tried.loss() * 2.0).clamp(LIGHT.get(), OWN[1].get());
        let own = self.with_room.loss().clamp(OWN[0].get(), most);
        let excess = (EXCESS.get() + own * EXCESS_OF_OWN).min((1.0 - own) / 2.0);
        for result @ PacketResult { sent, fate, .. } in results {
            if *fate == Fate::Unknown || sent.at < self.oldest {
                continue;
            }
            if sent.burst == sent.id && sending == Sending::InBursts && self.trial.is_none() {
                self.with_room.average(1.0, f64::from(*fate == Fate::Lost));
            }
            self.count(result, own, excess);
        }
        if let Some(trial) = self.trial {
            return self.judge(now, trial, own, excess);
        }
        let enough = match sending {
            Sending::InBursts => EVIDENCE,
            Sending::AtCeiling => EVIDENCE_AGAIN,
        };
        (self.evidence >= enough && self.newest - self.suspect.from >= LEAST_SPELL)
            .then(|| self.cut(now))
    }

    fn count(&mut self, &PacketResult { sent, fate, .. }: &PacketResult, own: f64, excess: f64) {
        let lost = fate == Fate::Lost;
        let in_run = std::mem::replace(&mut self.lost_last, lost);
        if self.evidence == 0.0 {
            self.suspect = Spell::starting(self.newest);
        }
        // A loss may be told after the arrivals that followed it.
        self.newest = self.newest.max(sent.at);
        let on_trial = self.trial.as_mut().filter(|it| sent.at >= it.from);
        let spell = on_trial.unwrap_or(&mut self.suspect);
        if !lost {
            spell.arrived += sent.size;
        }
        if in_run {
            return;
        }
        (spell.packets, spell.runs) = (spell.packets + 1.0, spell.runs + f64::from(lost));
        if self.trial.is_none() {
            let odds = if lost {
                1.0 + excess / own
            } else {
                1.0 - excess / (1.0 - own)
            };
            self.evidence = (self.evidence + odds.ln()).max(0.0);
            self.tried.runs -= self.tried.runs / DOUBT;
        }
    }

    fn cut(&mut self, now: Timestamp) -> Verdict {
        self.trial = Some(Spell::starting(now));
        Verdict::TooFast(self.suspect.arrived / (self.newest - self.suspect.from))
    }

    fn judge(&mut self, now: Timestamp, trial: Spell, own: f64, excess: f64) -> Option<Verdict> {
        // The spell was picked for beginning and ending with a loss, so those two are no sample.
        let before = ((self.suspect.runs - 2.0) / self.suspect.packets).max(own + excess / 2.0);
        let is_clear = before * trial.packets >= EXPECTED || trial.runs >= EXPECTED * REMAINS;
        if !is_clear || trial.packets < TRIAL_PACKETS {
            return None;
        }
        if trial.loss() > OVERLOAD.get() {
            self.suspect = trial;
            return Some(self.cut(now));
        }
        let remains = trial.loss() > before * REMAINS;
        if remains || trial.loss() < own + excess {
            self.tried.average(trial.packets, trial.runs);
            self.with_room.average(trial.packets, trial.runs);
        }
        (self.trial, self.evidence) = (None, 0.0);
        match remains {
            true => Some(Verdict::LinksOwn),
            false => (before > HEAVY.get()).then_some(Verdict::Helped),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PacketId;
    use crate::testing::*;

    /// The verdicts on 3,000 packets at 1M. `is_lost` gets each one's number, and whether the rate
    /// is cut.
    fn verdicts(is_lost: impl Fn(i64, bool) -> bool) -> Vec<Verdict> {
        let (mut test, mut verdicts) = (LossTest::new(at(0)), Vec::new());
        for id in 0..3000 {
            let packet = sent(id, id * 8).in_burst(PacketId(id as u64 / 7 * 7));
            let cut = !matches!(verdicts.last(), None | Some(Verdict::LinksOwn));
            let result = if is_lost(id, cut) {
                lost(packet)
            } else {
                arrived(packet, id * 8)
            };
            verdicts.extend(test.on_feedback(at(id * 8), &[result], Sending::InBursts));
        }
        verdicts
    }

    #[test]
    fn light_loss_and_one_long_run_are_not_the_rates_doing() {
        assert_eq!(verdicts(|id, _| id % 100 == 0), []);
        assert_eq!(verdicts(|id, _| (500..900).contains(&id)), []);
    }

    #[test]
    fn loss_that_a_cut_ends_confirms_it() {
        let [Verdict::TooFast(passed), Verdict::Helped] =
            verdicts(|id, cut| !cut && id % 4 == 3)[..]
        else {
            panic!("one cut was to help");
        };
        assert_within!(passed, kbps(670.0)..kbps(830.0));
    }

    #[test]
    fn loss_that_stays_is_the_links_own_and_is_not_tried_again() {
        let verdicts = verdicts(|id, _| id % 10 == 9);
        assert!(
            matches!(verdicts[..], [Verdict::TooFast(_), Verdict::LinksOwn]),
            "{verdicts:?}"
        );
    }

    #[test]
    fn loss_that_no_link_has_of_its_own_is_cut_again() {
        let verdicts = verdicts(|id, _| id % 2 == 1);
        assert!(verdicts.len() > 1 && verdicts.iter().all(|it| matches!(it, Verdict::TooFast(_))));
    }
}
