//! Remembers sent packets, so that the app's feedback need only name them.

use std::collections::VecDeque;

use vtrate_control::{Fate, MediaKind, PacketId, PacketKind, PacketResult, SentPacket};
use vtrate_units::{Ecn, SeqNo, Timestamp, bytes};

use super::types::{vtrate_feedback, vtrate_sent};
use crate::status::{Error, Outcome};

/// As many as the controller itself tells apart. Beyond this, the oldest is forgotten.
pub(super) const MAX_IN_FLIGHT: usize = 8192;

#[derive(Default)]
pub(super) struct InFlight {
    /// By the app's number. A fate is unknown until feedback gives it.
    packets: VecDeque<(SeqNo, PacketResult)>,
    sent: u64,
    last_number: Option<SeqNo>,
    last_seq: Option<SeqNo>,
    /// The app's label of the latest burst, and its first packet.
    burst: Option<(u32, PacketId)>,
}

impl InFlight {
    pub(super) fn on_sent(&mut self, now: Timestamp, sent: vtrate_sent) -> Outcome<SentPacket> {
        let unwrap =
            |last: Option<SeqNo>, wire| last.map_or(SeqNo::from(wire), |it| it.nearest(wire));
        let ((media, kind), ecn) = (sent.kind.check()?, sent.ecn.check()?);
        let (size, number) = (sent.size_bytes, unwrap(self.last_number, sent.number));
        if !(1..=u16::MAX.into()).contains(&size) {
            let cause = format_args!("size_bytes is {size}, outside 1 to 65535");
            return Err(Error::invalid(cause));
        }
        if let Some(last) = self.last_number.filter(|last| number <= *last) {
            let cause = format!("number {} does not follow {}", sent.number, last.wire());
            return Err(Error::invalid(cause));
        }

        let mut packet = SentPacket::new(PacketId(self.sent), now, bytes(size as usize));
        (packet.media, packet.kind, packet.ecn) = (media, kind, ecn);
        (self.sent, self.last_number) = (self.sent + 1, Some(number));
        if media == MediaKind::Video {
            self.burst.take_if(|(label, _)| *label != sent.burst);
            packet.burst = self.burst.get_or_insert((sent.burst, packet.id)).1;
            if kind == PacketKind::Media {
                packet.seq = Some(*self.last_seq.insert(unwrap(self.last_seq, sent.rtp_seq)));
            }
        }
        if self.packets.len() == MAX_IN_FLIGHT {
            self.packets.pop_front();
        }
        (self.packets).push_back((number, PacketResult::new(packet, Fate::Unknown)));
        Ok(packet)
    }

    /// All packets up to the newest that arrived, in order, as a controller wants them. A loss after
    /// that one waits for the next report.
    pub(super) fn on_feedback(&mut self, report: &[vtrate_feedback]) -> Outcome<Vec<PacketResult>> {
        let check = |it: &vtrate_feedback| Ok((it.number as u16, it.fate()?, it.ecn.check()?));
        let report: Vec<(u16, Fate, Ecn)> = report.iter().map(check).collect::<Outcome<_>>()?;
        let mut settled = 0;
        for (wire, fate, ecn) in report {
            let number = self.last_number.unwrap_or_default().nearest(wire);
            let Ok(index) = self.packets.binary_search_by_key(&number, |it| it.0) else {
                continue;
            };
            let result = &mut self.packets[index].1;
            if let Fate::Arrived(_) = fate {
                (result.fate, result.ecn, settled) = (fate, ecn, settled.max(index + 1));
            } else if result.fate == Fate::Unknown {
                result.fate = fate;
            }
        }
        Ok(self.packets.drain(..settled).map(|it| it.1).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vtrate_fate::{self, Arrived, Lost};
    use crate::vtrate_packet;

    const ARRIVED: Fate = Fate::Arrived(Timestamp::ZERO);

    fn sent(number: u16) -> vtrate_sent {
        vtrate_sent {
            number,
            size_bytes: 1000,
            ..vtrate_sent::default()
        }
    }

    fn after(numbers: impl IntoIterator<Item = u16>) -> InFlight {
        let mut in_flight = InFlight::default();
        for number in numbers {
            in_flight.on_sent(Timestamp::ZERO, sent(number)).unwrap();
        }
        in_flight
    }

    fn told(in_flight: &mut InFlight, report: &[(u32, vtrate_fate)]) -> Vec<(u64, Fate)> {
        let report = Vec::from_iter(report.iter().map(|&(number, fate)| vtrate_feedback {
            number,
            fate: fate.into(),
            ..vtrate_feedback::default()
        }));
        let results = in_flight.on_feedback(&report).unwrap();
        results.iter().map(|it| (it.sent.id.0, it.fate)).collect()
    }

    #[test]
    fn feedback_in_any_order_is_told_in_order_and_once_across_a_wrap() {
        let mut in_flight = after([65534, 65535, 0, 2, 3]);
        let report = [(2, Arrived), (65534, Arrived), (0, Lost), (900, Arrived)];
        assert_eq!(
            told(&mut in_flight, &report),
            [
                (0, ARRIVED),
                (1, Fate::Unknown),
                (2, Fate::Lost),
                (3, ARRIVED)
            ]
        );
        assert_eq!(told(&mut in_flight, &report), []);
    }

    #[test]
    fn a_loss_waits_for_a_later_arrival_and_may_be_taken_back_until_then() {
        let mut in_flight = after(0..3);
        assert_eq!(told(&mut in_flight, &[(0, Lost), (1, Lost)]), []);
        assert_eq!(
            told(&mut in_flight, &[(1, Arrived)]),
            [(0, Fate::Lost), (1, ARRIVED)]
        );
    }

    #[test]
    fn packets_without_feedback_are_forgotten() {
        let mut in_flight = after(0..10_000);
        assert_eq!(
            told(&mut in_flight, &[(9_999, Arrived)]).len(),
            MAX_IN_FLIGHT
        );
    }

    #[test]
    fn a_burst_goes_on_past_audio_and_ends_with_its_label() {
        let mut in_flight = InFlight::default();
        let (video, audio) = (vtrate_packet::Video, vtrate_packet::Audio);
        let packets = [(video, 7), (audio, 0), (video, 7), (video, 8)];
        let bursts = (0..).zip(packets).map(|(number, (kind, burst))| {
            let mut packet = sent(number);
            (packet.kind, packet.burst) = (kind.into(), burst);
            in_flight.on_sent(Timestamp::ZERO, packet).unwrap().burst.0
        });
        assert_eq!(Vec::from_iter(bursts), [0, 1, 0, 3]);
    }
}
