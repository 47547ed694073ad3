//! Plumbing for vtrate: finds the NAL units of an Annex B byte stream.
//!
//! The endpoint and the codec both need this, and neither may depend on the other.

use std::sync::LazyLock;

use memchr::memmem::{self, Finder};

const START_CODE: [u8; 3] = [0, 0, 1];

/// Made once, since most frames are short.
static FINDER: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(&START_CODE));

/// The NAL units of `stream`, without their start codes and trailing zeros. None is empty.
pub fn nal_units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut starts = FINDER.find_iter(stream).peekable();
    std::iter::from_fn(move || {
        let start = starts.next()? + START_CODE.len();
        let unit = &stream[start..*starts.peek().unwrap_or(&stream.len())];
        let last = unit.iter().rposition(|&byte| byte != 0);
        Some(&unit[..last.map_or(0, |at| at + 1)])
    })
    .filter(|unit| !unit.is_empty())
}

/// Whether `stream` has a start code with nothing but zeros before it.
pub fn begins_with_start_code(stream: &[u8]) -> bool {
    let first = stream.iter().position(|&byte| byte != 0);
    first.is_some_and(|at| stream[..=at].ends_with(&START_CODE))
}

/// Where the last start code of `stream` begins.
pub fn last_start_code(stream: &[u8]) -> Option<usize> {
    memmem::rfind(stream, &START_CODE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn start_codes_of_either_length_padding_and_empty_units_are_left_out() {
        let stream = b"junk\0\0\0\x01a\0b\0\0\x01\0\0\x01c\0\0\0\0\x01";
        assert_eq!(Vec::from_iter(nal_units(stream)), [&b"a\0b"[..], b"c"]);
        assert_eq!(last_start_code(stream), Some(stream.len() - 3));
        assert_eq!(nal_units(b"\0\x01a").count(), 0);
    }

    #[test]
    fn only_zeros_may_come_before_the_first_start_code() {
        assert!(begins_with_start_code(b"\0\0\x01") && begins_with_start_code(b"\0\0\0\0\x01a"));
        for other in [&b""[..], b"\0\0\0", b"\0\x01a", b"\0\0\0\x02a\0\0\x01b"] {
            assert!(!begins_with_start_code(other), "{other:?}");
        }
    }
}
