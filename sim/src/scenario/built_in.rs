//! The scenarios that come with the program.

use super::Scenario;

macro_rules! files {
    ($($name:literal)*) => {
        &[$(($name, include_str!(concat!("../../scenarios/", $name, ".toml")))),*]
    };
}

const FILES: &[(&str, &str)] = files!(
    "demo" "step" "variable" "variable-jitter" "random-loss" "trace" "policer" "token-bucket"
    "wifi-bursts" "wifi-stalls" "codel" "fq-codel" "l4s" "outage"
    "phone-baresip" "phone-ims" "phone-linphone" "phone-silent"
    "radio" "radio-256" "radio-512" "radio-clean" "rfc8867-5.1" "rfc8867-5.1-100ms" "rfc8867-5.2" "rfc8867-5.3" "rfc8867-5.4" "rfc8867-5.5" "rfc8867-5.6"
    "rfc8867-5.6-1000ms" "rfc8867-5.7" "rfc8867-5.8"
);

impl Scenario {
    /// The names of the built-in scenarios.
    pub fn built_in_names() -> impl Iterator<Item = &'static str> {
        FILES.iter().map(|(name, _)| *name)
    }

    /// The file behind a built-in name.
    pub fn built_in_text(name: &str) -> Option<&'static str> {
        FILES
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, text)| *text)
    }
}
