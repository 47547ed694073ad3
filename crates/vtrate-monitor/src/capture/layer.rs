//! The headers of links and tunnels: how long each is, and what follows it.

use etherparse::LaxMacsecSlice;

use super::Skipped;

/// What some bytes start with.
#[derive(Clone, Copy, Debug)]
pub(super) enum Layer {
    Ip,
    Ethernet,
    /// What follows the last MPLS label, which does not say what that is.
    Unnamed,
    /// What an EtherType stands for.
    Typed(u16),
    Ppp,
    Gre,
    Vxlan,
    Geneve,
    Gtp,
    L2tp,
    Tzsp,
}

pub(super) const MPLS: Layer = Layer::Typed(0x8847);
const NSH: Layer = Layer::Typed(0x894f);
const ERSPAN_2: u16 = 0x88be;

/// The next layer, and how far on it starts.
type Next = (Layer, usize);

impl Layer {
    /// The first layer of a link type's frames.
    pub(super) fn of_link(link: u32, frame: &[u8]) -> Result<Next, Skipped> {
        let next = match link {
            1 => Some((Self::Ethernet, 0)),
            113 => typed(frame, 14, 16),    // Linux cooked
            276 => typed(frame, 0, 20),     // Linux cooked, version 2
            0 | 108 => Some((Self::Ip, 4)), // BSD loopback
            12 | 14 | 101 | 228 | 229 => Some((Self::Ip, 0)), // Raw IP
            9 | 50 => Some((Self::Ppp, 0)),
            51 => Some((Self::Typed(0x8864), 0)), // PPPoE
            104 => typed(frame, 2, 4),            // Cisco HDLC
            other => return Err(Skipped::Link(other)),
        };
        next.ok_or(Skipped::Header("a link"))
    }

    /// The tunnel that an IP protocol stands for.
    pub(super) fn in_ip(protocol: u8) -> Result<Next, Skipped> {
        Ok(match protocol {
            4 | 41 => (Self::Ip, 0),
            47 => (Self::Gre, 0),
            97 => (Self::Ethernet, 2), // EtherIP, RFC 3378
            137 => (MPLS, 0),
            143 => (Self::Ethernet, 0), // SRv6, RFC 8986
            other => return Err(Skipped::Ip(other)),
        })
    }

    /// The tunnel that a UDP datagram may belong to, by its registered port.
    pub(super) fn in_udp(source: u16, destination: u16, data: &[u8]) -> Option<Self> {
        Some(match (source, destination, data) {
            // Overlays move VXLAN to many ports, and its plain header is distinct enough.
            (_, 4789 | 4790 | 8472, _) | (.., [8, 0, 0, 0, _, _, _, 0, ..]) => Self::Vxlan,
            (_, 6081, _) => Self::Geneve,
            (_, 4754, _) => Self::Gre,
            (_, 6635, _) => MPLS,
            (_, 37008, [1, ..]) => Self::Tzsp,
            (2152, ..) | (_, 2152, _) => Self::Gtp,
            (1701, ..) | (_, 1701, _) => Self::L2tp,
            (3544, _, [0x60..0x70, ..]) | (_, 3544, [0x60..0x70, ..]) => Self::Ip, // Teredo
            _ => return None,
        })
    }

    /// Reads this layer's header. IP and [`Layer::Unnamed`] are for the caller to read.
    pub(super) fn next(self, data: &[u8]) -> Result<Next, Skipped> {
        let (name, next) = match self {
            Self::Ip | Self::Unnamed => return Ok((self, 0)),
            Self::Typed(ether_type) => return by_ether_type(ether_type, data),
            Self::Ppp => return ppp(data),
            Self::Gtp if data.get(1).is_some_and(|message| *message != 255) => {
                return Err(Skipped::Control);
            }
            Self::L2tp if data.first() >= Some(&0x80) => return Err(Skipped::Control),
            Self::Ethernet => ("Ethernet", typed(data, 12, 14)),
            Self::Gre => ("GRE", gre(data)),
            Self::Vxlan => ("VXLAN", vxlan(data)),
            Self::Geneve => ("Geneve", geneve(data)),
            Self::Gtp => ("GTP-U", gtp(data)),
            Self::L2tp => ("L2TP", l2tp(data)),
            Self::Tzsp => ("TZSP", tzsp(data)),
        };
        next.ok_or(Skipped::Header(name))
    }
}

/// The big-endian 16 bits at `at`.
pub(super) fn word(data: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*data.get(at..)?.first_chunk()?))
}

fn typed(data: &[u8], type_at: usize, length: usize) -> Option<Next> {
    Some((Layer::Typed(word(data, type_at)?), length))
}

fn by_ether_type(ether_type: u16, data: &[u8]) -> Result<Next, Skipped> {
    let (name, next) = match ether_type {
        0x0800 | 0x86dd => return Ok((Layer::Ip, 0)),
        0x6558 => return Ok((Layer::Ethernet, 0)),
        0x880b => return Ok((Layer::Ppp, 0)),
        0x8864 => return Ok((Layer::Ppp, 6)), // PPPoE, RFC 2516
        0x88e7 => return Ok((Layer::Ethernet, 4)), // Provider backbone bridges, IEEE 802.1ah
        ERSPAN_2 => return Ok((Layer::Ethernet, 8)),
        // A length in place of a type: IEEE 802.3, which names a type only with SNAP.
        ..=1500 if data.starts_with(&[0xaa, 0xaa, 3, 0, 0, 0]) => ("SNAP", typed(data, 6, 8)),
        ..=1500 => return Err(Skipped::Control),
        0x8100 | 0x88a8 | 0x9100 | 0x9200 => ("VLAN", typed(data, 2, 4)),
        0x8926 => ("VN-Tag", typed(data, 4, 6)),
        0x893f => ("E-Tag", typed(data, 6, 8)),
        0x8847 | 0x8848 => ("MPLS", mpls(data)),
        0x22eb => ("ERSPAN", erspan_3(data)),
        0x894f => ("NSH", nsh(data)),
        0x88e5 => return macsec(data).ok_or(Skipped::EtherType(ether_type)),
        other => return Err(Skipped::EtherType(other)),
    };
    next.ok_or(Skipped::Header(name))
}

