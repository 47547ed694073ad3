//! Session timers (RFC 4028): one end refreshes the call, so that both notice when the other is gone.

use std::time::Duration;

use rsipstack::sip::Header;

use crate::header::{Fields, field, parameter, seconds};

/// The least that an end may insist on (section 4).
const LEAST_MINIMUM: Duration = Duration::from_secs(90);
/// Whatever a peer says, there are no more than two refreshes a second.
const SHORTEST: Duration = Duration::from_secs(1);
/// The most by which BYE comes ahead of the end (section 10).
const BYE_LEAD: Duration = Duration::from_secs(32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refresher {
    ThisEnd,
    Peer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Timer {
    pub(crate) interval: Duration,
    pub(crate) refresher: Refresher,
}

/// The peer's interval is under this end's minimum, which a 422 names.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct TooShort(pub(crate) Duration);

impl Timer {
    /// From a 2xx to this end's request. `None` turns the timer off (section 7.2).
    pub(crate) fn granted(response: &impl Fields) -> Option<Self> {
        let value = response.first("Session-Expires");
        Some(Self {
            interval: seconds(value)?.max(SHORTEST),
            refresher: match names(value, "uas") {
                true => Refresher::Peer,
                false => Refresher::ThisEnd,
            },
        })
    }

    /// What this end grants a request, if it likes the interval `usual` (section 9).
    pub(crate) fn grant(request: &impl Fields, usual: Duration) -> Result<Option<Self>, TooShort> {
        let value = request.first("Session-Expires");
        let knows = request.lists("Supported", "timer") || request.lists("Require", "timer");
        let least = usual.min(LEAST_MINIMUM);
        let interval = match seconds(value) {
            Some(asked) if asked < least && knows => return Err(TooShort(least)),
            Some(asked) => asked.max(SHORTEST),
            None if knows => usual.max(seconds(request.first("Min-SE")).unwrap_or_default()),
            None => return Ok(None),
        };
        Ok(Some(Self {
            interval,
            refresher: match knows && names(value, "uac") {
                true => Refresher::Peer,
                false => Refresher::ThisEnd,
            },
        }))
    }

    /// For the 2xx that grants it.
    pub(crate) fn response_fields(self, request: &impl Fields) -> Vec<Header> {
        let refresher = match self.refresher {
            Refresher::ThisEnd => "uas",
            Refresher::Peer => "uac",
        };
        let value = format!("{};refresher={refresher}", self.interval.as_secs());
        let mut fields = vec![field("Session-Expires", value)];
        if self.refresher == Refresher::Peer || request.lists("Supported", "timer") {
            fields.push(field("Require", "timer"));
        }
        fields
    }

    pub(crate) fn refresh_after(self) -> Option<Duration> {
        (self.refresher == Refresher::ThisEnd).then(|| self.interval / 2)
    }

    pub(crate) fn give_up_after(self) -> Duration {
        match self.refresher {
            Refresher::ThisEnd => self.interval,
            Refresher::Peer => self.interval - (self.interval / 3).min(BYE_LEAD),
        }
    }
}

/// What this end's INVITE or UPDATE asks for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Proposal {
    pub(crate) interval: Duration,
    pub(crate) refresher: Option<Refresher>,
    /// The highest `Min-SE` of the call so far.
    pub(crate) minimum: Option<Duration>,
}

impl Proposal {
    pub(crate) fn fields(self) -> Vec<Header> {
        let refresher = match self.refresher {
            Some(Refresher::ThisEnd) => ";refresher=uac",
            Some(Refresher::Peer) => ";refresher=uas",
            None => "",
        };
        let interval = self.interval.max(self.minimum.unwrap_or_default());
        let value = format!("{}{refresher}", interval.as_secs());
        let minimum = self.minimum.map(|it| field("Min-SE", it.as_secs()));
        Vec::from_iter([field("Session-Expires", value)].into_iter().chain(minimum))
    }

    /// Follows a message's `Min-SE`, and returns whether the next request asks for more.
    pub(crate) fn raise(&mut self, message: &impl Fields) -> bool {
        let (stated, before) = (seconds(message.first("Min-SE")), self.minimum);
        self.minimum = before.max(stated);
        stated > before.max(Some(self.interval))
    }
}

fn names(value: &str, refresher: &str) -> bool {
    parameter(value, "refresher").is_some_and(|it| it.eq_ignore_ascii_case(refresher))
}

#[cfg(test)]
mod tests {
    use rsipstack::sip::Request;

    use super::*;

    fn grant(fields: &str) -> Result<Option<(u64, Refresher)>, TooShort> {
        let text = format!("INVITE sip:h SIP/2.0\r\n{fields}\r\n\r\n");
        let request = Request::try_from(text).unwrap();
        let timer = Timer::grant(&request, Duration::from_secs(1800))?;
        Ok(timer.map(|it| (it.interval.as_secs(), it.refresher)))
    }

    #[test]
    fn only_a_peer_that_knows_timers_is_left_to_refresh_or_told_422() {
        use Refresher::{Peer, ThisEnd};
        assert_eq!(grant("Subject: none"), Ok(None));
        assert_eq!(grant("x: 60;refresher=uac"), Ok(Some((60, ThisEnd))));
        assert_eq!(
            grant("k: timer\r\nx: 90;refresher=uac"),
            Ok(Some((90, Peer)))
        );
        assert_eq!(grant("k: timer\r\nx: 90"), Ok(Some((90, ThisEnd))));
        assert_eq!(grant("k: timer\r\nMin-SE: 3600"), Ok(Some((3600, ThisEnd))));
        assert_eq!(grant("k: timer\r\nx: 89"), Err(TooShort(LEAST_MINIMUM)));
    }

    #[test]
    fn bye_comes_a_third_or_32_s_early() {
        let limit = |seconds| {
            let (interval, refresher) = (Duration::from_secs(seconds), Refresher::Peer);
            Timer {
                interval,
                refresher,
            }
            .give_up_after()
            .as_secs()
        };
        assert_eq!([limit(90), limit(1800)], [60, 1768]);
    }
}
