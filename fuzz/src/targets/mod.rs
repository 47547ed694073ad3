//! One module for each target, with its `check` and its `seeds`.

pub(crate) mod align;
pub(crate) mod capture;
pub(crate) mod endpoint;
pub(crate) mod fec;
pub(crate) mod h264;
pub(crate) mod payload;
pub(crate) mod rtcp;
pub(crate) mod scenario;
pub(crate) mod sdp;
pub(crate) mod sip;
pub(crate) mod srtp;
pub(crate) mod trace;
pub(crate) mod wav;
pub(crate) mod webrtc;
pub(crate) mod y4m;
