//! The recent rate of a stream of packets.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis, secs};

/// Long enough to hold a dozen audio frames.
const PERIOD: TimeDelta = millis(250);
/// After this much silence the rate reads zero.
const IDLE: TimeDelta = secs(2);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RateMeter {
    since: Timestamp,
    amount: DataSize,
    rate: Bitrate,
}

impl RateMeter {
    pub(crate) fn add(&mut self, now: Timestamp, size: DataSize) {
        let elapsed = now - self.since;
        if elapsed >= PERIOD {
            let latest = self.amount / elapsed;
            self.rate = match self.get(now) {
                Bitrate::ZERO => latest,
                earlier => (earlier + latest) / 2.0,
            };
            (self.since, self.amount) = (now, DataSize::ZERO);
        }
        self.amount += size;
    }

    pub(crate) fn get(&self, now: Timestamp) -> Bitrate {
        if now - self.since < IDLE {
            self.rate
        } else {
            Bitrate::ZERO
        }
    }
}
