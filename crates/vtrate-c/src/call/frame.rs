//! What passes between the library and the app's encoders.

use bytes::Bytes;
use vtrate_proto::{
    DtmfDigit, DtmfError, EncodedFrame, Flip, FrameBudget, FrameKind, Orientation, Retention,
    Rotation, SendError,
};
use vtrate_units::{FrameRate, Resolution, TimeDelta, Timestamp, secs};

use super::stream::vtrate_codec;
use crate::choice::{Unchecked, choice};
use crate::common::*;
use crate::status::{Error, Outcome, vtrate_status};
use crate::versioned::versioned;

/// In place of a time that is not known.
pub const VTRATE_NO_TIME: i64 = -1;

/// The endpoint's limit on a frame, checked here before any of it is read.
const MAX_BUFFER: usize = 4 << 20;
/// A capture that is stamped further ahead is on another clock, and would make every later one look old.
const MAX_LEAD: TimeDelta = secs(1);

/// What a video frame is predicted from.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_frame_kind {
    /// The frames before it.
    Delta = 0,
    /// Nothing. For H.264 and H.265, put the parameter sets in front of it.
    Key = 1,
    /// Only the long-term reference that `confirmed_us` names. Only an encoder that keeps such
    /// references is asked for one, and it may answer with a keyframe.
    Recovery = 2,
}
choice!(vtrate_frame_kind as FrameKind {
    Delta = FrameKind::Delta,
    Key = FrameKind::Key,
    Recovery = FrameKind::Recovery,
});

/// For how long the codec keeps a frame's picture to predict from.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_retention {
    /// For the next few frames.
    ShortTerm = 0,
    /// Until the encoder replaces it, or makes a keyframe.
    LongTerm = 1,
}
choice!(vtrate_retention as Retention {
    ShortTerm = Retention::ShortTerm,
    LongTerm = Retention::LongTerm,
});

/// How far to the right a viewer turns a picture.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_rotation {
    /// It is upright.
    None = 0,
    /// By 90 degrees.
    Quarter = 1,
    /// By 180.
    Half = 2,
    /// By 270.
    ThreeQuarters = 3,
}
choice!(vtrate_rotation as Rotation {
    None = Rotation::None,
    Quarter = Rotation::Clockwise90,
    Half = Rotation::Clockwise180,
    ThreeQuarters = Rotation::Clockwise270,
});

/// Whether a viewer also mirrors it.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_flip {
    /// No.
    None = 0,
    /// It swaps left and right.
    Horizontal = 1,
}
choice!(vtrate_flip as Flip {
    None = Flip::None,
    Horizontal = Flip::Horizontal,
});

/// What the app films with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Camera {
    pub(super) size: Option<Resolution>,
    pub(super) frame_rate: FrameRate,
}

/// All that the encoder should know before it encodes one capture.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_budget {
    /// sizeof this struct.
    pub struct_size: u32,
    /// The size to aim the frame at. Headers, audio and repairs are already taken off, and an
    /// overshoot comes out of the next budgets.
    pub size_bytes: u32,
    /// The same as a rate, for an encoder that takes one.
    pub rate_bps: u32,
    /// The kind of frame to make.
    pub kind: Unchecked<vtrate_frame_kind>,
    /// The codec to make it with. A later offer may change it.
    pub codec: Unchecked<vtrate_codec>,
    /// The largest slice that travels in one packet. VTRATE_CODEC_H264_SINGLE_NAL takes no larger.
    pub max_slice_bytes: u32,
    /// The width that suits the rate and the peer's decoder, or 0 if the camera's is not set.
    pub width: u32,
    /// The height that does.
    pub height: u32,
    /// The time between frames that does: the camera's, or a multiple.
    pub frame_interval_us: i64,
    /// The `captured_us` of the newest long-term reference that the peer has decoded, or
    /// VTRATE_NO_TIME. Keep that picture until a newer one is named.
    pub confirmed_us: i64,
}
versioned!(vtrate_budget up to confirmed_us);

