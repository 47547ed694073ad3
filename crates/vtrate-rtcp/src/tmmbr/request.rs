//! The media receiver's side: one request, repeated until it is confirmed.

use vtrate_units::{Ssrc, TimeDelta, Timestamp, millis, secs};

use crate::{Limit, Packet};

/// Added to the round trip before a repeat, since the TMMBN may have to wait for its turn.
const ANSWER_TIME: TimeDelta = millis(100);
/// Repeats at full speed. After these the wait doubles, since the peer may not know TMMBR.
const QUICK_REPEATS: u32 = 3;
const MAX_WAIT: TimeDelta = secs(2);

/// The limit that this end wants on the peer's stream.
#[derive(Clone, Debug)]
#[doc(alias = "TMMBR")]
pub struct LimitRequest {
    sender: Ssrc,
    wanted: Option<Limit>,
    /// When to send it next; `None` once it is confirmed.
    due: Option<Timestamp>,
    times_sent: u32,
}

impl LimitRequest {
    /// No request yet. `sender` is this end's SSRC.
    pub fn new(sender: Ssrc) -> Self {
        Self {
            sender,
            wanted: None,
            due: None,
            times_sent: 0,
        }
    }

    /// Replaces the request, which is then due at `now`. Asking for the same again changes nothing.
    pub fn set(&mut self, now: Timestamp, limit: Limit) {
        let limit = Limit::new(limit.ssrc, limit.rate, limit.overhead);
        if self.wanted.replace(limit) != Some(limit) {
            (self.due, self.times_sent) = (Some(now), 0);
        }
    }

    /// The latest request, confirmed or not.
    pub fn wanted(&self) -> Option<Limit> {
        self.wanted
    }

    /// When a TMMBR should be sent; `None` if no request is open.
    pub fn due(&self) -> Option<Timestamp> {
        self.due
    }

    /// The TMMBR to send now, if one is due.
    pub fn poll(&mut self, now: Timestamp, rtt: TimeDelta) -> Option<Packet> {
        let limit = self
            .wanted
            .filter(|_| self.due.is_some_and(|due| due <= now))?;
        let doublings = self.times_sent.saturating_sub(QUICK_REPEATS).min(8);
        self.due = Some(now + ((rtt + ANSWER_TIME) * f64::from(1 << doublings)).min(MAX_WAIT));
        self.times_sent = self.times_sent.saturating_add(1);
        Some(Packet::Tmmbr {
            sender: self.sender,
            limits: vec![limit],
        })
    }

    /// Takes the TMMBN of `stream`. Returns whether it confirmed an open request.
    ///
    /// It does if it lists the request, or another owner's limit that is at least as strict. If a
    /// later one no longer does, as after the peer timed this end out, the request opens again.
    pub fn on_notification(&mut self, now: Timestamp, stream: Ssrc, limits: &[Limit]) -> bool {
        let Some(wanted) = self.wanted.filter(|wanted| wanted.ssrc == stream) else {
            return false;
        };
        let in_force = match limits.iter().find(|limit| limit.ssrc == self.sender) {
            Some(own) => own.rate == wanted.rate,
            None => limits.iter().any(|other| other.rate <= wanted.rate),
        };
        if in_force && self.times_sent > 0 {
            return self.due.take().is_some();
        }
        self.due.get_or_insert(now);
        false
    }
}
