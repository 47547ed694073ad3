//! The peer's description, read leniently: any line ends, any letter case, unknown lines skipped.

use std::net::{IpAddr, SocketAddr};

use sdp_types::{Attribute, Media, Session};
use vtrate_proto::{Direction, ExtensionId, Feature, Features, MirrorVersion};
use vtrate_units::{Bitrate, ClockRate, PayloadType};

use super::feedback::{self, OWN_ATTRIBUTE, TWCC_URI};
use super::format::Format;
use super::write::DIRECTIONS;
use super::{AudioCodec, Error, MAX_LEN, ecn};
use crate::srtp::Key;

const MAX_SECTIONS: usize = 64;

pub(super) struct Description(Session);

impl Description {
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        if text.len() > MAX_LEN {
            return Err(Error::TooLarge);
        }
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let tidy = text
            .split(['\n', '\r'])
            .map(tidy_line)
            .collect::<Vec<_>>()
            .join("\n");
        if tidy.trim_start().lines().next() != Some("v=0") {
            return Err(Error::NotSdp);
        }
        let session =
            Session::parse(tidy.as_bytes()).map_err(|error| Error::Syntax(error.to_string()))?;
        if session.medias.len() > MAX_SECTIONS {
            return Err(Error::TooLarge);
        }
        Ok(Self(session))
    }

    pub(super) fn sections(&self) -> impl Iterator<Item = Section<'_>> {
        let session = &self.0;
        session
            .medias
            .iter()
            .enumerate()
            .map(move |(index, media)| Section {
                session,
                media,
                index,
            })
    }

    /// The values of an attribute before the first section.
    #[cfg(feature = "webrtc")]
    pub(super) fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        values(&self.0.attributes, name)
    }

    /// The sections of a kind that are in use and carry RTP over UDP.
    pub(super) fn open(&self, kind: &str) -> impl Iterator<Item = Section<'_>> {
        self.sections().filter(move |section| {
            let protocol = section.protocol();
            section.media.media.eq_ignore_ascii_case(kind)
                && (section.media.port != 0 || section.has("bundle-only"))
                && protocol.trim_start_matches("UDP/TLS/").starts_with("RTP/")
        })
    }

    /// The sections with a port in the BUNDLE group of `section` (RFC 9143), in the group's order.
    pub(super) fn bundle(&self, section: Section<'_>) -> Vec<Section<'_>> {
        let mut groups = values(&self.0.attributes, "group").map(first_word);
        let group = groups.find(|(semantics, mids)| {
            semantics.eq_ignore_ascii_case("BUNDLE")
                && mids.split(' ').any(|mid| Some(mid) == section.mid())
        });
        let mids = group
            .into_iter()
            .flat_map(|(_, mids)| mids.split(' '))
            .take(MAX_SECTIONS);
        let members =
            mids.filter_map(|mid| self.sections().find(|member| member.mid() == Some(mid)));
        members.filter(|member| member.media.port != 0).collect()
    }
}

/// Empties the lines that negotiation does not need, so that a quirk in one cannot fail it, and
/// line numbers in errors stay right.
fn tidy_line(line: &str) -> String {
    let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\0');
    match line.split_once('=') {
        Some((key, value)) if key.len() == 1 => match key.to_ascii_lowercase().as_str() {
            "a" if value.is_empty() => String::new(),
            // Some room systems list no format for a control channel.
            "m" if value.split_whitespace().count() == 3 => tidy_line(&format!("{line} *")),
            key @ ("v" | "c" | "m" | "a") => format!(
                "{key}={}",
                value.split_whitespace().collect::<Vec<_>>().join(" ")
            ),
            "b" => format!("b={}", value.replace(' ', "")),
            _ => String::new(),
        },
        _ => line.into(),
    }
}

fn values<'a>(attributes: &'a [Attribute], name: &'a str) -> impl Iterator<Item = &'a str> {
    let named = attributes
        .iter()
        .filter(|line| line.attribute.trim().eq_ignore_ascii_case(name));
    named.map(|line| line.value.as_deref().unwrap_or("").trim())
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once(' ').unwrap_or((text, ""))
}

/// The names and values of a list such as `a=1; b=2`.
pub(super) fn parameters(list: &str) -> impl Iterator<Item = (&str, &str)> {
    (list.split([';', ' '])).filter_map(|pair| pair.split_once('='))
}

/// The value of `name` in such a list.
pub(super) fn parameter<'a>(list: &'a str, name: &str) -> Option<&'a str> {
    let found = parameters(list).find(|(key, _)| key.eq_ignore_ascii_case(name));
    found.map(|(_, value)| value)
}

/// Where in a description a line stands.
#[derive(Clone, Copy, Debug)]
pub(super) enum Scope {
    Session,
    Media,
}

