//! The two streams of a call, and their formats.

use vtrate_proto::{Direction, MediaKind, VideoCodec};

use crate::choice::choice;

/// The streams of a call.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_media {
    /// The video.
    Video = 0,
    /// The audio.
    Audio = 1,
}
choice!(vtrate_media as MediaKind {
    Video = MediaKind::Video,
    Audio = MediaKind::Audio,
});

/// Which ways a stream flows, as seen from this end.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_direction {
    /// Both ways.
    SendRecv = 0,
    /// Only to the peer.
    SendOnly = 1,
    /// Only from the peer, as in a mute.
    RecvOnly = 2,
    /// Neither way, as on hold. RTCP still flows.
    Inactive = 3,
}
choice!(vtrate_direction as Direction {
    SendRecv = Direction::SendRecv,
    SendOnly = Direction::SendOnly,
    RecvOnly = Direction::RecvOnly,
    Inactive = Direction::Inactive,
});

/// A video payload format.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_codec {
    /// H.264 in packetization mode 1.
    H264 = 0,
    /// H.264 in packetization mode 0, where each NAL unit must fit in one packet.
    H264SingleNal = 1,
    /// H.265.
    H265 = 2,
    /// VP8.
    Vp8 = 3,
    /// No video: a voice call.
    None = 4,
}
choice!(vtrate_codec as Option<VideoCodec> {
    H264 = Some(VideoCodec::H264),
    H264SingleNal = Some(VideoCodec::H264SingleNal),
    H265 = Some(VideoCodec::H265),
    Vp8 = Some(VideoCodec::Vp8),
    None = None,
});
