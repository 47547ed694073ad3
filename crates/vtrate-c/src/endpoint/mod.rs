//! The endpoint, driven by the app's sockets and clock.

mod datagram;
mod pool;

use std::ffi::c_char;
use std::mem::MaybeUninit;

use bytes::Bytes;
use vtrate_proto::{DecoderFeedback, Endpoint, SendError, Transmit};
use vtrate_units::{RtpTime, Timestamp};

pub use self::datagram::*;
use self::pool::Pool;
use crate::call::*;
use crate::choice::Unchecked;
use crate::common::*;
use crate::exclusive::Exclusive;
use crate::status::{DONE, Error, NOTHING, Outcome, free, guard, vtrate_status};
use crate::versioned::{Out, read};

/// One end of a call, with no socket, clock or thread of its own.
///
/// After any function that takes `now_us`, empty vtrate_endpoint_poll_transmit() and
/// vtrate_endpoint_poll_event(). Then sleep until vtrate_endpoint_poll_timeout(), or the next
/// datagram or capture. A `now_us` that lies before an earlier one counts as that one.
pub struct vtrate_endpoint(Exclusive<State>);

struct State {
    endpoint: Endpoint,
    camera: Camera,
    pool: Pool,
    /// What the app's latest datagram and event point into.
    transmit: Option<Transmit>,
    event: Bytes,
}

#[inline]
fn with(
    endpoint: Option<&mut vtrate_endpoint>,
    body: impl FnOnce(&mut State) -> Outcome,
) -> vtrate_status {
    Exclusive::guard(endpoint.map(|it| &mut it.0), "endpoint", body)
}

#[inline]
fn at(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    body: impl FnOnce(&mut State, Timestamp) -> Outcome,
) -> vtrate_status {
    with(endpoint, |state| body(state, time(now_us, "now_us")?))
}

/// Starts a call, which the app frees with vtrate_endpoint_free(). `seed` draws the SSRCs, the first
/// sequence numbers and RTCP's timing: give each end a random one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_new(
    config: *const vtrate_config,
    seed: u64,
    now_us: i64,
    endpoint: Option<&mut MaybeUninit<*mut vtrate_endpoint>>,
) -> vtrate_status {
    guard(|| {
        let place = cleared(endpoint, "endpoint")?;
        // SAFETY: the header's rule for structs.
        let (config, camera) = unsafe { read(config) }?.check()?;
        let state = State {
            endpoint: Endpoint::new(config, seed, time(now_us, "now_us")?)?,
            camera,
            pool: Pool::default(),
            transmit: None,
            event: Bytes::new(),
        };
        *place = Box::into_raw(Box::new(vtrate_endpoint(Exclusive::new(state))));
        DONE
    })
}

/// Frees an endpoint, with no word to the peer.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_free(endpoint: Option<Box<vtrate_endpoint>>) {
    free(endpoint);
}

/// Call this once for each capture. VTRATE_NONE means: skip this one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_frame_budget(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    budget: *mut vtrate_budget,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        // SAFETY: the header's rule for structs.
        let out = unsafe { Out::new(budget) }?;
        let budget = state.endpoint.frame_budget(now);
        budget.map_or(NOTHING, |it| {
            out.fill(vtrate_budget::new(&it, state.camera))
        })
    })
}

/// Queues a video frame. One that cannot leave in time is no error: it is dropped, and a later budget
/// asks for a keyframe or a recovery frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_send_video(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    frame: *const vtrate_frame,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        // SAFETY: the header's rules for structs and buffers.
        let frame = unsafe { read(frame)?.check(now) }?;
        state.endpoint.send_video(now, frame)?;
        DONE
    })
}

/// Queues an encoded audio frame, which must fit in one packet. `captured_us` is that of its first sample.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_send_audio(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    data: *const u8,
    size: usize,
    captured_us: i64,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        // SAFETY: the header's rule for buffers.
        let data = unsafe { buffer(data, size) }?;
        state
            .endpoint
            .send_audio(now, data, capture_time(captured_us, now)?)?;
        DONE
    })
}

/// Queues a press of 0 to 9, *, # or A to D that lasts 40 ms to 30 s; 100 ms is usual.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_send_dtmf(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    digit: c_char,
    duration_us: i64,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        let (digit, duration) = dtmf(digit, duration_us)?;
        state.endpoint.send_dtmf(now, digit, duration)?;
        DONE
    })
}

/// Takes a datagram from the peer. One that makes no sense is ignored, and is no error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_handle_datagram(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    datagram: *const vtrate_datagram,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        // SAFETY: the header's rule for structs.
        let datagram = unsafe { read(datagram) }?;
        at_most(datagram.reserved, 0, "reserved")?;
        let (port, ecn) = (datagram.port.check()?, datagram.ecn.check()?);
        // SAFETY: the header's rule for buffers.
        let data = state
            .pool
            .copy(unsafe { borrowed(datagram.data, datagram.size) }?);
        state
            .endpoint
            .handle_datagram_with_ecn(now, port, ecn, data);
        DONE
    })
}