/// One media section, with the session's lines as its defaults.
#[derive(Clone, Copy)]
pub(super) struct Section<'a> {
    session: &'a Session,
    pub(super) media: &'a Media,
    pub(super) index: usize,
}

impl<'a> Section<'a> {
    pub(super) fn values(self, name: &'a str) -> impl Iterator<Item = &'a str> {
        values(&self.media.attributes, name).chain(values(&self.session.attributes, name))
    }

    /// What the attributes called `name` say about one payload type.
    fn about(self, name: &'a str, number: PayloadType) -> impl Iterator<Item = &'a str> {
        let applies = move |target: &str| target == "*" || target.parse() == Ok(number.get());
        self.values(name)
            .map(first_word)
            .filter(move |(target, _)| applies(target))
            .map(|(_, value)| value)
    }

    pub(super) fn has(self, name: &'a str) -> bool {
        self.values(name).next().is_some()
    }

    pub(super) fn mid(self) -> Option<&'a str> {
        values(&self.media.attributes, "mid").next()
    }

    pub(super) fn protocol(self) -> String {
        self.media.proto.to_ascii_uppercase()
    }

    /// The same profile with feedback, if it is offered as an alternative (RFC 5939), and the `acfg`
    /// value that picks it. Mobile phones use TMMBR only after that.
    pub(super) fn feedback_alternative(self) -> Option<(String, String)> {
        let wanted = self.protocol() + "F";
        let number = self.values("tcap").find_map(|line| {
            let (first, protocols) = first_word(line);
            let place = protocols
                .split(' ')
                .position(|name| name.eq_ignore_ascii_case(&wanted))?;
            first.parse::<usize>().ok()?.checked_add(place)
        })?;
        let choice = self
            .values("pcfg")
            .map(first_word)
            .find_map(|(choice, terms)| {
                let mut transports = terms
                    .strip_prefix("t=")
                    .filter(|list| !list.contains(' '))?
                    .split('|');
                transports
                    .any(|listed| listed.parse() == Ok(number))
                    .then_some(choice)
            })?;
        Some((wanted, format!("{choice} t={number}")))
    }

    /// The profile that an answer to the section has.
    pub(super) fn answered_protocol(self) -> String {
        (self.feedback_alternative()).map_or_else(|| self.protocol(), |(protocol, _)| protocol)
    }

    pub(super) fn has_key(self) -> bool {
        self.keys().next().is_some()
    }

    /// Whether the section is for a presentation and not for the camera (RFC 4796).
    pub(super) fn is_slides(self) -> bool {
        self.values("content")
            .any(|content| content.eq_ignore_ascii_case("slides"))
    }

    /// The formats in the peer's order of preference, less those whose numbers read as RTCP.
    pub(super) fn formats(self) -> Vec<Format> {
        let mut numbers = Vec::new();
        for number in self
            .media
            .fmt
            .split(' ')
            .filter_map(|text| PayloadType::new(text.parse().ok()?))
        {
            if !numbers.contains(&number) && !(64..=95).contains(&number.get()) {
                numbers.push(number);
            }
        }
        numbers
            .into_iter()
            .filter_map(|number| self.format(number))
            .collect()
    }

    fn format(self, number: PayloadType) -> Option<Format> {
        let Some(map) = self.about("rtpmap", number).next() else {
            let fixed = AudioCodec::with_fixed_numbers()
                .into_iter()
                .find(|(fixed, _)| *fixed == number);
            let unnamed = || Format::new(number, &format!("#{number}"), ClockRate::VIDEO);
            return Some(fixed.map_or_else(unnamed, |(_, codec)| codec.format(number)));
        };
        let mut parts = map.split('/').map(str::trim);
        Some(Format {
            number,
            name: parts.next()?.into(),
            clock_rate: ClockRate::new(parts.next()?.parse().ok()?)?,
            channels: parts.next().map_or(Some(1), |count| count.parse().ok())?,
            parameters: self.about("fmtp", number).collect::<Vec<_>>().join(";"),
        })
    }

    /// The values of `rtcp-fb` for one payload type.
    pub(super) fn feedback(self, number: PayloadType) -> impl Iterator<Item = &'a str> {
        self.about("rtcp-fb", number)
    }

    /// What the peer supports for one payload type.
    pub(super) fn features(self, number: PayloadType) -> Features {
        let has_receiver_rtt = self
            .values("rtcp-xr")
            .any(|blocks| parameter(blocks, "rcvr-rtt").is_some());
        let others = [
            self.has("rtcp-rsize").then_some(Feature::ReducedSize),
            has_receiver_rtt.then_some(Feature::ReceiverRtt),
            self.has(OWN_ATTRIBUTE).then_some(Feature::Announce),
        ];
        let feedback = self.feedback(number).filter_map(feedback::named);
        let usable =
            |feature: &Feature| *feature != Feature::TransportCc || self.twcc_id().is_some();
        feedback
            .filter(usable)
            .chain(others.into_iter().flatten())
            .collect()
    }

