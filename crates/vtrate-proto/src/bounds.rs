//! The limits that the sending and the receiving side must agree on.

use vtrate_units::{DataSize, TimeDelta, bytes, millis};

/// No setting and no path makes packets smaller: a report with its requests must fit in one.
pub(crate) const MIN_PACKET: DataSize = bytes(200);
/// One frame's data: four times a 4K keyframe.
pub(crate) const MAX_FRAME: DataSize = bytes(4 << 20);
/// One frame's packets.
pub(crate) const MAX_FRAME_PACKETS: usize = 4096;
/// A receiver waits no longer than this for a repair, so a sender keeps nothing longer.
pub(crate) const MAX_REPAIR_AGE: TimeDelta = millis(1500);
/// Every packet is reported after this long, whatever that costs.
pub(crate) const LONGEST_FEEDBACK_WAIT: TimeDelta = millis(60);
/// Another source can take over only after the live one has been silent this long.
pub(crate) const TAKEOVER_SILENCE: TimeDelta = millis(500);
