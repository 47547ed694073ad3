//! From the flags, and the SDP if there is any, to a session that can start.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use anyhow::{Context, bail, ensure};
use vtrate::sdp::Security;
use vtrate::srtp::Keys;
use vtrate::{CircuitBreakers, Config, Direction, Peer, Session, SessionBuilder, UdpTransport};
use vtrate_media::{Codec, CodecError, Decoder, Primed};
use vtrate_units::PayloadType;

use super::{Args, keys, signalling};
use crate::Usage;
use crate::flags::CallFlags;
use crate::live::{Ends, Route};

/// The settings that the flags ask for.
pub(super) fn config(args: &Args, codec: Codec) -> Result<Config, Usage> {
    let mut config = Config::default();
    args.call.apply(&mut config)?;
    let rtx = match args.payload_type.get() {
        96..127 => args.payload_type.get() + 1,
        _ => 97,
    };
    config.video.payload_type = args.payload_type.into();
    config.video.rtx = PayloadType::new(rtx).map(Into::into);
    config.video.on_loss = codec.loss_handling();
    config.receive_limits = args.call.max_rate.map(|_| config.limits);
    if args.no_circuit_breakers {
        config.circuit_breakers = CircuitBreakers::Off;
    }
    if args.call.video.is_none() {
        config.video.direction = Direction::RecvOnly;
    }
    config.check().map_err(|error| Usage(error.to_string()))?;
    Ok(config)
}

pub(super) struct Setup {
    pub(super) config: Config,
    rtp: Ends,
    peer_rtcp: Option<SocketAddr>,
    keys: Option<Keys>,
    /// H.264 parameter sets that came in the SDP, as Annex B.
    parameter_sets: Vec<u8>,
}

impl Setup {
    /// With SDP, this waits for the peer's file.
    pub(super) fn new(args: &Args, config: Config, local: SocketAddr) -> anyhow::Result<Self> {
        let same_version = |peer: &SocketAddr| peer.is_ipv4() == local.is_ipv4();
        let peer = args
            .peer
            .as_ref()
            .map(|peer| peer.resolve(same_version))
            .transpose()?;
        let mut parameter_sets = Vec::new();
        let (config, peer, peer_rtcp, keys) =
            match signalling::negotiate(args, &config, local, peer)? {
                None => {
                    let peer = peer.context("--peer is missing")?;
                    let keys = args.srtp_keys.as_deref().map(keys::read).transpose()?;
                    (
                        config,
                        peer,
                        args.no_rtcp_mux.then(|| port_above(peer)),
                        keys,
                    )
                }
                Some(terms) => {
                    parameter_sets.extend(terms.parameter_sets());
                    let keys = match terms.video.security {
                        Security::Plain => None,
                        Security::Sdes(keys) => Some(keys),
                        _ => {
                            bail!("the peer's SDP asks for DTLS, which this command does not speak")
                        }
                    };
                    let rtcp = (terms.video.peer_rtcp).map(|rtcp| peer.map_or(rtcp, port_above));
                    (terms.config, peer.unwrap_or(terms.video.peer), rtcp, keys)
                }
            };
        ensure!(
            args.peer.is_some() || peer != local,
            "the SDP names this end's own address {local}: give it to --read-sdp, with the sender as --peer"
        );
        ensure!(
            peer_rtcp.is_none_or(|rtcp| rtcp.port() != 0),
            vtrate::Error::NoRtcpPort
        );
        Ok(Self {
            config,
            rtp: Ends { local, peer },
            peer_rtcp,
            keys,
            parameter_sets,
        })
    }

    pub(super) fn transport(
        &self,
        socket: UdpSocket,
        args: &Args,
    ) -> Result<UdpTransport, vtrate::Error> {
        let mut peer = Peer::new(self.rtp.peer);
        if let Some(rtcp) = self.peer_rtcp {
            peer = peer.with_rtcp(rtcp);
        }
        if args.any_source_port || args.read_sdp.is_some() {
            peer = peer.with_any_source_port();
        }
        if args.latch {
            peer = peer.with_latching();
        }
        let transport = UdpTransport::new(socket, peer)?;
        args.dscp
            .into_iter()
            .try_fold(transport, UdpTransport::with_dscp)
    }

    pub(super) fn decoder(&self, codec: Codec) -> Result<Box<dyn Decoder>, CodecError> {
        let decoder = codec.decoder(&self.config.video)?;
        Ok(Box::new(Primed::new(decoder, self.parameter_sets.clone())))
    }

    pub(super) fn route(&self) -> Route {
        let mut rtp = self.rtp;
        if rtp.local.ip().is_unspecified() && rtp.peer.is_ipv4() {
            rtp.local.set_ip(Ipv4Addr::UNSPECIFIED.into());
        }
        let local = port_above(rtp.local);
        let rtcp = self.peer_rtcp.map_or(rtp, |peer| Ends { local, peer });
        Route { rtp, rtcp }
    }

    pub(super) fn builder(self, flags: &CallFlags) -> SessionBuilder {
        let limits = self.config.limits;
        let builder = match flags.peer_controller(limits) {
            Some(controller) => Session::builder(self.config).controller(controller),
            None => Session::builder(self.config),
        };
        match self.keys {
            Some(keys) => builder.keys(keys),
            None => builder,
        }
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Call from {} to {}, ", self.rtp.local, self.rtp.peer)?;
        match &self.keys {
            Some(keys) => write!(f, "encrypted with {}", keys.send.suite()),
            None => f.write_str("not encrypted"),
        }
    }
}

fn port_above(address: SocketAddr) -> SocketAddr {
    let mut above = address;
    above.set_port(address.port().wrapping_add(1));
    above
}
