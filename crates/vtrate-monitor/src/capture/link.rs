//! From a link-layer frame, through any tunnels, to the innermost UDP datagram or TCP segment.

use std::net::SocketAddr;

use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxIpSlice, TcpSlice, UdpHeader, UdpSlice};
use pcap_file::DataLink;
use vtrate_units::Timestamp;

use super::Skipped;
use super::layer::Layer;
use super::tcp::Segment;

/// Headers that are read in one packet, wrong guesses included. A tunnel takes about five.
const MAX_HEADERS: u32 = 64;

/// A UDP datagram, or a packet framed in TCP, of which the capture may hold only the start.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Datagram<'a> {
    /// When it was captured, on the capture's clock.
    pub arrival: Timestamp,
    /// Where it came from.
    pub source: SocketAddr,
    /// Where it went.
    pub destination: SocketAddr,
    /// As much of the payload as was captured.
    pub data: &'a [u8],
    /// The length of the payload on the wire.
    pub length: usize,
}

impl Datagram<'_> {
    pub(super) fn is_whole(&self) -> bool {
        self.data.len() == self.length
    }
}

#[derive(Debug)]
pub(super) enum Transport<'a> {
    Udp(Datagram<'a>),
    Tcp(Segment<'a>),
}

type Found<'a> = Result<Transport<'a>, Skipped>;

/// What `frame` carries. UDP quoted inside an ICMP error does not count.
pub(super) fn transport(link: DataLink, frame: &[u8], arrival: Timestamp) -> Found<'_> {
    // The high bits of a pcap file's link type describe a trailing checksum.
    let (layer, start) = Layer::of_link(u32::from(link) & 0xffff, frame)?;
    let mut descent = Descent {
        arrival,
        headers_left: MAX_HEADERS,
    };
    descent.enter(layer, from(frame, start))
}

fn from(data: &[u8], start: usize) -> &[u8] {
    data.get(start..).unwrap_or_default()
}

/// The way down through one packet.
struct Descent {
    arrival: Timestamp,
    headers_left: u32,
}

impl Descent {
    fn enter<'a>(&mut self, layer: Layer, data: &'a [u8]) -> Found<'a> {
        self.headers_left = self.headers_left.checked_sub(1).ok_or(Skipped::TooDeep)?;
        match layer {
            Layer::Ip => self.ip(data),
            Layer::Unnamed => self.guess(data),
            _ => {
                let (inner, start) = layer.next(data)?;
                self.enter(inner, from(data, start))
            }
        }
    }

    /// The first nibble tells IP from a pseudowire's control word (RFC 4385), but an Ethernet
    /// address may start like either.
    fn guess<'a>(&mut self, data: &'a [u8]) -> Found<'a> {
        let likely = match data.first().map(|first| first >> 4) {
            Some(4 | 6) => self.enter(Layer::Ip, data),
            Some(0) => self.enter(Layer::Ethernet, from(data, 4)),
            _ => return self.enter(Layer::Ethernet, data),
        };
        likely.or_else(|cause| self.enter(Layer::Ethernet, data).or(Err(cause)))
    }

    /// A first fragment stands for its whole datagram, as in a capture of headers only.
    fn ip<'a>(&mut self, data: &'a [u8]) -> Found<'a> {
        let (ip, _) = LaxIpSlice::from_slice(data).or(Err(Skipped::Header("IP")))?;
        let (stated, is_later) = match &ip {
            LaxIpSlice::Ipv4(ip) => (
                usize::from(ip.header().total_len()),
                ip.header().fragments_offset().value() > 0,
            ),
            LaxIpSlice::Ipv6(ip) => (
                ip.header().header_len() + usize::from(ip.header().payload_length()),
                ip.extensions().clone().into_iter().any(|extension| {
                    matches!(extension, Ipv6ExtensionSlice::Fragment(it) if it.fragment_offset().value() > 0)
                }),
            ),
        };
        let payload = ip.payload().payload;
        let source = |port| SocketAddr::new(ip.source_addr(), port);
        let destination = |port| SocketAddr::new(ip.destination_addr(), port);
        match ip.payload().ip_number {
            _ if is_later => Err(Skipped::LaterFragment),
            IpNumber::UDP => {
                let udp = UdpSlice::from_slice_lax(payload).or(Err(Skipped::Header("UDP")))?;
                let stated = usize::from(udp.length()).saturating_sub(UdpHeader::LEN);
                self.udp(Datagram {
                    arrival: self.arrival,
                    source: source(udp.source_port()),
                    destination: destination(udp.destination_port()),
                    data: udp.payload(),
                    length: stated.max(udp.payload().len()),
                })
            }
            IpNumber::TCP => {
                let tcp = TcpSlice::from_slice(payload).or(Err(Skipped::Header("TCP")))?;
                Ok(Transport::Tcp(Segment {
                    arrival: self.arrival,
                    ends: [
                        source(tcp.source_port()),
                        destination(tcp.destination_port()),
                    ],
                    sequence: tcp.sequence_number(),
                    syn: tcp.syn(),
                    data: tcp.payload(),
                    uncaptured: stated.saturating_sub(data.len()),
                }))
            }
            IpNumber(other) => {
                let (inner, start) = Layer::in_ip(other)?;
                self.enter(inner, from(payload, start))
            }
        }
    }

    fn udp<'a>(&mut self, datagram: Datagram<'a>) -> Found<'a> {
        let ports = [datagram.source.port(), datagram.destination.port()];
        let inner = match Layer::in_udp(ports[0], ports[1], datagram.data) {
            Some(tunnel) => self.enter(tunnel, datagram.data),
            None => encryption(ports, &datagram).map_or(Ok(Transport::Udp(datagram)), Err),
        };
        // A call may have been given a tunnel's port.
        let is_call = || super::framing::is_call_traffic(datagram.without_relay().data);
        inner.or_else(|cause| is_call().then_some(Transport::Udp(datagram)).ok_or(cause))
    }
}

/// The encrypted tunnel that a datagram belongs to.
fn encryption(ports: [u16; 2], datagram: &Datagram<'_>) -> Option<Skipped> {
    match datagram.data {
        [4, 0, 0, 0, ..] if datagram.length >= 32 => Some(Skipped::WireGuard),
        // RFC 3948. Its key exchange starts with zeros, and its keep-alive is one byte.
        [0, 0, 0, 0, ..] | [_] => None,
        _ => ports.contains(&4500).then_some(Skipped::ESP),
    }
}
