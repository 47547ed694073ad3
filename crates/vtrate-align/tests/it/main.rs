//! The aligner through its public interface.

mod identity;
mod maps;
mod matching;
mod study;
mod support;
mod verdicts;
