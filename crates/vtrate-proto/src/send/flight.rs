//! The packets that have left, until per-packet feedback settles their fate.

use std::collections::VecDeque;

use vtrate_rtcp::Fate as Reported;
use vtrate_units::{DataSize, SeqNo, TimeDelta, Timestamp, secs};

use super::numbering::{Lane, Numbering};
use crate::control::{Fate, PacketId, PacketResult, SentPacket};
use crate::rtt::{Reordering, Rtt};

/// Half the range of a sequence number. When full, the oldest packet is forgotten.
const MAX_PACKETS: usize = 1 << 15;
/// A packet with no feedback is forgotten after this long.
const MAX_AGE: TimeDelta = secs(10);
/// A lost one is kept this long, in case it was only late.
const LOST_AGE: TimeDelta = secs(2);

/// How a packet is named on the wire.
#[derive(Clone, Copy, Debug)]
pub(super) struct Numbers {
    pub(super) lane: Lane,
    pub(super) seq: SeqNo,
    pub(super) transport: Option<SeqNo>,
    /// The packet of the video stream that it is or repeats.
    pub(super) carries: Option<SeqNo>,
}

/// News about one sending of a video packet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Verdict {
    pub(super) seq: SeqNo,
    pub(super) id: PacketId,
    pub(super) fate: Fate,
    /// Whether it corrects an earlier verdict.
    pub(super) late: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Flying,
    /// A report has it as missing, but it may only be late.
    Missing,
    /// Lost, or with no report about it.
    Closed,
    /// With the time on the peer's clock, if the report gave one.
    Arrived(Option<Timestamp>),
}

#[derive(Debug)]
struct Entry {
    sent: SentPacket,
    numbers: Numbers,
    state: State,
    /// Since when it is known to trail a later packet, and when that arrived on the peer's clock.
    overtaken: Option<(Timestamp, Timestamp)>,
}

impl Entry {
    fn is_open(&self) -> bool {
        matches!(self.state, State::Flying | State::Missing)
    }

    /// A resend on the media SSRC. Reports cannot tell it from the packet that it repeats.
    fn is_ambiguous(&self) -> bool {
        self.sent.kind == crate::PacketKind::Repair && self.numbers.lane == Lane::Video
    }
}

#[derive(Debug, Default)]
pub(super) struct Flight {
    entries: VecDeque<Entry>,
    /// The id of the first entry, and how many entries from there are known to be settled.
    first: u64,
    settled: usize,
    lanes: [Numbering; 4],
    size: DataSize,
    /// The latest packet to be sent of those that arrived, with its arrival on the peer's clock.
    newest: Option<(PacketId, Timestamp)>,
    reordering: Reordering,
    loss_due: Option<Timestamp>,
    /// For the controller, not yet in order.
    pub(super) results: Vec<PacketResult>,
    /// For the repairs.
    pub(super) verdicts: Vec<Verdict>,
}

impl Flight {
    pub(super) fn next_id(&self) -> PacketId {
        PacketId(self.first + self.entries.len() as u64)
    }

    pub(super) fn size(&self) -> DataSize {
        self.size
    }

    /// When the oldest packet that awaits feedback left.
    pub(super) fn oldest(&self) -> Option<Timestamp> {
        self.open().next().map(|entry| entry.sent.at)
    }

    /// The video packets that await feedback, oldest first.
    pub(super) fn open_video(&self) -> impl DoubleEndedIterator<Item = (SeqNo, &SentPacket)> {
        (self.open()).filter_map(|entry| Some((entry.numbers.carries?, &entry.sent)))
    }

    fn open(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        (self.entries.range(self.settled..)).filter(|entry| entry.is_open())
    }

    pub(super) fn on_sent(&mut self, sent: SentPacket, numbers: Numbers) {
        self.forget_old(sent.at);
        self.lanes[numbers.lane as usize].record(numbers.seq, sent.id);
        if let Some(seq) = numbers.transport {
            self.lanes[Lane::Transport as usize].record(seq, sent.id);
        }
        self.size += sent.size;
        self.entries.push_back(Entry {
            sent,
            numbers,
            state: State::Flying,
            overtaken: None,
        });
    }

    fn forget_old(&mut self, now: Timestamp) {
        let before = self.first;
        while let Some(entry) = self.entries.front() {
            let keep_for = match entry.state {
                State::Flying | State::Missing => MAX_AGE,
                State::Closed => LOST_AGE,
                State::Arrived(_) => TimeDelta::ZERO,
            };
            if now - entry.sent.at < keep_for && self.entries.len() < MAX_PACKETS {
                break;
            }
            if entry.is_open() {
                self.size -= entry.sent.size;
            }
            self.entries.pop_front();
            (self.first, self.settled) = (self.first + 1, self.settled.saturating_sub(1));
        }
        if self.first != before {
            let first = PacketId(self.first);
            (self.lanes.iter_mut()).for_each(|lane| lane.forget_before(first));
        }
    }

