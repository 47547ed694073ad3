//! Random faults and long calls: no panic, no stall, a rate within its limits, recovery, flat memory.
//!
//! A random call that fails leaves its series in `target/tmp`.

use std::fs::File;
use std::io::BufWriter;
use std::ops::Range;

use fastrand::Rng;
use vtrate_proto::Feature;

use crate::prelude::*;

/// The time that a call gets to recover from a fault, and the time after it that is judged.
const GRACE: TimeDelta = secs(12);
const JUDGED: TimeDelta = secs(4);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Outage(Direction),
    Hold(Direction),
    Loss(Direction, Share, f64),
    Jitter(Direction, TimeDelta),
    Shuffle(Direction),
    Dip(Direction, Bitrate),
    Detour(TimeDelta),
    Policer,
    Bunches,
    Download,
    EncoderMisses(f64),
    Pause,
    Restart(Way),
}

fn between(random: &mut Rng, range: Range<f64>) -> f64 {
    range.start * (range.end / range.start).powf(random.f64())
}

fn one_of<T: Copy, const N: usize>(random: &mut Rng, choices: [T; N]) -> T {
    choices[random.usize(..N)]
}

impl Fault {
    fn draw(random: &mut Rng) -> Self {
        let direction = one_of(
            random,
            [Direction::Forward, Direction::Return, Direction::Both],
        );
        let faults = [
            Self::Outage(direction),
            Self::Hold(direction),
            Self::Loss(
                direction,
                Share::new(between(random, 0.01..0.6)),
                between(random, 1.0..8.0),
            ),
            Self::Jitter(direction, secs_f(between(random, 0.005..0.15))),
            Self::Shuffle(direction),
            Self::Dip(direction, kbps(between(random, 20.0..300.0))),
            Self::Detour(secs_f(between(random, 0.001..0.6))),
            Self::Policer,
            Self::Bunches,
            Self::Download,
            Self::EncoderMisses(between(random, 0.1..5.0)),
            Self::Pause,
            Self::Restart(one_of(random, [Way::Forward, Way::Return])),
        ];
        one_of(random, faults)
    }

    fn add_to(self, scenario: Scenario, time: Range<TimeDelta>) -> Scenario {
        let link = Conditions::new();
        let (direction, link) = match self {
            Self::Outage(direction) => (direction, link.rate(Bitrate::ZERO)),
            Self::Hold(direction) => (direction, link.hold(true)),
            Self::Loss(direction, share, run) => (direction, link.loss(share).loss_run(run)),
            Self::Jitter(direction, jitter) => (direction, link.jitter(jitter)),
            Self::Shuffle(direction) => (
                direction,
                link.reorder(percent(20.0))
                    .reorder_by(millis(40))
                    .duplicate(percent(10.0)),
            ),
            Self::Dip(direction, rate) => (direction, link.rate(rate)),
            Self::Detour(delay) => (Direction::Both, link.delay(delay)),
            Self::Policer => (
                Direction::Forward,
                link.rate(kbps(200.0))
                    .burst(bytes(8000))
                    .queue(QueueLimit::Size(DataSize::ZERO)),
            ),
            Self::Bunches => (Direction::Both, link.bunches([millis(20), millis(150)])),
            Self::Download => return scenario.tcp(TcpFlow::new().start(time.start).stop(time.end)),
            Self::EncoderMisses(fill) => {
                return scenario.encoder_during(time, ModelEncoder::new().fill(fill));
            }
            Self::Pause | Self::Restart(_) => return scenario,
        };
        scenario.during(time, direction, link)
    }
}

/// A call that nothing but its faults keeps from being smooth.
#[derive(Debug)]
struct Trial {
    seed: u64,
    link: Bitrate,
    queue: TimeDelta,
    rtt: TimeDelta,
    limits: Range<Bitrate>,
    frames_per_second: u32,
    audio: Bitrate,
    direction: Direction,
    drift_ppm: f64,
    controller: ControllerKind,
    repair: Repair,
    codec: Codec,
    /// Turning one off brings its fallback into play.
    without: Feature,
    faults: Vec<(Range<TimeDelta>, Fault)>,
}

