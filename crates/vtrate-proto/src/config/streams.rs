//! What the settings of the video and the audio stream have in common.

use vtrate_units::PayloadType;

use super::ConfigError;

/// The payload type in each direction. SDP lets the two ends number a format differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PayloadTypes {
    /// On the packets that this end sends.
    pub send: PayloadType,
    /// On the packets that this end receives.
    pub receive: PayloadType,
}

impl PayloadTypes {
    /// RFC 5761 section 4: with the marker bit set, these read as RTCP packet types.
    pub(super) fn check(self) -> Result<(), ConfigError> {
        let reserved = |number: &PayloadType| (64..=95).contains(&number.get());
        let found = [self.send, self.receive].into_iter().find(reserved);
        found.map_or(Ok(()), |number| {
            Err(ConfigError::ReservedPayloadType(number))
        })
    }
}

impl From<PayloadType> for PayloadTypes {
    fn from(both: PayloadType) -> Self {
        Self {
            send: both,
            receive: both,
        }
    }
}

/// Which ways a stream flows, as seen from this end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Both ways.
    SendRecv,
    /// To the peer only.
    SendOnly,
    /// From the peer only.
    RecvOnly,
    /// Neither way. RTCP still flows.
    Inactive,
}

impl Direction {
    /// Whether this end sends.
    pub const fn sends(self) -> bool {
        matches!(self, Self::SendRecv | Self::SendOnly)
    }

    /// Whether this end receives.
    pub const fn receives(self) -> bool {
        matches!(self, Self::SendRecv | Self::RecvOnly)
    }

    /// The ways that both allow.
    pub(crate) fn intersection(self, other: Self) -> Self {
        self.combine(other, |one, other| one && other)
    }

    /// The ways that either allows.
    pub(crate) fn union(self, other: Self) -> Self {
        self.combine(other, |one, other| one || other)
    }

    fn combine(self, other: Self, allowed: fn(bool, bool) -> bool) -> Self {
        let sends = allowed(self.sends(), other.sends());
        match (sends, allowed(self.receives(), other.receives())) {
            (true, true) => Self::SendRecv,
            (true, false) => Self::SendOnly,
            (false, true) => Self::RecvOnly,
            (false, false) => Self::Inactive,
        }
    }
}
