//! What a later offer and its answer do to a running call.

use vtrate_units::Timestamp;

use super::Endpoint;
use crate::call::Call;
use crate::config::{Config, ConfigError, Direction, Feature, Inclusion, Negotiated};
use crate::context::Context;
use crate::event::MediaKind;

impl Endpoint {
    /// Follows a later offer and its answer: which streams the call has, their formats and
    /// directions, the features and the limits. The other settings count only when a call starts.
    ///
    /// SSRCs, sequence numbers and counts go on, and what the app has set stays in force. After an
    /// error nothing has changed.
    #[doc(alias("re-INVITE", "UPDATE"))]
    pub fn renegotiate(&mut self, now: Timestamp, config: &Config) -> Result<(), ConfigError> {
        config.check()?;
        let Some(now) = self.running(now) else {
            return Ok(());
        };
        let mut config = config.clone();
        config.adopt_named_ssrcs();
        let negotiated = Negotiated::of(&config);
        self.follow_roster(now, &config, negotiated);
        self.follow_features(now, &config);
        self.renegotiate_video(now, &config);
        self.renegotiate_audio(now, &config);
        self.set_negotiated(now, negotiated);
        Ok(())
    }

    fn follow_features(&mut self, now: Timestamp, config: &Config) {
        let Call {
            sender,
            receiver,
            cx,
            ..
        } = &mut self.call;
        let feedback = |cx: &Context| [Feature::Ccfb, Feature::TransportCc].map(|it| cx.has(it));
        let (before, feedback_before) = (cx.rate_request(), feedback(cx));
        if cx.follow_features(config) {
            receiver.feedback.forget_twcc();
            self.reporter.announce_again();
        }
        // The controller would take feedback that ends for a link that has gone.
        if feedback(cx) != feedback_before {
            sender.transport.on_peer_restarted(now);
        }
        if cx.rate_request() != before {
            let sent = sender.video.as_mut().or(sender.parked.video.as_deref_mut());
            (sent.into_iter()).for_each(|it| it.peer_limits.switch(before, cx.rate_request()));
            let received = (receiver.video.as_mut()).or(receiver.parked.video.as_deref_mut());
            (received.into_iter()).for_each(|it| it.rate_requests.forget_asked());
        }
    }

    fn follow_roster(&mut self, now: Timestamp, config: &Config, negotiated: Negotiated) {
        let has_video = config.video.inclusion == Inclusion::Included;
        let sender = &self.call.sender;
        if (sender.video.is_some(), sender.audio.is_some()) == (has_video, config.audio.is_some()) {
            return;
        }
        // A stream that goes is first put on hold, which empties its queues.
        let agreed = &mut self.settings.negotiated;
        for (held, next) in [
            (&mut agreed.video, negotiated.video),
            (&mut agreed.audio, negotiated.audio),
        ] {
            if next == Direction::Inactive {
                *held = next;
            }
        }
        self.apply_direction(now, MediaKind::Video);
        self.apply_direction(now, MediaKind::Audio);

        let main = self.call.sender.main_media();
        self.call.follow_roster(now, config, &mut self.random);
        if self.call.sender.main_media() != main {
            self.dispatcher.expect_other_ssrc(now);
        }
        self.call.sender.open_ports(now);
        self.call.try_again(now);
        self.apply_limits(now);
    }

    /// Follows only the directions and limits of a later offer and its answer. What the app has set
    /// stays in force beside it.
    pub fn set_negotiated(&mut self, now: Timestamp, negotiated: Negotiated) {
        let Some(now) = self.running(now) else {
            return;
        };
        let limits = self.settings.limits();
        let before = std::mem::replace(&mut self.settings.negotiated, negotiated);
        self.call.cx.follow(&negotiated);
        self.call.sender.follow(now, &negotiated);
        self.reporter.follow_budgets(now, &self.call);
        // A phone may send nothing at all while it holds.
        if (before.video, before.audio) != (negotiated.video, negotiated.audio) {
            self.call.try_again(now);
        }
        if self.settings.limits() != limits {
            self.apply_limits(now);
        }
        self.apply_direction(now, MediaKind::Video);
        self.apply_direction(now, MediaKind::Audio);
    }
}
