//! Plumbing: reads a text file however its editor saved it.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use vtrate_units::DataSize;

/// Why a file gave no text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    /// The system refused.
    #[error("cannot read {path}: {cause}")]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The file is over its limit.
    #[error("{path} is larger than the limit of {limit}")]
    TooLarge {
        /// The file.
        path: PathBuf,
        /// The most that was allowed.
        limit: DataSize,
    },
    /// The file holds something else.
    #[error("{0} is not a text file")]
    Binary(PathBuf),
}

/// Reads at most `limit` from `path` and [decodes](decode) it.
pub fn read(path: &Path, limit: DataSize) -> Result<String, TextError> {
    let path = path.to_owned();
    let mut raw = Vec::new();
    let one_too_many = limit.bytes() as u64 + 1;
    match File::open(&path).and_then(|file| file.take(one_too_many).read_to_end(&mut raw)) {
        Err(cause) => Err(TextError::Unreadable { path, cause }),
        Ok(size) if size > limit.bytes() => Err(TextError::TooLarge { path, limit }),
        Ok(_) => decode(&raw).ok_or(TextError::Binary(path)),
    }
}

/// Turns UTF-8 or UTF-16, with or without a byte-order mark, into text whose lines end in `\n`.
///
/// Bytes of a legacy code page become U+FFFD, which does no harm in a comment or a title.
/// `None` if the bytes are not text at all.
pub fn decode(raw: &[u8]) -> Option<String> {
    let text = match raw {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(raw, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(raw, u16::from_be_bytes),
        _ => String::from_utf8_lossy(raw).into_owned(),
    };
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    let binary = text.bytes().any(|byte| byte < b'\t');
    (!binary).then(|| text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(raw: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    char::decode_utf16(raw.as_chunks().0.iter().copied().map(unit))
        .map(|letter| letter.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

/// Replaces control characters, so that a user's text stays text on a terminal, on one line.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use vtrate_units::bytes;

    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        for saved in ["a é\r\nb\r\n", "\u{feff}a é\nb\n", "a é\rb\r"] {
            let units = || saved.encode_utf16();
            let little: Vec<u8> = units().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = units().flat_map(u16::to_be_bytes).collect();
            for raw in [saved.as_bytes(), &little, &big] {
                assert_eq!(decode(raw).as_deref(), Some("a é\nb\n"));
            }
        }
        assert_eq!(decode(b"# caf\xe9\n1").unwrap(), "# caf\u{fffd}\n1");
        assert_eq!(decode(b"\x89PNG\0\0\0\x01"), None);
    }

    #[test]
    fn a_file_over_the_limit_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "12345").unwrap();
        assert_eq!(read(file.path(), bytes(5)).unwrap(), "12345");
        let error = read(file.path(), bytes(4)).unwrap_err().to_string();
        assert!(error.ends_with("larger than the limit of 4B"), "{error}");
    }
}
