//! What a later offer and its answer do to a running call.

use vtrate_units::Timestamp;

use crate::call::Call;
use crate::config::{Config, Direction, Feature, Inclusion, Negotiated};
use crate::context::Context;
use crate::event::MediaKind;
use crate::rtcp::{Dispatcher, Reporter};

/// `config` has been checked. `random` numbers a stream that is new.
pub(crate) fn follow(
    now: Timestamp,
    config: &Config,
    call: &mut Call,
    (reporter, dispatcher): (&mut Reporter, &mut Dispatcher),
    random: &mut fastrand::Rng,
) {
    let mut config = config.clone();
    config.adopt_named_ssrcs();
    follow_roster(now, &config, call, dispatcher, random);
    follow_features(now, &config, call, reporter);
    follow_formats(now, &config, call);
    follow_terms(now, Negotiated::of(&config), call, reporter);
}

fn follow_roster(
    now: Timestamp,
    config: &Config,
    call: &mut Call,
    dispatcher: &mut Dispatcher,
    random: &mut fastrand::Rng,
) {
    let has_video = config.video.inclusion == Inclusion::Included;
    let sender = &call.sender;
    if (sender.video.is_some(), sender.audio.is_some()) == (has_video, config.audio.is_some()) {
        return;
    }
    // A stream that goes is first put on hold, which empties its queues.
    let (agreed, negotiated) = (&mut call.settings.negotiated, Negotiated::of(config));
    for (held, next) in [
        (&mut agreed.video, negotiated.video),
        (&mut agreed.audio, negotiated.audio),
    ] {
        if next == Direction::Inactive {
            *held = next;
        }
    }
    call.apply_direction(now, MediaKind::Video);
    call.apply_direction(now, MediaKind::Audio);

    let main = call.sender.main_media();
    call.follow_roster(now, config, random);
    if call.sender.main_media() != main {
        dispatcher.expect_other_ssrc(now);
    }
    call.sender.open_ports(now);
    call.try_again(now);
    call.apply_limits(now);
}

fn follow_features(now: Timestamp, config: &Config, call: &mut Call, reporter: &mut Reporter) {
    let Call {
        sender,
        receiver,
        cx,
        ..
    } = call;
    let feedback = |cx: &Context| [Feature::Ccfb, Feature::TransportCc].map(|it| cx.has(it));
    let (before, feedback_before) = (cx.rate_request(), feedback(cx));
    if cx.follow_features(config) {
        receiver.feedback.forget_twcc();
        reporter.announce_again();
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

/// The context must have the new header extensions already.
fn follow_formats(now: Timestamp, config: &Config, call: &mut Call) {
    let (sender, receiver, cx) = (&mut call.sender, &mut call.receiver, &mut call.cx);
    (sender.video.iter_mut()).for_each(|video| video.renegotiate(now, config, cx));
    (receiver.video.iter_mut()).for_each(|video| video.renegotiate(now, config));
    if let Some(config) = &config.audio {
        (sender.audio.iter_mut()).for_each(|audio| audio.follow(now, config));
        (receiver.audio.iter_mut()).for_each(|audio| audio.follow(config));
    }
}

/// The directions and the limits.
pub(crate) fn follow_terms(
    now: Timestamp,
    negotiated: Negotiated,
    call: &mut Call,
    reporter: &mut Reporter,
) {
    let limits = call.settings.limits();
    let before = std::mem::replace(&mut call.settings.negotiated, negotiated);
    call.cx.follow(&negotiated);
    call.sender.follow(now, &negotiated);
    reporter.follow_budgets(now, call);
    // A phone may send nothing at all while it holds.
    if (before.video, before.audio) != (negotiated.video, negotiated.audio) {
        call.try_again(now);
    }
    if call.settings.limits() != limits {
        call.apply_limits(now);
    }
    call.apply_direction(now, MediaKind::Video);
    call.apply_direction(now, MediaKind::Audio);
}
