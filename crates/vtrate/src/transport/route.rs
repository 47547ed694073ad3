//! The two ends of one RTP session.

use std::net::SocketAddr;

use vtrate_proto::MediaKind;

use super::Peer;

/// The two ends of one RTP session, as an offer and its answer name them. A call has one or two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// The stream that it carries. `None` if it is the call's only route.
    pub media: Option<MediaKind>,
    /// Where this end has said that it takes RTP.
    pub local: SocketAddr,
    /// Where the peer does.
    pub peer: Peer,
}

impl Route {
    pub(crate) fn new(media: Option<MediaKind>, local: SocketAddr, peer: Peer) -> Self {
        Self { media, local, peer }
    }
}
