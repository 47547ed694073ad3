//! The packets that have left, until per-packet feedback settles their fate.

use std::collections::VecDeque;

use vtrate_control::{Fate, PacketId, PacketKind, PacketResult, SentPacket};
use vtrate_rtcp::{Fate as Reported, PacketReport, SeqSpace};
use vtrate_units::{DataSize, Ecn, SeqNo, Ssrc, TimeDelta, Timestamp, millis, secs};

use super::black_hole::BlackHole;
use super::draft::{Numbers, Role};
use super::ecn::Validation;
use super::link_loss::{LinkLoss, Passage};
use super::numbering::Numbering;
use super::peer_clock::PeerClock;
use crate::rtt::{Reordering, Rtt};

/// Half the range of a sequence number. When full, the oldest packet is forgotten.
const MAX_PACKETS: usize = 1 << 15;
/// A packet with no feedback is forgotten after this long.
const MAX_AGE: TimeDelta = secs(10);
/// A lost one is kept this long, in case it was only late.
const LOST_AGE: TimeDelta = secs(2);
/// No reordering lets a packet pass one that left this much earlier.
const NEVER_OVERTAKES: TimeDelta = millis(300);
/// A relay may pass only the payload types that SDP named. This many parity packets show that.
const BLOCKED: u64 = 64;
/// An outage looks the same, so it is tried again after this long.
const RETRY_PARITY: TimeDelta = secs(60);

/// News about one sending of a video packet.
#[derive(Clone, Copy, Debug)]
pub(in crate::send) struct Verdict {
    pub(in crate::send) seq: SeqNo,
    pub(in crate::send) id: PacketId,
    pub(in crate::send) fate: Fate,
    /// Whether it corrects an earlier verdict.
    pub(in crate::send) late: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Flying,
    /// A report has it as missing, but it may only be late.
    Missing,
    Lost,
    /// Overtaken, with no report about it.
    Unreported,
    /// With the time on the peer's clock, if the report gave one.
    Arrived(Option<Timestamp>),
}

#[derive(Debug)]
struct Entry {
    sent: SentPacket,
    numbers: Numbers,
    state: State,
    /// The codepoint that it arrived with, once it has.
    arrived_as: Ecn,
    /// Since when it is known to trail a later packet, and when that arrived on the peer's clock.
    overtaken: Option<(Timestamp, Timestamp)>,
}

impl Entry {
    fn is_open(&self) -> bool {
        matches!(self.state, State::Flying | State::Missing)
    }

    /// A resend on the media SSRC. Reports cannot tell it from the packet that it repeats.
    fn is_ambiguous(&self) -> bool {
        self.sent.kind == PacketKind::Repair && self.numbers.role == Role::Video
    }
}

#[derive(Debug, Default)]
pub(super) struct SentPackets {
    entries: VecDeque<Entry>,
    /// The id of the first entry, and how many entries from there are known to be settled.
    first: u64,
    settled: usize,
    /// When the entries last took a quarter of their room.
    last_full: Timestamp,
    /// For each role, the SSRC that it last sent with.
    streams: [(Option<Ssrc>, Numbering); Role::COUNT],
    twcc: Numbering,
    size: DataSize,
    /// The latest packet to be sent of those that arrived, with its arrival on the peer's clock.
    newest: Option<(PacketId, Timestamp)>,
    /// Packets before this one took another route, so their fate says nothing of the link.
    first_of_route: u64,
    reordering: Reordering,
    loss_due: Option<Timestamp>,
    pub(super) link_loss: LinkLoss,
    pub(super) black_hole: BlackHole,
    pub(super) peer_clock: PeerClock,
    pub(super) ecn: Validation,
    /// How many packets were reported as CE.
    pub(super) marked: u64,
    /// How many parity packets have left since the last long pause in them, and when the latest did.
    parity_sent: (u64, Timestamp),
    /// Whether any has arrived. TWCC tells that without a word of its stream.
    parity_arrived: bool,
    /// For the controller, not yet in order.
    results: Vec<PacketResult>,
    /// For the repairs.
    verdicts: VecDeque<Verdict>,
}

impl SentPackets {
    pub(super) fn next_id(&self) -> PacketId {
        PacketId(self.first + self.entries.len() as u64)
    }

    pub(super) fn first_of_route(&self) -> PacketId {
        PacketId(self.first_of_route)
    }

    /// Forgets what was learned of the path. The packets on it still await their fate.
    pub(super) fn on_route_changed(&mut self) {
        self.first_of_route = self.next_id().0;
        (self.reordering, self.link_loss, self.black_hole) = Default::default();
        self.ecn = Validation::starting_at(self.next_id());
    }

