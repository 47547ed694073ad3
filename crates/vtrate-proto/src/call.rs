//! The streams of a call in both directions, for the parts that work across them.

use vtrate_rtcp::NtpClock;
use vtrate_units::{TimeDelta, Timestamp, millis};

use crate::config::Config;
use crate::context::Context;
use crate::event::MediaKind;
use crate::payload::Formats;
use crate::receive::Receiver;
use crate::send::Sender;
use crate::settings::Settings;
use crate::silence::{Presence, Sign};

/// The faults that are looked for take seconds to show. A check rides on the wake-up of another timer
/// from the first time on, and has one of its own only at the second.
const CHECK_AFTER: [TimeDelta; 2] = [millis(200), millis(600)];

/// The two directions know nothing of each other. They meet only here.
pub(crate) struct Call {
    pub(crate) cx: Context,
    pub(crate) settings: Settings,
    pub(crate) sender: Sender,
    pub(crate) receiver: Receiver,
    pub(crate) formats: Formats,
    pub(crate) presence: Presence,
    checked: Timestamp,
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
            settings: Settings::new(config),
            receiver: Receiver::new(now, sender.rtcp_ssrc(), clock, config),
            sender,
            presence: Presence::new(now),
            checked: now,
            formats: Formats::new(config.video.codec),
        }
    }

    /// Gives the call the streams of `config`, and no others.
    pub(crate) fn follow_roster(
        &mut self,
        now: Timestamp,
        config: &Config,
        random: &mut fastrand::Rng,
    ) {
        self.sender.follow_roster(now, config, random);
        self.receiver.follow_roster(config);
    }

    /// Gives the streams the rates that the settings allow now.
    pub(crate) fn apply_limits(&mut self, now: Timestamp) {
        let limits = self.settings.limits();
        let (sender, receiver, cx) = (&mut self.sender, &mut self.receiver, &mut self.cx);
        if let Some(video) = &mut receiver.video {
            video.rate_requests.default_limits = limits;
        }
        sender.transport.rate.set_limits(now, limits);
        sender.update(now, cx);
    }

    /// The same for the directions of one stream.
    pub(crate) fn apply_direction(&mut self, now: Timestamp, media: MediaKind) {
        let direction = self.settings.direction(media);
        let (sender, receiver, cx) = (&mut self.sender, &mut self.receiver, &mut self.cx);
        if media == MediaKind::Audio {
            (sender.audio.iter_mut()).for_each(|audio| audio.set_direction(direction));
            (receiver.audio.iter_mut()).for_each(|audio| audio.direction = direction);
            return;
        }
        if let Some(video) = &mut receiver.video {
            video.set_direction(now, direction, &receiver.feedback, cx);
        }
        let agreed = self.settings.negotiated.video;
        (sender.video.iter_mut()).for_each(|video| video.set_direction(direction, agreed, cx));
        sender.update(now, cx);
    }

    /// A datagram has come from the peer.
    pub(crate) fn on_heard(&mut self, now: Timestamp, sign: Sign) {
        if self.presence.on_heard(now, sign, &mut self.cx.events) {
            self.sender.reset_breakers(now, &mut self.cx);
        }
    }

    /// The route or the terms are new, so the peer gets its full time to be heard.
    pub(crate) fn try_again(&mut self, now: Timestamp) {
        self.presence.excuse(now);
        self.sender.reset_breakers(now, &mut self.cx);
    }

    pub(crate) fn check_due(&self) -> Timestamp {
        self.checked + CHECK_AFTER[1]
    }

    /// Looks for a peer that has gone, and for media that does not get through either way. Returns
    /// whether it was time for that.
    pub(crate) fn check(&mut self, now: Timestamp) -> bool {
        if now - self.checked < CHECK_AFTER[0] {
            return false;
        }
        self.checked = now;
        let agreed = self
            .cx
            .rtcp_budget(self.sender.main_media())
            .report_interval;
        let peer_is_silent = self.presence.check(now, agreed, &mut self.cx.events);
        (self.sender).check_breakers(now, peer_is_silent, &mut self.cx);
        self.receiver.check(now, &mut self.cx);
        true
    }

    /// Hands out the received frames whose time has come.
    pub(crate) fn play_out(&mut self, now: Timestamp) {
        (self.receiver).play_out(now, &mut self.formats, &mut self.cx);
    }
}
