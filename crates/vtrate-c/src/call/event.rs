//! Frames and news for the app.

use std::fmt::Display;

use bytes::Bytes;
use vtrate_proto::{AudioFrame, Event, MediaKind, Presentation, VideoFrame, WallTime};

use super::frame::{VTRATE_NO_TIME, vtrate_flip, vtrate_frame_kind, vtrate_rotation};
use super::stream::{vtrate_codec, vtrate_media};
use crate::choice::{Unchecked, choice};
use crate::common::bps;
use crate::versioned::versioned;

/// What has happened. Ignore a kind that the app does not know.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_event_kind {
    /// A video frame is due. Decode every one, in order.
    Video = 1,
    /// An audio frame is due. While the delay moves they come up to 25% faster or 15% slower, so stretch them.
    Audio = 2,
    /// The peer has pressed the key in `data` for `duration_us`.
    Dtmf = 3,
    /// The rate to send at is now `rate_bps`, for the reason in `data`.
    RateChanged = 4,
    /// The audio encoder should now make `rate_bps`.
    AudioRate = 5,
    /// RTCP brings no keyframe: ask by other means, such as a SIP INFO (RFC 5168).
    KeyframeNeeded = 6,
    /// The peer's video has begun, or begun again.
    PeerJoined = 7,
    /// The peer has said goodbye.
    PeerLeft = 8,
    /// Nothing has come from the peer for 15 s.
    PeerSilent = 9,
    /// It is heard again.
    PeerReturned = 10,
    /// No picture has come for 2 s, for the reason in `data`.
    NoPicture = 11,
    /// A circuit breaker has stopped this end's `media`, for the reason in `data`.
    MediaStopped = 12,
    /// That stream is sent again.
    MediaResumed = 13,
}
choice!(vtrate_event_kind as vtrate_event_kind {
    Video = Self::Video,
    Audio = Self::Audio,
    Dtmf = Self::Dtmf,
    RateChanged = Self::RateChanged,
    AudioRate = Self::AudioRate,
    KeyframeNeeded = Self::KeyframeNeeded,
    PeerJoined = Self::PeerJoined,
    PeerLeft = Self::PeerLeft,
    PeerSilent = Self::PeerSilent,
    PeerReturned = Self::PeerReturned,
    NoPicture = Self::NoPicture,
    MediaStopped = Self::MediaStopped,
    MediaResumed = Self::MediaResumed,
});

/// What to do with a decoded picture.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_presentation {
    /// Show it now.
    Show = 0,
    /// Keep it only as a reference: it came late, and a newer one follows at once.
    DecodeOnly = 1,
}
choice!(vtrate_presentation as Presentation {
    Show = Presentation::Show,
    DecodeOnly = Presentation::DecodeOnly,
});

/// A frame to play, or other news. Fields that its kind does not use are zero.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_event {
    /// sizeof this struct.
    pub struct_size: u32,
    /// What has happened.
    pub kind: Unchecked<vtrate_event_kind>,
    /// A frame for the decoder, or else a text, which may be empty. It is the library's, and lasts
    /// until the handle is next asked for an event or is freed.
    pub data: *const u8,
    /// Its length, without a text's NUL.
    pub size: usize,
    /// A frame's RTP timestamp, which does not wrap. The low 32 bits are the sender's.
    pub rtp_time: i64,
    /// When a frame was captured, since 1970 by the sender's clock, for lip sync. It is
    /// VTRATE_NO_TIME until the stream's first sender report.
    pub captured_us: i64,
    /// For how long a key was down.
    pub duration_us: i64,
    /// The stream that it is about.
    pub media: Unchecked<vtrate_media>,
    /// A new rate.
    pub rate_bps: u32,
    /// Video: whether it is a keyframe.
    pub frame_kind: Unchecked<vtrate_frame_kind>,
    /// Video: the decoder that it is for.
    pub codec: Unchecked<vtrate_codec>,
    /// Video: whether to show it.
    pub presentation: Unchecked<vtrate_presentation>,
    /// Video: how to turn it.
    pub rotation: Unchecked<vtrate_rotation>,
    /// Video: whether to mirror it.
    pub flip: Unchecked<vtrate_flip>,
    /// Audio: its payload type. The peer may switch at any frame.
    pub payload_type: u16,
    /// Audio: how many frames just before it to conceal.
    pub lost_before: u16,
}
versioned!(vtrate_event up to lost_before);

