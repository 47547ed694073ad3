//! What `call` says when media does not get through.

use serde::Serialize;
use vtrate::{Event, MediaKind, NoPicture, Stats, TransportStats};
use vtrate_units::{TimeDelta, secs};

use crate::live::Decoding;

/// The library's own patience with a peer.
const GONE: TimeDelta = secs(15);

/// The line for an event that tells of trouble or of its end.
pub(super) fn describe(event: &Event, transport: impl Fn() -> TransportStats) -> Option<String> {
    Some(match event {
        Event::PeerSilent => "the peer has fallen silent".into(),
        Event::PeerReturned => "the peer is back".into(),
        // An end that only sends is told so at its end, and need not be warned.
        Event::NoPicture(NoPicture::NoPackets) if transport().unreachable == 0 => return None,
        Event::NoPicture(cause) => format!("no picture: {}", advise(*cause, &transport(), None)),
        Event::MediaStopped { media, breaker, .. } => {
            format!("stopped sending {}: {breaker}", media_name(*media))
        }
        Event::MediaResumed(media) => format!("sending {} again", media_name(*media)),
        Event::MaxPacket(size) => {
            format!(
                "the path's MTU is too small: packets shrink to {} bytes",
                size.bytes()
            )
        }
        Event::SsrcChanged { from, to, .. } => {
            format!("the peer uses SSRC {from} too: changed to {to}")
        }
        _ => return None,
    })
}

/// The cause, and what to do about it.
fn advise(cause: NoPicture, transport: &TransportStats, decoding: Option<&Decoding>) -> String {
    let advice = match cause {
        NoPicture::NoPackets if transport.unreachable > 0 => {
            "ICMP has said that the peer's port is closed or out of reach".into()
        }
        NoPicture::OtherAddress => "check --peer, or try --any-source-port or --latch".into(),
        NoPicture::UnknownPayloadType(number) => format!("try --payload-type {number}"),
        NoPicture::WrongKey => "check the SRTP keys".into(),
        NoPicture::Unreadable => "check that both ends use SRTP or neither, and H.264".into(),
        NoPicture::NoKeyframe => "the peer must answer PLI or FIR, or send one regularly".into(),
        _ => match decoding.and_then(|it| it.last_error.as_ref()) {
            Some(error) if cause == NoPicture::DecoderError => error.to_string(),
            _ => return cause.to_string(),
        },
    };
    format!("{cause}; {advice}")
}

/// What was wrong when the call ended.
#[derive(Debug, Serialize)]
pub(super) struct Trouble {
    peer_silent_s: Option<f64>,
    sending_stopped: Option<&'static str>,
    no_picture: Option<&'static str>,
    #[serde(skip)]
    pub(super) rows: Vec<[String; 2]>,
}

impl Trouble {
    pub(super) fn new(stats: &Stats, transport: &TransportStats, decoding: &Decoding) -> Self {
        let received = &stats.received;
        let undecoded = received.frames_shown > 0 && decoding.pictures == 0;
        let cause = (received.no_picture).or(undecoded.then_some(NoPicture::DecoderError));
        let mut rows = Vec::new();
        let mut row = |label: &str, text: String| rows.push([label.into(), text]);
        if let Some(error) = transport
            .send_error
            .filter(|_| transport.unsent > transport.too_large)
        {
            row(
                "Socket",
                format!("the system has refused datagrams: {error}"),
            );
        }
        if let Some(silence) = stats.peer_silent_for.filter(|it| *it >= GONE) {
            row(
                "Peer",
                format!("silent for the last {:.0} s", silence.secs()),
            );
        }
        if let Some(breaker) = stats.sent.video_stopped {
            row("Stopped", format!("sending video: {breaker}"));
        }
        if let Some(breaker) = stats.sent.audio_stopped {
            row("Stopped", format!("sending audio: {breaker}"));
        }
        if let Some(cause) = cause {
            let start = if decoding.pictures == 0 {
                "none"
            } else {
                "no more"
            };
            row(
                "Picture",
                format!("{start}: {}", advise(cause, transport, Some(decoding))),
            );
        }
        Self {
            peer_silent_s: stats.peer_silent_for.map(TimeDelta::secs),
            sending_stopped: (stats.sent.video_stopped.or(stats.sent.audio_stopped))
                .map(breaker_name),
            no_picture: cause.map(cause_name),
            rows,
        }
    }

    pub(super) fn excuse_missing_video(&mut self) {
        if self.no_picture == Some(cause_name(NoPicture::NoPackets)) {
            self.rows.retain(|[label, _]| label != "Picture");
        }
    }
}

fn media_name(media: MediaKind) -> &'static str {
    match media {
        MediaKind::Audio => "audio",
        _ => "video",
    }
}

fn breaker_name(breaker: vtrate::CircuitBreaker) -> &'static str {
    match breaker {
        vtrate::CircuitBreaker::RtcpTimeout => "rtcp-timeout",
        vtrate::CircuitBreaker::MediaTimeout => "media-timeout",
        vtrate::CircuitBreaker::Congestion => "congestion",
        _ => "other",
    }
}

fn cause_name(cause: NoPicture) -> &'static str {
    match cause {
        NoPicture::NoPackets => "no-packets",
        NoPicture::OtherAddress => "other-address",
        NoPicture::UnknownPayloadType(_) => "unknown-payload-type",
        NoPicture::WrongKey => "wrong-key",
        NoPicture::Unreadable => "unreadable",
        NoPicture::NoKeyframe => "no-keyframe",
        NoPicture::DecoderError => "decoder-error",
        _ => "other",
    }
}
