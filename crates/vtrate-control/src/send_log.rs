//! What has left, so that a report's highest sequence number says how far the peer has got.

use std::collections::VecDeque;

use vtrate_units::{DataSize, SeqNo, Timestamp};

use crate::SentPacket;

/// Eight seconds of a 10 Mbit/s call, which is the longest time between regular reports. When
/// full, the oldest packet is forgotten.
const MAX_PACKETS: usize = 8192;

/// A numbered packet.
#[derive(Clone, Copy, Debug)]
struct Entry {
    seq: SeqNo,
    at: Timestamp,
    size: DataSize,
    /// All that had left with it, on every stream.
    total: DataSize,
}

/// How far the peer had got when it wrote a report.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Progress {
    /// When the newest packet that it had left, and its size.
    pub(crate) sent: Timestamp,
    pub(crate) size: DataSize,
    /// When the one after that left, if one has.
    pub(crate) next_sent: Option<Timestamp>,
    /// All that had left up to that packet, and so has arrived or is lost.
    pub(crate) passed: DataSize,
    /// All that has left since.
    pub(crate) outstanding: DataSize,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SendLog {
    /// From the packet that the latest report named on.
    entries: VecDeque<Entry>,
    total: DataSize,
}

impl SendLog {
    pub(crate) fn on_sent(&mut self, packet: &SentPacket) {
        self.total += packet.size;
        let Some(seq) = packet.seq else { return };
        if self.entries.back().is_some_and(|last| last.seq >= seq) {
            // The stream was numbered anew.
            self.entries.clear();
        } else if self.entries.len() == MAX_PACKETS {
            self.entries.pop_front();
        }
        self.entries.push_back(Entry {
            seq,
            at: packet.at,
            size: packet.size,
            total: self.total,
        });
    }

    /// `None` if `highest` names no packet, or one before that of an earlier report.
    pub(crate) fn on_report(&mut self, highest: SeqNo) -> Option<Progress> {
        let seq = self.entries.back()?.seq.nearest(highest.wire());
        let index = self.entries.binary_search_by_key(&seq, |it| it.seq).ok()?;
        self.entries.drain(..index);
        let newest = self.entries[0];
        Some(Progress {
            sent: newest.at,
            size: newest.size,
            next_sent: self.entries.get(1).map(|next| next.at),
            passed: newest.total,
            outstanding: self.total - newest.total,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    /// A packet every 10 ms, of which every other one is numbered, from `first` on.
    fn log(first: i64, packets: i64) -> SendLog {
        let mut log = SendLog::default();
        for id in 0..packets {
            let seq = (id % 2 == 0).then_some(SeqNo(first + id / 2));
            log.on_sent(&SentPacket {
                seq,
                ..sent(id, id * 10)
            });
        }
        log
    }

    #[test]
    fn a_report_splits_all_that_left_at_the_packet_that_it_names_across_a_wrap() {
        let progress = Progress {
            sent: at(60),
            size: bytes(1000),
            next_sent: Some(at(80)),
            passed: bytes(7000),
            outstanding: bytes(3000),
        };
        assert_eq!(log(65_534, 10).on_report(SeqNo(1)), Some(progress));
    }

    #[test]
    fn a_packet_that_never_left_or_an_older_one_than_before_says_nothing() {
        let mut log = log(100, 10);
        assert_eq!(log.on_report(SeqNo(105)), None);
        assert_eq!(log.on_report(SeqNo(104)).unwrap().next_sent, None);
        assert_eq!(log.on_report(SeqNo(103)), None);
    }

    #[test]
    fn without_reports_it_keeps_only_the_newest_packets() {
        let mut log = log(0, 20_000);
        assert_eq!(log.entries.len(), MAX_PACKETS);
        assert_eq!(log.on_report(SeqNo(0)), None);
    }
}
