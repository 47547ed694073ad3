//! The lines of ICE (RFC 8839) and DTLS (RFC 8842), in descriptions and in fragments (RFC 8840).

use std::net::{Ipv4Addr, SocketAddr};

use vtrate_proto::Direction;

pub(crate) use super::choice::Role;
use super::history::{History, Line};
use super::local::Stack;
use super::read::{Description, Section};
use super::{Error, Local, Offer, Terms};

/// With candidates, the address of a section means nothing (RFC 8840 section 4.1.1).
const PLACEHOLDER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 9);
/// Candidates of one description that are looked at. A browser repeats its own in each section.
const MAX_CANDIDATE_LINES: usize = 512;
/// Fingerprints of one description that are looked at.
const MAX_FINGERPRINTS: usize = 16;

/// Which end starts the DTLS handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Setup {
    Active,
    Passive,
    Either,
}

impl Setup {
    fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Passive => "passive",
            Self::Either => "actpass",
        }
    }
}

/// Whether an end may have more candidates to come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Gathering {
    Running,
    Complete,
}

/// What an end says about ICE.
pub(crate) struct IceLines {
    pub(crate) ufrag: String,
    pub(crate) password: String,
    /// Each starts with `candidate:`.
    pub(crate) candidates: Vec<String>,
    pub(crate) gathering: Gathering,
    pub(crate) is_lite: bool,
}

impl IceLines {
    fn attributes(&self) -> impl Iterator<Item = String> {
        let credentials = [
            format!("ice-ufrag:{}", self.ufrag),
            format!("ice-pwd:{}", self.password),
        ];
        let end = (self.gathering == Gathering::Complete).then(|| "end-of-candidates".into());
        (credentials
            .into_iter()
            .chain(self.candidates.iter().cloned()))
        .chain(end)
    }

    /// Adds to a description or a fragment what may stand only above its sections.
    pub(crate) fn announce(&self, text: &str) -> String {
        text.replacen("\nm=", "\na=ice-lite\r\nm=", usize::from(self.is_lite))
    }

    /// These lines as a fragment of the call that has `terms`.
    pub(crate) fn fragment(&self, terms: &Terms) -> String {
        let mut text = String::from("a=ice-options:trickle\r\n");
        if let Some((_, line)) = carrier(&terms.history) {
            text += &format!("m={} 9 {} {}\r\n", line.kind, line.protocol, line.formats);
            text.extend(line.mid.iter().map(|mid| format!("a=mid:{mid}\r\n")));
        }
        text.extend(self.attributes().map(|line| format!("a={line}\r\n")));
        self.announce(&text)
    }
}

/// The peer's ICE lines. A fragment may have candidates alone.
pub(crate) struct PeerIce {
    /// The user name fragment and the password.
    pub(crate) credentials: Option<(String, String)>,
    pub(crate) candidates: Vec<String>,
}

impl PeerIce {
    pub(crate) fn of_fragment(text: &str) -> Result<Self, Error> {
        let fragment = Description::parse(&format!("v=0\n{text}"))?;
        Self::read(&fragment, fragment.sections().next())
    }

    fn read(peer: &Description, carrier: Option<Section<'_>>) -> Result<Self, Error> {
        let value = |name| match carrier {
            Some(section) => section.values(name).next(),
            None => peer.values(name).next(),
        };
        // A colon would shift the parts of a STUN user name. Some stacks use more characters than ICE has.
        let is_usable = |text: &str| {
            (1..=256).contains(&text.len())
                && text.bytes().all(|it| it.is_ascii_graphic() && it != b':')
        };
        let credentials = match (value("ice-ufrag"), value("ice-pwd")) {
            (None, None) => None,
            (Some(ufrag), Some(password)) if is_usable(ufrag) && is_usable(password) => {
                Some((ufrag.into(), password.into()))
            }
            _ => return Err(Error::NoIceCredentials),
        };
        let is_ours = |it: &Section<'_>| {
            (it.values("ice-ufrag").next()).is_none_or(|ufrag| Some(ufrag) == value("ice-ufrag"))
        };
        let sections = peer.sections().filter(is_ours);
        let candidates =
            (peer.values("candidate")).chain(sections.flat_map(|it| it.values("candidate")));
        Ok(Self {
            credentials,
            candidates: (candidates.take(MAX_CANDIDATE_LINES))
                .map(|it| format!("candidate:{it}"))
                .collect(),
        })
    }
}

/// What the peer's description says about the transport.
pub(crate) struct PeerTransport {
    pub(crate) ice: PeerIce,
    pub(crate) is_ice_lite: bool,
    /// As they stand after `fingerprint:`.
    pub(crate) fingerprints: Vec<String>,
    pub(crate) setup: Option<Setup>,
}

impl PeerTransport {
    pub(crate) fn read(local: &Local, text: &str, role: Role) -> Result<Self, Error> {
        let mut local = local.clone();
        (local.stack, local.rtcp_mux) = (Stack::WebRtc, true);
        let peer = Description::parse(text)?;
        // An answer can decline audio that stands apart. After an offer it is too late for that.
        let (carrier, apart) = local.carriers(&peer, &local.choose(&peer, role)?);
        if !carrier.has("fingerprint") {
            return Err(Error::NoFingerprint);
        }
        if !carrier.has("rtcp-mux") || (role == Role::Answer && apart.is_some()) {
            return Err(Error::NotBundled);
        }
        let fingerprints = carrier.values("fingerprint").take(MAX_FINGERPRINTS);
        Ok(Self {
            ice: PeerIce::read(&peer, Some(carrier))?,
            is_ice_lite: carrier.has("ice-lite"),
            fingerprints: fingerprints.map(Into::into).collect(),
            setup: carrier.values("setup").next().and_then(|text| {
                let mut all = [Setup::Active, Setup::Passive, Setup::Either].into_iter();
                all.find(|it| it.name().eq_ignore_ascii_case(text))
            }),
        })
    }
}

impl Local {
    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// This end as its next description for WebRTC shows it.
    pub(crate) fn over_webrtc(&self, ice: &IceLines, fingerprint: &str, setup: Setup) -> Self {
        let mut local = self.clone();
        (local.stack, local.suites, local.rtcp_mux) = (Stack::WebRtc, None, true);
        (local.address, local.audio_port) = (PLACEHOLDER, PLACEHOLDER.port());
        local.config.video.flexfec.get_or_insert_default();
        if ice.is_lite {
            let audio = local.config.audio.as_mut().map(|it| &mut it.direction);
            for direction in [&mut local.config.video.direction].into_iter().chain(audio) {
                *direction = match direction.receives() {
                    true => Direction::RecvOnly,
                    false => Direction::Inactive,
                };
            }
        }
        local.attributes.extend([
            format!("fingerprint:{fingerprint}"),
            format!("setup:{}", setup.name()),
            "ice-options:trickle".into(),
        ]);
        local.attributes.extend(ice.attributes());
        local
    }
}

impl Offer {
    /// The place of the section that its candidates belong to.
    pub(crate) fn carrier_index(&self) -> usize {
        carrier(&self.history).map_or(0, |(index, _)| index)
    }
}

impl Terms {
    /// The same.
    pub(crate) fn carrier_index(&self) -> usize {
        carrier(&self.history).map_or(0, |(index, _)| index)
    }
}

fn carrier(history: &History) -> Option<(usize, &Line)> {
    let open = history
        .lines
        .iter()
        .enumerate()
        .filter(|(_, it)| it.stream.is_some());
    open.min_by_key(|(_, line)| line.stream != history.leader)
}
