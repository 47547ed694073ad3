//! One everyday link, and a call on it.

use std::fmt;
use std::ops::RangeInclusive;

use vtrate_units::{TimeDelta, secs};

use super::Trouble;
use super::draft::Draft;
use super::wait::Waits;
use crate::error::Mistake;
use crate::random::Random;
use crate::{Error, Outcome, Scenario, Simulation};

/// Sets the draw of a link apart from its call's, which starts from the same seed.
const SALT: u64 = u64::from_be_bytes(*b"everyday");
/// An hour of changing rates is well within a scenario's limit of changes.
const DURATIONS: RangeInclusive<TimeDelta> = secs(1)..=secs(3600);

/// A call of a minute on a random link with one or two troubles. It all follows from the seed.
///
/// Half of the links have two. Each trouble is as likely to be the first, and the second is any that
/// fits, so those that exclude others are up to a tenth rarer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    seed: u64,
    duration: TimeDelta,
}

/// What came of one call on a [`Link`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// Its figures and its series.
    pub outcome: Outcome,
    /// The longest that the viewer went without a new picture while the link was up. The waits for
    /// the first picture and for one that never came count.
    pub longest_wait: TimeDelta,
}

impl Trial {
    /// A call with a longer wait than this is stuck.
    pub const PATIENCE: TimeDelta = secs(5);

    /// Whether the picture ever failed to return within [`Self::PATIENCE`] of the link.
    pub fn is_stuck(&self) -> bool {
        self.longest_wait > Self::PATIENCE
    }
}

impl Link {
    /// The link with this number.
    pub fn draw(seed: u64) -> Self {
        let duration = secs(60);
        Self { seed, duration }
    }

    /// The same link for 1 s to 1 h. An outage or a download begins at the same share of the call.
    pub fn lasting(self, duration: TimeDelta) -> Result<Self, Error> {
        if !DURATIONS.contains(&duration) {
            let (least, most) = DURATIONS.into_inner();
            let cause =
                format!("the duration is {duration}, outside the limits of {least} to {most}");
            return Err(Mistake::new(cause).in_file(self.name()));
        }
        Ok(Self { duration, ..self })
    }

    /// Its number, which is also the seed of its calls.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// How long its calls last.
    pub fn duration(&self) -> TimeDelta {
        self.duration
    }

    /// The name of its scenario, such as `everyday-7`.
    pub fn name(&self) -> String {
        format!("everyday-{}", self.seed)
    }

    /// One or two, in the order of [`Trouble::ALL`].
    pub fn troubles(&self) -> Vec<Trouble> {
        let (_, troubles) = self.streams();
        troubles.into_iter().map(|(trouble, _)| trouble).collect()
    }

    /// Its scenario file. Under [`Self::seed`], that gives the very call that [`Self::run`] does.
    pub fn text(&self) -> String {
        let (seed, draft) = (self.seed, self.draft());
        format!("version = 1\ndescription = \"{self}; replay it with --seed {seed}\"\n{draft}")
    }

    /// Runs a call with the model encoder. `choose` sets the controller and the like.
    pub fn run(&self, choose: impl FnOnce(Simulation) -> Simulation) -> Result<Trial, Error> {
        let scenario = Scenario::parse(&self.name(), &self.text())?;
        let run = choose(scenario.simulate().seed(self.seed)).start()?;
        let mut waits = Waits::new(run.duration(), self.draft().outage);
        Ok(Trial {
            outcome: run.finish(&mut waits)?,
            longest_wait: waits.longest(),
        })
    }

    fn draft(&self) -> Draft {
        let (mut plain, troubles) = self.streams();
        let mut draft = Draft::new(self.duration, &mut plain);
        for (trouble, mut random) in troubles {
            draft.add(trouble, &mut random);
        }
        draft
    }

    /// The random stream of the plain link, and the troubles with theirs.
    ///
    /// Each trouble draws a lot, and the lowest win. So a new kind of trouble changes only the
    /// links on which it wins.
    fn streams(&self) -> (Random, Vec<(Trouble, Random)>) {
        let mut root = Random::new(self.seed ^ SALT).fork();
        let plain = root.fork();
        let count = if root.fork().uniform() < 0.5 { 1 } else { 2 };
        let mut lots: Vec<_> = (Trouble::ALL.iter())
            .map(|trouble| {
                let mut random = root.fork();
                (random.seed(), *trouble, random)
            })
            .collect();
        lots.sort_by_key(|(lot, ..)| *lot);
        let first = lots[0].1;
        let mut troubles: Vec<_> = (lots.into_iter())
            .map(|(_, trouble, random)| (trouble, random))
            .filter(|(trouble, _)| *trouble == first || !trouble.contradicts(first))
            .take(count)
            .collect();
        troubles.sort_by_key(|(trouble, _)| *trouble);
        (plain, troubles)
    }
}

/// Such as `Everyday link 7: jitter and outage`.
impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.troubles().into_iter().map(Trouble::name).collect();
        write!(f, "Everyday link {}: {}", self.seed, names.join(" and "))
    }
}
