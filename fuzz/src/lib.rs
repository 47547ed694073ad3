//! Fuzz targets. `fuzz/run` explores one with libFuzzer; `cargo test` runs each on seeded mutations.

// A link to the test material's own file: `cargo package` refuses a dependency that is not published.
#[allow(
    dead_code,
    unreachable_pub,
    reason = "the seeds need only a part of it"
)]
mod capture_writer;
mod input;
#[cfg(test)]
mod mutate;
mod targets;
#[allow(unreachable_pub, reason = "a link, like `capture_writer`")]
mod tunnel_writer;

/// A property that must hold for every input.
pub struct Target {
    /// What `fuzz/run` calls it.
    pub name: &'static str,
    /// Panics if the property does not hold.
    pub check: fn(&[u8]) -> Outcome,
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// How far an input got. A target that refuses everything tests nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It gave a result.
    Accepted,
    /// It gave only errors.
    Refused,
}

impl Outcome {
    fn accepted_if(condition: bool) -> Self {
        if condition {
            Self::Accepted
        } else {
            Self::Refused
        }
    }
}

/// Lists the modules of `targets`, each with the number of mutations that `cargo test` tries.
macro_rules! targets {
    ($($name:ident: $rounds:literal,)*) => {
        /// Every target.
        pub const TARGETS: &[Target] = &[$(Target {
            name: stringify!($name),
            check: targets::$name::check,
            seeds: targets::$name::seeds,
        }),*];

        $(#[test]
        fn $name() {
            mutate::survives(targets::$name::check, &targets::$name::seeds(), $rounds);
        })*
    };
}

targets! {
    align: 100,
    capture: 10_000,
    h264: 2_000,
    endpoint: 300,
    fec: 2_000,
    payload: 20_000,
    rtcp: 20_000,
    scenario: 1_000,
    sdp: 3_000,
    sip: 10_000,
    srtp: 3_000,
    trace: 1_000,
    wav: 5_000,
    webrtc: 1_000,
    y4m: 5_000,
}
