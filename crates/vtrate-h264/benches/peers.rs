//! Quality and CPU time beside x264, OpenH264 and ffmpeg, on one thread and at the same bits.
//!
//! Needs Linux, `ffmpeg` and `x264`, and the clips in `$VTRATE_DATA/video`. An argument picks the
//! clips whose name contains it. Every contender reads its input from a file.
//!
//! All run at 30 frames/s with one slice per picture. The peers hold only a mean rate, while ours
//! holds a budget for every frame. Times are CPU times, the least of three rounds.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use openh264::encoder::{BitRate, EncoderConfig, QpRange, RateControlMode};
use openh264::formats::YUVBuffer;
use vtrate_h264::{Decoder, Encoder, Picture, Plane, nal_units};
use vtrate_units::{Bitrate, FrameRate, Resolution, bytes, kbps};

const FPS: u32 = FrameRate::DEFAULT.fraction().0;
const ROUNDS: usize = 3;

/// The clip, its size, the step between the frames that are used, and the rate in kbit/s.
const CASES: [(&str, Resolution, u32, f64); 5] = [
    ("foreman_cif", Resolution::new(352, 288), 1, 300.0),
    ("foreman_cif", Resolution::new(352, 288), 1, 1000.0),
    ("akiyo_cif", Resolution::new(352, 288), 1, 150.0),
    ("carphone_qcif", Resolution::new(176, 144), 1, 150.0),
    ("fourpeople_720p60", Resolution::new(1280, 720), 2, 1500.0),
];

struct Clip {
    path: PathBuf,
    size: Resolution,
}

impl Clip {
    fn frames(&self) -> impl Iterator<Item = Vec<u8>> {
        let mut file = File::open(&self.path).unwrap();
        std::iter::from_fn(move || {
            let length = Picture::byte_len(self.size).unwrap();
            let mut samples = Vec::with_capacity(length);
            let read = file.by_ref().take(length as u64).read_to_end(&mut samples);
            (read.unwrap() == length).then_some(samples)
        })
    }

    fn pictures(&self) -> impl Iterator<Item = Picture> {
        self.frames()
            .map(|samples| Picture::from_i420(self.size, samples).unwrap())
    }

    /// The stream's rate, and its mean PSNR in luma and in chroma.
    fn score(&self, stream: &[u8]) -> (Bitrate, f64, f64) {
        let (mut sources, mut sums, mut count) = (self.pictures(), [0.0; 3], 0.0);
        decode(stream, |picture| {
            let source = sources.next().unwrap();
            for (sum, plane) in sums.iter_mut().zip(Plane::ALL) {
                let pairs = source.plane(plane).iter().zip(picture.plane(plane));
                let error: u64 = pairs.map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum();
                *sum += 10.0 * (65025.0 * source.plane(plane).len() as f64 / error as f64).log10();
            }
            count += 1.0;
        });
        assert!(sources.next().is_none(), "frames were dropped");
        (
            kbps(stream.len() as f64 * 0.008 * f64::from(FPS) / count),
            sums[0] / count,
            (sums[1] + sums[2]) / 2.0 / count,
        )
    }
}

/// The CPU seconds of this process and of its finished children.
fn cpu_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap();
    let fields = stat.rsplit(") ").next().unwrap().split(' ');
    fields
        .skip(11)
        .take(4)
        .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
        .sum()
}

/// Each job's least CPU time. They take turns, so that a busy machine slows them alike.
fn race<const N: usize>(jobs: [&dyn Fn(); N]) -> [f64; N] {
    let mut least = [f64::MAX; N];
    for _ in 0..ROUNDS {
        for (job, least) in jobs.iter().zip(&mut least) {
            // The clock ticks every 10 ms, so short jobs are repeated.
            let (start, mut runs) = (cpu_seconds(), 0.0);
            while cpu_seconds() - start < 0.25 {
                job();
                runs += 1.0;
            }
            *least = least.min((cpu_seconds() - start) / runs);
        }
    }
    least
}

