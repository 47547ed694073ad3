//! What all the streams of a call share. Settings of one stream stay with that stream.

use vtrate_units::{DataSize, PayloadType, TimeDelta, bytes, millis};

use crate::announce::Announcement;
use crate::config::{
    Agreement, Config, EcnMode, ExtensionId, Feature, Features, MidExtension, Negotiated, Overhead,
    RtcpBudget,
};
use crate::event::MediaKind;
use crate::outbox::Outbox;
use crate::packet_limit::PacketLimit;
use crate::rtp;
use crate::rtt::Rtt;

/// The usual wait for the next per-packet report: about one frame.
const FEEDBACK_WAIT: TimeDelta = millis(30);

/// The two formats of per-packet feedback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FeedbackFormat {
    /// RFC 8888.
    Ccfb,
    /// By transport-wide sequence number.
    Twcc,
}

/// The path, what the peer understands, and the way to the app.
pub(crate) struct Context {
    features: Features,
    agreement: Agreement,
    negotiated_ecn: Option<EcnMode>,
    video_rtcp: RtcpBudget,
    audio_rtcp: RtcpBudget,
    pub(crate) mid: Option<MidExtension>,
    packet_limit: PacketLimit,
    /// What that limit leaves beside a MID.
    pub(crate) max_packet: DataSize,
    pub(crate) overhead: Overhead,
    pub(crate) feedback_interval: Option<TimeDelta>,
    pub(crate) twcc_id: ExtensionId,
    pub(crate) orientation_id: Option<ExtensionId>,
    /// What the peer said about itself, if it is vtrate.
    pub(crate) peer: Option<Announcement>,
    pub(crate) rtt: Rtt,
    pub(crate) events: Outbox,
}

impl Context {
    pub(crate) fn new(config: &Config) -> Self {
        let terms = Negotiated::of(config);
        let mut cx = Self {
            features: config.features,
            agreement: config.agreement,
            negotiated_ecn: terms.ecn,
            video_rtcp: terms.video_rtcp,
            audio_rtcp: terms.audio_rtcp,
            mid: terms.mid,
            packet_limit: PacketLimit::new(config.max_packet),
            max_packet: config.max_packet,
            overhead: config.overhead,
            feedback_interval: config.feedback_interval,
            twcc_id: config.video.transport_cc_id,
            orientation_id: config.video.orientation_id,
            peer: None,
            rtt: Rtt::default(),
            events: Outbox::default(),
        };
        cx.set_packet_limit(cx.packet_limit);
        cx
    }

    /// Takes what a later offer can change.
    pub(crate) fn follow(&mut self, terms: &Negotiated) {
        self.negotiated_ecn = terms.ecn;
        (self.video_rtcp, self.audio_rtcp) = (terms.video_rtcp, terms.audio_rtcp);
    }

    /// Takes the features and header extensions of a later offer. Returns whether the features differ.
    pub(crate) fn follow_features(&mut self, config: &Config) -> bool {
        (self.agreement, self.twcc_id) = (config.agreement, config.video.transport_cc_id);
        self.mid = Negotiated::of(config).mid;
        self.orientation_id = config.video.orientation_id;
        self.set_packet_limit(self.packet_limit);
        self.peer
            .take_if(|_| !config.features.has(Feature::Announce));
        std::mem::replace(&mut self.features, config.features) != config.features
    }

    pub(crate) fn rtcp_budget(&self, media: MediaKind) -> RtcpBudget {
        match media {
            MediaKind::Audio => self.audio_rtcp,
            _ => self.video_rtcp,
        }
    }

    pub(crate) fn extension_ids(&self) -> rtp::ExtensionIds {
        rtp::ExtensionIds {
            twcc: self.twcc_id,
            orientation: self.orientation_id,
            mid: self.mid.as_ref().map(|mid| mid.id),
        }
    }

    /// The extension's number and the MID, if packets of `media` carry one.
    pub(crate) fn mid_of(&self, media: MediaKind) -> Option<(ExtensionId, &str)> {
        self.mid.as_ref()?.of(media)
    }

    pub(crate) fn packet_limit(&self) -> PacketLimit {
        self.packet_limit
    }

    pub(crate) fn set_packet_limit(&mut self, limit: PacketLimit) {
        let room = |media| rtp::extension_length(0, self.mid_of(media));
        let room = room(MediaKind::Video).max(room(MediaKind::Audio));
        (self.packet_limit, self.max_packet) = (limit, limit.get() - bytes(room));
    }

    pub(crate) fn has(&self, feature: Feature) -> bool {
        self.features.has(feature)
    }

    /// The message with which rates are asked for.
    pub(crate) fn rate_request(&self) -> Option<Feature> {
        ([Feature::Tmmbr, Feature::Remb].into_iter()).find(|feature| self.has(*feature))
    }

    pub(crate) fn is_negotiated(&self) -> bool {
        self.agreement == Agreement::Negotiated
    }

    /// Whether the peer is another stack that sends all its streams in one bundle, as a browser does.
    pub(crate) fn is_strangers_bundle(&self) -> bool {
        self.is_negotiated() && self.mid.is_some() && !self.has(Feature::Announce)
    }

    /// Whether a feature that could confuse a stranger may be used.
    pub(crate) fn agreed(&self, feature: Feature) -> bool {
        self.has(feature) && (self.is_negotiated() || self.peer.is_some())
    }

    /// Whether both ends are vtrate and know RFC 8888, so that TWCC is not needed.
    pub(crate) fn both_know_ccfb(&self) -> bool {
        self.has(Feature::Ccfb) && self.peer.is_some_and(|peer| peer.knows_ccfb)
    }

    /// The most that the peer takes of ECN.
    pub(crate) fn peer_ecn(&self) -> EcnMode {
        self.negotiated_ecn.unwrap_or(match self.peer {
            Some(_) => EcnMode::L4s,
            None => EcnMode::Off,
        })
    }

    /// The payload type on which the peer takes parity. Its header needs the room that TWCC would take.
    pub(crate) fn peer_parity(&self) -> Option<PayloadType> {
        self.peer?.parity.filter(|_| self.both_know_ccfb())
    }

    /// Whether recovery frames may be used. Their mark needs that room too.
    pub(crate) fn both_know_recovery(&self) -> bool {
        self.both_know_ccfb() && self.peer.is_some_and(|peer| peer.knows_recovery)
    }

    pub(crate) fn has_keyframe_requests(&self) -> bool {
        self.features.has_keyframe_requests()
    }

    /// From one attempt to send a packet to the next.
    pub(crate) fn repair_round(&self) -> TimeDelta {
        self.rtt.or_guess() + self.feedback_interval.unwrap_or(FEEDBACK_WAIT)
    }
}
