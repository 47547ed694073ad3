//! The media timeout of RFC 8083 section 4.2: reports go on, but their highest sequence number
//! stands still.

use vtrate_units::{SeqNo, TimeDelta, Timestamp, millis};

/// The RFC's `k`: this many reports, over at least this many round trips.
const REPORTS: u32 = 5;
/// One packet that is lost before a pause shows nothing, so this many of them must follow new packets.
const AFTER_PACKETS: u32 = 3;
/// Feedback may bring a block many times a second, so they must also span five of vtrate's own intervals.
const LEAST_SPAN: TimeDelta = millis(1250);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Progress {
    Made,
    /// None shows, but it is too early to tell.
    Doubtful,
    Stalled,
}

#[derive(Clone, Copy, Debug)]
struct Report {
    at: Timestamp,
    highest: u32,
    /// The stream's next number at that time.
    next: SeqNo,
}

/// Reports in a row that showed nothing new, though more was sent.
#[derive(Clone, Copy, Debug)]
struct Run {
    since: Timestamp,
    reports: u32,
    after_packets: u32,
}

#[derive(Debug, Default)]
pub(super) struct Stall {
    latest: Option<Report>,
    run: Option<Run>,
}

impl Stall {
    pub(super) fn on_report(
        &mut self,
        at: Timestamp,
        highest: u32,
        next: SeqNo,
        rtt: TimeDelta,
    ) -> Progress {
        let before = self.latest.replace(Report { at, highest, next });
        // A receiver that restarts counts the wraps anew, so any change is progress.
        let Some(before) = before.filter(|before| before.highest == highest) else {
            self.clear();
            return Progress::Made;
        };
        let has_sent = before.next != next;
        if !has_sent && self.run.is_none() {
            return Progress::Doubtful;
        }
        let run = self.run.get_or_insert(Run {
            since: before.at,
            reports: 0,
            after_packets: 0,
        });
        run.reports = run.reports.saturating_add(1);
        run.after_packets = run.after_packets.saturating_add(has_sent.into());
        let has_lasted = at - run.since >= LEAST_SPAN.max(rtt * f64::from(REPORTS));
        match run.reports >= REPORTS && run.after_packets >= AFTER_PACKETS && has_lasted {
            true => Progress::Stalled,
            false => Progress::Doubtful,
        }
    }

    pub(super) fn clear(&mut self) {
        self.run = None;
    }
}
