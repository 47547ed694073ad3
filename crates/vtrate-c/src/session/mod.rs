//! A whole call on a thread of its own: how it starts, changes and ends.

mod media;
mod settings;
mod state;
mod text;
mod thread;

use std::ffi::c_char;
use std::mem::MaybeUninit;

use vtrate::sdp::MAX_LEN;

pub use self::media::*;
use self::settings::Settings;
pub use self::settings::{
    vtrate_audio_codec, vtrate_route, vtrate_session_config, vtrate_srtp, vtrate_terms,
};
use self::state::{State, out_of_turn};
pub use self::text::vtrate_string_free;
use self::text::{address, owned, text};
use crate::call::{payload_type, vtrate_config};
use crate::common::{cleared, required};
use crate::status::{DONE, NOTHING, Outcome, free, guard, vtrate_status};
use crate::versioned::Out;

/// One end of a call over UDP, on a thread of its own.
///
/// It starts with vtrate_session_offer() and vtrate_session_accept(), with vtrate_session_answer(), or
/// with vtrate_session_connect(). Until then the functions for media give VTRATE_ERROR_STATE.
/// Only vtrate_session_next_event(), vtrate_session_close() and vtrate_session_free() wait.
pub struct vtrate_session(State);

// C shares the handle between threads, where the compiler cannot check it.
const _: fn(&vtrate_session) -> &(dyn Send + Sync) = |session| session;

fn with(session: Option<&vtrate_session>, body: impl FnOnce(&State) -> Outcome) -> vtrate_status {
    guard(|| body(&required(session, "session")?.0))
}

/// Makes a session, which the app frees with vtrate_session_free(). It binds no port until the call starts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_new(
    config: *const vtrate_config,
    session_config: *const vtrate_session_config,
    session: Option<&mut MaybeUninit<*mut vtrate_session>>,
) -> vtrate_status {
    guard(|| {
        let place = cleared(session, "session")?;
        // SAFETY: the header's rules for structs and buffers.
        let state = State::new(unsafe { Settings::read(config, session_config) }?)?;
        *place = Box::into_raw(Box::new(vtrate_session(state)));
        DONE
    })
}

/// Closes a session, ends its thread and frees it.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_free(session: Option<Box<vtrate_session>>) {
    free(session);
}

/// Makes an offer, first or later, in place of any that awaits its answer. The app frees the text
/// with vtrate_string_free(). If the peer refuses a later one, the call goes on as it was.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_offer(
    session: Option<&vtrate_session>,
    offer: Option<&mut MaybeUninit<*mut c_char>>,
) -> vtrate_status {
    let place = cleared(offer, "offer");
    with(session, |state| {
        let place = place?;
        *place = owned(&state.offer()?)?.into_raw();
        DONE
    })
}

/// Takes the peer's answer, of up to 256 KiB, and starts or changes the call. It uses up the offer,
/// even if it cannot be used.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_accept(
    session: Option<&vtrate_session>,
    answer: *const c_char,
) -> vtrate_status {
    with(session, |state| {
        // SAFETY: the header's rule for text.
        state
            .accept(&unsafe { text(answer, MAX_LEN, "answer") }?)
            .and(DONE)
    })
}

/// Takes the peer's offer, first or later, of up to 256 KiB, and starts or changes the call. The app
/// sends the answer, and frees it with vtrate_string_free(). After an error the call is as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_answer(
    session: Option<&vtrate_session>,
    offer: *const c_char,
    answer: Option<&mut MaybeUninit<*mut c_char>>,
) -> vtrate_status {
    let place = cleared(answer, "answer");
    with(session, |state| {
        // SAFETY: the header's rule for text.
        let (place, offer) = (place?, unsafe { text(offer, MAX_LEN, "offer") }?);
        *place = owned(&state.answer(&offer)?)?.into_raw();
        DONE
    })
}

/// Starts an unencrypted call with no SDP, by vtrate_config alone, to an address such as
/// "192.0.2.7:5004". It needs VTRATE_SRTP_OPTIONAL. The peer need not be there yet.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_connect(
    session: Option<&vtrate_session>,
    peer: *const c_char,
) -> vtrate_status {
    with(session, |state| {
        // SAFETY: the header's rule for text.
        state.connect(unsafe { address(peer, "peer") }?).and(DONE)
    })
}

/// Changes what later offers and answers say: directions for a hold, a video codec to add or end the
/// video, or an address to move to. The camera counts at once. A running call keeps its `route` and `bind_ip`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_configure(
    session: Option<&vtrate_session>,
    config: *const vtrate_config,
    session_config: *const vtrate_session_config,
) -> vtrate_status {
    with(session, |state| {
        // SAFETY: the header's rules for structs and buffers.
        state.signalling()?.settings = unsafe { Settings::read(config, session_config) }?;
        DONE
    })
}

/// Gives what the latest offer and answer have agreed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_terms(
    session: Option<&vtrate_session>,
    terms: *mut vtrate_terms,
) -> vtrate_status {
    with(session, |state| {
        // SAFETY: the header's rule for structs.
        let out = unsafe { Out::new(terms) }?;
        let signalling = state.signalling()?;
        let terms = signalling.terms.as_ref();
        out.fill(
            terms
                .ok_or_else(|| out_of_turn("no offer has been answered"))?
                .into(),
        )
    })
}

/// Gives the agreed codec of a payload type from vtrate_terms or an audio event, or VTRATE_NONE.
/// Its parameters are the peer's, as far as they fit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_session_audio_codec(
    session: Option<&vtrate_session>,
    audio_payload_type: u32,
    codec: *mut vtrate_audio_codec,
) -> vtrate_status {
    with(session, |state| {
        // SAFETY: the header's rule for structs.
        let (out, number) = (
            unsafe { Out::new(codec) }?,
            payload_type(audio_payload_type)?,
        );
        let signalling = state.signalling()?;
        let agreed = (signalling.terms.as_ref()).and_then(|terms| terms.audio_codec_of(number));
        agreed.map_or(NOTHING, |it| out.fill(signalling.settings.describe(it)))
    })
}

/// Says goodbye to the peer and releases the ports. It wakes a thread that waits for an event.
/// If a socket had failed and so ended the call, this gives that error.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_session_close(session: Option<&vtrate_session>) -> vtrate_status {
    with(session, |state| state.close().and(DONE))
}
