//! From the flags, and the SDP if there is any, to a session that can start.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use anyhow::{Context, bail, ensure};
use vtrate::sdp::{Path, Security};
use vtrate::srtp::Keys;
use vtrate::{Config, Peer, Session, SessionBuilder, UdpTransport};

use super::{Args, EndFlags, keys, signalling};
use crate::live::{Ends, Route, Voice};

pub(super) struct Setup {
    pub(super) config: Config,
    main: Leg,
    /// That of audio with ports of its own.
    audio: Option<Leg>,
    /// H.264 parameter sets that came in the SDP, as Annex B.
    pub(super) parameter_sets: Vec<u8>,
}

/// The addresses and keys of one RTP session.
struct Leg {
    rtp: Ends,
    peer_rtcp: Option<SocketAddr>,
    keys: Option<Keys>,
}

impl Leg {
    /// `peer` replaces the address in the peer's SDP.
    fn agreed(path: &Path, local: SocketAddr, peer: Option<SocketAddr>) -> anyhow::Result<Self> {
        let keys = match &path.security {
            Security::Plain => None,
            Security::Sdes(keys) => Some(keys.clone()),
            _ => bail!("the peer's SDP asks for DTLS, which this command does not speak"),
        };
        Ok(Self {
            rtp: Ends {
                local: SocketAddr::new(local.ip(), path.local.port()),
                peer: peer.unwrap_or(path.peer),
            },
            peer_rtcp: path.peer_rtcp.map(|rtcp| peer.map_or(rtcp, port_above)),
            keys,
        })
    }

    fn peer(&self, args: &Args) -> Peer {
        let mut peer = Peer::new(self.rtp.peer);
        if let Some(rtcp) = self.peer_rtcp {
            peer = peer.with_rtcp(rtcp);
        }
        if args.read_sdp.is_some() {
            peer = peer.with_any_source_port();
        }
        args.end.admit(peer)
    }

    fn route(&self) -> Route {
        let mut rtp = self.rtp;
        if rtp.local.ip().is_unspecified() && rtp.peer.is_ipv4() {
            rtp.local.set_ip(Ipv4Addr::UNSPECIFIED.into());
        }
        let local = port_above(rtp.local);
        let rtcp = self.peer_rtcp.map_or(rtp, |peer| Ends { local, peer });
        Route { rtp, rtcp }
    }
}

impl Setup {
    /// With SDP, this waits for the peer's file, and tells `voice` the codecs.
    pub(super) fn new(
        args: &Args,
        config: Config,
        local: SocketAddr,
        voice: &Voice,
    ) -> anyhow::Result<Self> {
        let same_version = |peer: &SocketAddr| peer.is_ipv4() == local.is_ipv4();
        let peer = args
            .peer
            .as_ref()
            .map(|peer| peer.resolve(same_version))
            .transpose()?;
        let setup = match signalling::negotiate(args, &config, local, peer)? {
            None => {
                let peer = peer.context("--peer is missing")?;
                let main = Leg {
                    rtp: Ends { local, peer },
                    peer_rtcp: args.end.no_rtcp_mux.then(|| port_above(peer)),
                    keys: args.srtp_keys.as_deref().map(keys::read).transpose()?,
                };
                Self {
                    config,
                    main,
                    audio: None,
                    parameter_sets: Vec::new(),
                }
            }
            Some(terms) => {
                voice.follow(&terms);
                let audio = terms.audio.as_ref().map(|path| {
                    let moved = peer.map(|peer| SocketAddr::new(peer.ip(), path.peer.port()));
                    Leg::agreed(path, local, moved.filter(|moved| *moved != path.peer))
                });
                Self {
                    main: Leg::agreed(&terms.video, local, peer)?,
                    audio: audio.transpose()?,
                    parameter_sets: terms.parameter_sets(),
                    config: terms.config,
                }
            }
        };
        ensure!(
            args.peer.is_some() || setup.main.rtp.peer != local,
            "the SDP names this end's own address {local}: give it to --read-sdp, with the sender as --peer"
        );
        for leg in setup.audio.iter().chain([&setup.main]) {
            let has_port = leg.peer_rtcp.is_none_or(|rtcp| rtcp.port() != 0);
            ensure!(has_port, vtrate::Error::NoRtcpPort);
        }
        Ok(setup)
    }

    /// `socket` is that of `--bind`. Any other port is bound here.
    pub(super) fn transport(
        &self,
        socket: UdpSocket,
        args: &Args,
    ) -> Result<UdpTransport, vtrate::Error> {
        let bind = |leg: &Leg| UdpTransport::bind(leg.rtp.local, leg.peer(args));
        let mut transport = match socket.local_addr()?.port() == self.main.rtp.local.port() {
            true => UdpTransport::new(socket, self.main.peer(args))?,
            false => bind(&self.main)?,
        };
        if let Some(audio) = &self.audio {
            transport = transport.with_audio(bind(audio)?);
        }
        args.end.mark(transport)
    }

    pub(super) fn route(&self) -> Route {
        self.main.route()
    }

    pub(super) fn audio_route(&self) -> Option<Route> {
        self.audio.as_ref().map(Leg::route)
    }

    pub(super) fn builder(self, flags: &EndFlags) -> SessionBuilder {
        let mut builder = flags.control(Session::builder(self.config.clone()), &self.config);
        if let Some(keys) = self.audio.and_then(|audio| audio.keys) {
            builder = builder.audio_keys(keys);
        }
        match self.main.keys {
            Some(keys) => builder.keys(keys),
            None => builder,
        }
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Ends { local, peer } = self.main.rtp;
        write!(f, "Call from {local} to {peer}, ")?;
        match &self.main.keys {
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
