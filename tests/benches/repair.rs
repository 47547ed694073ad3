//! Prints the tables that docs/repair.md quotes from.
//!
//! `cargo bench -p vtrate-tests --bench repair -- TABLE VIDEO [SEEDS]`, where `TABLE` is `lossy`,
//! `tradeoff`, `outage`, `radio`, `mirror` or `codecs`, and `VIDEO` is a file or `model`.
//!
//! The docs use `model` for the first two, and Foreman in CIF for the rest. Each figure is the median
//! of the seeds from 1 on, and the first column has their range too. Calls start at 150k. Bursty loss
//! comes three in a row on average, and "feedback lost" also drops 10% on the way back.

use std::error::Error;

use vtrate_media::{Codec, Video};
use vtrate_proto::control::Tradeoff;
use vtrate_proto::{Config, Parity, Repair, RepairTiming};
use vtrate_sim::summary::Summary;
use vtrate_sim::{Call, Conditions, Direction, Scenario, Simulation, run_all};
use vtrate_tests::lossy::{Lossy, Pattern};
use vtrate_units::{Bitrate, Share, TimeDelta, bytes, mbps, millis, secs};

type Done = Result<(), Box<dyn Error>>;

/// A heading, its number of decimals, and the figure.
struct Column(&'static str, usize, fn(&Summary) -> f64);

const AGE: Column = Column("Mean picture age ms", 0, |call| {
    call.picture_age.mean.millis()
});
const FROZEN: Column = Column("Frozen %", 1, |call| call.frozen_share.get() * 100.0);
const FRAMES: Column = Column("Shown %", 1, |call| {
    call.frames.shown as f64 * 100.0 / call.frames.captured as f64
});
const GOODPUT: Column = Column("Goodput kbit/s", 0, |call| {
    call.shown_goodput.bps() as f64 / 1e3
});
const PARITY: Column = Column("Parity %", 1, |call| {
    call.packets.parity as f64 * 100.0 / call.packets.sent as f64
});
const DAMAGED: Column = Column("Concealed frames", 0, |call| call.frames.damaged as f64);
const RECOVERIES: Column = Column("Recovery frames", 0, |call| call.frames.recoveries as f64);
const USED: Column = Column("Utilization %", 1, |call| call.utilization.get() * 100.0);
const SCHEME_3: Column = Column("Scheme 3 %", 1, |call| call.repair.schemes[3].get() * 100.0);
const SKIPPED: Column = Column("Skipped", 0, |call| call.frames.skipped as f64);
const KEYFRAMES: Column = Column("Keyframes", 0, |call| call.frames.keyframes as f64);
const RESENT: Column = Column("Resent %", 1, |call| {
    call.packets.retransmitted as f64 * 100.0 / call.packets.sent as f64
});
const FREEZE: Column = Column("Longest freeze ms", 0, |call| call.longest_freeze.millis());
const DELAY: Column = Column("Display delay ms", 0, |call| match call.display_delay.p50 {
    TimeDelta::MAX => f64::INFINITY,
    delay => delay.millis(),
});
const ALL: Column = Column("PSNR all", 2, |call| {
    call.psnr_db.map_or(f64::NAN, |it| it.all)
});
const SHOWN: Column = Column("PSNR shown", 2, |call| {
    call.psnr_db.map_or(f64::NAN, |it| it.shown)
});

struct Table {
    video: Option<Video>,
    seeds: u64,
    columns: &'static [Column],
}

impl Table {
    fn begin(&mut self, labels: [&str; 2], columns: &'static [Column]) {
        self.columns = columns;
        let headings: Vec<_> = labels
            .into_iter()
            .chain(columns.iter().map(|it| it.0))
            .collect();
        println!(
            "| {} |\n|{}",
            headings.join(" | "),
            " --- |".repeat(headings.len())
        );
    }

    /// Prints each column's median, and the range of the first.
    fn row(&self, labels: [&str; 2], mut simulation: Simulation) -> Done {
        if let Some(video) = &self.video {
            simulation = simulation.video(video.clone());
        }
        let seeded: Vec<_> = (1..=self.seeds)
            .map(|seed| simulation.clone().seed(seed))
            .collect();
        let calls = run_all(&seeded, |_, call| call.summary)?;
        print!("| {} |", labels.join(" | "));
        for (index, Column(_, decimals, figure)) in self.columns.iter().enumerate() {
            let mut values: Vec<_> = calls.iter().map(figure).collect();
            values.sort_by(f64::total_cmp);
            let last = values.len() - 1;
            print!(
                " {:.decimals$}",
                values[last / 2].midpoint(values[last.div_ceil(2)])
            );
            if index == 0 {
                print!(" ({:.decimals$} to {:.decimals$})", values[0], values[last]);
            }
            print!(" |");
        }
        println!();
        Ok(())
    }

    fn lossy(&mut self) -> Done {
        self.begin(
            ["Loss, RTT", "Repair"],
            &[AGE, FROZEN, DELAY, FRAMES, GOODPUT, PARITY, RESENT],
        );
        type Setting = fn(&mut Config);
        let repairs: [(_, Setting); 3] = [
            ("`adaptive`", |_| {}),
            ("`--no-fec`", |it| it.parity = Parity::Off),
            ("`nack`", |it| it.repair = Repair::Nack),
        ];
        let clean = Lossy::new(0.0, 100);
        self.row(
            [&clean.to_string(), repairs[0].0],
            clean.scenario().simulate(),
        )?;
        for link in [
            Lossy::new(1.0, 300),
            Lossy::new(5.0, 100),
            Lossy::new(5.0, 100).with(Pattern::FeedbackLost),
            Lossy::new(5.0, 200),
            Lossy::new(5.0, 200).with(Pattern::Bursty),
            Lossy::new(10.0, 300),
            Lossy::new(20.0, 100),
            Lossy::new(5.0, 20),
            Lossy::new(20.0, 20),
            Lossy::new(40.0, 20),
        ] {
            for (name, setting) in repairs {
                let call = link.scenario().simulate().config(setting);
                self.row([&link.to_string(), name], call)?;
            }
        }
        Ok(())
    }

    fn tradeoff(&mut self) -> Done {
        self.begin(["Link", "Setting"], &[AGE, FROZEN, FRAMES, GOODPUT, PARITY]);
        let (light, bursty) = (
            Lossy::new(0.5, 200),
            Lossy::new(5.0, 200).with(Pattern::Bursty),
        );
        for (label, link, parity) in [
            (bursty.to_string(), bursty, Parity::Adaptive),
            ("0.5%, 200 ms, `--no-fec`".into(), light, Parity::Off),
        ] {
            for (name, tradeoff) in [
                ("`delay`", Tradeoff::Delay),
                ("`balanced`", Tradeoff::Balanced),
                ("`quality`", Tradeoff::Quality),
            ] {
                let call = link.scenario().lasting(secs(60)).simulate();
                let call = call.config(move |it| (it.tradeoff, it.parity) = (tradeoff, parity));
                self.row([&label, name], call)?;
            }
        }
        Ok(())
    }

    fn outage(&mut self) -> Done {
        self.begin(["For 1 s", "Codec"], &[FREEZE, AGE, KEYFRAMES, RECOVERIES]);
        for (label, direction, fault) in [
            (
                "No rate either way",
                Direction::Both,
                Conditions::new().rate(Bitrate::ZERO),
            ),
            (
                "All lost either way",
                Direction::Both,
                Conditions::new().loss(Share::ONE),
            ),
            (
                "All video lost",
                Direction::Forward,
                Conditions::new().loss(Share::ONE),
            ),
        ] {
            let link = Scenario::link(mbps(2.0)).during(secs(4)..secs(5), direction, fault);
            let link = link.phase(millis(300)).lasting(secs(7));
            for (name, codec) in [("openh264", Codec::OpenH264), ("builtin", Codec::Builtin)] {
                self.row([label, name], link.clone().simulate().codec(codec))?;
            }
        }
        Ok(())
    }

    fn radio(&mut self) -> Done {
        use RepairTiming::{Buffered, Instant};
        self.begin(
            ["Slices", "Row"],
            &[SHOWN, ALL, DELAY, SCHEME_3, SKIPPED, USED],
        );
        let (builtin, unmirrored) = (Codec::Builtin, Codec::BuiltinUnmirrored);
        for size in [128, 256, 512].map(bytes) {
            for (name, scenario, repair, timing, codec) in [
                (
                    "No errors",
                    "radio-clean",
                    Repair::Adaptive,
                    Buffered,
                    builtin,
                ),
                (
                    "Schemes 0-3, instant",
                    "radio",
                    Repair::Adaptive,
                    Instant,
                    builtin,
                ),
                (
                    "Schemes 0-2, instant",
                    "radio",
                    Repair::Adaptive012,
                    Instant,
                    builtin,
                ),
                ("Schemes 0-3", "radio", Repair::Adaptive, Buffered, builtin),
                (
                    "Schemes 0-2",
                    "radio",
                    Repair::Adaptive012,
                    Buffered,
                    builtin,
                ),
                ("Mirroring only", "radio", Repair::None, Buffered, builtin),
                (
                    "Decoder concealment only",
                    "radio",
                    Repair::None,
                    Buffered,
                    unmirrored,
                ),
            ] {
                let scenario = Scenario::load(scenario)?.call(Call::new().slice_size(size));
                let call = scenario.simulate().repair(repair).codec(codec);
                self.row(
                    [&size.to_string(), name],
                    call.config(move |it| it.repair_timing = timing),
                )?;
            }
        }
        Ok(())
    }

    fn mirror(&mut self) -> Done {
        self.begin(
            ["Codec", "After a loss"],
            &[ALL, FROZEN, KEYFRAMES, RECOVERIES],
        );
        for (labels, codec) in [
            (["builtin", "Mirrored concealment"], Codec::Builtin),
            (
                ["builtin", "Concealment, request"],
                Codec::BuiltinUnmirrored,
            ),
            (["openh264", "Freeze, request"], Codec::OpenH264),
        ] {
            let call = Lossy::new(5.0, 100).scenario().simulate();
            self.row(labels, call.repair(Repair::None).codec(codec))?;
        }
        Ok(())
    }

    fn codecs(&mut self) -> Done {
        self.begin(["Link", "Codec"], &[ALL, AGE, FROZEN, DELAY, DAMAGED]);
        let lossy = [
            (0.0, 100),
            (1.0, 300),
            (5.0, 100),
            (10.0, 300),
            (20.0, 100),
            (20.0, 20),
        ];
        let lossy = lossy.map(|(loss, rtt)| Lossy::new(loss, rtt));
        let links = lossy
            .into_iter()
            .map(|link| (link.to_string(), link.scenario()));
        for (label, scenario) in links.chain([("`demo`".into(), Scenario::load("demo")?)]) {
            for (name, codec) in [("openh264", Codec::OpenH264), ("builtin", Codec::Builtin)] {
                self.row([&label, name], scenario.clone().simulate().codec(codec))?;
            }
        }
        Ok(())
    }
}

fn main() -> Done {
    let words: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    let [name, video, rest @ ..] = &words[..] else {
        eprintln!("usage: repair lossy|tradeoff|outage|radio|mirror|codecs VIDEO|model [SEEDS]");
        return Ok(());
    };
    let mut table = Table {
        video: (video != "model").then(|| Video::File(video.into())),
        seeds: rest
            .first()
            .map_or(Ok(10), |count| count.parse::<u64>())?
            .max(1),
        columns: &[],
    };
    match name.as_str() {
        "lossy" => table.lossy(),
        "tradeoff" => table.tradeoff(),
        "outage" => table.outage(),
        "radio" => table.radio(),
        "mirror" => table.mirror(),
        "codecs" => table.codecs(),
        _ => Err(format!("there is no table `{name}`").into()),
    }
}
