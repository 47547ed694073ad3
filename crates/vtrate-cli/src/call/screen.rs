//! What an end can tell about its own screen, without the peer's clock.

use vtrate_sim::freeze_threshold;
use vtrate_units::{ClockRate, Resolution, RtpTime, Share, TimeDelta, Timestamp};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Screen {
    /// Of the last picture.
    pub(super) size: Option<Resolution>,
    latest: Option<(Timestamp, RtpTime)>,
    /// RTP states no frame rate, so this is the shortest step between timestamps so far.
    frame_interval: Option<TimeDelta>,
    watched: TimeDelta,
    frozen: TimeDelta,
}

impl Screen {
    pub(super) fn show(&mut self, now: Timestamp, rtp_time: RtpTime, size: Resolution) {
        self.size = Some(size);
        let Some((since, before)) = self.latest.replace((now, rtp_time)) else {
            return;
        };
        let gap = now - since;
        self.watched += gap;
        if gap > freeze_threshold(self.frame_interval.unwrap_or_default()) {
            self.frozen += gap;
        }
        if rtp_time > before {
            let step = ClockRate::VIDEO.span(rtp_time.0.saturating_sub(before.0));
            self.frame_interval = Some(self.frame_interval.map_or(step, |least| least.min(step)));
        }
    }

    /// From the first picture to the last: outside them, the peer's camera may well be off.
    pub(super) fn frozen_share(&self) -> Option<Share> {
        (!self.watched.is_zero()).then(|| Share::new(self.frozen / self.watched))
    }
}

#[cfg(test)]
mod tests {
    use vtrate_units::{millis, percent};

    use super::*;

    /// Of pictures that are taken and shown at these times, in ms.
    fn frozen_share(times: &[i64]) -> Option<Share> {
        let mut screen = Screen::default();
        for time in times {
            let (now, size) = (Timestamp::at(millis(*time)), Resolution::new(16, 16));
            screen.show(now, RtpTime(time * 90), size);
        }
        screen.frozen_share()
    }

    #[test]
    fn gaps_of_over_200_ms_count_from_the_first_picture_on() {
        let times = [5000, 5050, 5250, 5950, 6000];
        assert_eq!(frozen_share(&times), Some(percent(70.0)));
        assert_eq!(frozen_share(&times[..1]), None);
    }

    #[test]
    fn a_slow_camera_may_miss_two_frames() {
        let share = frozen_share(&[0, 200, 800, 1000, 1800, 2000]);
        assert_eq!(share, Some(percent(40.0)));
    }
}
