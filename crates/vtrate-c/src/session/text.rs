//! C strings, in and out.

use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::str::FromStr;

use crate::status::{Error, Outcome, free};

/// Far more than an IPv6 address with its zone and port.
const MAX_ADDRESS: usize = 100;

/// The app's string of at most `limit` bytes. What is not UTF-8 is replaced, as in a phone's own name.
///
/// # Safety
/// `pointer` is null, or can be read up to a NUL or for more than `limit` bytes.
pub(super) unsafe fn text(pointer: *const c_char, limit: usize, name: &str) -> Outcome<String> {
    if pointer.is_null() {
        return Err(Error::null(name));
    }
    // SAFETY: the caller's promise; no byte is read past the first NUL.
    let length = (0..=limit).find(|index| unsafe { pointer.add(*index).read() } == 0);
    let too_long = || Error::invalid(format_args!("{name} is longer than {limit} bytes"));
    // SAFETY: these bytes have just been read.
    let bytes = unsafe { std::slice::from_raw_parts(pointer.cast(), length.ok_or_else(too_long)?) };
    Ok(String::from_utf8_lossy(bytes).into_owned())
}

/// The same of an array that holds its NUL.
pub(super) fn array_text(array: &[c_char], name: &str) -> Outcome<String> {
    // SAFETY: the array is one longer than the limit.
    unsafe { text(array.as_ptr(), array.len() - 1, name) }
}

/// An IP address, with or without a port as `T` has it. Names are not looked up.
///
/// # Safety
/// As for [`text`].
pub(super) unsafe fn address<T>(pointer: *const c_char, name: &str) -> Outcome<T>
where
    T: FromStr<Err: Display>,
{
    // SAFETY: the caller's promise.
    let text = unsafe { self::text(pointer, MAX_ADDRESS, name) }?;
    (text.parse()).map_err(|cause| Error::invalid(format_args!("{name} is {text:?}: {cause}")))
}

/// A string for the app to free. An answer may quote a peer's text, but that came in a C string too.
pub(super) fn owned(text: &str) -> Outcome<CString> {
    CString::new(text).map_err(Error::invalid)
}

/// Frees the text of an offer or an answer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_string_free(text: *mut c_char) {
    // SAFETY: the header lets only a string from `owned` come here, once and unchanged.
    free((!text.is_null()).then(|| unsafe { CString::from_raw(text) }));
}
