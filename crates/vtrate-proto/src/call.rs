//! The streams of a call in both directions, for the parts that work across them.

use vtrate_rtcp::NtpClock;
use vtrate_units::Timestamp;

use crate::config::Config;
use crate::context::Context;
use crate::payload::{self, PayloadFormat};
use crate::receive::Receiver;
use crate::send::Sender;

/// The two directions know nothing of each other. They meet only here.
pub(crate) struct Call {
    pub(crate) cx: Context,
    pub(crate) sender: Sender,
    pub(crate) receiver: Receiver,
    /// The video's payload format. An app hands in one for both directions.
    pub(crate) format: Box<dyn PayloadFormat>,
}

impl Call {
    pub(crate) fn new(
        now: Timestamp,
        config: &Config,
        clock: NtpClock,
        random: &mut fastrand::Rng,
    ) -> Self {
        let sender = Sender::new(now, config, random);
        Self {
            cx: Context::new(config),
            receiver: Receiver::new(sender.rtcp_ssrc(), clock, config),
            sender,
            format: payload::built_in(config.video.codec),
        }
    }

    /// Hands out the received frames whose time has come.
    pub(crate) fn play_out(&mut self, now: Timestamp) {
        (self.receiver).play_out(now, &mut *self.format, &mut self.cx);
    }
}
