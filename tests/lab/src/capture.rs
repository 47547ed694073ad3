//! Writes capture files, byte by byte from the formats' descriptions.

use vtrate_units::TimeDelta;

/// The fixed part of an RTP header.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields of RFC 3550")]
pub struct Header {
    pub marker: bool,
    pub payload_type: u8,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl Header {
    /// The first packet of a video stream.
    pub const VIDEO: Self = Self {
        marker: false,
        payload_type: 96,
        sequence: 0,
        timestamp: 0,
        ssrc: 0x1234_5678,
    };

    /// The packet with this header and `payload`.
    pub fn with(self, payload: &[u8]) -> Vec<u8> {
        let start = [0x80, u8::from(self.marker) << 7 | self.payload_type];
        let words = [self.timestamp, self.ssrc].map(u32::to_be_bytes);
        [
            &start,
            &self.sequence.to_be_bytes(),
            words.as_flattened(),
            payload,
        ]
        .concat()
    }
}

/// A datagram between two hosts of the ranges kept for documentation.
#[derive(Clone, Debug)]
pub struct Udp {
    /// When it is captured.
    pub at: TimeDelta,
    /// The last byte of the source's and the destination's address.
    pub hosts: [u8; 2],
    /// Their ports.
    pub ports: [u16; 2],
    /// The payload.
    pub data: Vec<u8>,
    /// Whether it is only quoted, inside an ICMP error.
    pub quoted: bool,
}

/// A version of IP.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Ip {
    V4,
    V6,
}

impl Udp {
    /// A datagram from host 1 to host 2.
    pub fn new(at: TimeDelta, data: Vec<u8>) -> Self {
        Self {
            at,
            hosts: [1, 2],
            ports: [5004, 6004],
            data,
            quoted: false,
        }
    }

    /// A datagram from host 2 to host 1.
    pub fn back(at: TimeDelta, data: Vec<u8>) -> Self {
        Self {
            hosts: [2, 1],
            ports: [6004, 5004],
            ..Self::new(at, data)
        }
    }

    fn in_ip(&self, ip: Ip) -> Vec<u8> {
        let header =
            [self.ports[0], self.ports[1], 8 + self.data.len() as u16, 0].map(u16::to_be_bytes);
        let packet = ip.packet(
            self.hosts,
            17,
            &[header.as_flattened(), &self.data].concat(),
        );
        let error = |protocol, kind, code| {
            ip.packet(
                [self.hosts[1], self.hosts[0]],
                protocol,
                &[&[kind, code, 0, 0, 0, 0, 0, 0], &packet[..]].concat(),
            )
        };
        match (self.quoted, ip) {
            (false, _) => packet,
            (true, Ip::V4) => error(1, 3, 3),
            (true, Ip::V6) => error(58, 1, 4),
        }
    }
}

impl Ip {
    fn packet(self, [from, to]: [u8; 2], protocol: u8, payload: &[u8]) -> Vec<u8> {
        let length = |header: u16| (header + payload.len() as u16).to_be_bytes();
        let v6 = |host| (0x2001_0db8 << 96 | u128::from(host)).to_be_bytes();
        match self {
            Self::V4 => [
                &[0x45, 0][..],
                &length(20),
                &[
                    0, 0, 0, 0, 64, protocol, 0, 0, 192, 0, 2, from, 192, 0, 2, to,
                ],
                payload,
            ]
            .concat(),
            Self::V6 => [
                &[0x60, 0, 0, 0][..],
                &length(0),
                &[protocol, 64],
                &v6(from),
                &v6(to),
                payload,
            ]
            .concat(),
        }
    }
}

/// What comes before the IP header.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Link {
    Ethernet,
    Vlan,
    DoubleVlan,
    Cooked,
    CookedV2,
    Loopback,
    Raw,
}

impl Link {
    /// Every link type.
    pub const ALL: [Self; 7] = [
        Self::Ethernet,
        Self::Vlan,
        Self::DoubleVlan,
        Self::Cooked,
        Self::CookedV2,
        Self::Loopback,
        Self::Raw,
    ];

