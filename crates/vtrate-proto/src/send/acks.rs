//! What the peer says about the packets sent: acknowledgements, NACKs and keyframe requests.

use vtrate_retransmit::{ErrorRate, Outcome};
use vtrate_rtcp::{FeedbackReader, Packet, SeqSpace};
use vtrate_units::{TimeDelta, Timestamp, micros, millis, secs};

use super::Sender;
use super::numbering::Lane;
use crate::context::Context;
use crate::control::{Fate, Observation};
use crate::receive::{Form, LONGEST_FEEDBACK_WAIT};
use crate::{Feature, Repair};

/// Transport-cc is ignored while RFC 8888 reports are younger than this: their clocks differ.
const CCFB_PREFERRED_FOR: TimeDelta = secs(2);
/// The wait for an acknowledgement doubles this often, and then no more resends are tried.
const MAX_SILENCES: u32 = 4;

#[derive(Debug, Default)]
pub(super) struct Acks {
    reader: FeedbackReader,
    /// The form and time of the latest report about this end's packets.
    latest: Option<(Form, Timestamp)>,
    pub(super) error_rate: ErrorRate,
    /// The last sending, until it has been waited for in vain.
    last_sent: Option<Timestamp>,
    silences: u32,
}

impl Acks {
    pub(super) fn on_sent(&mut self, now: Timestamp) {
        self.last_sent = Some(now);
    }
}

impl Sender {
    pub(super) fn repairs_by_acks(&self, cx: &Context) -> bool {
        matches!(cx.config.repair, Repair::Adaptive | Repair::Adaptive012)
            && self.acks.latest.is_some()
    }

    /// Whether missing acknowledgements lead to resends or to mirrored concealment.
    fn acts_on_acks(&self, cx: &Context) -> bool {
        self.repairs_by_acks(cx) || (cx.mirrors() && cx.config.repair == Repair::None)
    }

    pub(crate) fn on_peer_restarted(&mut self, now: Timestamp) {
        self.acks = Acks::default();
        (self.rate.controller).observe(now, &Observation::PeerRestarted);
    }

    /// Takes an RFC 8888 or transport-cc report.
    pub(crate) fn on_feedback(&mut self, now: Timestamp, report: &Packet, cx: &mut Context) {
        let form = match report {
            Packet::Ccfb(_) => Form::Ccfb,
            _ => Form::TransportCc,
        };
        match self.acks.latest {
            Some((Form::Ccfb, at)) if form != Form::Ccfb && now - at < CCFB_PREFERRED_FOR => return,
            Some((earlier, _)) if earlier != form => self.on_peer_restarted(now),
            _ => {}
        }
        let mut newest = None;
        let made = self.acks.reader.read(report, |packet| {
            let lane = match packet.space {
                SeqSpace::Transport => Lane::Transport,
                SeqSpace::Stream(ssrc) if ssrc == self.video.ssrc => Lane::Video,
                SeqSpace::Stream(ssrc) if ssrc == self.rtx.ssrc => Lane::Rtx,
                SeqSpace::Stream(ssrc) if ssrc == self.audio.ssrc => Lane::Audio,
                SeqSpace::Stream(_) => return,
            };
            newest = newest.max(self.flight.on_report(now, (lane, packet.seq), packet.fate));
        });
        if let Some((sent, arrived)) = newest {
            let held = made.map_or(TimeDelta::ZERO, |made| {
                (made - arrived).max(TimeDelta::ZERO)
            });
            cx.rtt.update((now - sent - held).max(micros(100)));
            (self.acks.latest, self.acks.silences) = (Some((form, now)), 0);
        }
        self.find_losses(now, cx);

        let results = &mut self.flight.results;
        if results
            .iter()
            .any(|result| matches!(result.fate, Fate::Arrived(_)))
        {
            results.sort_unstable_by_key(|result| result.sent.id);
            (self.rate.controller).observe(now, &Observation::Feedback(results));
            results.clear();
        } else {
            results.retain(|result| result.fate == Fate::Lost);
        }
    }

    pub(super) fn find_losses(&mut self, now: Timestamp, cx: &Context) {
        self.flight.find_losses(now, &cx.rtt);
        let acts = self.acts_on_acks(cx);
        // A stranger may leave packets out of its reports, but then it sends NACKs.
        let resends_unknown = acts && cx.peer.is_some() && !cx.mirrors();
        let peer_is_mute = !acts && !cx.has(Feature::Pli) && !cx.has(Feature::Fir);
        for verdict in self.flight.verdicts.drain(..) {
            let outcome = match verdict.fate {
                Fate::Arrived(_) => Some(Outcome::Arrived),
                Fate::Lost => Some(Outcome::Lost),
                _ => None,
            };
            // It holds the parameter sets, and this peer has no way to ask for them.
            if outcome != Some(Outcome::Arrived)
                && peer_is_mute
                && self.repairs.opens_keyframe(verdict.seq)
            {
                self.keyframes.on_broken();
            }
            match outcome {
                Some(Outcome::Arrived) => self.repairs.on_arrived(verdict.seq),
                Some(Outcome::Lost) if acts => self.repairs.on_missing(verdict.seq, verdict.id, cx),
                None if resends_unknown || (acts && self.repairs.is_in_keyframe(verdict.seq)) => {
                    self.repairs.on_missing(verdict.seq, verdict.id, cx);
                }
                _ => {}
            }
            if let Some(outcome) = outcome.filter(|_| !verdict.late && !cx.rtt.shows_congestion()) {
                self.acks.error_rate.record(outcome);
            }
        }
        if self.silence_due(cx).is_some_and(|due| due <= now) {
            self.on_silence(cx);
        }
    }

    /// When the last packets sent should long have been acknowledged. No later packet shows that
    /// a tail is lost.
    pub(super) fn silence_due(&self, cx: &Context) -> Option<Timestamp> {
        let sent = self.acks.last_sent?;
        if self.flight.size().is_zero() || !self.queue.is_empty() || !self.acts_on_acks(cx) {
            return None;
        }
        let held = (cx.config.feedback_interval).unwrap_or(LONGEST_FEEDBACK_WAIT);
        let wait = cx.rtt.upper_bound() + held + millis(1);
        (self.acks.silences <= MAX_SILENCES)
            .then(|| sent + wait * f64::from(1 << self.acks.silences))
    }

    /// Counts a short tail as missing. A long one is more likely held up than lost, so only its
    /// last packet is resent, and the answer to that tells about the rest.
    fn on_silence(&mut self, cx: &Context) {
        let (Some(last), Some(first)) = (self.acks.last_sent.take(), self.flight.oldest()) else {
            return;
        };
        self.acks.silences += 1;
        let short = last - first <= self.cadence.interval() * 2.0;
        let tail = self.flight.open_video().rev();
        for (seq, sent) in tail.take(if short { usize::MAX } else { 1 }) {
            self.repairs.on_missing(seq, sent.id, cx);
        }
    }

    pub(crate) fn on_nack(&mut self, now: Timestamp, lost: &[u16], cx: &Context) {
        if cx.config.repair != Repair::None {
            (lost.iter()).for_each(|seq| self.repairs.on_nack(now, *seq, cx.rtt.or_guess()));
        }
    }

    /// Takes a PLI, or a FIR with its number.
    pub(crate) fn on_keyframe_request(&mut self, now: Timestamp, fir: Option<u8>, cx: &Context) {
        self.stats.keyframe_requests += 1;
        let rtt = cx.rtt.get().unwrap_or_default();
        match fir {
            Some(number) => self.keyframes.on_fir(now, rtt, number),
            None => self.keyframes.on_request(now, rtt),
        }
    }
}
