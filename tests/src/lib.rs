//! Whole calls in virtual time, over real UDP and against other stacks.

pub mod lossy;
#[cfg(target_os = "linux")]
pub mod program;
pub mod real_time;
