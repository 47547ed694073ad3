//! An H.264 stream as RTP packets, some of which are lost.

use fastrand::Rng;
use vtrate_units::{Share, TimeDelta, micros};

use crate::Coded;
use crate::capture::{Header, Udp};

const MAX_PAYLOAD: usize = 1200;

/// One packet.
#[derive(Clone, Debug)]
pub struct Sent {
    /// The index of its frame.
    pub frame: usize,
    /// Its RTP header.
    pub header: Header,
    /// Its payload (RFC 6184): a whole NAL unit or a fragment.
    pub payload: Vec<u8>,
    /// When it arrives, if it does.
    pub arrival: Option<TimeDelta>,
    unit: usize,
}

/// A stream on its way through a network.
#[derive(Clone)]
pub struct Transfer {
    /// What was sent.
    pub coded: Coded,
    /// Its packets.
    pub packets: Vec<Sent>,
}

impl Transfer {
    /// Sends `coded` with no loss. Sequence numbers and timestamps wrap early on.
    pub fn new(coded: Coded) -> Self {
        let mut packets = Vec::<Sent>::new();
        for (frame, units) in coded.frames.iter().enumerate() {
            let arrival = Some(micros(frame as i64 * 1_000_000 / i64::from(coded.rate)));
            let timestamp = (frame as u32 * (90_000 / coded.rate)).wrapping_sub(100_000);
            for (unit, data) in units.iter().enumerate() {
                for payload in payloads(data) {
                    let sequence = (packets.len() as u16).wrapping_sub(50);
                    let header = Header {
                        sequence,
                        timestamp,
                        ..Header::VIDEO
                    };
                    packets.push(Sent {
                        frame,
                        header,
                        payload,
                        arrival,
                        unit,
                    });
                }
            }
            packets.last_mut().unwrap().header.marker = true;
        }
        Self { coded, packets }
    }

    /// Loses a share of the packets at random, apart from those of the first frame.
    pub fn losing(mut self, share: Share, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        for packet in &mut self.packets {
            packet
                .arrival
                .take_if(|_| packet.frame > 0 && rng.f64() < share.get());
        }
        self
    }

    /// The index of the frame with this timestamp.
    pub fn frame_of(&self, timestamp: u32) -> usize {
        let ticks = f64::from(timestamp.wrapping_sub(self.packets[0].header.timestamp));
        (ticks / f64::from(90_000 / self.coded.rate)).round() as usize
    }

    /// The NAL units that arrived whole.
    pub fn received(&self) -> Coded {
        let mut coded = self.coded.clone();
        for packet in self.packets.iter().filter(|it| it.arrival.is_none()) {
            coded.frames[packet.frame][packet.unit].clear();
        }
        coded
            .frames
            .iter_mut()
            .for_each(|units| units.retain(|unit| !unit.is_empty()));
        coded
    }

    /// The datagrams that arrived.
    pub fn datagrams(&self) -> Vec<Udp> {
        let datagram = |it: &Sent| Some(Udp::new(it.arrival?, it.header.with(&it.payload)));
        self.packets.iter().filter_map(datagram).collect()
    }

    /// Looks like SRTP from outside: random payloads, each with a tag of ten bytes.
    pub fn encrypted(mut self) -> Self {
        let mut rng = Rng::with_seed(self.packets.len() as u64);
        for packet in &mut self.packets {
            packet.payload.extend([0; 10]);
            rng.fill(&mut packet.payload);
        }
        self
    }
}

fn payloads(unit: &[u8]) -> Vec<Vec<u8>> {
    if unit.len() <= MAX_PAYLOAD {
        return vec![unit.to_vec()];
    }
    let fragment = |part: &[u8]| [&[unit[0] & 0xe0 | 28, unit[0] & 31], part].concat();
    let mut fragments: Vec<_> = unit[1..].chunks(MAX_PAYLOAD - 2).map(fragment).collect();
    fragments[0][1] |= 0x80;
    fragments.last_mut().unwrap()[1] |= 0x40;
    fragments
}
