//! The monitor's quality value, as people read it.

use std::collections::VecDeque;

use vtrate::StreamQuality;

/// The live value covers this many samples: 2 s, so that it moves with the link and does not flicker.
const SAMPLES: usize = 4;

/// A score with its scale and a word for it.
pub(crate) fn describe_quality(score: f64) -> String {
    // Rounded down, so that 100 always means that no loss showed.
    let score = score.floor();
    let word = match score as u8 {
        100 => "no damage",
        90.. => "rare damage",
        50.. => "frequent damage",
        _ => "damage most of the time",
    };
    format!("{score:.0} of 100, {word} (at 0, loss spoils every frame)")
}

/// The score of the last moments.
#[derive(Debug, Default)]
pub(crate) struct RecentQuality(VecDeque<StreamQuality>);

impl RecentQuality {
    /// Takes each sample. `None` if no frame was judged of late.
    pub(crate) fn update(&mut self, now: StreamQuality) -> Option<f64> {
        let is_full = self.0.len() == SAMPLES;
        let earlier = self.0.pop_front_if(|_| is_full).unwrap_or_default();
        self.0.push_back(now);
        now.score_since(&earlier)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_stream_with_no_damage_reads_100() {
        let start = |score| {
            describe_quality(score)
                .split(" (")
                .next()
                .map(str::to_owned)
        };
        let words = [
            "100 of 100, no damage",
            "99 of 100, rare damage",
            "70 of 100, frequent damage",
            "0 of 100, damage most of the time",
        ];
        assert_eq!(
            [100.0, 99.9, 70.0, 0.0].map(start),
            words.map(|it| Some(it.into()))
        );
    }

    #[test]
    fn damage_leaves_the_live_value_after_four_samples() {
        let (mut recent, mut quality) = (RecentQuality::default(), StreamQuality::default());
        assert_eq!(recent.update(quality), None);
        let scores = [0.0, 10.0, 0.0, 0.0, 0.0, 0.0].map(|damage| {
            quality.frames += 10;
            quality.weighted_loss_distance += damage;
            recent.update(quality).map(f64::round)
        });
        assert_eq!(scores, [100.0, 50.0, 67.0, 75.0, 75.0, 100.0].map(Some));
    }
}
