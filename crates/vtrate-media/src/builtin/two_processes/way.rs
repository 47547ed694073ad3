//! One direction of the call: its lossy path, and the pictures at both of its ends.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use vtrate_units::{TimeDelta, Timestamp, millis};

use super::note::{Kind, Note};

const ONE_WAY: TimeDelta = millis(20);
const LOSS: f64 = 0.1;
/// Packets are lost only this far into each second. The first second loses none.
const LOSSY_PART: TimeDelta = millis(400);
/// By this long after a loss the encoder has heard of it: it covers the playout delay and a round trip.
const NEWS_TIME: TimeDelta = millis(200);

pub(super) struct Way {
    random: fastrand::Rng,
    under_way: VecDeque<(Timestamp, Note)>,
    last_loss: Option<Timestamp>,
    /// Each with the time since the last loss.
    references: Vec<(Option<TimeDelta>, Note)>,
    decoded: HashMap<u32, Bytes>,
    concealed: usize,
    fresh_starts: usize,
}

/// Counts of frames. References are compared with the decoder's pictures in every sample.
#[derive(Debug, Default)]
pub(super) struct Tally {
    pub(super) concealed: usize,
    /// Keyframes and recovery frames.
    pub(super) fresh_starts: usize,
    /// References that differ just after a loss, of which the encoder cannot know yet.
    pub(super) behind: usize,
    /// References that differ at any other time.
    pub(super) wrong: usize,
    /// References that are the same, from the first loss on.
    pub(super) mirrored: usize,
}

impl Way {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            under_way: VecDeque::new(),
            last_loss: None,
            references: Vec::new(),
            decoded: HashMap::new(),
            concealed: 0,
            fresh_starts: 0,
        }
    }

    pub(super) fn arrived(&mut self, now: Timestamp) -> Vec<Note> {
        let due = self.under_way.iter().take_while(|it| it.0 <= now).count();
        self.under_way.drain(..due).map(|it| it.1).collect()
    }

    /// Takes the notes of the end that sends this way, and watches what comes `back`.
    pub(super) fn take(&mut self, now: Timestamp, notes: Vec<Note>, back: &mut Self) {
        let time = now.since_origin().secs();
        let is_lossy = time >= 1.0 && time.fract() < LOSSY_PART.secs();
        for note in notes {
            match note.kind {
                Kind::Datagram if is_lossy && self.random.f64() < LOSS => {
                    self.last_loss = Some(now);
                }
                Kind::Datagram => self.under_way.push_back((now + ONE_WAY, note)),
                Kind::Reference => {
                    (self.references).push((self.last_loss.map(|at| now - at), note))
                }
                Kind::FreshStart => self.fresh_starts += 1,
                Kind::Decoded | Kind::Concealed => {
                    back.concealed += usize::from(note.kind == Kind::Concealed);
                    back.decoded.insert(note.frame, note.data);
                }
            }
        }
    }

    pub(super) fn tally(&self) -> Tally {
        let mut tally = Tally {
            concealed: self.concealed,
            fresh_starts: self.fresh_starts,
            ..Tally::default()
        };
        for (since_loss, reference) in &self.references {
            // It has none of a frame that was lost whole, or of the last few.
            let Some(decoded) = self.decoded.get(&reference.frame) else {
                continue;
            };
            match since_loss {
                _ if *decoded == reference.data => {
                    tally.mirrored += usize::from(since_loss.is_some());
                }
                Some(time) if *time < NEWS_TIME => tally.behind += 1,
                _ => tally.wrong += 1,
            }
        }
        tally
    }
}
