//! `--out`: what the viewer sees, for a stream whose format may not be known beforehand.

use std::io::{self, Write};

use vtrate::VideoFrame;
use vtrate_media::{Picture, Screen};
use vtrate_units::{ClockRate, FrameRate, Resolution, RtpTime, Timestamp};

/// Pictures held back to learn the frame rate, which a Y4M header needs and RTP does not state.
const PICTURES_TO_LEARN_FROM: usize = 8;
/// For the header of a recording without pictures.
const CIF: Resolution = Resolution::new(352, 288);

type Writer = Box<dyn Write + Send>;

pub(super) struct Recording {
    /// The output, until the screen takes it.
    output: Option<Writer>,
    held: Vec<(RtpTime, Timestamp, Picture)>,
    screen: Option<Screen<Writer>>,
}

impl Recording {
    /// Without a `format`, the first pictures set it.
    pub(super) fn new(output: Writer, format: Option<(Resolution, FrameRate)>) -> io::Result<Self> {
        let (output, screen) = match format {
            Some((size, rate)) => (None, Some(Screen::new(output, size, rate)?)),
            None => (Some(output), None),
        };
        let held = Vec::new();
        Ok(Self {
            output,
            held,
            screen,
        })
    }

    pub(super) fn show(&mut self, frame: &VideoFrame, picture: Picture) -> io::Result<()> {
        if let Some(screen) = &mut self.screen {
            return screen.show(frame.playout, picture);
        }
        self.held.push((frame.rtp_time, frame.playout, picture));
        if self.held.len() == PICTURES_TO_LEARN_FROM {
            self.start()?;
        }
        Ok(())
    }

    pub(super) fn advance(&mut self, now: Timestamp) -> io::Result<()> {
        (self.screen.as_mut()).map_or(Ok(()), |screen| screen.advance(now))
    }

    pub(super) fn finish(mut self, now: Timestamp) -> io::Result<()> {
        self.start()?;
        (self.screen).map_or(Ok(()), |screen| screen.finish(now).map(drop))
    }

    fn start(&mut self) -> io::Result<()> {
        let Some(output) = self.output.take() else {
            return Ok(());
        };
        let size = (self.held.first()).map_or(CIF, |(.., picture)| picture.size());
        let times: Vec<_> = self.held.iter().map(|(time, ..)| *time).collect();
        let screen = self
            .screen
            .insert(Screen::new(output, size, frame_rate(&times))?);
        (self.held.drain(..)).try_for_each(|(_, at, picture)| screen.show(at, picture))
    }
}

/// The camera's rate, though some captures were skipped and the timestamps may jitter.
fn frame_rate(times: &[RtpTime]) -> FrameRate {
    // B-frames come out of order.
    let mut times = times.to_vec();
    times.sort();
    let steps = times.windows(2).map(|pair| pair[1].0 - pair[0].0);
    let mut steps: Vec<_> = steps
        .filter(|step| *step > 0)
        .map(|step| step as f64)
        .collect();
    steps.sort_by(f64::total_cmp);
    let Some(&short) = steps.get(steps.len() / 4) else {
        return FrameRate::DEFAULT;
    };
    steps.retain(|step| (0.6..1.5).contains(&(step / short)));
    let hertz = ClockRate::VIDEO.hertz();
    let step = steps.iter().sum::<f64>() / steps.len() as f64;
    let whole = (f64::from(hertz) / step).round() as u32;
    let exact = [FrameRate::new(whole, 1), FrameRate::new(whole * 1000, 1001)]
        .into_iter()
        .flatten();
    let error = |rate: &FrameRate| (f64::from(hertz) / rate.per_second() - step).abs();
    let nearest = exact.min_by(|a, b| error(a).total_cmp(&error(b)));
    let steady = steps[steps.len() - 1] - steps[0] <= 1.0;
    let measured = FrameRate::new(hertz, step.round() as u32);
    match nearest.filter(|rate| error(rate) < 1.0) {
        None if steady => measured,
        None => FrameRate::new(whole, 1).or(measured),
        nearest => nearest,
    }
    .unwrap_or(FrameRate::DEFAULT)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rate(times: &[i64]) -> String {
        frame_rate(&times.iter().copied().map(RtpTime).collect::<Vec<_>>()).to_string()
    }

    #[test]
    fn the_frame_rate_is_found_through_skips_rounding_and_jitter() {
        assert_eq!(rate(&[0, 9000, 11_999, 15_000, 21_000, 23_999]), "30");
        assert_eq!(rate(&[0, 3003, 9009, 12_012, 15_014]), "30000/1001");
        assert_eq!(rate(&[0, 3754, 7508, 11_261]), "24000/1001");
        assert_eq!(rate(&[0, 3510, 7290, 10_800, 14_490]), "25");
        assert_eq!(rate(&[0, 7200, 14_400]), "25/2");
        assert_eq!(rate(&[0, 180_000, 360_000]), "1/2");
        assert_eq!(rate(&[0, 14_400, 7200, 3600, 10_800, 28_800, 21_600]), "25");
        assert_eq!(rate(&[7]), "30");
    }
}