    /// Takes what a report says about one packet. Returns when it left and arrived, if that is
    /// news and can be trusted as a round trip.
    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        (lane, seq): (Lane, u16),
        reported: Reported,
    ) -> Option<(Timestamp, Timestamp)> {
        let id = self.lanes[lane as usize].mention(seq)?;
        let entry = (self.entries).get_mut(id.0.checked_sub(self.first)? as usize)?;
        let arrival = match (reported, entry.state) {
            (Reported::Lost, State::Flying) => {
                entry.state = State::Missing;
                return None;
            }
            (Reported::Lost, _) | (_, State::Arrived(_)) => return None,
            (Reported::Arrived(at), _) => at,
        };
        let (late, sent) = (!entry.is_open(), entry.sent);
        entry.state = State::Arrived(arrival);
        if let Some((since, passed_at)) = entry.overtaken
            && arrival > Some(passed_at)
            && !entry.is_ambiguous()
        {
            self.reordering.on_late(now - since);
        }
        if let Some(seq) = entry.numbers.carries {
            let fate = Fate::Arrived(arrival.unwrap_or_default());
            (self.verdicts).push(Verdict {
                seq,
                id,
                fate,
                late,
            });
        }
        if late {
            return None;
        }
        self.size -= sent.size;
        // The time may be the original's, and would then pass for a delay below the path's own.
        let arrival = arrival.filter(|_| !entry.is_ambiguous());
        let fate = arrival.map_or(Fate::Unknown, Fate::Arrived);
        self.results.push(PacketResult::new(sent, fate));
        let arrival = arrival?;
        self.newest = self.newest.max(Some((id, arrival)));
        Some((sent.at, arrival))
    }

    /// When [`Self::find_losses`] next has something to find.
    pub(super) fn loss_due(&self) -> Option<Timestamp> {
        self.loss_due
    }

    /// Closes the packets that later ones overtook longer ago than reordering explains.
    pub(super) fn find_losses(&mut self, now: Timestamp, rtt: &Rtt) {
        self.loss_due = None;
        let (newest, latest_arrival) = self.newest.unwrap_or((PacketId(0), now));
        let allowance = self.reordering.allowance(rtt);
        let end = (newest.0.saturating_sub(self.first) as usize).max(self.settled);
        let mut passed_at = latest_arrival;
        for entry in self.entries.range_mut(self.settled..end).rev() {
            if let State::Arrived(Some(at)) = entry.state {
                passed_at = passed_at.min(at);
            }
            if !entry.is_open() {
                continue;
            }
            // The time that the peer has already seen it trail counts towards the allowance.
            let seen = now - (latest_arrival - passed_at).min(allowance);
            let (since, _) = *entry.overtaken.get_or_insert((seen, passed_at));
            if now < since + allowance {
                let due = self.loss_due.get_or_insert(since + allowance);
                *due = (since + allowance).min(*due);
                continue;
            }
            let (sent, fate) = (entry.sent, silent_fate(entry, &self.lanes));
            entry.state = State::Closed;
            self.size -= sent.size;
            self.results.push(PacketResult::new(sent, fate));
            if let Some(seq) = entry.numbers.carries {
                let (id, late) = (sent.id, false);
                self.verdicts.push(Verdict {
                    seq,
                    id,
                    fate,
                    late,
                });
                self.reordering.on_lost();
            }
        }
        let entries = self.entries.range(self.settled..);
        self.settled += entries.take_while(|entry| !entry.is_open()).count();
    }
}

/// The fate of an overtaken packet that no report has as arrived.
fn silent_fate(entry: &Entry, lanes: &[Numbering; 4]) -> Fate {
    let by_stream = lanes[Lane::Video as usize].mentioned.is_some();
    // RFC 8888 stops at the last packet that arrived on each stream, so a lost tail goes unmentioned.
    // An unmentioned packet in the middle was in a report that got lost.
    let lost = match lanes[entry.numbers.lane as usize].mentioned {
        _ if entry.is_ambiguous() => by_stream,
        _ if entry.state == State::Missing => true,
        Some(highest) => entry.numbers.seq > highest,
        None => by_stream && entry.numbers.lane == Lane::Rtx,
    };
    if lost { Fate::Lost } else { Fate::Unknown }
}
