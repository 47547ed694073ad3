//! The aligner: pictures in, matches out.

use vtrate_h264::Picture;
use vtrate_units::secs;

use crate::candidates::{Candidates, Depth};
use crate::proof::{Finding, Proof};
use crate::recording::{Recording, Shown};
use crate::search::Index;
use crate::tracker::Tracker;
use crate::{AlignError, Config, Match, Method, Region, StreamFrame, Undecodable, Verdict};

/// Matches the pictures of one recording to the frames of one stream.
///
/// [`push`](Self::push) each picture, then [`finish`](Self::finish). Every picture gets one
/// [`Match`], in order, at most [`MAX_PENDING`](Self::MAX_PENDING) pictures later.
pub struct Aligner<I: Iterator<Item = StreamFrame>> {
    config: Config,
    method: Method,
    undecodable: Option<Undecodable>,
    recording: Recording,
    proof: Proof,
    phase: Phase<I>,
    matches: Vec<Match>,
}

enum Phase<I: Iterator<Item = StreamFrame>> {
    /// With the pictures to search for, and the stream until it is found.
    Searching(Index, Vec<Shown>, Option<I>),
    Tracking(Box<Tracker<I>>),
}

impl<I: Iterator<Item = StreamFrame>> Aligner<I> {
    /// The most pictures that wait for their match.
    pub const MAX_PENDING: usize = 600;

    /// Reads the start of the stream, up to [`Config::max_offset`], to search it for the start of
    /// the recording. `frames` gives the stream in sending order from its first frame, and is
    /// called up to three times.
    pub fn new(config: Config, mut frames: impl FnMut() -> I) -> Result<Self, AlignError> {
        config.check()?;
        let mut read = |method| {
            let mut candidates = Candidates::new(frames(), Depth::of(method));
            let index = Index::new(&mut candidates, config.max_offset + secs(30));
            (
                index,
                candidates.undecodable.filter(|_| method != Method::Headers),
            )
        };
        let mut method = config.method.unwrap_or(Method::Pixels);
        let (mut index, undecodable) = read(method);
        if let Some(cause) = &undecodable {
            if config.method.is_some() {
                return Err(AlignError::Undecodable(method, cause.clone()));
            }
            method = Method::Headers;
            index = read(method).0;
        }
        Ok(Self {
            recording: Recording::new(&config, method, &index),
            proof: Proof::new(method, config.max_offset),
            phase: Phase::Searching(index, Vec::new(), Some(frames())),
            config,
            method,
            undecodable,
            matches: Vec::new(),
        })
    }

    /// The method in use.
    pub fn method(&self) -> Method {
        self.method
    }

    /// Why that is [`Method::Headers`], if it was not asked for.
    pub fn undecodable(&self) -> Option<&Undecodable> {
        self.undecodable.as_ref()
    }

    /// The part of `picture` that is taken to be the video.
    pub fn region(&self, picture: &Picture) -> Result<Region, AlignError> {
        self.recording.region(picture)
    }

    /// Takes the next picture, and returns the matches that it settled.
    pub fn push(&mut self, picture: &Picture) -> Result<&[Match], AlignError> {
        self.matches.clear();
        if let Some(shown) = self.recording.push(picture)? {
            self.take(shown);
        }
        Ok(&self.matches)
    }

    /// Returns the remaining matches.
    pub fn finish(mut self) -> Vec<Match> {
        self.matches.clear();
        if let Some(shown) = self.recording.release(None) {
            self.take(shown);
        }
        self.search(Rest::None);
        if let Phase::Tracking(tracker) = &mut self.phase {
            tracker.finish(&mut self.matches);
        }
        self.matches
    }

    fn take(&mut self, shown: Shown) {
        match &mut self.phase {
            Phase::Tracking(tracker) => tracker.push(shown, &mut self.matches),
            Phase::Searching(_, probe, _) => {
                probe.push(shown);
                // A picture kept for the pixels is large, and a few of them are proof enough.
                if probe.len()
                    >= if self.method == Method::Pixels {
                        90
                    } else {
                        Self::MAX_PENDING
                    }
                {
                    self.search(Rest::Follows);
                }
            }
        }
    }

    /// Starts tracking if the waiting pictures are found, and else gives up on the older half.
    fn search(&mut self, rest: Rest) {
        let Phase::Searching(index, probe, frames) = &mut self.phase else {
            return;
        };
        let (verdict, doubt) = match self.proof.look(index, probe) {
            Finding::Unsure(doubt) => (Verdict::Unsure, doubt),
            Finding::Foreign(doubt) => (Verdict::Foreign, doubt),
            Finding::Found(start, trust) => {
                let Some(frames) = frames.take() else { return };
                let mut tracker = Tracker::new(&self.config, self.method, frames, start, trust);
                probe
                    .drain(..)
                    .for_each(|shown| tracker.push(shown, &mut self.matches));
                self.phase = Phase::Tracking(Box::new(tracker));
                return;
            }
        };
        let given_up = probe.drain(
            ..if rest == Rest::None {
                probe.len()
            } else {
                probe.len() / 2
            },
        );
        self.matches.extend(given_up.map(|shown| {
            let verdict = match shown.is_blank {
                true => Verdict::Foreign,
                false => verdict.clone(),
            };
            Match {
                doubt: Some(doubt),
                ..Match::without_frame(&shown, self.method, verdict)
            }
        }));
    }
}

/// Whether more pictures will come.
#[derive(Clone, Copy, PartialEq)]
enum Rest {
    Follows,
    None,
}

impl<I: Iterator<Item = StreamFrame>> std::fmt::Debug for Aligner<I> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Aligner({})", self.method)
    }
}
