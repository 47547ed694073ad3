//! The names by which signalling tells the peer which stream is which.

use vtrate_control::MediaKind;
use vtrate_units::Ssrc;

use super::ExtensionId;

/// A CNAME or a MID: 1 to 16 visible ASCII characters, which a one-byte header extension can hold.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Label([u8; Self::MAX_LEN]);

impl Label {
    const MAX_LEN: usize = 16;

    /// `None` if `text` is empty, too long or not visible ASCII.
    pub fn new(text: &str) -> Option<Self> {
        let mut padded = [0; Self::MAX_LEN];
        (padded.get_mut(..text.len())?).copy_from_slice(text.as_bytes());
        let is_visible = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
        is_visible.then_some(Self(padded))
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        (str::from_utf8(&self.0).unwrap_or_default()).trim_end_matches('\0')
    }
}

impl std::fmt::Debug for Label {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.as_str().fmt(f)
    }
}

/// The SSRCs and the CNAME that this end's description names (RFC 5576). An SSRC that the settings fix
/// goes before the one here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("a=ssrc", "ssrc-group"))]
pub struct Sources {
    /// The video's.
    pub video: Ssrc,
    /// That of its retransmissions.
    pub rtx: Ssrc,
    /// The audio's.
    pub audio: Ssrc,
    /// That of its parity, which a description names only as FlexFEC. `None` draws one.
    pub parity: Option<Ssrc>,
    /// What ties them together.
    pub cname: Label,
}

impl Sources {
    /// Takes the SSRCs in the order of the fields.
    pub fn new([video, rtx, audio]: [Ssrc; 3], cname: Label) -> Self {
        Self {
            video,
            rtx,
            audio,
            parity: None,
            cname,
        }
    }
}

/// The header extension that names a bundled packet's media section (RFC 9143 section 15).
/// Every RTP packet has it, so it is not sent in SDES.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "BUNDLE")]
pub struct MidExtension {
    /// Its number.
    pub id: ExtensionId,
    /// The MID on video, its retransmissions and its parity.
    pub video: Label,
    /// The MID on audio, if that is in the bundle.
    pub audio: Option<Label>,
}

impl MidExtension {
    /// For a bundle with these sections.
    pub fn new(id: ExtensionId, video: Label, audio: Option<Label>) -> Self {
        Self { id, video, audio }
    }

    pub(crate) fn of(&self, media: MediaKind) -> Option<(ExtensionId, &str)> {
        let mid = match media {
            MediaKind::Audio => self.audio.as_ref()?,
            _ => &self.video,
        };
        Some((self.id, mid.as_str()))
    }
}
