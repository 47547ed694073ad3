//! Scenario files: each is refused in one line, or its first second runs.

use vtrate::units::secs;
use vtrate_sim::{Error, Scenario};

use crate::Outcome;

pub(crate) fn check(input: &[u8]) -> Outcome {
    let Some(text) = vtrate_text::decode(input) else {
        return Outcome::Refused;
    };
    runs(Scenario::parse("fuzz", &text))
}

pub(super) fn runs(scenario: Result<Scenario, Error>) -> Outcome {
    let outcome = scenario.and_then(|scenario| scenario.lasting(secs(1)).simulate().run());
    if let Err(error) = &outcome {
        let message = error.to_string();
        assert!(!message.contains(char::is_control), "{message:?}");
    }
    Outcome::accepted_if(outcome.is_ok())
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let texts = Scenario::built_in_names().filter_map(Scenario::built_in_text);
    let settings = |text: &str| {
        text.split_inclusive('\n')
            .filter(|line| !line.starts_with('#'))
            .collect::<String>()
    };
    let seeds = texts.map(|text| settings(text).into_bytes());
    // Some need a trace or a video as well.
    seeds
        .filter(|seed| check(seed) == Outcome::Accepted)
        .collect()
}