/// Does what is due.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_handle_timeout(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        state.endpoint.handle_timeout(now);
        DONE
    })
}

/// The next datagram to send now, or VTRATE_NONE. Its bytes are the library's, and last until this
/// is called again or the endpoint is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_poll_transmit(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    datagram: *mut vtrate_datagram,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        // SAFETY: the header's rule for structs.
        let out = unsafe { Out::new(datagram) }?;
        // Freed first, its memory serves the next one while it is still in the cache.
        state.transmit = None;
        let Some(transmit) = state.endpoint.poll_transmit(now) else {
            return NOTHING;
        };
        let datagram = vtrate_datagram::from(&transmit);
        state.transmit = Some(transmit);
        out.fill(datagram)
    })
}

/// Says that the socket refused the datagram that vtrate_endpoint_poll_transmit() has just given.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_handle_refused(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    refusal: Unchecked<vtrate_refusal>,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        let refusal = refusal.check()?;
        let none = || Error::new(vtrate_status::ErrorState, "no datagram was just handed out");
        let transmit = state.transmit.as_ref().ok_or_else(none)?;
        match refusal {
            vtrate_refusal::Full => state.endpoint.handle_refused(now, transmit),
            vtrate_refusal::TooLarge => state.endpoint.handle_too_large(now, transmit),
        }
        DONE
    })
}

/// The next event, or VTRATE_NONE. An app that stops asking loses frames, not memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_poll_event(
    endpoint: Option<&mut vtrate_endpoint>,
    event: *mut vtrate_event,
) -> vtrate_status {
    with(endpoint, |state| {
        // SAFETY: the header's rule for structs.
        let out = unsafe { Out::new(event) }?;
        while let Some(event) = state.endpoint.poll_event() {
            if let Some(event) = vtrate_event::new(event, &mut state.event) {
                return out.fill(event);
            }
        }
        NOTHING
    })
}

/// When to call vtrate_endpoint_handle_timeout(). VTRATE_ERROR_CLOSED once the goodbye has been handed out.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_poll_timeout(
    endpoint: Option<&mut vtrate_endpoint>,
    due_us: Option<&mut MaybeUninit<i64>>,
) -> vtrate_status {
    with(endpoint, |state| {
        let out = required(due_us, "due_us")?;
        let due = state.endpoint.poll_timeout().ok_or(SendError::Closed)?;
        out.write(due.since_origin().micros());
        DONE
    })
}

/// Says that the frame with this `rtp_time` was decoded without an error. A decoder that can go on
/// from a long-term reference says so of every frame, and is then sent recovery frames in place of keyframes.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_frame_decoded(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    rtp_time: i64,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        let decoded = DecoderFeedback::Decoded(RtpTime(rtp_time));
        state.endpoint.send_decoder_feedback(now, decoded);
        DONE
    })
}

/// Asks the peer for a keyframe, because the decoder cannot go on.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_request_keyframe(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        state.endpoint.request_keyframe(now);
        DONE
    })
}

/// Has a budget ask for a keyframe, because the peer wants one and said so outside RTCP.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_force_keyframe(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        state.endpoint.force_keyframe(now);
        DONE
    })
}

/// Changes the rates to send at.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_set_limits(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    limits: Option<&vtrate_limits>,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        state
            .endpoint
            .set_limits(now, required(limits, "limits")?.check()?);
        DONE
    })
}

/// Mutes or resumes a stream, within the direction of the settings.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_set_direction(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    media: Unchecked<vtrate_media>,
    direction: Unchecked<vtrate_direction>,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        state
            .endpoint
            .set_direction(now, media.check()?, direction.check()?);
        DONE
    })
}

/// Passes on news of the link.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_hint_link(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    hint: Unchecked<vtrate_hint>,
    rate_bps: u32,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        state.endpoint.hint_link(now, link_hint(hint, rate_bps)?);
        DONE
    })
}

/// Follows a later offer and its answer: the streams, their formats and directions, the features and
/// the limits. It also takes the camera. SSRCs and numbering go on, and a mute or a limit that the app
/// has set stays in force.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_configure(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
    config: *const vtrate_config,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        // SAFETY: the header's rule for structs.
        let (config, camera) = unsafe { read(config) }?.check()?;
        state.endpoint.renegotiate(now, &config)?;
        state.camera = camera;
        DONE
    })
}

/// Gives a snapshot of the call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_endpoint_stats(
    endpoint: Option<&mut vtrate_endpoint>,
    stats: *mut vtrate_stats,
) -> vtrate_status {
    with(endpoint, |state| {
        // SAFETY: the header's rule for structs.
        unsafe { Out::new(stats) }?.fill(state.endpoint.stats().into())
    })
}

/// Ends the call. The goodbye is the last that vtrate_endpoint_poll_transmit() gives.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_endpoint_close(
    endpoint: Option<&mut vtrate_endpoint>,
    now_us: i64,
) -> vtrate_status {
    at(endpoint, now_us, |state, now| {
        state.endpoint.close(now);
        DONE
    })
}
