//! What the app does with a running session.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use vtrate::{DecoderFeedback, Session};
use vtrate_units::RtpTime;

use super::{vtrate_session, with};
use crate::call::*;
use crate::choice::Unchecked;
use crate::common::*;
use crate::status::{DONE, NOTHING, Outcome, vtrate_status};
use crate::versioned::{Out, read};

/// A timeout that never ends.
pub const VTRATE_FOREVER: i64 = -1;

fn running(
    session: Option<&vtrate_session>,
    body: impl FnOnce(&Session) -> Outcome,
) -> vtrate_status {
    with(session, |state| body(state.call()?))
}

/// Reads the session's clock, for stamping captures. It starts with vtrate_session_new().
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_now(
    session: Option<&vtrate_session>,
    now_us: Option<&mut MaybeUninit<i64>>,
) -> vtrate_status {
    with(session, |state| {
        required(now_us, "now_us")?.write(state.now().since_origin().micros());
        DONE
    })
}

/// Waits for the next event, and gives VTRATE_NONE after `timeout_us`, which may be 0 or
/// VTRATE_FOREVER. After the last event of a call that has ended, it gives VTRATE_ERROR_CLOSED.
/// Parameter sets from the peer's SDP come in front of the next video frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_next_event(
    session: Option<&vtrate_session>,
    timeout_us: i64,
    event: *mut vtrate_event,
) -> vtrate_status {
    with(session, |state| {
        // SAFETY: the header's rule for structs.
        let out = unsafe { Out::new(event) }?;
        let patience = (timeout_us != VTRATE_FOREVER).then(|| span(timeout_us, "timeout_us"));
        let event = state.next_event(patience.transpose()?.map(Into::into))?;
        event.map_or(NOTHING, |event| out.fill(event))
    })
}

/// As vtrate_endpoint_frame_budget().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_frame_budget(
    session: Option<&vtrate_session>,
    budget: *mut vtrate_budget,
) -> vtrate_status {
    with(session, |state| {
        // SAFETY: the header's rule for structs.
        let out = unsafe { Out::new(budget) }?;
        let camera = state.signalling()?.settings.camera;
        (state.call()?.frame_budget())
            .map_or(NOTHING, |it| out.fill(vtrate_budget::new(&it, camera)))
    })
}

/// As vtrate_endpoint_send_video().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_send_video(
    session: Option<&vtrate_session>,
    frame: *const vtrate_frame,
) -> vtrate_status {
    running(session, |call| {
        // SAFETY: the header's rules for structs and buffers.
        call.send_video(unsafe { read(frame)?.check(call.now()) }?)?;
        DONE
    })
}

/// As vtrate_endpoint_send_audio().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_send_audio(
    session: Option<&vtrate_session>,
    data: *const u8,
    size: usize,
    captured_us: i64,
) -> vtrate_status {
    running(session, |call| {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { buffer(data, size) }?;
        call.send_audio(data, capture_time(captured_us, call.now())?)?;
        DONE
    })
}

/// As vtrate_endpoint_send_dtmf().
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_send_dtmf(
    session: Option<&vtrate_session>,
    digit: c_char,
    duration_us: i64,
) -> vtrate_status {
    running(session, |call| {
        let (digit, duration) = dtmf(digit, duration_us)?;
        call.send_dtmf(digit, duration)?;
        DONE
    })
}

/// As vtrate_endpoint_frame_decoded().
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_frame_decoded(
    session: Option<&vtrate_session>,
    rtp_time: i64,
) -> vtrate_status {
    running(session, |call| {
        call.send_decoder_feedback(DecoderFeedback::Decoded(RtpTime(rtp_time)));
        DONE
    })
}

/// As vtrate_endpoint_request_keyframe().
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_request_keyframe(
    session: Option<&vtrate_session>,
) -> vtrate_status {
    running(session, |call| {
        call.request_keyframe();
        DONE
    })
}

/// As vtrate_endpoint_force_keyframe().
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_force_keyframe(session: Option<&vtrate_session>) -> vtrate_status {
    running(session, |call| {
        call.force_keyframe();
        DONE
    })
}

/// Changes the rates to send at, as far as the peer's SDP allows.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_set_limits(
    session: Option<&vtrate_session>,
    limits: Option<&vtrate_limits>,
) -> vtrate_status {
    running(session, |call| {
        call.set_limits(required(limits, "limits")?.check()?);
        DONE
    })
}

/// Mutes or resumes a stream with no offer, as far as the SDP allows.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_set_direction(
    session: Option<&vtrate_session>,
    media: Unchecked<vtrate_media>,
    direction: Unchecked<vtrate_direction>,
) -> vtrate_status {
    running(session, |call| {
        call.set_direction(media.check()?, direction.check()?);
        DONE
    })
}

/// Passes on news of the link.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_hint_link(
    session: Option<&vtrate_session>,
    hint: Unchecked<vtrate_hint>,
    rate_bps: u32,
) -> vtrate_status {
    running(session, |call| {
        call.hint_link(link_hint(hint, rate_bps)?);
        DONE
    })
}

/// Gives a snapshot of the call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_stats(
    session: Option<&vtrate_session>,
    stats: *mut vtrate_stats,
) -> vtrate_status {
    running(session, |call| {
        // SAFETY: the header's rule for structs.
        unsafe { Out::new(stats) }?.fill(call.stats().into())
    })
}
