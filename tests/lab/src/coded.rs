//! H.264 streams from x264 and OpenH264, and VP8 from libvpx.

use openh264::OpenH264API;
use openh264::encoder::{BitRate, EncoderConfig, FrameRate, IntraFramePeriod, RateControlMode};
use openh264::formats::YUVBuffer;
use vtrate_units::{Bitrate, DataSize, Resolution};

use crate::Clip;
use crate::tools::ffmpeg;

/// An encoder that is not ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoder {
    /// x264 through ffmpeg, in the Baseline profile with no delay.
    X264,
    /// OpenH264 under its own rate control. It needs no outside program.
    OpenH264,
    /// libvpx through ffmpeg, in real time at a constant rate. Each frame is one unit, and its
    /// packets stand for a payload that cannot be read.
    Vp8,
}

/// How a clip is encoded.
#[derive(Clone, Copy, Debug)]
pub struct Encoding {
    /// By what.
    pub encoder: Encoder,
    /// The target rate.
    pub rate: Bitrate,
    /// The most frames from one IDR frame to the next.
    pub period: u32,
    /// The largest slice. With none, each frame is one slice.
    pub slice: Option<DataSize>,
}

/// An encoded clip.
#[derive(Clone)]
pub struct Coded {
    /// The size of the pictures.
    pub size: Resolution,
    /// Frames per second.
    pub rate: u32,
    /// The NAL units of each frame, without start codes.
    pub frames: Vec<Vec<Vec<u8>>>,
}

impl Encoding {
    /// Encodes `clip`.
    pub fn encode(self, clip: &Clip) -> Coded {
        let frames = match self.encoder {
            Encoder::X264 => self.x264(clip),
            Encoder::OpenH264 => self.openh264(clip),
            Encoder::Vp8 => self.vp8(clip),
        };
        assert_eq!(frames.len(), clip.pictures.len());
        Coded {
            size: clip.size,
            rate: clip.rate,
            frames,
        }
    }

    fn x264(self, clip: &Clip) -> Vec<Vec<Vec<u8>>> {
        let (rate, period, slice) = (
            self.rate.bps(),
            self.period,
            self.slice.unwrap_or_default().bytes(),
        );
        let stream = clip.pipe(&mut ffmpeg(&format!(
            "-f yuv4mpegpipe -i - -c:v libx264 -threads 1 -profile:v baseline -preset veryfast \
             -tune zerolatency -b:v {rate} -maxrate {rate} -bufsize {rate} -g {period} \
             -x264-params aud=1:ref=2:slice-max-size={slice} -f h264 -"
        )));
        units(&stream)
            .split(|unit| unit[0] & 31 == 9)
            .skip(1)
            .map(<[_]>::to_vec)
            .collect()
    }

    fn vp8(self, clip: &Clip) -> Vec<Vec<Vec<u8>>> {
        let (rate, period) = (self.rate.bps(), self.period);
        let file = clip.pipe(&mut ffmpeg(&format!(
            "-f yuv4mpegpipe -i - -c:v libvpx -threads 1 -deadline realtime -cpu-used -8 \
             -lag-in-frames 0 -error-resilient default -b:v {rate} -minrate {rate} -maxrate {rate} \
             -bufsize {rate} -g {period} -f ivf -"
        )));
        let mut rest = &file[32..];
        let frame = || {
            let length = u32::from_le_bytes(*rest.split_off(..12)?.first_chunk()?);
            Some(vec![rest.split_off(..length as usize)?.to_vec()])
        };
        std::iter::from_fn(frame).collect()
    }

    fn openh264(self, clip: &Clip) -> Vec<Vec<Vec<u8>>> {
        let mut config = EncoderConfig::new()
            .rate_control_mode(RateControlMode::Bitrate)
            .bitrate(BitRate::from_bps(self.rate.bps() as u32))
            .max_frame_rate(FrameRate::from_hz(clip.rate as f32))
            .intra_frame_period(IntraFramePeriod::from_num_frames(self.period))
            .skip_frames(false)
            .num_threads(1);
        if let Some(slice) = self.slice {
            config = config.max_slice_len(slice.bytes() as u32);
        }
        let mut encoder =
            openh264::encoder::Encoder::with_api_config(OpenH264API::from_source(), config)
                .unwrap();
        let encode = |picture: &Vec<u8>| {
            let picture = YUVBuffer::from_vec(
                picture.clone(),
                clip.size.width as usize,
                clip.size.height as usize,
            );
            units(&encoder.encode(&picture).unwrap().to_vec())
        };
        clip.pictures.iter().map(encode).collect()
    }
}

impl Coded {
    /// Whether all slices of frame `index` are intra slices.
    pub fn is_intra(&self, index: usize) -> bool {
        let mut slices = self.frames[index]
            .iter()
            .filter(|unit| matches!(unit[0] & 31, 1 | 5));
        // The first slice starts at macroblock 0, one bit, and then gives its type: 2 or 7.
        slices
            .next()
            .is_some_and(|slice| slice[1] >> 4 == 0b1011 || slice[1] == 0b1000_1000)
    }

    /// Frame `index` in Annex B form.
    pub fn annex_b(&self, index: usize) -> Vec<u8> {
        self.frames[index]
            .iter()
            .flat_map(|unit| [&[0, 0, 0, 1], &unit[..]].concat())
            .collect()
    }
}

fn units(stream: &[u8]) -> Vec<Vec<u8>> {
    vtrate_annexb::nal_units(stream).map(Vec::from).collect()
}