impl vtrate_event {
    /// `None` for what C is not told. The event points into `held`, whose earlier bytes are given up.
    #[inline(never)]
    pub(crate) fn new(event: Event, held: &mut Bytes) -> Option<Self> {
        use vtrate_event_kind as Kind;

        let mut out = Self::default();
        let (kind, text): (_, &dyn Display) = match &event {
            Event::Video(_) | Event::Audio(_) => return out.with_frame(event, held),
            Event::Dtmf {
                digit, duration, ..
            } => {
                (out.media, out.duration_us) = (Unchecked::of(MediaKind::Audio), duration.micros());
                (Kind::Dtmf, digit)
            }
            Event::RateChanged { target, reason, .. } => {
                out.rate_bps = bps(*target);
                (Kind::RateChanged, reason)
            }
            Event::AudioRate(rate) => {
                (out.media, out.rate_bps) = (Unchecked::of(MediaKind::Audio), bps(*rate));
                (Kind::AudioRate, &"")
            }
            Event::KeyframeNeeded => (Kind::KeyframeNeeded, &""),
            Event::PeerJoined(_) => (Kind::PeerJoined, &""),
            Event::PeerLeft => (Kind::PeerLeft, &""),
            Event::PeerSilent => (Kind::PeerSilent, &""),
            Event::PeerReturned => (Kind::PeerReturned, &""),
            Event::NoPicture(cause) => (Kind::NoPicture, cause),
            Event::MediaStopped { media, breaker, .. } => {
                out.media = Unchecked::of(*media);
                (Kind::MediaStopped, breaker)
            }
            Event::MediaResumed(media) => {
                out.media = Unchecked::of(*media);
                (Kind::MediaResumed, &"")
            }
            _ => return None,
        };
        *held = format!("{text}\0").into();
        (out.kind, out.data, out.size) = (kind.into(), held.as_ptr(), held.len() - 1);
        Some(out)
    }

    fn with_frame(mut self, event: Event, held: &mut Bytes) -> Option<Self> {
        let captured;
        (*held, captured) = match event {
            Event::Video(frame) => self.describe_video(frame),
            Event::Audio(frame) => self.describe_audio(frame),
            _ => return None,
        };
        self.captured_us = captured.map_or(VTRATE_NO_TIME, |at| at.since_1970().micros());
        (self.data, self.size) = (held.as_ptr(), held.len());
        Some(self)
    }

    fn describe_video(&mut self, frame: VideoFrame) -> (Bytes, Option<WallTime>) {
        let orientation = frame.orientation.unwrap_or_default();
        self.kind = vtrate_event_kind::Video.into();
        self.rtp_time = frame.rtp_time.0;
        self.frame_kind = Unchecked::of(frame.kind);
        self.codec = Unchecked::of(Some(frame.codec));
        self.presentation = Unchecked::of(frame.presentation);
        self.rotation = Unchecked::of(orientation.rotation);
        self.flip = Unchecked::of(orientation.flip);
        (frame.data, frame.captured)
    }

    fn describe_audio(&mut self, frame: AudioFrame) -> (Bytes, Option<WallTime>) {
        self.kind = vtrate_event_kind::Audio.into();
        self.media = Unchecked::of(MediaKind::Audio);
        self.rtp_time = frame.rtp_time.0;
        self.payload_type = frame.payload_type.get().into();
        self.lost_before = frame.lost_before.try_into().unwrap_or(u16::MAX);
        (frame.data, frame.captured)
    }
}
