//! This end's description.

use std::net::IpAddr;

use sdp_types::{Attribute, Bandwidth, Connection, Media, Origin, Session, Time};
use vtrate_proto::{Config, Direction, ExtensionId, Feature, Features, LossHandling, Overhead};
use vtrate_units::{Bitrate, bytes};

use super::ecn::{self, Initiation};
use super::feedback::{FEEDBACK, ORIENTATION_URI, OWN_ATTRIBUTE, SEND_TIME_URI, TWCC_URI};
use super::format::Format;
use super::history::{Line, Version};
use crate::srtp::Key;

pub(super) const DIRECTIONS: [(Direction, &str); 4] = [
    (Direction::SendRecv, "sendrecv"),
    (Direction::SendOnly, "sendonly"),
    (Direction::RecvOnly, "recvonly"),
    (Direction::Inactive, "inactive"),
];

/// The part of a full packet that is payload, which is all that TIAS counts (RFC 3890).
pub(super) fn payload_share(config: &Config) -> f64 {
    match config.overhead {
        Overhead::PerPacket(below) => (config.max_packet - bytes(12)) / (config.max_packet + below),
        _ => 1.0,
    }
}

/// Joins sections into a description. `bundle` lists the mids that share a port, leader first.
pub(super) fn description(
    version: &Version,
    origin: IpAddr,
    address: IpAddr,
    bundle: &[&str],
    sections: Vec<Draft>,
) -> String {
    let mut session = Session::new(Origin::with_ip_addr(version.id, version.count, origin), "-");
    session.set_connection(Connection::from_ip_addr(address));
    session.add_time(Time::new(0, 0));
    if !bundle.is_empty() {
        session.add_attribute_with_value("group", format!("BUNDLE {}", bundle.join(" ")));
    }
    session.add_medias(sections.into_iter().map(|draft| draft.0));
    let mut text = Vec::new();
    session
        .write(&mut text)
        .expect("writing to memory cannot fail");
    String::from_utf8_lossy(&text).into_owned()
}

/// A media section in the making.
pub(super) struct Draft(Media);

impl Draft {
    pub(super) fn new(kind: &str, port: u16, protocol: &str, formats: &[Format]) -> Self {
        let numbers: Vec<_> = formats
            .iter()
            .map(|format| format.number.to_string())
            .collect();
        let mut draft = Self::bare(kind, port, protocol, &numbers.join(" "));
        for Format {
            number,
            name,
            clock_rate,
            channels,
            parameters,
        } in formats
        {
            let channels = if *channels > 1 {
                format!("/{channels}")
            } else {
                String::new()
            };
            draft.add(
                "rtpmap",
                format!("{number} {name}/{}{channels}", clock_rate.hertz()),
            );
            if !parameters.is_empty() {
                draft.add("fmtp", format!("{number} {parameters}"));
            }
        }
        draft
    }

    /// Turns down a section, or ends its stream (RFC 3264 sections 6 and 8.2).
    pub(super) fn closing(line: &Line) -> Self {
        Self::bare(&line.kind, 0, &line.protocol, &line.formats)
    }

    fn bare(kind: &str, port: u16, protocol: &str, formats: &str) -> Self {
        Self(Media {
            media: kind.into(),
            port,
            num_ports: None,
            proto: protocol.into(),
            fmt: formats.into(),
            media_title: None,
            connections: Vec::new(),
            bandwidths: Vec::new(),
            key: None,
            attributes: Vec::new(),
        })
    }

    pub(super) fn add(&mut self, name: &str, value: impl ToString) {
        self.0.add_attribute(Attribute::with_value(name, value));
    }

    /// Adds an attribute as it stands after `a=`.
    pub(super) fn add_line(&mut self, line: &str) {
        self.0.add_attribute(Attribute::new(line));
    }

    /// Puts both streams in one `MediaStream` (RFC 8830), which a browser plays in sync.
    pub(super) fn add_track(&mut self) {
        self.add("msid", format!("vtrate {}", self.0.media));
    }

    pub(super) fn add_key(&mut self, tag: u32, key: &Key) {
        self.add("crypto", format!("{tag} {}", key.reveal()));
    }

