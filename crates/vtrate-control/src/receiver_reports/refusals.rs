//! The link's rate from sends that the local socket refuses.

use vtrate_undershoot::RateDrop;
use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, millis, secs};

/// Refusals are this far apart at least before they give a rate: ten packets at 400k.
const SHORTEST: TimeDelta = millis(250);
/// Further apart than this, the buffer may have run empty between them.
const LONGEST: TimeDelta = secs(2);
/// What Linux's default send buffer holds in packets of video.
const USUAL_BUFFER: DataSize = bytes(100_000);

#[derive(Clone, Debug, Default)]
pub(super) struct Refusals {
    /// An earlier refusal, and all that the socket had accepted by then.
    earlier: Option<(Timestamp, DataSize)>,
}

impl Refusals {
    /// The buffer is full at each refusal, so what it took between two is what the link carried.
    pub(super) fn on_refused(&mut self, now: Timestamp, accepted: DataSize) -> Option<Bitrate> {
        if (self.earlier).is_some_and(|(at, _)| (TimeDelta::ZERO..SHORTEST).contains(&(now - at))) {
            return None;
        }
        let (at, before) = self.earlier.replace((now, accepted))?;
        (SHORTEST..=LONGEST)
            .contains(&(now - at))
            .then(|| (accepted - before) / (now - at))
    }
}

/// What a full buffer holds after `drop`, until a report says so.
pub(super) fn backlog(drop: RateDrop) -> DataSize {
    drop.backlog().max(drop.to * SHORTEST).min(USUAL_BUFFER)
}
