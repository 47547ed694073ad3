//! Names for the packets that yield no datagram.

use std::fmt;

/// What a packet held in place of a datagram, at the deepest layer that was reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Skipped {
    /// A link type, by its number in the registry of tcpdump.org.
    Link(u32),
    /// An EtherType, on a link or in a tunnel's header.
    EtherType(u16),
    /// A protocol inside PPP.
    Ppp(u16),
    /// A protocol inside IP.
    Ip(u8),
    /// Control traffic of a link or a tunnel, such as spanning tree.
    Control,
    /// An IP fragment other than the first, which stands for them all.
    LaterFragment,
    /// TCP in which no framing of RTP was found.
    Tcp,
    /// TLS, as a TURN relay may use.
    Tls,
    /// WireGuard.
    WireGuard,
    /// A header that is cut off, damaged or of an unknown version.
    Header(&'static str),
    /// More layers than are followed.
    TooDeep,
}

impl Skipped {
    pub(super) const ESP: Self = Self::Ip(50);

    /// Whether such a packet can carry RTP, so that a stream may be missing from the results.
    pub fn may_hide_rtp(self) -> bool {
        match self {
            Self::Control | Self::LaterFragment | Self::Tcp => false,
            // Protocols from 0x8000 on negotiate the link (RFC 1661, section 2).
            Self::Ppp(protocol) => protocol < 0x8000,
            _ => self.housekeeping().is_none(),
        }
    }

    fn housekeeping(self) -> Option<&'static str> {
        Some(match self {
            Self::EtherType(0x0806 | 0x8035) => "ARP",
            Self::EtherType(0x8809) => "LACP",
            Self::EtherType(0x8863) => "PPPoE discovery",
            Self::EtherType(0x888e) => "EAPOL",
            Self::EtherType(0x88cc) => "LLDP",
            Self::EtherType(0x88f7) => "PTP",
            Self::Ip(1 | 58) => "ICMP",
            Self::Ip(2) => "IGMP",
            Self::Ip(89) => "OSPF",
            Self::Ip(103) => "PIM",
            Self::Ip(112) => "VRRP",
            _ => return None,
        })
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            _ if let Some(name) = self.housekeeping() => f.write_str(name),
            Self::Link(number @ (105 | 127)) => write!(f, "link type {number} (Wi-Fi)"),
            Self::Link(number) => write!(f, "link type {number}"),
            Self::EtherType(0x88e5) => f.write_str("encrypted MACsec"),
            Self::EtherType(number) => write!(f, "EtherType {number:#06x}"),
            Self::Ppp(number) => write!(f, "PPP protocol {number:#06x}"),
            Self::ESP => f.write_str("IPsec ESP"),
            Self::Ip(132) => f.write_str("SCTP"),
            Self::Ip(number) => write!(f, "IP protocol {number}"),
            Self::Control => f.write_str("link control"),
            Self::LaterFragment => f.write_str("later IP fragments"),
            Self::Tcp => f.write_str("TCP without RTP"),
            Self::Tls => f.write_str("TLS"),
            Self::WireGuard => f.write_str("WireGuard"),
            Self::Header(name) => write!(f, "{name} with a short or unknown header"),
            Self::TooDeep => f.write_str("tunnels nested too deeply"),
        }
    }
}
