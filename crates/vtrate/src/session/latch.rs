//! Whether a packet from another address shows that the peer has moved there.

use vtrate_proto::{KeepAlive, MediaKind};
use vtrate_units::{Ssrc, TimeDelta, Timestamp, secs};

use crate::Datagram;

/// A port that has heard nothing for this long takes a stream that it does not know, as from a peer that
/// has restarted.
const VACANT: TimeDelta = secs(2);
/// Video, its resends and parity, and audio, twice over. When full, the one heard longest ago goes.
const MAX_STREAMS: usize = 8;
/// RFC 3550 appendix A.1: a stream that goes on has not jumped further.
const MAX_DROPOUT: u16 = 3000;
/// Nothing in plain RTCP says which packet is the later, so after a move it causes none for this long.
const SETTLING: TimeDelta = secs(1);

#[derive(Clone, Copy, Debug)]
struct Stream {
    ssrc: Ssrc,
    highest: Option<u16>,
    heard: Timestamp,
}

#[derive(Debug, Default)]
struct PortHistory {
    streams: Vec<Stream>,
    moved: Option<Timestamp>,
}

/// The streams that each local port has heard from the peer.
#[derive(Debug, Default)]
pub(super) struct Latch([PortHistory; 4]);

/// The SSRC of an RTP or RTCP packet, and the sequence number of the first kind.
fn identify(packet: &[u8]) -> Option<(Ssrc, Option<u16>)> {
    let word = |at: usize| Some(Ssrc(u32::from_be_bytes(*packet.get(at..)?.first_chunk()?)));
    match *packet {
        [0x80..0xc0, ..] if vtrate_rtcp::is_rtcp(packet) => Some((word(4)?, None)),
        [0x80..0xc0, _, high, low, ..] => Some((word(8)?, Some(u16::from_be_bytes([high, low])))),
        _ => None,
    }
}

fn is_ahead(seq: u16, highest: Option<u16>) -> bool {
    highest.is_none_or(|highest| (1..=MAX_DROPOUT).contains(&seq.wrapping_sub(highest)))
}

impl Latch {
    /// `ports` tells whether RTCP has its own.
    fn port(&mut self, datagram: &Datagram, ports: KeepAlive) -> &mut PortHistory {
        let is_apart = ports == KeepAlive::Rtp && vtrate_rtcp::is_rtcp(&datagram.data);
        let is_audio = datagram.media == Some(MediaKind::Audio);
        &mut self.0[usize::from(is_audio) * 2 + usize::from(is_apart)]
    }

    /// Takes each packet that counts as the peer's, in the clear.
    pub(super) fn on_packet(&mut self, now: Timestamp, datagram: &Datagram, ports: KeepAlive) {
        let Some((ssrc, seq)) = identify(&datagram.data) else {
            return;
        };
        let streams = &mut self.port(datagram, ports).streams;
        if let Some(known) = streams.iter_mut().find(|known| known.ssrc == ssrc) {
            let is_late = |seq: &u16| {
                known
                    .highest
                    .is_some_and(|it| it.wrapping_sub(*seq) < MAX_DROPOUT)
            };
            (known.highest, known.heard) = (seq.filter(|seq| !is_late(seq)).or(known.highest), now);
            return;
        }
        if streams.len() == MAX_STREAMS {
            streams.sort_unstable_by_key(|stream| stream.heard);
            streams.remove(0);
        }
        streams.push(Stream {
            ssrc,
            highest: seq,
            heard: now,
        });
    }

    /// Judges a packet from another address, and notes the move if it is one.
    pub(super) fn moves(&mut self, now: Timestamp, datagram: &Datagram, ports: KeepAlive) -> bool {
        let Some((ssrc, seq)) = identify(&datagram.data) else {
            return false;
        };
        let port = self.port(datagram, ports);
        let goes_on = |known: &Stream| match seq {
            Some(seq) => is_ahead(seq, known.highest),
            None => port.moved.is_none_or(|at| now - at >= SETTLING),
        };
        let moves = port.streams.iter().any(|it| it.ssrc == ssrc && goes_on(it))
            || port.streams.iter().all(|it| now - it.heard >= VACANT);
        port.moved = moves.then_some(now).or(port.moved);
        moves
    }
}
