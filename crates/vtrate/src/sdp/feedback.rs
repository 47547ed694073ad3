//! How SDP spells the optional parts of RTCP.

use vtrate_proto::{Feature, Features};

/// The values of `rtcp-fb`.
pub(super) const FEEDBACK: [(Feature, &str); 7] = [
    (Feature::Nack, "nack"),
    (Feature::Pli, "nack pli"),
    (Feature::Fir, "ccm fir"),
    (Feature::Tmmbr, "ccm tmmbr"),
    (Feature::Remb, "goog-remb"),
    (Feature::TransportCc, "transport-cc"),
    (Feature::Ccfb, "ack ccfb"),
];

pub(super) const TWCC_URI: &str =
    "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01";

/// This end neither writes nor reads it. libwebrtc probes with padding only if this or TWCC's extension
/// is agreed, so under RFC 8888 it would start at a fraction of the link.
pub(super) const SEND_TIME_URI: &str = "http://www.webrtc.org/experiments/rtp-hdrext/abs-send-time";

/// 3GPP TS 26.114 section 6.2.3.
pub(super) const ORIENTATION_URI: &str = "urn:3gpp:video-orientation";

/// Marks a vtrate end. Its value is `version=1`, then `;mirror=N` if it mirrors concealment.
pub(super) const OWN_ATTRIBUTE: &str = "x-vtrate";

/// The feature that an `rtcp-fb` value names. Parameters such as `smaxpr=120` are ignored.
pub(super) fn named(value: &str) -> Option<Feature> {
    let words = || value.split_whitespace().filter(|word| !word.contains('='));
    let spells = |name: &str| words().map(str::to_ascii_lowercase).eq(name.split(' '));
    FEEDBACK
        .iter()
        .find(|(_, name)| spells(name))
        .map(|(feature, _)| *feature)
}

/// What both sides have, with one kind of per-packet feedback at most (RFC 8888 section 6).
pub(super) fn common(ours: Features, theirs: Features) -> Features {
    let both: Features = ours.iter().filter(|feature| theirs.has(*feature)).collect();
    if both.has(Feature::Ccfb) {
        both.without(Feature::TransportCc)
    } else {
        both
    }
}
