//! Whether the machine had CPU to spare during a call.

use std::time::{Duration, Instant};
use std::{fs, thread};

use serde::{Deserialize, Serialize};
use vtrate::units::TimeDelta;

/// No multiple of a frame interval, so that it meets every phase of one.
const NAP: Duration = Duration::from_millis(7);
/// A third of a frame interval, which would show in the picture's age.
const LATE_MS: f64 = 10.0;
const BUSY: f64 = 0.85;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Load {
    /// Of all the machine's cores.
    pub(crate) busy_share: f64,
    /// How late a thread that has the codecs' priority woke.
    pub(crate) wake_p99_ms: f64,
    /// How late the relay passed packets on.
    pub(crate) relay_p99_ms: f64,
    /// For how long Chromium says that it cut its picture for lack of CPU.
    pub(crate) chromium_limited_s: f64,
}

impl Load {
    /// Watches the machine until `is_over`.
    pub(crate) fn watch(mut is_over: impl FnMut() -> bool) -> Self {
        let (before, mut delays) = (ticks(), Vec::new());
        loop {
            let due = Instant::now() + NAP;
            thread::sleep(NAP);
            delays.push(TimeDelta::from(due.elapsed()));
            if is_over() {
                break;
            }
        }
        delays.sort_unstable();
        let after = ticks();
        let [busy, all] = [0, 1].map(|index| after[index] - before[index]);
        Self {
            busy_share: busy / all.max(1.0),
            wake_p99_ms: delays[delays.len() * 99 / 100].millis(),
            ..Self::default()
        }
    }

    pub(crate) fn is_short_of_cpu(&self) -> bool {
        self.busy_share > BUSY
            || self.wake_p99_ms.max(self.relay_p99_ms) > LATE_MS
            || self.chromium_limited_s > 0.0
    }
}

/// The cores' busy time, and all their time.
fn ticks() -> [f64; 2] {
    let table = fs::read_to_string("/proc/stat").unwrap_or_default();
    // See proc_stat(5). The fourth and fifth are idle time, and those after the eighth count twice.
    let columns = table.split_whitespace().skip(1).take(8);
    let ticks = Vec::from_iter(columns.map(|it| it.parse().unwrap_or(0.0)));
    let all: f64 = ticks.iter().sum();
    [all - ticks.iter().skip(3).take(2).sum::<f64>(), all]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_one_sign_flags_a_call() {
        let signs: [fn(&mut Load); 4] = [
            |it| it.busy_share = 0.9,
            |it| it.wake_p99_ms = 12.0,
            |it| it.relay_p99_ms = 12.0,
            |it| it.chromium_limited_s = 0.5,
        ];
        for sign in signs {
            let mut load = Load::default();
            assert!(!load.is_short_of_cpu());
            sign(&mut load);
            assert!(load.is_short_of_cpu(), "{load:?}");
        }
    }
}
