//! Whether this end's decoder could go on from a recovery frame, and what the sender is told of it.

use vtrate_units::RtpTime;

/// After this many requests in vain, a keyframe is asked for.
const MOST_REQUESTS: u32 = 3;

/// It starts anew whenever the decoder needs a keyframe.
#[derive(Debug, Default)]
pub(super) struct References {
    /// The newest frame that the app has decoded, with all that it depends on.
    decoded: Option<RtpTime>,
    requests: u32,
}

impl References {
    pub(super) fn on_decoded(&mut self, frame: RtpTime) {
        (self.decoded, self.requests) = (self.decoded.max(Some(frame)), 0);
    }

    pub(super) fn decoded(&self) -> Option<RtpTime> {
        self.decoded
    }

    /// Counts a request for a recovery frame, and returns the frame to name in it, if one may be made.
    pub(super) fn ask(&mut self) -> Option<RtpTime> {
        self.requests = self.requests.saturating_add(1);
        self.decoded.filter(|_| self.requests <= MOST_REQUESTS)
    }
}
