//! What the tests are built from: two hosts, outside programs and a vtrate end.

mod delay;
mod end;
mod network;
mod sip;
mod tap;

use std::time::{Duration, Instant};

use vtrate::units::{TimeDelta, secs};

pub(crate) use self::delay::LongNetwork;
pub(crate) use self::end::{End, runtime};
pub(crate) use self::network::{FAR, Host, NEAR, Network};
pub(crate) use self::sip::SipCall;
pub(crate) use self::tap::{Crossings, Loss};

/// For what takes no time on an idle machine, such as a program's start.
pub(crate) const PATIENCE: TimeDelta = secs(30);

/// Polls until `done`, and returns how long that took. Fails after `limit`.
#[track_caller]
pub(crate) fn wait_until(
    what: &str,
    limit: TimeDelta,
    mut done: impl FnMut() -> bool,
) -> TimeDelta {
    let start = Instant::now();
    while !done() {
        assert!(
            TimeDelta::from(start.elapsed()) < limit,
            "not within {limit}: {what}"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
    start.elapsed().into()
}
