//! The media sender's side: the limits in force.

use vtrate_units::{Bitrate, DataSize, Ssrc, TimeDelta, Timestamp, secs};

use crate::{Limit, Packet};

/// A call has one owner, or two around a restart. When full, the one silent for longest goes.
const MAX_OWNERS: usize = 8;

#[derive(Clone, Copy, Debug)]
struct Entry {
    /// Its `ssrc` is the owner.
    limit: Limit,
    heard: Timestamp,
}

/// The limits on one outgoing stream: those that are the strictest at some packet rate.
#[derive(Clone, Debug)]
#[doc(alias = "TMMBN")]
pub struct BoundingSet {
    stream: Ssrc,
    /// By rising rate, and so by rising overhead.
    entries: Vec<Entry>,
    must_notify: bool,
}

impl BoundingSet {
    /// The silence after which an owner has left: five times 5 s (RFC 3550 section 6.3.5).
    pub const OWNER_TIMEOUT: TimeDelta = secs(25);

    /// No limit yet on `stream`.
    pub fn new(stream: Ssrc) -> Self {
        Self {
            stream,
            entries: Vec::new(),
            must_notify: false,
        }
    }

    /// Takes a TMMBR from `owner`. Returns whether it changed a limit: a repeat does not.
    pub fn on_request(&mut self, now: Timestamp, owner: Ssrc, limits: &[Limit]) -> bool {
        let Some(limit) = limits.iter().rfind(|limit| limit.ssrc == self.stream) else {
            return false;
        };
        let before: Vec<_> = self.limits().collect();
        self.entries.retain(|entry| entry.limit.ssrc != owner);
        self.entries.push(Entry {
            limit: Limit {
                ssrc: owner,
                ..*limit
            },
            heard: now,
        });
        self.keep_bounding();
        if self.entries.len() > MAX_OWNERS {
            let stalest = (0..self.entries.len()).min_by_key(|at| self.entries[*at].heard);
            self.entries.remove(stalest.unwrap_or(0));
        }
        // A repeat means that the last TMMBN was lost, so every request gets one.
        self.must_notify = true;
        !self.limits().eq(before)
    }

    /// Notes any RTP or RTCP packet from `source`, which keeps its limit alive.
    pub fn on_heard(&mut self, now: Timestamp, source: Ssrc) {
        if let Some(entry) = self
            .entries
            .iter_mut()
            .find(|entry| entry.limit.ssrc == source)
        {
            entry.heard = now;
        }
    }

    /// Lifts the limit of a source that left or restarted. Returns whether it had one.
    pub fn on_bye(&mut self, source: Ssrc) -> bool {
        self.remove(|entry| entry.limit.ssrc == source)
    }

    /// Lifts the limits of silent owners. Returns whether there were any.
    pub fn expire(&mut self, now: Timestamp) -> bool {
        self.remove(|entry| now - entry.heard >= Self::OWNER_TIMEOUT)
    }

    /// The highest total rate for a stream with this packet rate and `overhead` per packet.
    ///
    /// An owner that counts more overhead than the sender does gets the difference taken off.
    /// The result never exceeds the rate that was asked for. Zero means pause; `None`, no limit.
    pub fn ceiling(&self, packets_per_second: f64, overhead: DataSize) -> Option<Bitrate> {
        let allowed =
            |limit: Limit| limit.rate - (limit.overhead - overhead) * packets_per_second / secs(1);
        self.limits().map(allowed).min()
    }

    /// Whether a TMMBN waits to be sent.
    pub fn must_notify(&self) -> bool {
        self.must_notify
    }

    /// The TMMBN to send, once after each request and each change.
    pub fn take_notification(&mut self) -> Option<Packet> {
        std::mem::take(&mut self.must_notify).then(|| Packet::Tmmbn {
            sender: self.stream,
            limits: self.limits().collect(),
        })
    }

    fn limits(&self) -> impl Iterator<Item = Limit> + '_ {
        self.entries.iter().map(|entry| entry.limit)
    }

    fn remove(&mut self, gone: impl Fn(&Entry) -> bool) -> bool {
        let before = self.entries.len();
        self.entries.retain(|entry| !gone(entry));
        let changed = self.entries.len() < before;
        self.must_notify |= changed;
        changed
    }

    /// Each limit is a falling line of media rate over packet rate. Keeps their lower envelope, as
    /// far as it is above zero (RFC 5104 section 3.5.4.2). Of two equal limits the older stays.
    fn keep_bounding(&mut self) {
        let mut sorted = std::mem::take(&mut self.entries);
        sorted.sort_by_key(|entry| (entry.limit.rate, std::cmp::Reverse(entry.limit.overhead)));
        for entry in sorted {
            let new = entry.limit;
            let undercuts = |last: &Entry| {
                let last = last.limit;
                new.overhead > last.overhead && crossing(last, new) < reach(last)
            };
            if !self.entries.last().is_none_or(undercuts) {
                continue;
            }
            while let [.., before, last] = self.entries[..]
                && crossing(before.limit, new) <= crossing(before.limit, last.limit)
            {
                self.entries.pop();
            }
            self.entries.push(entry);
        }
    }
}

/// The packet rate above which `steeper` is the stricter limit.
fn crossing(flatter: Limit, steeper: Limit) -> f64 {
    (steeper.rate - flatter.rate).bps() as f64 / (steeper.overhead - flatter.overhead).bits() as f64
}

/// The packet rate at which overhead alone uses up the limit. A pause reaches nowhere.
fn reach(limit: Limit) -> f64 {
    match limit.rate.bps() {
        0 => 0.0,
        rate => rate as f64 / limit.overhead.bits() as f64,
    }
}
