//! The four ports of a call's media: RTP and RTCP of two streams.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::Range;

const COUNT: u16 = 4;
/// RTP's customary range. It lies under the ports that systems hand out by themselves, so one that
/// video takes later is likely to be free still.
const USUAL: Range<u16> = 16_384..32_768;
const TRIES: usize = 100;

/// Ports that are kept from others while an offer waits for its answer.
#[derive(Debug)]
pub(super) struct Ports {
    pub(super) first: SocketAddr,
    held: Vec<UdpSocket>,
}

impl Ports {
    pub(super) fn reserve(ip: IpAddr, first: Option<u16>) -> Result<Self, vtrate::Error> {
        if let Some(port) = first {
            return Self::bind((ip, port).into());
        }
        let random = RandomState::new();
        let port = |turn| {
            USUAL.start + random.hash_one(turn) as u16 % (USUAL.len() as u16 / COUNT) * COUNT
        };
        let bind = |turn| Self::bind((ip, port(turn)).into());
        (1..TRIES).fold(bind(0), |so_far, turn| so_far.or_else(|_| bind(turn)))
    }

    /// Lets the session bind them.
    pub(super) fn release(&mut self) {
        self.held.clear();
    }

    fn bind(first: SocketAddr) -> Result<Self, vtrate::Error> {
        let bind = |offset| {
            let address = SocketAddr::new(first.ip(), first.port() + offset);
            UdpSocket::bind(address).map_err(|cause| vtrate::Error::Bind { address, cause })
        };
        let held = (0..COUNT).map(bind).collect::<Result<_, _>>()?;
        Ok(Self { first, held })
    }
}
