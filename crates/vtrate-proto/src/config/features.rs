//! The optional parts of RTP and RTCP.

use std::fmt;

/// An optional RTCP message or behaviour. Each name in brackets is its SDP spelling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Feature {
    /// Rate requests of RFC 5104 (`ccm tmmbr`).
    Tmmbr,
    /// Rate requests as REMB (`goog-remb`), sent only when TMMBR is off.
    Remb,
    /// Resend requests of RFC 4585 (`nack`).
    Nack,
    /// Keyframe requests of RFC 4585 (`nack pli`).
    Pli,
    /// Keyframe requests of RFC 5104 (`ccm fir`), sent only when PLI is off.
    Fir,
    /// Per-packet feedback of RFC 8888 (`ack ccfb`).
    #[doc(alias = "RFC 8888")]
    Ccfb,
    /// Per-packet feedback by transport-wide sequence number, TWCC (`transport-cc`).
    #[doc(alias = "TWCC")]
    TransportCc,
    /// Feedback without a report in front of it, RFC 5506 (`rtcp-rsize`).
    ReducedSize,
    /// The round-trip time for an end that only receives, RFC 3611 (`rtcp-xr:rcvr-rtt`).
    #[doc(alias("RRTR", "DLRR"))]
    ReceiverRtt,
    /// An RTCP APP packet that tells a vtrate peer how this end adapts, repairs and conceals.
    Announce,
}

impl Feature {
    const LIST: [Self; 10] = [
        Self::Tmmbr,
        Self::Remb,
        Self::Nack,
        Self::Pli,
        Self::Fir,
        Self::Ccfb,
        Self::TransportCc,
        Self::ReducedSize,
        Self::ReceiverRtt,
        Self::Announce,
    ];
}

/// A set of [`Feature`]s.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Features(u32);

impl Features {
    /// Plain sender and receiver reports.
    pub const NONE: Self = Self(0);
    /// Every feature.
    pub const ALL: Self = Self((1 << Feature::LIST.len()) - 1);

    /// This set and `feature`.
    #[must_use]
    pub const fn with(self, feature: Feature) -> Self {
        Self(self.0 | 1 << feature as u32)
    }

    /// This set less `feature`.
    #[must_use]
    pub const fn without(self, feature: Feature) -> Self {
        Self(self.0 & !(1 << feature as u32))
    }

    /// Whether `feature` is in the set.
    pub const fn has(self, feature: Feature) -> bool {
        self.0 & 1 << feature as u32 != 0
    }

    pub(crate) const fn has_keyframe_requests(self) -> bool {
        self.has(Feature::Pli) || self.has(Feature::Fir)
    }

    /// The features in the set.
    pub fn iter(self) -> impl Iterator<Item = Feature> {
        Feature::LIST
            .into_iter()
            .filter(move |feature| self.has(*feature))
    }
}

impl FromIterator<Feature> for Features {
    fn from_iter<I: IntoIterator<Item = Feature>>(features: I) -> Self {
        features.into_iter().fold(Self::NONE, Self::with)
    }
}

impl fmt::Debug for Features {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

/// The number of an RTP header extension in the one-byte form of RFC 8285.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ExtensionId(u8);

impl ExtensionId {
    /// The number that browsers and GStreamer's examples give to TWCC.
    pub(super) const USUAL_TWCC: Self = Self(3);

    /// `None` outside 1 to 14.
    pub const fn new(id: u8) -> Option<Self> {
        if matches!(id, 1..=14) {
            Some(Self(id))
        } else {
            None
        }
    }

    /// The number.
    pub const fn get(self) -> u8 {
        self.0
    }
}
