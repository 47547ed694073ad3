//! What the app has set and what was negotiated, and what the two together allow.

use crate::config::{Config, Direction, Inclusion, Negotiated, RateLimits};
use crate::event::MediaKind;

/// Neither side overwrites the other: a repeated offer lifts no mute, and an unmute no hold.
#[derive(Debug)]
pub(crate) struct Settings {
    pub(crate) negotiated: Negotiated,
    video: Direction,
    audio: Direction,
    /// `None` while the app leaves the rates to the negotiation.
    limits: Option<RateLimits>,
}

impl Settings {
    /// A call starts exactly as `config` says. Where that differs from the negotiation that it
    /// records, the difference is the app's.
    pub(crate) fn new(config: &Config) -> Self {
        let start = Negotiated::of(config);
        let agreed = config.negotiated.unwrap_or(Negotiated {
            video: Direction::SendRecv,
            audio: Direction::SendRecv,
            ..start
        });
        let set_by_app = |start: Direction, agreed| match start == agreed {
            true => Direction::SendRecv,
            false => start,
        };
        Self {
            negotiated: Negotiated {
                video: agreed.video.union(start.video),
                audio: agreed.audio.union(start.audio),
                ..start
            },
            // A stream that the call lacks is not muted: it flows once a later offer adds it.
            video: match config.video.inclusion {
                Inclusion::Included => set_by_app(start.video, agreed.video),
                Inclusion::LeftOut => Direction::SendRecv,
            },
            audio: match config.audio {
                Some(_) => set_by_app(start.audio, agreed.audio),
                None => Direction::SendRecv,
            },
            limits: Some(start.limits)
                .filter(|limits| config.negotiated.is_none_or(|it| it.limits != *limits)),
        }
    }

    pub(crate) fn set_direction(&mut self, media: MediaKind, direction: Direction) {
        match media {
            MediaKind::Audio => self.audio = direction,
            _ => self.video = direction,
        }
    }

    pub(crate) fn set_limits(&mut self, limits: RateLimits) {
        self.limits = Some(limits);
    }

    pub(crate) fn direction(&self, media: MediaKind) -> Direction {
        match media {
            MediaKind::Audio => self.audio.intersection(self.negotiated.audio),
            _ => self.video.intersection(self.negotiated.video),
        }
    }

    pub(crate) fn limits(&self) -> RateLimits {
        let limits = self.limits.unwrap_or(self.negotiated.limits);
        (self.negotiated.peer_max_rate).map_or(limits, |ceiling| limits.capped(ceiling))
    }
}
