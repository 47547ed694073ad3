//! What one feedback report says about delay.

use vtrate_units::{TimeDelta, Timestamp};

use crate::MediaKind;
use crate::{Fate, PacketResult, SentPacket};

/// A packet, and when it arrived on the peer's clock.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    pub(super) sent: SentPacket,
    pub(super) at: Timestamp,
}

impl Arrival {
    /// The time from sending to arrival, with the unknown offset between the two clocks.
    pub(super) fn delay(self) -> TimeDelta {
        self.at - self.sent.at
    }
}

/// The video packets that arrived.
pub(super) fn arrivals(results: &[PacketResult]) -> impl Iterator<Item = Arrival> {
    results.iter().filter_map(|result| match result.fate {
        Fate::Arrived(at) if result.sent.media == MediaKind::Video => Some(Arrival {
            sent: result.sent,
            at,
        }),
        _ => None,
    })
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Report {
    pub(super) oldest: Arrival,
    pub(super) newest: Arrival,
    pub(super) least_delay: TimeDelta,
}

impl Report {
    /// `None` if no video arrived.
    pub(super) fn of(results: &[PacketResult]) -> Option<Self> {
        let mut arrivals = arrivals(results);
        let oldest = arrivals.next()?;
        let first = Self {
            oldest,
            newest: oldest,
            least_delay: oldest.delay(),
        };
        Some(arrivals.fold(first, |report, newest| Self {
            oldest,
            newest,
            least_delay: report.least_delay.min(newest.delay()),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    #[test]
    fn a_report_is_about_the_video_that_arrived() {
        let mut audio = sent(0, 0);
        audio.media = MediaKind::Audio;
        let results = [
            arrived(audio, 5),
            arrived(sent(1, 10), 70),
            arrived(sent(2, 20), 75),
            arrived(sent(3, 30), 95),
            lost(sent(4, 40)),
        ];
        let report = Report::of(&results).unwrap();
        assert_eq!([report.oldest.at, report.newest.at], [at(70), at(95)]);
        assert_eq!(report.least_delay, millis(55));
        assert!(Report::of(&[results[0], results[4]]).is_none());
    }
}