impl Trial {
    fn draw(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed).fork();
        let mut calm_from = secs(1);
        let faults = (0..random.u32(1..=2)).map(|_| {
            let start = calm_from + secs_f(between(random, 0.1..8.0));
            let end = start + secs_f(between(random, 0.2..6.0));
            calm_from = end + GRACE + JUDGED;
            (start..end, Fault::draw(random))
        });
        Self {
            seed,
            faults: faults.collect(),
            link: kbps(between(random, 400.0..4000.0)),
            queue: secs_f(between(random, 0.08..2.0)),
            rtt: secs_f(between(random, 0.002..0.25)),
            limits: kbps(between(random, 50.0..200.0))..kbps(between(random, 300.0..3000.0)),
            frames_per_second: one_of(random, [15, 25, 30, 30, 60]),
            audio: kbps(one_of(random, [0.0, 0.0, 20.0])),
            direction: one_of(
                random,
                [Direction::Forward, Direction::Forward, Direction::Both],
            ),
            drift_ppm: 400.0 * (random.f64() - 0.5),
            controller: one_of(
                random,
                [
                    ControllerKind::Ack,
                    ControllerKind::Ack,
                    ControllerKind::Tmmbr,
                ],
            ),
            repair: one_of(
                random,
                [
                    Repair::Adaptive,
                    Repair::Adaptive,
                    Repair::Adaptive012,
                    Repair::Nack,
                    Repair::None,
                ],
            ),
            codec: one_of(
                random,
                [Codec::OpenH264, Codec::OpenH264, Codec::BuiltinUnmirrored],
            ),
            without: one_of(
                random,
                [
                    Feature::Remb,
                    Feature::Remb,
                    Feature::Ccfb,
                    Feature::Pli,
                    Feature::ReducedSize,
                ],
            ),
        }
    }

    fn run(&self) -> Result<Outcome, Error> {
        let call = Call::new()
            .min_rate(self.limits.start)
            .max_rate(self.limits.end)
            .audio(self.audio);
        let pauses = self
            .faults
            .iter()
            .filter(|(_, fault)| matches!(fault, Fault::Pause));
        let flow = Flow::new().pauses(pauses.map(|(time, _)| [time.start, time.end]).collect());
        let mut scenario = Scenario::default()
            .with(
                Direction::Both,
                Conditions::new()
                    .rate(self.link)
                    .queue(QueueLimit::Time(self.queue)),
            )
            .rtt(self.rtt)
            .call(call.frame_rate(FrameRate::new(self.frames_per_second, 1).unwrap()))
            .flow(flow.direction(self.direction).drift_ppm(self.drift_ppm));
        for (time, fault) in &self.faults {
            scenario = fault
                .add_to(scenario, time.clone())
                .lasting(time.end + GRACE + JUDGED);
        }
        let simulation = scenario
            .simulate()
            .seed(self.seed)
            .controller(self.controller)
            .repair(self.repair);
        let without = self.without;
        let mut run = simulation
            .codec(self.codec)
            .config(move |config| config.features = config.features.without(without))
            .start()?;
        for (time, fault) in &self.faults {
            if let Fault::Restart(way) = fault {
                run.run_until(time.end, &mut ())?;
                run.restart(0, *way)?;
            }
        }
        run.finish(&mut ())
    }

    /// What went wrong, if anything did.
    fn complaint(&self) -> Option<String> {
        let call = match std::panic::catch_unwind(|| self.run()) {
            Ok(Ok(call)) => call,
            Ok(Err(error)) => return Some(error.to_string()),
            Err(_) => return Some("it panicked".into()),
        };
        let complaint = call.streams.iter().find_map(|stream| {
            let mut recoveries = self.faults.iter().map(|(time, _)| time.end + GRACE);
            let complaint = self
                .over_limit(stream)
                .or_else(|| recoveries.find_map(|from| self.unrecovered(stream, from)));
            Some(format!("{}: {}", stream.way, complaint?))
        })?;
        let series = format!("{}/soak-{}.csv", env!("CARGO_TARGET_TMPDIR"), self.seed);
        call.write_series(BufWriter::new(File::create(&series).unwrap()))
            .unwrap();
        Some(format!("{complaint}; see {series}"))
    }

    fn over_limit(&self, stream: &Stream) -> Option<String> {
        if let Some(sample) = stream
            .samples
            .iter()
            .find(|sample| sample.target > self.limits.end)
        {
            return Some(format!(
                "the target is {} at {}",
                sample.target, sample.time.start
            ));
        }
        // RTCP and probes come on top of the target.
        let allowed = self.limits.end * 1.15 + kbps(30.0);
        let mut windows =
            (0..stream.samples.len() as i64 / 10 - 4).map(|start| secs(start)..secs(start + 5));
        let time = windows.find(|time| stream.send_rate(time.clone()) > allowed)?;
        Some(format!(
            "it sends {} in {time:?}",
            stream.send_rate(time.clone())
        ))
    }

    fn unrecovered(&self, stream: &Stream, from: TimeDelta) -> Option<String> {
        let time = || from..from + JUDGED;
        let frames = || stream.during(time()).iter().map(|sample| sample.frames);
        let shown = Share::of(
            frames().map(|f| f.shown).sum(),
            frames().map(|f| f.captured).sum(),
        );
        let (on_time, rate) = (stream.on_time(time()), stream.send_rate(time()));
        // Rate requests rise once per round trip, so on a long path they may still be on their way.
        let second = |start| stream.send_rate(start..start + secs(1));
        let climbing = self.controller == ControllerKind::Tmmbr
            && self.rtt > millis(200)
            && second(from + JUDGED - secs(1)) > second(from) * 1.4;
        let fast = climbing || rate >= self.link.min(self.limits.end) * 0.5;
        let well = shown >= percent(80.0) && on_time >= percent(80.0) && fast;
        (!well).then(|| format!("from {from}: {shown} shown, {on_time} on time, at {rate}"))
    }
}