    /// The link type's number, and the header of each frame.
    fn framing(self, ip: Ip) -> (u32, Vec<u8>) {
        let (ether_type, family): (&[u8], _) = match ip {
            Ip::V4 => (&[0x08, 0x00], 2),
            Ip::V6 => (&[0x86, 0xdd], 30),
        };
        let (macs, vlan) = (&[2; 12][..], &[0x81, 0, 0, 7][..]);
        match self {
            Self::Ethernet => (1, [macs, ether_type].concat()),
            Self::Vlan => (1, [macs, vlan, ether_type].concat()),
            Self::DoubleVlan => (1, [macs, &[0x88, 0xa8, 0, 9], vlan, ether_type].concat()),
            Self::Cooked => (113, [&[0, 0, 0, 1, 0, 6], &macs[..8], ether_type].concat()),
            Self::CookedV2 => (
                276,
                [ether_type, &[0, 0, 0, 0, 0, 1, 0, 1, 0, 6], &macs[..8]].concat(),
            ),
            Self::Loopback => (0, vec![family, 0, 0, 0]),
            Self::Raw => (101, Vec::new()),
        }
    }
}

/// A file format.
#[derive(Clone, Copy, Debug)]
pub enum Container {
    /// Little-endian, in microseconds.
    Pcap,
    /// Big-endian, in nanoseconds.
    PcapNano,
    /// One section with one interface.
    PcapNg,
    /// It has no link or IP layer, and counts milliseconds.
    Rtpdump,
}

/// How a capture is written.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    /// The file format.
    pub container: Container,
    /// The link layer.
    pub link: Link,
    /// The network layer.
    pub ip: Ip,
    /// How many bytes of each packet are kept.
    pub snap: usize,
}

impl Format {
    /// What tcpdump writes.
    pub const PCAP: Self = Self {
        container: Container::Pcap,
        link: Link::Ethernet,
        ip: Ip::V4,
        snap: 65_535,
    };

    /// A whole file.
    pub fn file(self, datagrams: &[Udp]) -> Vec<u8> {
        let mut file = self.header();
        datagrams
            .iter()
            .for_each(|datagram| file.extend(self.record(datagram)));
        file
    }

    fn header(self) -> Vec<u8> {
        let (link, snap) = (self.link.framing(self.ip).0, self.snap as u32);
        match self.container {
            Container::Pcap => little(&[0xa1b2_c3d4, 0x4_0002, 0, 0, snap, link]),
            Container::PcapNano => big(&[0xa1b2_3c4d, 0x2_0004, 0, 0, snap, link]),
            Container::PcapNg => little(&[
                0x0a0d_0d0a,
                28,
                0x1a2b_3c4d,
                1,
                !0,
                !0,
                28,
                1,
                20,
                link,
                snap,
                20,
            ]),
            Container::Rtpdump => [
                &b"#!rtpplay1.0 192.0.2.2/6004\n"[..],
                &big(&[0, 0, 0xc000_0201, 5004 << 16]),
            ]
            .concat(),
        }
    }

    /// One more record for the end of a file.
    pub fn record(self, datagram: &Udp) -> Vec<u8> {
        let mut frame = match self.container {
            Container::Rtpdump => datagram.data.clone(),
            _ => [self.link.framing(self.ip).1, datagram.in_ip(self.ip)].concat(),
        };
        let whole = frame.len() as u32;
        frame.truncate(self.snap);
        let (kept, time) = (frame.len() as u32, datagram.at.micros() as u64);
        let (seconds, micros) = ((time / 1_000_000) as u32, (time % 1_000_000) as u32);
        let header = match self.container {
            Container::Pcap => little(&[seconds, micros, kept, whole]),
            Container::PcapNano => big(&[seconds, micros * 1000, kept, whole]),
            Container::Rtpdump => big(&[(kept + 8) << 16 | whole, (time / 1000) as u32]),
            Container::PcapNg => {
                frame.resize(frame.len().next_multiple_of(4), 0);
                let block = 32 + frame.len() as u32;
                frame.extend(block.to_le_bytes());
                little(&[6, block, 0, (time >> 32) as u32, time as u32, kept, whole])
            }
        };
        [header, frame].concat()
    }
}

fn little(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn big(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}
