//! One endpoint, fed with packets written by hand. Many are inputs that broke other RTP stacks.

mod camera;
mod clocks;
mod devices;
mod ecn;
mod hints;
mod intake;
mod layers;
mod pair;
mod playout;
mod repair;
mod rig;
mod rtcp;
mod streams;