/// `SOAK_SEED=7` runs that trial alone.
fn soak(seeds: Range<u64>) {
    let chosen = std::env::var("SOAK_SEED").map(|seed| seed.parse::<u64>().unwrap());
    let seeds = chosen.map_or(seeds, |seed| seed..seed + 1);
    let complaint = |trial: Trial| Some(format!("{}\n    {trial:?}\n", trial.complaint()?));
    let complaints: Vec<_> = seeds
        .clone()
        .map(Trial::draw)
        .filter_map(complaint)
        .collect();
    assert!(
        complaints.is_empty(),
        "{} of {seeds:?} failed:\n{}",
        complaints.len(),
        complaints.concat()
    );
}

#[test]
fn calls_recover_from_random_faults() {
    soak(0..40);
}

#[test]
#[ignore = "takes half a minute"]
fn a_thousand_calls_recover_from_random_faults() {
    soak(0..1000);
}

/// A call with audio, clocks that drift, steady loss, and an outage every ten minutes.
fn long_call(length: TimeDelta) {
    let link = Conditions::new()
        .rate(kbps(400.0))
        .loss(percent(0.5))
        .jitter(millis(2));
    let mut scenario = Scenario::default()
        .with(Direction::Both, link)
        .call(
            Call::new()
                .audio(kbps(16.0))
                .frame_rate(FrameRate::new(15, 1).unwrap()),
        )
        .flow(Flow::new().drift_ppm(100.0))
        .lasting(length);
    for start in (100..length.secs() as i64).step_by(600).map(secs) {
        scenario = scenario.during(
            start..start + secs(3),
            Direction::Both,
            Conditions::new().rate(Bitrate::ZERO),
        );
    }
    let mut run = scenario.simulate().start().unwrap();
    let mut growth_until =
        |time| allocation_counter::measure(|| run.run_until(time, &mut ()).unwrap()).bytes_current;
    assert_within!(growth_until(secs(900)), 10_000..2_000_000);
    assert_within!(growth_until(length), -100_000..100_000);

    let call = run.finish(&mut ()).unwrap();
    assert_within!(call.summary.longest_freeze, secs(2)..secs(6));
    for start in (0..length.secs() as i64).step_by(600).map(secs) {
        let time = || start..start + secs(600);
        assert_within!(call.send_rate(time()), kbps(280.0)..kbps(410.0));
        assert_within!(call.on_time(time()), percent(93.0)..percent(99.9));
    }
    assert_within!(call.summary.display_delay.p95, millis(60)..millis(450));
    assert_within!(
        call.summary.audio.as_ref().unwrap().video_offset.p95,
        millis(0)..millis(50)
    );
}

#[test]
fn an_hour_leaves_memory_and_rate_level() {
    long_call(secs(3600));
}

/// The 90 kHz timestamps wrap, and the sequence numbers do so many times.
#[test]
#[ignore = "takes half a minute"]
fn a_day_leaves_memory_and_rate_level() {
    long_call(secs(24 * 3600));
}
