//! What this end's later descriptions must keep of the earlier ones (RFC 3264 section 8).

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use vtrate_proto::{ExtensionId, MediaKind};
use vtrate_units::PayloadType;

use super::format::Format;
use super::read::{Description, Section};
use crate::Route;
use crate::srtp::fill_random;

/// The numbers of an `o=` line.
#[derive(Clone, Debug)]
pub(super) struct Version {
    pub(super) id: u32,
    pub(super) count: u64,
    /// Shared by all descriptions of a call, since an offer that is refused has used its count too.
    highest: Arc<AtomicU64>,
}

impl Version {
    pub(super) fn first() -> Self {
        let mut id = [0; 4];
        fill_random(&mut id);
        Self {
            id: u32::from_ne_bytes(id),
            count: 1,
            highest: Arc::new(AtomicU64::new(1)),
        }
    }

    fn next(&self) -> Self {
        Self {
            count: self.highest.fetch_add(1, Ordering::Relaxed) + 1,
            ..self.clone()
        }
    }
}

impl PartialEq for Version {
    fn eq(&self, other: &Self) -> bool {
        (self.id, self.count) == (other.id, other.count)
    }
}

/// One `m=` line. Each keeps its place for the rest of the call.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Line {
    pub(super) kind: String,
    pub(super) protocol: String,
    pub(super) formats: String,
    pub(super) mid: Option<String>,
    /// The stream that it carries. Without one, its port is zero.
    pub(super) stream: Option<MediaKind>,
    /// The tag of the key that was agreed.
    pub(super) key_tag: Option<u32>,
}

impl Line {
    /// A line of the peer's that carries nothing so far.
    pub(super) fn of(section: Section<'_>) -> Self {
        Self {
            kind: section.media.media.clone(),
            protocol: section.media.proto.clone(),
            formats: section.media.fmt.clone(),
            mid: section.mid().map(Into::into),
            stream: None,
            key_tag: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct History {
    pub(super) version: Version,
    pub(super) lines: Vec<Line>,
    /// The stream on whose line the bundle travels, if there is one.
    pub(super) leader: Option<MediaKind>,
    /// The formats that this end has listed, the latest first: at most one for each number and stream.
    pub(super) formats: Vec<(MediaKind, Format)>,
    /// One bit for each payload type that either end has listed. None gets a second meaning.
    listed: u128,
    /// The number of `abs-send-time`, which only descriptions for WebRTC have.
    pub(super) send_time_id: Option<ExtensionId>,
    /// Where the call travelled before the latest exchange.
    pub(super) routes: Option<Vec<Route>>,
}

impl History {
    /// The start of this end's next description.
    pub(super) fn after(previous: Option<&super::Terms>) -> Self {
        match previous {
            Some(terms) => Self {
                version: terms.history.version.next(),
                routes: Some(terms.routes()),
                ..terms.history.clone()
            },
            None => Self {
                version: Version::first(),
                lines: Vec::new(),
                leader: None,
                formats: Vec::new(),
                listed: 0,
                send_time_id: None,
                routes: None,
            },
        }
    }

    pub(super) fn note_own(&mut self, media: MediaKind, formats: &[Format]) {
        let is_replaced = |old: &Format| formats.iter().any(|new| new.number == old.number);
        (self.formats).retain(|(of, old)| *of != media || !is_replaced(old));
        (self.formats).splice(..0, formats.iter().map(|format| (media, format.clone())));
        formats.iter().for_each(|format| self.note(format.number));
    }

    pub(super) fn note_peers(&mut self, peer: &Description) {
        (peer.sections().flat_map(Section::formats)).for_each(|format| self.note(format.number));
    }

    pub(super) fn note(&mut self, number: PayloadType) {
        self.listed |= 1 << number.get();
    }

    pub(super) fn has_listed(&self, number: PayloadType) -> bool {
        self.listed & 1 << number.get() != 0
    }
}
