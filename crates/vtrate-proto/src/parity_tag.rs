//! What parity protects of a video packet's header, in the 32 bits that it has room for.

use vtrate_units::RtpTime;

use crate::rtp::Reliance;

const MARKER: u32 = 1 << 31;
const RECOVERY: u32 = 1 << 30;
/// The low bits of the timestamp: three hours of video.
const TIME: u32 = RECOVERY - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag {
    pub(crate) rtp_time: RtpTime,
    pub(crate) marker: bool,
    pub(crate) reliance: Reliance,
}

impl Tag {
    pub(crate) fn to_wire(self) -> u32 {
        let recovery = self.reliance == Reliance::Confirmed;
        self.rtp_time.wire() & TIME
            | (u32::from(self.marker) * MARKER)
            | (u32::from(recovery) * RECOVERY)
    }

    /// Its timestamp is the one nearest to `near`.
    pub(crate) fn from_wire(wire: u32, near: RtpTime) -> Self {
        let ahead = (wire.wrapping_sub(near.wire()) << 2) as i32 >> 2;
        Self {
            rtp_time: near + i64::from(ahead),
            marker: wire & MARKER != 0,
            reliance: match wire & RECOVERY {
                0 => Reliance::Any,
                _ => Reliance::Confirmed,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_reads_back_on_either_side_of_a_wrap() {
        for time in [0, (1 << 30) - 1, 1 << 30, (1 << 32) - 1, 5 << 32] {
            for (marker, reliance) in [(true, Reliance::Any), (false, Reliance::Confirmed)] {
                let tag = Tag {
                    rtp_time: RtpTime(time),
                    marker,
                    reliance,
                };
                for near in [time - 90_000, time, time + 90_000] {
                    assert_eq!(Tag::from_wire(tag.to_wire(), RtpTime(near)), tag);
                }
            }
        }
    }
}