    pub(super) fn twcc_id(self) -> Option<ExtensionId> {
        self.extension_id(TWCC_URI)
    }

    pub(super) fn extension_id(self, wanted: &str) -> Option<ExtensionId> {
        let mut maps = self.values("extmap").map(first_word);
        let (id, _) = maps.find(|(_, uri)| first_word(uri).0.eq_ignore_ascii_case(wanted))?;
        ExtensionId::new(id.split('/').next()?.parse().ok()?)
    }

    /// The value of `ecn-capable-rtp`, which only a media section can have.
    pub(super) fn ecn(self) -> Option<&'a str> {
        values(&self.media.attributes, ecn::ATTRIBUTE).next()
    }

    pub(super) fn mirror(self) -> Option<MirrorVersion> {
        parameter(self.values(OWN_ATTRIBUTE).next()?, "mirror")?
            .parse()
            .ok()
            .map(MirrorVersion)
    }

    /// Which ways the stream flows, as the peer sees it.
    pub(super) fn direction(self) -> Direction {
        let stated = |attributes| {
            DIRECTIONS
                .iter()
                .find(|(_, name)| values(attributes, name).next().is_some())
        };
        let found = stated(&self.media.attributes).or(stated(&self.session.attributes));
        found.map_or(Direction::SendRecv, |(direction, _)| *direction)
    }

    /// The lowest of the `b=` lines of a kind, whose unit is `bps`.
    pub(super) fn bandwidth(self, scope: Scope, kind: &str, bps: u64) -> Option<Bitrate> {
        let lines = match scope {
            Scope::Session => self.session.bandwidths.iter(),
            Scope::Media => self.media.bandwidths.iter(),
        };
        let named = lines.filter(|line| line.bwtype.eq_ignore_ascii_case(kind));
        named
            .map(|line| Bitrate::from_bps(line.bandwidth.saturating_mul(bps)))
            .min()
    }

    /// The section's `b=` line of a kind, in bit/s, or else the session's.
    pub(super) fn own_bandwidth(self, kind: &str) -> Option<Bitrate> {
        let mut lines = self.media.bandwidths.iter().chain(&self.session.bandwidths);
        let line = lines.find(|line| line.bwtype.eq_ignore_ascii_case(kind))?;
        Some(Bitrate::from_bps(line.bandwidth))
    }

    pub(super) fn rtp_address(self) -> Result<SocketAddr, Error> {
        let connection = self
            .media
            .connections
            .first()
            .or(self.session.connection.as_ref());
        let ip = connection.and_then(|line| unicast(&line.connection_address));
        Ok(SocketAddr::new(
            ip.ok_or(Error::NoAddress)?,
            self.media.port,
        ))
    }

    /// Where RTCP goes when it has its own port (RFC 3605).
    pub(super) fn rtcp_address(self) -> Result<SocketAddr, Error> {
        let rtp = self.rtp_address()?;
        let mut words = self.values("rtcp").next().unwrap_or("").split(' ');
        let port = words
            .next()
            .and_then(|port| port.parse().ok())
            .filter(|port| *port != 0);
        let port = port
            .or(rtp.port().checked_add(1))
            .ok_or(Error::UnusableAddress(rtp))?;
        let usable = |ip: &IpAddr| !ip.is_unspecified() && ip.is_ipv4() == rtp.is_ipv4();
        Ok(SocketAddr::new(
            words
                .nth(2)
                .and_then(unicast)
                .filter(usable)
                .unwrap_or(rtp.ip()),
            port,
        ))
    }

    /// The usable SDES keys (RFC 4568) with their tags, in the peer's order of preference.
    pub(super) fn keys(self) -> impl Iterator<Item = (u32, Key)> + 'a {
        self.values("crypto").filter_map(|line| {
            let mut words = line.split(' ');
            let (tag, suite) = (words.next()?.parse().ok()?, words.next()?);
            let (key, lifetime_and_mki) = words
                .next()
                .map(|key| key.split_once('|').unwrap_or((key, "")))?;
            // Other session parameters change the packet format or switch protection off.
            let harmless = |word: &str| word.starts_with('-') || parameter(word, "WSH").is_some();
            let usable = !lifetime_and_mki.contains(':') && words.all(harmless);
            Some((
                tag,
                format!("{suite} {key}").parse().ok().filter(|_| usable)?,
            ))
        })
    }
}

fn unicast(text: &str) -> Option<IpAddr> {
    let ip: IpAddr = text.trim_matches(['[', ']']).parse().ok()?;
    (!ip.is_multicast()).then_some(ip)
}
