//! How much delay a stream gives for playing evenly.

use vtrate_control::Tradeoff;
use vtrate_units::{Share, TimeDelta, millis, percent};

#[derive(Clone, Copy, Debug)]
pub(in crate::receive) struct Smoothness {
    /// The share of frames that should be there when they are due.
    pub(super) punctual: Share,
    /// For what is later still: a factor on the margin that this takes, and a time added to it.
    pub(super) spare: (f64, TimeDelta),
    /// Stalls that came this often in 8 s are expected again, and bridged down to `longest_stall`.
    pub(super) recurring: usize,
    pub(super) longest_stall: TimeDelta,
    /// Frames that arrive up to this late are all shown, at double speed.
    pub(in crate::receive) catch_up: TimeDelta,
}

impl Smoothness {
    /// A late picture is hardly seen, but a gap in the sound is heard.
    pub(super) const AUDIO: Self = Self {
        punctual: Share::ONE,
        spare: (1.3, millis(5)),
        recurring: 3,
        longest_stall: TimeDelta::ZERO,
        catch_up: TimeDelta::ZERO,
    };

    /// `docs/benchmarks.md` has what each setting does on recorded links, and the table `tradeoff`
    /// of `tests/benches/repair.rs` on lossy ones.
    pub(super) fn video(tradeoff: Tradeoff) -> Self {
        match tradeoff {
            Tradeoff::Delay => Self {
                punctual: percent(25.0),
                spare: (1.0, TimeDelta::ZERO),
                recurring: 5,
                longest_stall: millis(150),
                catch_up: TimeDelta::ZERO,
            },
            Tradeoff::Quality => Self {
                punctual: Share::ONE,
                spare: (1.0, millis(20)),
                recurring: 3,
                longest_stall: millis(50),
                catch_up: millis(300),
            },
            _ => Self {
                punctual: percent(70.0),
                spare: (1.0, TimeDelta::ZERO),
                recurring: 4,
                // With a frame interval it stays under the 200 ms that count as a freeze.
                longest_stall: millis(130),
                catch_up: millis(130),
            },
        }
    }
}
