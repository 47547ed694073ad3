//! What passes between an endpoint and the app's sockets.

use vtrate_proto::{MediaKind, Transmit};

use crate::choice::{Unchecked, choice};
use crate::common::vtrate_ecn;
use crate::versioned::versioned;

/// The port of a datagram. An app with one socket may ignore it, and leave it zero.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_port {
    /// The one that all streams share. It is never handed out.
    Shared = 0,
    /// The video's, for RTP.
    VideoRtp = 1,
    /// The video's, for RTCP.
    VideoRtcp = 2,
    /// The audio's, for RTP.
    AudioRtp = 3,
    /// The audio's, for RTCP.
    AudioRtcp = 4,
}
choice!(vtrate_port as Option<MediaKind> {
    Shared = None,
    VideoRtp = Some(MediaKind::Video),
    VideoRtcp = Some(MediaKind::Video),
    AudioRtp = Some(MediaKind::Audio),
    AudioRtcp = Some(MediaKind::Audio),
});

/// An RTP or RTCP packet, unencrypted.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_datagram {
    /// sizeof this struct.
    pub struct_size: u32,
    /// The port that it leaves from, or came to.
    pub port: Unchecked<vtrate_port>,
    /// Its bytes.
    pub data: *const u8,
    /// Their number.
    pub size: usize,
    /// The codepoint of its IP header.
    pub ecn: Unchecked<vtrate_ecn>,
    /// Must be zero.
    pub reserved: u32,
}
versioned!(vtrate_datagram up to reserved);

impl From<&Transmit> for vtrate_datagram {
    #[inline]
    fn from(transmit: &Transmit) -> Self {
        let port = match (transmit.media, transmit.kind.is_rtcp()) {
            (MediaKind::Audio, false) => vtrate_port::AudioRtp,
            (MediaKind::Audio, true) => vtrate_port::AudioRtcp,
            (_, false) => vtrate_port::VideoRtp,
            (_, true) => vtrate_port::VideoRtcp,
        };
        Self {
            port: port.into(),
            data: transmit.data.as_ptr(),
            size: transmit.data.len(),
            ecn: Unchecked::of(transmit.ecn),
            ..Self::default()
        }
    }
}

/// Why the socket did not take a datagram. Other errors say nothing of the link.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_refusal {
    /// EWOULDBLOCK or ENOBUFS: the rate falls.
    Full = 0,
    /// EMSGSIZE: packets shrink.
    TooLarge = 1,
}
choice!(vtrate_refusal as vtrate_refusal {
    Full = Self::Full,
    TooLarge = Self::TooLarge,
});
