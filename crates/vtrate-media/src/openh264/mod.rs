//! Cisco's OpenH264 in a call.

mod decoder;
mod encoder;
mod long_term;
mod order;
mod quantizer;
mod raw;

pub(crate) use decoder::Decoder;
pub(crate) use encoder::Encoder;
