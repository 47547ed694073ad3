//! `a=ecn-capable-rtp` (RFC 6679 section 6.1), with RFC 8888 as its feedback.

use vtrate_proto::{Config, EcnMode, Feature};

use super::read::{Section, parameter};

pub(super) const ATTRIBUTE: &str = "ecn-capable-rtp";

/// The ways to start using ECN that this end takes. `ice` needs STUN, and is not among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Initiation {
    /// Test with a few RTP packets (RFC 6679 section 7.2.1).
    Rtp,
    /// The sender need not test (RFC 6679 section 7.2.3). This end does all the same.
    Leap,
}

impl Initiation {
    fn name(self) -> &'static str {
        match self {
            Self::Rtp => "rtp",
            Self::Leap => "leap",
        }
    }
}

/// What the two ends have in common.
#[derive(Clone, Copy, Debug)]
pub(super) struct Agreed {
    pub(super) initiation: Initiation,
    /// The most that the peer takes.
    pub(super) sending: EcnMode,
}

/// The attribute's value, unless `config` rules ECN out. The grammar has a space after the colon.
pub(super) fn value(config: &Config, initiation: Initiation) -> Option<String> {
    let ect = if config.ecn == EcnMode::L4s { 1 } else { 0 };
    is_usable(config).then(|| format!(" {} mode=setread; ect={ect}", initiation.name()))
}

/// Only RFC 8888 reports the marks. RFC 6679's own feedback is not used (RFC 8888 section 7).
fn is_usable(config: &Config) -> bool {
    config.ecn != EcnMode::Off && config.features.has(Feature::Ccfb)
}

/// `config` has the common features. Video and audio share one test of the path and one controller,
/// so both sections must agree. `audio` is `None` unless it has a port of its own beside `main`.
pub(super) fn agree(
    config: &Config,
    main: Section<'_>,
    audio: Option<Section<'_>>,
) -> Option<Agreed> {
    let mut agreed = read(main).filter(|_| is_usable(config))?;
    if let Some(section) = audio {
        let audio = read(section).filter(|audio| audio.initiation == agreed.initiation)?;
        if agreed.sending != EcnMode::Off && audio.sending != EcnMode::L4s {
            agreed.sending = audio.sending;
        }
    }
    Some(agreed)
}

/// Unknown methods and parameters are ignored. The defaults are `mode=setread` and `ect=0`.
fn read(section: Section<'_>) -> Option<Agreed> {
    let value = section.ecn()?;
    // The grammar has commas between the methods. Spaces are taken too.
    let methods = || {
        value
            .split([',', ' '])
            .take_while(|word| !word.contains('='))
    };
    let is_listed = |it: &Initiation| methods().any(|word| word.eq_ignore_ascii_case(it.name()));
    let initiation = [Initiation::Rtp, Initiation::Leap]
        .into_iter()
        .find(is_listed)?;
    let reads = ["setread", "readonly"].iter().any(|mode| {
        parameter(value, "mode").is_none_or(|stated| stated.eq_ignore_ascii_case(mode))
    });
    let sending = match parameter(value, "ect") {
        _ if !reads => EcnMode::Off,
        Some("1") => EcnMode::L4s,
        _ => EcnMode::Classic,
    };
    Some(Agreed {
        initiation,
        sending,
    })
}
