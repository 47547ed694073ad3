//! The rates that a description allows: a line before the first section counts all streams together,
//! and one within a section counts that stream alone (RFC 8866 section 5.8).

use vtrate_proto::{Config, Negotiated};
use vtrate_units::{Bitrate, kbps};

use super::choice::Choice;
use super::read::{Scope, Section};
use super::write::payload_share;

/// The room that audio gets beside video if its section names none: G.711 under SRTP and IPv6.
const UNSTATED_AUDIO: Bitrate = kbps(96.0);
/// RTP, UDP and IPv4 on 50 packets a second, which TIAS leaves out.
const AUDIO_HEADERS: Bitrate = kbps(16.0);

/// Holds `config` and `negotiated` to the peer's bandwidths and level.
pub(super) fn limit(config: &mut Config, negotiated: &mut Negotiated, choice: &Choice<'_>) {
    let share = payload_share(config);
    let session = stated(choice.main, Scope::Session, |payload| payload / share);
    let video = (choice.video.as_ref())
        .and_then(|it| stated(it.section, Scope::Media, |payload| payload / share));
    let audio = (choice.audio.as_ref())
        .map(|it| stated(it.section, Scope::Media, |payload| payload + AUDIO_HEADERS));
    let beside_video = audio.map_or(Bitrate::ZERO, |it| it.unwrap_or(UNSTATED_AUDIO));
    let streams = match choice.video {
        Some(_) => video.map(|video| video + beside_video),
        None => audio.flatten(),
    };
    negotiated.peer_max_rate = session.into_iter().chain(streams).min();
    negotiated.peer_max_video_rate = video.filter(|_| audio.is_some());
    negotiated.peer_max_audio_rate = audio.flatten();

    // The peer's limits are on what this end sends; what it may ask for stays as it was.
    config.receive_limits.get_or_insert(config.limits);
    let level = (negotiated.peer_decoder.rate).map(|rate| rate + beside_video);
    if let Some(ceiling) = negotiated.peer_max_rate.into_iter().chain(level).min() {
        config.limits = config.limits.capped(ceiling);
        negotiated.limits = config.limits;
    }
}

/// The lowest of the bandwidths in `scope`, with headers.
fn stated(
    section: Section<'_>,
    scope: Scope,
    with_headers: impl Fn(Bitrate) -> Bitrate,
) -> Option<Bitrate> {
    let stated = [
        section.bandwidth(scope, "AS", 1000),
        section.bandwidth(scope, "CT", 1000),
        section.bandwidth(scope, "TIAS", 1).map(with_headers),
    ];
    stated.into_iter().flatten().min()
}
