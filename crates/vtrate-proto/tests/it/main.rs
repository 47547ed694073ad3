//! One endpoint, fed with packets written by hand. Many are inputs that broke other RTP stacks.

mod breakers;
mod camera;
mod clocks;
mod devices;
mod duo;
mod ecn;
mod hints;
mod intake;
mod layers;
mod no_picture;
mod outliers;
mod pair;
mod path;
mod playout;
mod repair;
mod rig;
mod rtcp;
mod signalled;
mod sources;
mod streams;
mod voice;