/// MACsec that only authenticates.
fn macsec(data: &[u8]) -> Option<Next> {
    let packet = LaxMacsecSlice::from_slice(data).ok()?;
    let inner = packet.next_ether_type()?;
    Some((Layer::Typed(inner.0), packet.header.header_len()))
}

/// RFC 3032, section 2.1.
fn mpls(data: &[u8]) -> Option<Next> {
    let labels = data.as_chunks::<4>().0;
    let bottom = labels.iter().position(|label| label[2] & 1 != 0)?;
    Some((Layer::Unnamed, 4 * (bottom + 1)))
}

/// RFC 1661. The address and control bytes may be left out, and so may a protocol's leading zero.
fn ppp(data: &[u8]) -> Result<Next, Skipped> {
    let at = if data.starts_with(&[0xff, 3]) { 2 } else { 0 };
    let (protocol, length) = match data[at..] {
        [short, ..] if short & 1 != 0 => (short.into(), at + 1),
        [high, low, ..] => (u16::from_be_bytes([high, low]), at + 2),
        _ => return Err(Skipped::Header("PPP")),
    };
    match protocol {
        0x21 | 0x57 => Ok((Layer::Ip, length)),
        0x281 | 0x283 => Ok((MPLS, length)),
        other => Err(Skipped::Ppp(other)),
    }
}

/// RFC 2784 and RFC 2890, and PPTP's version 1 (RFC 2637).
fn gre(data: &[u8]) -> Option<Next> {
    let (flags, protocol) = (word(data, 0)?, word(data, 2)?);
    // A checksum, a key, a sequence number and PPTP's acknowledgement take a word each.
    let fields = match flags & 0x4007 {
        0 => flags & 0xb000,
        1 => flags & 0xb080,
        _ => return None,
    };
    // ERSPAN type I shares type II's number, but has no sequence number and no header.
    let inner = match protocol {
        ERSPAN_2 if flags & 0x1000 == 0 => Layer::Ethernet,
        _ => Layer::Typed(protocol),
    };
    Some((inner, 4 + 4 * fields.count_ones() as usize))
}

/// draft-foschiano-erspan-03: the frame type, and whether a platform's subheader follows.
fn erspan_3(data: &[u8]) -> Option<Next> {
    let last = word(data, 10)?;
    let length = 12 + 8 * usize::from(last & 1);
    match last >> 10 & 0x1f {
        0 => Some((Layer::Ethernet, length)),
        2 => Some((Layer::Ip, length)),
        _ => None,
    }
}

/// RFC 7348, and the generic protocol extension, whose flag says that it names the payload.
fn vxlan(data: &[u8]) -> Option<Next> {
    match *data {
        [flags, _, _, protocol, ..] if flags & 0x04 != 0 => Some((overlaid(protocol)?, 8)),
        _ => Some((Layer::Ethernet, 8)),
    }
}

/// RFC 8300, section 2.2.
fn nsh(data: &[u8]) -> Option<Next> {
    let [_, words, _, protocol] = *data.first_chunk()?;
    Some((overlaid(protocol)?, 4 * usize::from(words & 0x3f)))
}

/// The numbers that VXLAN's extension and NSH share.
fn overlaid(protocol: u8) -> Option<Layer> {
    match protocol {
        1 | 2 => Some(Layer::Ip),
        3 => Some(Layer::Ethernet),
        4 => Some(NSH),
        5 => Some(MPLS),
        _ => None,
    }
}

/// RFC 8926, section 3.4.
fn geneve(data: &[u8]) -> Option<Next> {
    let option_words = data.first().filter(|first| **first < 0x40)?;
    typed(data, 2, 8 + 4 * usize::from(*option_words))
}

/// 3GPP TS 29.281, section 5. Each extension header ends with the type of the next.
fn gtp(data: &[u8]) -> Option<Next> {
    let flags = data.first().filter(|flags| **flags >> 4 == 3)?;
    let mut length = if flags & 0x07 == 0 { 8 } else { 12 };
    while flags & 0x04 != 0 && *data.get(length - 1)? != 0 {
        length += 4 * usize::from(*data.get(length).filter(|words| **words > 0)?);
    }
    Some((Layer::Unnamed, length))
}

/// RFC 2661, section 3.1.
fn l2tp(data: &[u8]) -> Option<Next> {
    let flags = word(data, 0).filter(|flags| flags & 0x0f == 2)?;
    let has = |flag: u16| usize::from(flags & flag != 0);
    let mut length = 6 + 2 * has(0x4000) + 4 * has(0x0800);
    if has(0x0200) > 0 {
        length += 2 + usize::from(word(data, length)?);
    }
    Some((Layer::Ppp, length))
}

/// The sniffer protocol of MikroTik's routers: Ethernet, after a list of tags.
fn tzsp(data: &[u8]) -> Option<Next> {
    let mut at = word(data, 2).filter(|inner| *inner == 1).and(Some(4))?;
    loop {
        at += match data.get(at)? {
            0 => 1,
            1 => return Some((Layer::Ethernet, at + 1)),
            _ => 2 + usize::from(*data.get(at + 1)?),
        };
    }
}