impl vtrate_budget {
    pub(crate) fn new(budget: &FrameBudget, camera: Camera) -> Self {
        let size = camera.size.map(|size| budget.hint.resolution(size));
        let confirmed = budget.confirmed.map(|at| at.since_origin().micros());
        Self {
            size_bytes: saturated(budget.size.bytes()),
            rate_bps: bps(budget.rate),
            kind: Unchecked::of(budget.kind),
            codec: Unchecked::of(Some(budget.codec)),
            max_slice_bytes: saturated(budget.max_slice.bytes()),
            width: size.map_or(0, |size| size.width),
            height: size.map_or(0, |size| size.height),
            frame_interval_us: (budget.hint.frame_rate(camera.frame_rate).interval()).micros(),
            confirmed_us: confirmed.unwrap_or(VTRATE_NO_TIME),
            ..Self::default()
        }
    }
}

/// An encoded video frame to send.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_frame {
    /// sizeof this struct.
    pub struct_size: u32,
    /// What it is predicted from.
    pub kind: Unchecked<vtrate_frame_kind>,
    /// The encoder's output for one picture.
    pub data: *const u8,
    /// Its length, up to 4 MiB.
    pub size: usize,
    /// When the picture was taken: no earlier than the last, and not in the future.
    pub captured_us: i64,
    /// For how long the codec keeps it.
    pub retention: Unchecked<vtrate_retention>,
    /// How the viewer should turn it, if the call has an `orientation_id`.
    pub rotation: Unchecked<vtrate_rotation>,
}
versioned!(vtrate_frame up to rotation);

impl vtrate_frame {
    /// # Safety
    /// As for [`buffer`], of `data` and `size`.
    pub(crate) unsafe fn check(&self, now: Timestamp) -> Outcome<EncodedFrame> {
        let (kind, captured) = (self.kind.check()?, capture_time(self.captured_us, now)?);
        // SAFETY: the caller's promise.
        let mut frame = EncodedFrame::new(unsafe { buffer(self.data, self.size) }?, kind, captured);
        frame.retention = self.retention.check()?;
        frame.orientation = Some(Orientation::new(self.rotation.check()?));
        Ok(frame)
    }
}

/// A copy of the app's buffer.
///
/// # Safety
/// `data` is null, or `size` bytes can be read there.
pub(crate) unsafe fn buffer(data: *const u8, size: usize) -> Outcome<Bytes> {
    // SAFETY: the caller's promise.
    unsafe { borrowed(data, size) }.map(Bytes::copy_from_slice)
}

/// The app's buffer itself.
///
/// # Safety
/// `data` is null, or `size` bytes can be read there for as long as the result lives.
#[inline]
pub(crate) unsafe fn borrowed<'a>(data: *const u8, size: usize) -> Outcome<&'a [u8]> {
    if data.is_null() {
        return Err(Error::null("data"));
    }
    if size > MAX_BUFFER {
        let cause = format_args!("a size of {size} bytes is over the limit of 4 MiB");
        return Err(Error::invalid(cause));
    }
    // SAFETY: the caller's promise.
    Ok(unsafe { std::slice::from_raw_parts(data, size) })
}

pub(crate) fn capture_time(captured_us: i64, now: Timestamp) -> Outcome<Timestamp> {
    let captured = time(captured_us, "captured_us")?;
    if captured - now > MAX_LEAD {
        let lead = captured - now;
        let cause =
            format_args!("captured_us lies {lead} in the future: is it on the call's clock?");
        return Err(Error::invalid(cause));
    }
    Ok(captured)
}

pub(crate) fn dtmf(digit: std::ffi::c_char, duration_us: i64) -> Outcome<(DtmfDigit, TimeDelta)> {
    let key = char::from(digit.to_ne_bytes()[0]);
    Ok((key.try_into()?, span(duration_us, "duration_us")?))
}

impl From<SendError> for Error {
    fn from(error: SendError) -> Self {
        let status = match error {
            SendError::Closed => vtrate_status::ErrorClosed,
            SendError::NoAudio | SendError::NoVideo => vtrate_status::ErrorState,
            _ => vtrate_status::ErrorInvalid,
        };
        Self::new(status, error)
    }
}

impl From<DtmfError> for Error {
    fn from(error: DtmfError) -> Self {
        let status = match error {
            DtmfError::Closed => vtrate_status::ErrorClosed,
            DtmfError::NoSuchKey(_) | DtmfError::Duration(_) => vtrate_status::ErrorInvalid,
            _ => vtrate_status::ErrorState,
        };
        Self::new(status, error)
    }
}