    pub(super) fn in_flight(&self) -> DataSize {
        self.size
    }

    /// When the oldest packet that awaits feedback left.
    pub(super) fn oldest(&self) -> Option<Timestamp> {
        self.open().next().map(|entry| entry.sent.at)
    }

    /// The video packets that await feedback, oldest first.
    pub(super) fn open_video(&self) -> impl DoubleEndedIterator<Item = (SeqNo, PacketId)> {
        (self.open()).filter_map(|entry| Some((entry.numbers.carries?, entry.sent.id)))
    }

    fn open(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        (self.entries.range(self.settled..)).filter(|entry| entry.is_open())
    }

    pub(super) fn on_sent(&mut self, sent: SentPacket, numbers: Numbers) {
        self.forget_old(sent.at);
        self.give_room_back(sent.at);
        let (ssrc, numbering) = &mut self.streams[numbers.role as usize];
        if ssrc.replace(numbers.ssrc) != Some(numbers.ssrc) {
            *numbering = Numbering::default();
        }
        numbering.record(numbers.seq, sent.id);
        if let Some(seq) = numbers.twcc {
            self.twcc.record(seq, sent.id);
        }
        self.size += sent.size;
        if numbers.role == Role::Parity {
            self.parity_sent = (self.parity_sent.0 + 1, sent.at);
        } else if sent.at - self.parity_sent.1 > RETRY_PARITY {
            self.parity_sent.0 = 0;
        }
        self.entries.push_back(Entry {
            sent,
            numbers,
            state: State::Flying,
            arrived_as: Ecn::NotEct,
            overtaken: None,
        });
    }

