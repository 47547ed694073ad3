//! Whole calls in virtual time, over real UDP and against other stacks.

pub mod lossy;
pub mod real_time;
