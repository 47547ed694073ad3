//! How high a step may go: large steps first, and smaller ones as the rate nears the link's.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, kbps, secs};

use super::spacing::Spacing;
use super::{Moment, USED};

/// After a fall the ceiling rises by this each second for every call alike, so that calls converge
/// to equal rates,
const RISE: Bitrate = kbps(75.0);
/// though under this rate only by the root of the share, or a slow link would soon overflow.
const FULL_RISE: Bitrate = kbps(800.0);
/// It also rises with the cube of the time, by the link's whole rate in this long, so that a fast
/// link which has opened is found.
const OPEN: TimeDelta = secs(8);
/// The first fall for this long may have had a cause that has passed,
const RARE: TimeDelta = secs(15);
/// so its ceiling opens in this time.
const OPEN_ONCE: TimeDelta = secs(4);
/// One that only the spacing set, with no fall yet, opens in this.
const OPEN_FIRST: TimeDelta = secs(2);
/// It is gone once this many times the link's rate arrives.
const DISPROVED: f64 = 1.25;
/// A spacing under this multiple of the link's rate has shown that rate,
const SHOWN: f64 = 1.2;
/// and shows a faster link once it passes this multiple.
const FASTER: f64 = 1.5;
/// A request is near the link's rate up to this multiple of it.
const NEAR: f64 = 1.15;
/// Beside TCP the data in flight grows by this each round trip. With cuts of a fifth, a third of a
/// packet keeps pace with Reno (RFC 9438, section 4.3),
const WINDOW_RISE: DataSize = bytes(400);
/// though by at most this share a second: steps are too far apart for more.
const MOST_WINDOW_RISE: f64 = 0.25;
/// There, the call takes at most this share of what the spacing shows, so that TCP has room to live.
const BESIDE_OTHERS: f64 = 0.8;

/// Whose packets fill the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Company {
    /// Nobody's for long.
    Polite,
    /// Those of a flow that only loss slows down.
    Tcp,
}

/// The last rate that the link was found to carry.
#[derive(Clone, Copy, Debug)]
struct Mark {
    /// The ceiling rises from `rate` at `since`.
    rate: Bitrate,
    since: Timestamp,
    link: Bitrate,
    /// Whether the spacing showed that link, as it does behind a plain queue.
    shown: bool,
    opens_in: TimeDelta,
}

/// What the spacing is worth.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Trust {
    #[default]
    Untried,
    /// It took the place of a mark at this rate.
    TookOver(Bitrate),
    /// The link then fell at that same rate, as behind a shaper whose bucket lets bursts through.
    Misleads,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ceiling {
    mark: Option<Mark>,
    /// When the link was last too slow.
    fell: Option<Timestamp>,
    trust: Trust,
}

impl Ceiling {
    /// The link carried only `link`, and `rate` is asked for.
    pub(super) fn fall(&mut self, now: Timestamp, rate: Bitrate, link: Bitrate) {
        self.mark = Some(Mark::new(now, rate, link, self.opens_in(now)));
        self.fell = Some(now);
        if let Trust::TookOver(earlier) = self.trust {
            let is_same = link < earlier * DISPROVED && earlier < link * DISPROVED;
            self.trust = if is_same {
                Trust::Misleads
            } else {
                Trust::Untried
            };
        }
    }

    fn opens_in(&self, now: Timestamp) -> TimeDelta {
        match self.fell.is_none_or(|last| now - last > RARE) {
            true => OPEN_ONCE,
            false => OPEN,
        }
    }

    /// Keeps it from rising while the cause of the fall lasts.
    pub(super) fn hold(&mut self, now: Timestamp) {
        if let Some(mark) = &mut self.mark {
            (mark.since, self.fell) = (now, Some(now));
        }
    }

    /// Takes the spacing with which the fall's queue drained.
    pub(super) fn on_drained(&mut self, spacing: Option<Spacing>) {
        if let (Some(mark), Some(spacing)) = (&mut self.mark, spacing) {
            mark.shown = spacing.mean() < mark.link * SHOWN;
        }
    }

    pub(super) fn lift(&mut self) {
        self.mark = None;
    }

    pub(super) fn fell(&self) -> Option<Timestamp> {
        self.fell
    }

    pub(super) fn is_near(&self, request: Bitrate) -> bool {
        self.mark.is_some_and(|mark| request < mark.link * NEAR)
    }

    /// The most that may be asked for now. `least` is the smallest rise that is worth a request.
    pub(super) fn at(&mut self, moment: &Moment, company: Company, least: Bitrate) -> Bitrate {
        let Moment { now, request, .. } = *moment;
        let spacing = moment.spacing();
        let (spaced, is_firm) = match (spacing, company) {
            (None, _) => (Bitrate::MAX, true),
            (Some(Spacing::Steady(rate)), _) => (rate * USED, true),
            (Some(Spacing::Unsteady { likely, .. }), _) => (likely * USED, company == Company::Tcp),
        };
        if let Some(mark) = self.mark {
            // A steady spacing that showed the link takes over, whether it holds the rate or frees it.
            let takes_over = matches!(spacing, Some(Spacing::Steady(rate)) if spaced < least || rate > mark.link * FASTER);
            if moment.reading.receive_rate > mark.link * DISPROVED {
                (self.mark, self.trust) = (None, Trust::Untried);
            } else if mark.shown && takes_over && self.trust != Trust::Misleads {
                (self.mark, self.trust) = (None, Trust::TookOver(mark.link));
            }
        }
        // Packets that mingle with another call's show only the share that this one has already.
        if !is_firm && spaced < least && self.mark.is_none() {
            let opens_in = self.fell.map_or(OPEN_FIRST, |_| self.opens_in(now));
            let mark = Mark::new(now, request, request, opens_in);
            self.mark = Some(Mark {
                shown: true,
                ..mark
            });
        }
        let spaced = match company {
            Company::Polite => spaced,
            Company::Tcp => spaced * BESIDE_OTHERS,
        };
        match self.mark.map(|mark| mark.risen(moment, company)) {
            Some(risen) if is_firm => risen.min(spaced),
            Some(risen) => risen,
            None => spaced,
        }
    }
}

impl Mark {
    fn new(since: Timestamp, rate: Bitrate, link: Bitrate, opens_in: TimeDelta) -> Self {
        Self {
            rate,
            since,
            link,
            shown: false,
            opens_in,
        }
    }

    fn risen(&self, moment: &Moment, company: Company) -> Bitrate {
        let mut rise = RISE * (self.link / FULL_RISE).sqrt().min(1.0);
        if company == Company::Tcp {
            let rtt = moment.rtt + moment.reading.excess;
            rise = rise.max((WINDOW_RISE / rtt / rtt.secs()).min(self.link * MOST_WINDOW_RISE));
        }
        let time = moment.now - self.since;
        self.rate + (rise * time.secs()).max(self.link * (time / self.opens_in).powi(3))
    }
}