    fn forget_old(&mut self, now: Timestamp) {
        let before = self.first;
        while let Some(entry) = self.entries.front() {
            let keep_for = match entry.state {
                State::Flying | State::Missing => MAX_AGE,
                State::Lost | State::Unreported => LOST_AGE,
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
            (self.streams.iter_mut()).for_each(|(_, numbering)| numbering.forget_before(first));
            self.twcc.forget_before(first);
        }
    }

    /// An outage fills the queues far beyond what the call needs otherwise.
    fn give_room_back(&mut self, now: Timestamp) {
        let quarter = self.entries.capacity() / 4;
        if self.entries.len() < quarter {
            if now - self.last_full < MAX_AGE {
                return;
            }
            self.entries.shrink_to(quarter);
            self.results.shrink_to(quarter);
            self.verdicts.shrink_to(quarter);
        }
        self.last_full = now;
    }

    /// Takes what a report says about one packet. Returns when it left and arrived, if that is
    /// news and can be trusted as a round trip.
    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        report: PacketReport,
        ecn: Ecn,
    ) -> Option<(Timestamp, Timestamp)> {
        let numbering = match report.space {
            SeqSpace::Transport => &mut self.twcc,
            SeqSpace::Stream(ssrc) => &mut self.streams.iter_mut().find(|it| it.0 == Some(ssrc))?.1,
        };
        let id = numbering.mention(report.seq)?;
        let entry = (self.entries).get_mut(id.0.checked_sub(self.first)? as usize)?;
        let stated = match (report.fate, entry.state) {
            (Reported::Lost, State::Flying) => {
                entry.state = State::Missing;
                return None;
            }
            (Reported::Lost, _) | (_, State::Arrived(_)) => return None,
            (Reported::Arrived(at), _) => at,
        };
        let (late, sent) = (!entry.is_open(), entry.sent);
        let arrival = stated.map(|at| match late || entry.is_ambiguous() {
            true => self.peer_clock.steady(at),
            false => self.peer_clock.read(now, sent.at, at),
        });
        let is_of_route = id.0 >= self.first_of_route;
        entry.arrived_as = ecn;
        self.parity_arrived |= entry.numbers.role == Role::Parity;
        self.marked += u64::from(ecn == Ecn::Ce);
        if std::mem::replace(&mut entry.state, State::Arrived(arrival)) == State::Lost
            && is_of_route
        {
            self.link_loss.on_late();
        }
        if let Some((since, passed_at)) = entry.overtaken
            && arrival > Some(passed_at)
            && !entry.is_ambiguous()
            && is_of_route
        {
            self.reordering.on_late(now - since);
        }
        if let Some(seq) = entry.numbers.carries {
            let fate = Fate::Arrived(arrival.unwrap_or_default());
            self.verdicts.push_back(Verdict {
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
        let mut result = PacketResult::new(sent, fate);
        result.ecn = ecn;
        self.results.push(result);
        let arrival = arrival?;
        self.newest = self.newest.max(Some((id, arrival)));
        Some((sent.at, stated?))
    }

    pub(super) fn next_verdict(&mut self) -> Option<Verdict> {
        self.verdicts.pop_front()
    }

    /// Gives the new fates to `controller` in order. Losses wait for a report with an arrival.
    pub(super) fn hand_over(&mut self, controller: impl FnOnce(&[PacketResult])) {
        if (self.results.iter()).any(|result| matches!(result.fate, Fate::Arrived(_))) {
            self.results.sort_unstable_by_key(|result| result.sent.id);
            (self.results.iter_mut()).for_each(|result| self.ecn.screen(result));
            controller(&self.results);
            self.results.clear();
        } else {
            self.results.retain(|result| result.fate == Fate::Lost);
        }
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
        let newest_sent = self.entries.get(end).map(|entry| entry.sent.at);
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
            let is_recent = newest_sent.is_none_or(|it| it - entry.sent.at < NEVER_OVERTAKES);
            if now < since + allowance && is_recent {
                let due = self.loss_due.get_or_insert(since + allowance);
                *due = (since + allowance).min(*due);
                continue;
            }
            let (sent, fate) = (entry.sent, silent_fate(entry, &self.streams));
            entry.state = match fate {
                Fate::Lost => State::Lost,
                _ => State::Unreported,
            };
            self.size -= sent.size;
            self.results.push(PacketResult::new(sent, fate));
            if let Some(seq) = entry.numbers.carries {
                let (id, late) = (sent.id, false);
                self.verdicts.push_back(Verdict {
                    seq,
                    id,
                    fate,
                    late,
                });
                self.reordering.on_lost();
            }
        }
        self.settle(now);
    }

    /// Passes the packets whose fate is known, as far as none before them is still open.
    fn settle(&mut self, now: Timestamp) {
        for entry in (self.entries.range(self.settled..)).take_while(|entry| !entry.is_open()) {
            let passage = match entry.state {
                State::Arrived(at) => Passage::Arrived(at),
                State::Lost => Passage::Lost,
                _ => Passage::Unreported,
            };
            // The codepoint that is reported for such a resend may be the original's.
            if !entry.is_ambiguous() {
                (self.ecn).on_settled(now, &entry.sent, passage, entry.arrived_as);
            }
            let passage = match passage {
                Passage::Lost if self.ecn.explains_loss(&entry.sent) => Passage::Unreported,
                passage => passage,
            };
            if entry.sent.id.0 >= self.first_of_route {
                (self.link_loss).add(entry.sent.at, entry.sent.size, passage);
                (self.black_hole).add(entry.sent.at, entry.sent.size, passage);
            }
            self.settled += 1;
        }
    }

    /// Whether so much parity has left with none reported that the path seems to filter it out.
    pub(super) fn drops_parity(&self) -> bool {
        let is_mentioned = self.streams[Role::Parity as usize].1.mentioned.is_some();
        !(is_mentioned || self.parity_arrived) && self.parity_sent.0 > BLOCKED
    }

    /// Only packets that have arrived are forgotten before [`LOST_AGE`].
    pub(super) fn fate_of(&self, id: PacketId) -> Option<Fate> {
        let Some(place) = id.0.checked_sub(self.first) else {
            return Some(Fate::Arrived(Timestamp::default()));
        };
        match self.entries.get(place as usize)?.state {
            State::Flying => None,
            State::Missing | State::Lost => Some(Fate::Lost),
            State::Unreported => Some(Fate::Unknown),
            State::Arrived(at) => Some(Fate::Arrived(at.unwrap_or_default())),
        }
    }

    /// The latest packet to be sent of those that arrived.
    pub(super) fn newest_arrived(&self) -> Option<PacketId> {
        self.newest.map(|(id, _)| id)
    }
}

/// The fate of an overtaken packet that no report has as arrived.
fn silent_fate(entry: &Entry, streams: &[(Option<Ssrc>, Numbering)]) -> Fate {
    let mentioned = |role: Role| streams[role as usize].1.mentioned;
    let by_stream = mentioned(Role::Video).is_some();
    // RFC 8888 stops at the last packet that arrived on each stream, so tail loss goes unmentioned.
    // An unmentioned packet in the middle was in a report that got lost.
    let lost = match mentioned(entry.numbers.role) {
        _ if entry.is_ambiguous() => by_stream,
        _ if entry.state == State::Missing => true,
        Some(highest) => entry.numbers.seq > highest,
        None => by_stream && matches!(entry.numbers.role, Role::Rtx | Role::Parity),
    };
    if lost { Fate::Lost } else { Fate::Unknown }
}
