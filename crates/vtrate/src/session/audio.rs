//! The methods that concern only the audio.

use vtrate_proto::{DtmfDigit, DtmfError};
use vtrate_units::TimeDelta;

use super::Session;

impl Session {
    /// Queues a key press; 100 ms is usual. See [`Endpoint::send_dtmf`](crate::Endpoint::send_dtmf).
    #[doc(alias = "telephone-event")]
    pub fn send_dtmf(&self, digit: DtmfDigit, duration: TimeDelta) -> Result<(), DtmfError> {
        (self.shared()).call(|endpoint, now| endpoint.send_dtmf(now, digit, duration))
    }
}