    pub(super) fn add_direction(&mut self, direction: Direction) {
        let named = DIRECTIONS.iter().filter(|(listed, _)| *listed == direction);
        named.for_each(|(_, name)| self.add_line(name));
    }

    /// Adds what `config` says about video. Feedback applies to each of `codecs`.
    pub(super) fn add_video(&mut self, config: &Config, codecs: &[Format]) {
        let (video, has) = (&config.video, |feature| config.features.has(feature));
        self.add_direction(video.direction);
        for (feature, name) in FEEDBACK.into_iter().filter(|(feature, _)| has(*feature)) {
            let packet_rate = config.negotiated.and_then(|terms| terms.max_packet_rate);
            let name = match packet_rate.filter(|_| feature == Feature::Tmmbr) {
                Some(most) => format!("{name} smaxpr={most}"),
                None => name.into(),
            };
            match feature {
                // RFC 8888 section 6 allows only the wildcard.
                Feature::Ccfb => self.add("rtcp-fb", format!("* {name}")),
                _ => codecs
                    .iter()
                    .for_each(|codec| self.add("rtcp-fb", format!("{} {name}", codec.number))),
            }
        }
        if has(Feature::TransportCc) {
            self.add(
                "extmap",
                format!("{} {TWCC_URI}", video.transport_cc_id.get()),
            );
        }
        if let Some(id) = video.orientation_id {
            self.add("extmap", format!("{} {ORIENTATION_URI}", id.get()));
        }
        if has(Feature::ReceiverRtt) {
            self.add("rtcp-xr", "rcvr-rtt=all");
        }
        match video.on_loss {
            _ if !has(Feature::Announce) => {}
            LossHandling::Mirror(version) => {
                self.add(OWN_ATTRIBUTE, format!("version=1;mirror={}", version.0))
            }
            _ => self.add(OWN_ATTRIBUTE, "version=1"),
        }
    }

    pub(super) fn add_send_time(&mut self, id: Option<ExtensionId>) {
        (id.iter()).for_each(|id| self.add("extmap", format!("{} {SEND_TIME_URI}", id.get())));
    }

    /// Lets per-packet feedback cover the audio of a bundle. A browser's estimator counts audio only
    /// then, and Chromium wants the same kind of feedback in every section.
    pub(super) fn add_audio_feedback(
        &mut self,
        features: Features,
        id: ExtensionId,
        formats: &[Format],
    ) {
        let is_named = self.0.attributes.iter().any(|it| it.attribute == "rtcp-fb");
        if features.has(Feature::Ccfb) && !is_named {
            self.add("rtcp-fb", "* ack ccfb");
        }
        if features.has(Feature::TransportCc) {
            for codec in formats.iter().filter(|it| !it.is_dtmf()) {
                self.add("rtcp-fb", format!("{} transport-cc", codec.number));
            }
            self.add("extmap", format!("{} {TWCC_URI}", id.get()));
        }
    }

    /// Adds ECN if `config` allows it. RFC 8888 section 7 wants its feedback named beside it, as
    /// video has it already.
    pub(super) fn add_ecn(&mut self, config: &Config, initiation: Initiation) {
        if let Some(value) = ecn::value(config, initiation) {
            if self.0.media == "audio" {
                self.add("rtcp-fb", "* ack ccfb");
            }
            self.add(ecn::ATTRIBUTE, value);
        }
    }

    /// Names the most that this end takes, which is no more than its level allows.
    pub(super) fn add_max_rate(&mut self, config: &Config, level: Option<Bitrate>) {
        let most = config.receive_limits.unwrap_or(config.limits).max();
        let most = level.map_or(most, |level| level.min(most));
        let payload = (most.bps() as f64 * payload_share(config)).ceil() as u64;
        self.add_bandwidth("AS", most.bps() / 1000);
        self.add_bandwidth("TIAS", payload);
    }

    pub(super) fn add_bandwidth(&mut self, kind: &str, bandwidth: u64) {
        let bwtype = kind.into();
        self.0.add_bandwidth(Bandwidth { bwtype, bandwidth });
    }
}
