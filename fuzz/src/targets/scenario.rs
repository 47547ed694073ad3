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

/// The keys of queues, ECN, stalls and TCP that the built-in scenarios leave out.
const OTHER_KEYS: &str = r#"version = 1
trace_unit = "ms,kbps"
link = { rate = "1M", aqm = "l4s", ecn = "drop", ecn_fault = "remark", burst = "3kB" }
return_link = { aqm = "fq-codel", queue = "9kB", stalls = { every = "90ms", lasting = "20ms" } }
call.ecn = "classic"
tcp = [{ algorithm = "bbr", direction = "both" }, { algorithm = "cubic", count = 2 }]
change = [
    { at = "0.3s", until = "0.5s", link = { rate = "0", ecn_fault = "blackhole" } },
    { at = "0.6s", link = { ecn = "mark", ecn_fault = "mark-all" }, return_link.ecn_fault = "bleach" },
]
"#;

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
        .chain([OTHER_KEYS.into()])
        .collect()
}