/// Runs `line`, with `file` in the place of the word FILE, and gives its output.
fn run(line: &str, file: &Path) -> Vec<u8> {
    let mut words = line.split_whitespace().map(|word| {
        if word == "FILE" {
            file.as_os_str()
        } else {
            word.as_ref()
        }
    });
    let output = Command::new(words.next().unwrap())
        .args(words)
        .output()
        .expect(line);
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

fn ours(clip: &Clip, rate: Bitrate) -> Vec<u8> {
    encode(Encoder::new(FrameRate::DEFAULT), clip, rate)
}

/// The process's peak memory in MB, with a mirroring encoder that no report ever relieves.
fn peak_memory(clip: &Clip, rate: Bitrate) -> f64 {
    fs::write("/proc/self/clear_refs", "5").unwrap();
    encode(
        Encoder::new(FrameRate::DEFAULT).with_mirroring(),
        clip,
        rate,
    );
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let mut after = status
        .split_whitespace()
        .skip_while(|word| *word != "VmHWM:");
    after.nth(1).unwrap().parse::<f64>().unwrap() * 1024e-6
}

fn encode(mut encoder: Encoder, clip: &Clip, rate: Bitrate) -> Vec<u8> {
    let share = (rate * FrameRate::DEFAULT.interval()).bytes();
    let frames = clip.pictures().flat_map(|picture| {
        let intervals = if encoder.keyframe_is_due() { 4 } else { 1 };
        encoder.encode(&picture, bytes(intervals * share)).data
    });
    frames.collect()
}

/// Only the mean rate is held, so x264 is free to move bits between frames.
fn x264(clip: &Clip, rate: Bitrate) -> Vec<u8> {
    let line = format!(
        "x264 --quiet --preset veryfast --tune psnr,zerolatency --profile baseline --ref 1 --threads 1 \
         --keyint infinite --bitrate {:.0} --fps {FPS} --input-res {} --demuxer raw -o - FILE",
        rate.kbps(),
        clip.size
    );
    run(&line, &clip.path)
}

fn openh264(clip: &Clip, rate: Bitrate) -> Vec<u8> {
    let config = EncoderConfig::new()
        .bitrate(BitRate::from_bps(rate.bps() as u32))
        .max_frame_rate(openh264::encoder::FrameRate::from_hz(FPS as f32))
        .rate_control_mode(RateControlMode::Bitrate)
        .qp(QpRange::new(1, 51))
        .skip_frames(false)
        .adaptive_quantization(false)
        .num_threads(1);
    let api = openh264::OpenH264API::from_source();
    let (mut encoder, mut stream) = (
        openh264::encoder::Encoder::with_api_config(api, config).unwrap(),
        Vec::new(),
    );
    for samples in clip.frames() {
        let yuv = YUVBuffer::from_vec(samples, clip.size.width as usize, clip.size.height as usize);
        encoder.encode(&yuv).unwrap().write_vec(&mut stream);
    }
    stream
}

fn decode(stream: &[u8], mut show: impl FnMut(Picture)) {
    let mut decoder = Decoder::new();
    for unit in nal_units(stream).chain([&[11][..]]) {
        decoder.push(unit).unwrap();
        decoder
            .poll()
            .into_iter()
            .for_each(|picture| show(picture.to_picture()));
    }
}

/// The setting at which `encode` comes nearest to `length` bytes, and its stream.
fn match_bits(
    encode: impl Fn(Bitrate) -> Vec<u8>,
    mut rate: Bitrate,
    length: usize,
) -> (Bitrate, Vec<u8>) {
    let mut tries = Vec::new();
    for _ in 0..4 {
        let stream = encode(rate);
        let ratio = length as f64 / stream.len() as f64;
        tries.push((rate, stream));
        if (ratio - 1.0).abs() < 0.005 {
            break;
        }
        rate = kbps(rate.kbps() * ratio);
    }
    tries
        .into_iter()
        .min_by_key(|(_, stream)| stream.len().abs_diff(length))
        .unwrap()
}

fn compare(clip: &Clip, rate: Bitrate, scratch: &Path) {
    let own = ours(clip, rate);
    let (x264_rate, by_x264) = match_bits(|rate| x264(clip, rate), rate, own.len());
    let (open_rate, by_open) = match_bits(|rate| openh264(clip, rate), rate, own.len());
    let portable = || encode(Encoder::new(FrameRate::DEFAULT).without_simd(), clip, rate);
    let times = race([
        &|| drop(ours(clip, rate)),
        &|| drop(x264(clip, x264_rate)),
        &|| drop(openh264(clip, open_rate)),
        &|| drop(portable()),
    ]);
    for ((name, stream), time) in [
        ("vtrate", &own),
        ("x264", &by_x264),
        ("OpenH264", &by_open),
        ("no SIMD", &own),
    ]
    .into_iter()
    .zip(times)
    {
        let (rate, luma, chroma) = clip.score(stream);
        println!(
            "  {name:9} {:5.0} kbit/s  luma {luma:.2} dB  chroma {chroma:.2} dB  {time:.3} s  ours takes {:.2}x",
            rate.kbps(),
            times[0] / time
        );
    }
    // The time for one copy of the stream is taken from that for three, to leave out the start-up.
    let [once, thrice] = [1, 3].map(|copies| {
        let path = scratch.join(format!("{copies}.264"));
        fs::write(&path, own.repeat(copies)).unwrap();
        move || drop(run("ffmpeg -v error -threads 1 -i FILE -f null -", &path))
    });
    let [own_time, once, thrice] = race([&|| decode(&own, drop), &once, &thrice]);
    let ffmpeg = (thrice - once) / 2.0;
    println!(
        "  decoding  ours {own_time:.3} s  ffmpeg {ffmpeg:.3} s  ours takes {:.2}x",
        own_time / ffmpeg
    );
}

fn main() {
    let data = PathBuf::from(std::env::var_os("VTRATE_DATA").expect("VTRATE_DATA is set"));
    let filter = std::env::args()
        .skip(1)
        .find(|word| !word.starts_with('-'))
        .unwrap_or_default();
    let scratch = tempfile::tempdir().unwrap();
    for (name, size, step, rate) in CASES.into_iter().filter(|case| case.0.contains(&filter)) {
        let clip = Clip {
            path: scratch.path().join("clip.yuv"),
            size,
        };
        let convert =
            format!("ffmpeg -v error -i FILE -vf framestep={step} -pix_fmt yuv420p -f rawvideo -");
        fs::write(
            &clip.path,
            run(&convert, &data.join(format!("video/{name}.mp4"))),
        )
        .unwrap();
        let (frames, memory) = (clip.frames().count(), peak_memory(&clip, kbps(rate)));
        println!("{name}, {frames} frames, {rate} kbit/s, at most {memory:.0} MB");
        compare(&clip, kbps(rate), scratch.path());
    }
}
