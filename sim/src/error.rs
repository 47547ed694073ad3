//! What can go wrong.

use std::fmt::Display;

use vtrate_text::{TextError, printable};

/// Why a scenario could not be read or run. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file gave no text.
    #[error(transparent)]
    Text(#[from] TextError),
    /// A scenario or trace holds a mistake.
    #[error("{file}{}: {cause}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
    #[non_exhaustive]
    Invalid {
        /// The file, or the name of a scenario that has none.
        file: String,
        /// Counted from 1.
        line: Option<usize>,
        /// What is wrong.
        cause: String,
    },
    /// Neither a built-in scenario nor a file has this name.
    #[error("{0:?} is neither a file nor a built-in scenario ({names})", names = crate::Scenario::built_in_names().collect::<Vec<_>>().join(", "))]
    UnknownScenario(String),
    /// The endpoints refused their settings.
    #[error(transparent)]
    Config(#[from] vtrate_proto::ConfigError),
    /// The video cannot be read.
    #[error(transparent)]
    Video(#[from] vtrate_media::SourceError),
    /// The codec failed.
    #[error(transparent)]
    Codec(#[from] vtrate_media::CodecError),
    /// An endpoint refused a frame.
    #[error(transparent)]
    Send(#[from] vtrate_proto::SendError),
    /// An endpoint keeps asking to be woken at once, so time cannot move on. That is a bug.
    #[error("the call is stuck at {0}: an endpoint's timer does not advance")]
    Stalled(vtrate_units::TimeDelta),
}

/// A mistake in a text whose name is not at hand.
#[derive(Debug)]
pub(crate) struct Mistake {
    line: Option<usize>,
    cause: String,
}

impl Mistake {
    pub(crate) fn new(cause: impl Display) -> Self {
        let cause = cause.to_string().chars().take(400).collect();
        Self { line: None, cause }
    }

    pub(crate) fn at(line: impl Into<Option<usize>>, cause: impl Display) -> Self {
        Self {
            line: line.into(),
            ..Self::new(cause)
        }
    }

    pub(crate) fn in_file(self, file: impl Display) -> Error {
        Error::Invalid {
            file: printable(&file.to_string()),
            line: self.line,
            cause: printable(&self.cause),
        }
    }
}

/// The start of a user's text, in quotes.
pub(crate) fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}
