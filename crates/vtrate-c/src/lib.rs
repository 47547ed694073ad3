//! Plumbing for C: this crate is `libvtrate`, and what stays compatible is `include/vtrate.h`.
//! Rust apps use `vtrate`.
//!
//! The header is made from these items and their comments, so they have C's names and speak to a C
//! programmer. Its rules on pointers and threads, in `src/preamble.h`, are what every `unsafe`
//! function here asks of its caller.
//!
//! | To add | Do |
//! | --- | --- |
//! | A field | Append it, leave no padding, and let zero mean what happened without it |
//! | A value of an enum | Give it the next number. Hand it out only to programs that asked for it, or where the header tells them to expect others |
//! | Anything | `UPDATE_EXPECT=1 cargo test -p vtrate-c header` writes the header anew |

#![allow(unsafe_code, reason = "C hands over raw pointers")]
#![allow(non_camel_case_types, reason = "the names are the header's")]
#![allow(
    clippy::missing_safety_doc,
    reason = "the header's rules hold for every function"
)]

mod choice;
mod common;
mod controller;
mod exclusive;
mod status;
mod versioned;

#[cfg(feature = "endpoint")]
mod call;
#[cfg(feature = "endpoint")]
mod endpoint;
#[cfg(feature = "session")]
mod session;

pub use choice::Unchecked;
pub use common::*;
pub use controller::*;
pub use status::{vtrate_last_error, vtrate_status};

#[cfg(feature = "session")]
pub use session::*;
#[cfg(feature = "endpoint")]
pub use {call::*, endpoint::*};
