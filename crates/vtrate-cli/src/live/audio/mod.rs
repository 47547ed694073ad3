//! The sound of a call, in G.711: `--audio` and `--audio-out`.

mod flags;
mod listen;
mod send;
mod summary;

use std::cell::RefCell;

use vtrate::sdp::{AudioCodec, Terms};
use vtrate::{DtmfDigit, Event};
use vtrate_media::G711;
use vtrate_units::PayloadType;

pub(crate) use self::flags::AudioFlags;
pub(crate) use self::listen::listen;
pub(crate) use self::send::{Microphone, speak};
pub(crate) use self::summary::AudioSummary;

/// Later digits are shown, but left out of the summary.
const MAX_DIGITS: usize = 256;

/// What the parts of a call's sound share: the codecs in force, and the digits that came.
#[derive(Debug)]
pub(crate) struct Voice {
    laws: RefCell<Laws>,
    digits: RefCell<String>,
}

#[derive(Debug)]
struct Laws {
    /// `None` while the call has no audio.
    sent: Option<G711>,
    received: Vec<(PayloadType, G711)>,
}

/// For a call without SDP.
impl Default for Voice {
    fn default() -> Self {
        let received = G711::ALL.map(|law| (law.payload_type(), law)).into();
        let sent = Some(G711::Pcmu);
        Self {
            laws: RefCell::new(Laws { sent, received }),
            digits: RefCell::default(),
        }
    }
}

impl Voice {
    /// Call whenever the session is given terms, with no `await` between the two.
    pub(crate) fn follow(&self, terms: &Terms) {
        let mut laws = self.laws.borrow_mut();
        laws.sent = terms.audio_codec.as_ref().and_then(law_of);
        // Frames of the earlier terms may still wait in the jitter buffer, so their numbers are kept.
        for number in (0..128).map(PayloadType::from_wire) {
            let Some(law) = terms.audio_codec_of(number).and_then(law_of) else {
                continue;
            };
            laws.received.retain(|(known, _)| *known != number);
            laws.received.push((number, law));
        }
    }

    /// Whether the terms have G.711.
    #[cfg(feature = "serve")]
    pub(crate) fn is_agreed(&self) -> bool {
        self.sent_law().is_some()
    }

    fn sent_law(&self) -> Option<G711> {
        self.laws.borrow().sent
    }

    fn law_on(&self, number: PayloadType) -> Option<G711> {
        let laws = self.laws.borrow();
        let found = laws.received.iter().find(|(known, _)| *known == number);
        found.map(|(_, law)| *law)
    }

    fn note(&self, event: &Event) {
        if let Event::Dtmf { digit, .. } = event {
            self.add_digit(*digit);
        }
    }

    pub(crate) fn add_digit(&self, digit: DtmfDigit) {
        if self.digits.borrow().len() < MAX_DIGITS {
            self.digits.borrow_mut().push(digit.into());
        }
    }
}

fn law_of(codec: &AudioCodec) -> Option<G711> {
    (G711::ALL.into_iter()).find(|law| law.name().eq_ignore_ascii_case(codec.name()))
}
