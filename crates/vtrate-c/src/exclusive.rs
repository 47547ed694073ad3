//! The state behind a handle that one thread uses at a time.

use crate::status::{Error, Outcome, guard, vtrate_status};

/// A value that is not used again once a panic may have left it half changed.
/// cbindgen:ignore
pub(crate) struct Exclusive<T> {
    value: T,
    is_broken: bool,
}

impl<T> Exclusive<T> {
    pub(crate) fn new(value: T) -> Self {
        let is_broken = false;
        Self { value, is_broken }
    }

    /// Runs the body of an exported function on the handle called `name`.
    #[inline]
    pub(crate) fn guard(
        handle: Option<&mut Self>,
        name: &str,
        body: impl FnOnce(&mut T) -> Outcome,
    ) -> vtrate_status {
        guard(|| {
            let handle = handle.ok_or_else(|| Error::null(name))?;
            if std::mem::replace(&mut handle.is_broken, true) {
                return Err(broken(name));
            }
            let outcome = body(&mut handle.value);
            handle.is_broken = false;
            outcome
        })
    }
}

#[cold]
fn broken(name: &str) -> Error {
    let cause = format_args!("the {name} met a bug earlier, and can only be freed");
    Error::new(vtrate_status::ErrorInternal, cause)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::DONE;

    #[test]
    fn a_handle_outlasts_an_error_but_not_a_panic() {
        let mut handle = Exclusive::new(());
        let mut run =
            |body: fn(&mut ()) -> Outcome| Exclusive::guard(Some(&mut handle), "it", body);
        assert_eq!(
            run(|()| Err(Error::invalid("no"))),
            vtrate_status::ErrorInvalid
        );
        assert_eq!(run(|()| DONE), vtrate_status::Ok);
        assert_eq!(run(|()| panic!()), vtrate_status::ErrorInternal);
        assert_eq!(run(|()| DONE), vtrate_status::ErrorInternal);
    }
}
