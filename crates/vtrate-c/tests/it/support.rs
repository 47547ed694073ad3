//! What a C program would write for itself.

use std::ffi::{CStr, CString};
use std::mem::MaybeUninit;

use vtrate_c::*;

pub(crate) const MS: i64 = 1000;
pub(crate) const SECOND: i64 = 1000 * MS;

pub(crate) fn last_error() -> String {
    let text = unsafe { CStr::from_ptr(vtrate_last_error()) };
    text.to_str().unwrap().to_owned()
}

/// Whether the library had something to hand out.
#[track_caller]
pub(crate) fn got(status: vtrate_status) -> bool {
    assert!(status as i32 >= 0, "{status:?}: {}", last_error());
    status == vtrate_status::Ok
}

#[track_caller]
pub(crate) fn assert_fails(status: vtrate_status, expected: vtrate_status, cause: &str) {
    let message = last_error();
    assert_eq!(status, expected, "{message}");
    assert!(message.contains(cause), "{message:?} lacks {cause:?}");
}

/// The value that a function writes.
#[track_caller]
pub(crate) fn written<T>(call: impl FnOnce(Option<&mut MaybeUninit<T>>) -> vtrate_status) -> T {
    let mut place = MaybeUninit::uninit();
    assert!(got(call(Some(&mut place))));
    unsafe { place.assume_init() }
}

/// The struct that a function fills, if it does.
#[track_caller]
pub(crate) fn filled<T: Default>(call: impl FnOnce(*mut T) -> vtrate_status) -> Option<T> {
    let mut value = T::default();
    got(call(&mut value)).then_some(value)
}

pub(crate) fn controller(config: vtrate_controller_config) -> Box<vtrate_controller> {
    unsafe { Box::from_raw(written(|it| vtrate_controller_new(&config, it))) }
}

pub(crate) fn endpoint(config: vtrate_config, seed: u64) -> Box<vtrate_endpoint> {
    unsafe { Box::from_raw(written(|it| vtrate_endpoint_new(&config, seed, 0, it))) }
}

pub(crate) fn session(config: vtrate_config, at: vtrate_session_config) -> Box<vtrate_session> {
    unsafe { Box::from_raw(written(|it| vtrate_session_new(&config, &at, it))) }
}

/// A copy of an offer or an answer, which is then freed.
pub(crate) fn taken(text: *mut std::ffi::c_char) -> CString {
    let copy = unsafe { CStr::from_ptr(text) }.to_owned();
    unsafe { vtrate_string_free(text) };
    copy
}

/// One H.264 NAL unit that fills `budget`.
pub(crate) fn encode(budget: &vtrate_budget) -> Vec<u8> {
    let is_key = budget.kind == vtrate_frame_kind::Key.into();
    let mut data = vec![0, 0, 0, 1, if is_key { 0x65 } else { 0x41 }, 0x88];
    data.resize((budget.size_bytes as usize).max(data.len()), 0x88);
    data
}

pub(crate) fn frame(data: &[u8], budget: &vtrate_budget, captured_us: i64) -> vtrate_frame {
    vtrate_frame {
        kind: budget.kind,
        data: data.as_ptr(),
        size: data.len(),
        captured_us,
        ..Default::default()
    }
}

/// An event with a copy of its data.
#[derive(Debug)]
pub(crate) struct Seen {
    pub(crate) event: vtrate_event,
    pub(crate) data: Vec<u8>,
}

impl Seen {
    pub(crate) fn new(event: vtrate_event) -> Self {
        let data = unsafe { std::slice::from_raw_parts(event.data, event.size) }.to_vec();
        Self { event, data }
    }

    pub(crate) fn is(&self, kind: vtrate_event_kind) -> bool {
        self.event.kind == kind.into()
    }
}
