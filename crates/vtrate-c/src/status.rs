//! How a function ends: a code, a message for this thread, and never a panic.

use std::any::Any;
use std::cell::Cell;
use std::ffi::c_char;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// With its NUL. A longer message is cut.
const MESSAGE_LEN: usize = 512;

thread_local! {
    /// An array needs no destructor, so the library can be unloaded while threads live on.
    static MESSAGE: Cell<[c_char; MESSAGE_LEN]> = const { Cell::new([0; MESSAGE_LEN]) };
}

/// How a function ended. Errors are negative.
#[repr(i32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_status {
    /// It did what was asked.
    Ok = 0,
    /// It has nothing to hand out now. This is no error.
    None = 1,
    /// A pointer is null.
    ErrorNull = -1,
    /// An argument or a field has a bad value.
    ErrorInvalid = -2,
    /// It cannot be done at this point of the call.
    ErrorState = -3,
    /// An offer or an answer cannot be used.
    ErrorSdp = -4,
    /// A socket or a thread failed.
    ErrorSystem = -5,
    /// The call has ended.
    ErrorClosed = -6,
    /// A bug in the library. Free the handle.
    ErrorInternal = -7,
}

/// The cause of this thread's latest error, or "" if it has had none. The text is the library's,
/// and lasts until this thread's next error or its end.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_last_error() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast_const().cast())
}

/// A status, as a function's body gives it.
pub(crate) type Outcome<T = vtrate_status> = Result<T, Error>;

pub(crate) const DONE: Outcome = Ok(vtrate_status::Ok);
#[cfg(feature = "endpoint")]
pub(crate) const NOTHING: Outcome = Ok(vtrate_status::None);

/// A negative status with its cause. It is boxed to keep results small.
#[derive(Debug)]
pub(crate) struct Error(Box<(vtrate_status, String)>);

impl Error {
    #[cold]
    pub(crate) fn new(status: vtrate_status, cause: impl Display) -> Self {
        Self(Box::new((status, cause.to_string())))
    }

    pub(crate) fn invalid(cause: impl Display) -> Self {
        Self::new(vtrate_status::ErrorInvalid, cause)
    }

    #[cold]
    pub(crate) fn null(name: &str) -> Self {
        Self::new(vtrate_status::ErrorNull, format_args!("{name} is null"))
    }

    #[cold]
    fn report(self) -> vtrate_status {
        let (status, cause) = *self.0;
        MESSAGE.set(c_text(&cause));
        status
    }
}

impl From<vtrate_control::ConfigError> for Error {
    fn from(error: vtrate_control::ConfigError) -> Self {
        Self::invalid(error)
    }
}

/// As much of `text` as fits before a NUL, in whole characters.
pub(crate) fn c_text<const LEN: usize>(text: &str) -> [c_char; LEN] {
    let mut array = [0; LEN];
    let fitting = &text.as_bytes()[..text.floor_char_boundary(LEN - 1)];
    for (place, byte) in array.iter_mut().zip(fitting) {
        *place = *byte as c_char;
    }
    array
}

/// Runs the body of an exported function.
#[inline]
pub(crate) fn guard(body: impl FnOnce() -> Outcome) -> vtrate_status {
    // What a panic leaves half changed is not used again: `Exclusive` and the session's locks see to that.
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(outcome) => outcome.unwrap_or_else(Error::report),
        Err(panic) => report_panic(panic),
    }
}

#[cold]
fn report_panic(panic: Box<dyn Any + Send>) -> vtrate_status {
    let cause = (panic.downcast_ref::<&str>().copied())
        .or_else(|| panic.downcast_ref::<String>().map(String::as_str));
    let cause = format!("a bug in libvtrate: {}", cause.unwrap_or("a panic"));
    Error::new(vtrate_status::ErrorInternal, cause).report()
}

/// The body of a `*_free`.
pub(crate) fn free<T>(owned: T) {
    guard(|| {
        drop(owned);
        DONE
    });
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    fn message() -> String {
        // SAFETY: the text ends with a NUL, and is copied before this thread's next error.
        let text = unsafe { CStr::from_ptr(vtrate_last_error()) };
        text.to_str().unwrap().to_owned()
    }

    #[test]
    fn a_panic_becomes_an_error_of_its_own_thread() {
        let status = guard(|| panic!("{} is odd", 3));
        assert_eq!(status, vtrate_status::ErrorInternal);
        assert_eq!(message(), "a bug in libvtrate: 3 is odd");
        assert_eq!(std::thread::spawn(message).join().unwrap(), "");
    }

    #[test]
    fn a_long_message_is_cut_between_characters() {
        guard(|| Err(Error::invalid("é".repeat(1000))));
        assert_eq!(message(), "é".repeat(255));
    }
}
