//! libvtrate as a C program meets it. `.ci/c` tests the installed library.

#![allow(unsafe_code, reason = "these call the C functions")]
#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each passes null or its own live values, as the header asks"
)]

mod controller;
mod endpoint;
mod errors;
mod header;
mod session;
mod support;
