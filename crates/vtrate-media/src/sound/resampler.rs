//! From a file's sample rate to the telephone's.

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{
    Async, FixedAsync, Resampler as _, SincInterpolationParameters, SincInterpolationType,
    WindowFunction,
};
use vtrate_units::ClockRate;

use super::g711::G711;

/// The low-pass spans this many samples of the lower rate: 16 ms, which leaves the telephone's band
/// up to 3.4 kHz whole.
const FILTER_LENGTH: u32 = 128;

/// Makes frames of one length.
pub(super) struct Resampler(Option<Async<f32>>, usize);

impl Resampler {
    pub(super) fn new(from: ClockRate, frame_length: usize) -> Self {
        let (from, to) = (from.hertz(), G711::CLOCK_RATE.hertz());
        let taps = (FILTER_LENGTH * from.div_ceil(to)) as usize;
        let filter = SincInterpolationParameters::new(taps, WindowFunction::BlackmanHarris2)
            .interpolation(SincInterpolationType::Linear);
        let ratio = f64::from(to) / f64::from(from);
        let sinc = (from != to).then(|| {
            Async::new_sinc(ratio, 1.0, &filter, frame_length, 1, FixedAsync::Output)
                .expect("a ratio of two clock rates is positive")
        });
        Self(sinc, frame_length)
    }

    /// How many samples the next frame takes.
    pub(super) fn needs(&self) -> usize {
        (self.0.as_ref()).map_or(self.1, |sinc| sinc.input_frames_next())
    }

    /// Silence makes up for the samples that `input` lacks.
    pub(super) fn frame(&mut self, mut input: Vec<f32>) -> Vec<f32> {
        input.resize(self.needs(), 0.0);
        let Some(sinc) = &mut self.0 else {
            return input;
        };
        let input = InterleavedSlice::new(&input, 1, input.len()).expect("one channel fits");
        let output = sinc.process(&input, None);
        output.expect("it has what it asked for").take_data()
    }
}
