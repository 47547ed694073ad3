//! Calls to phones that say little, on random links: `ack` beside goog-cc, as Markdown rows.
//!
//! Each figure is a mean over the links. The controller was tuned on other seeds.

use std::ops::Range;

use vtrate_sim::*;
use vtrate_units::*;

const SEEDS: Range<u64> = 2001..2011;

/// What a link has besides a drop and a rise.
#[derive(Clone, Copy, Debug)]
enum Trait {
    DeepQueue,
    LocalQueue,
    ShallowQueue,
    Policer,
    RandomLoss,
    Stalls,
}

const TRAITS: [Trait; 6] = [
    Trait::DeepQueue,
    Trait::LocalQueue,
    Trait::ShallowQueue,
    Trait::Policer,
    Trait::RandomLoss,
    Trait::Stalls,
];

/// Two minutes at 400k to 3M, with about half a minute at 20 to 75% of that. Returns that first rate too.
fn link(kind: Trait, seed: u64) -> (Scenario, Bitrate) {
    let mut random = fastrand::Rng::with_seed(seed * TRAITS.len() as u64 + kind as u64);
    // Evenly on a logarithmic scale.
    let mut draw = |least: f64, most: f64| least * (most / least).powf(random.f64());
    let rate = kbps(draw(400.0, 3000.0));
    let scenario = Scenario::link(rate)
        .rtt(secs_f(draw(0.01, 0.3)))
        .at(
            secs_f(draw(30.0, 45.0)),
            (rate * draw(0.2, 0.75)).max(kbps(170.0)),
        )
        .at(secs_f(draw(65.0, 80.0)), rate)
        .lasting(secs(120));
    let deep = Conditions::new().queue(QueueLimit::Time(secs_f(draw(0.3, 2.0))));
    let mut size = |least, most| bytes(draw(least, most) as usize);
    let conditions = match kind {
        Trait::DeepQueue => deep,
        Trait::LocalQueue => {
            (deep.queue(QueueLimit::Size(size(30e3, 120e3)))).overflow(Overflow::Refuse)
        }
        Trait::Policer => (deep.queue(QueueLimit::Size(DataSize::ZERO))).burst(size(8e3, 64e3)),
        Trait::ShallowQueue => deep.queue(QueueLimit::Time(secs_f(draw(0.04, 0.15)))),
        Trait::RandomLoss => deep.loss(percent(draw(0.5, 15.0))),
        Trait::Stalls => deep.stalls(Stalls::new(
            [millis(500), secs(3)],
            secs_f(draw(0.06, 0.25)),
        )),
    };
    (scenario.with(Direction::Forward, conditions), rate)
}

/// Percent of the link used, seconds with over 300 ms queued, percent lost, and percent frozen.
fn figures(call: &Outcome) -> [f64; 4] {
    let (mut queue, mut queued) = (TimeDelta::ZERO, TimeDelta::ZERO);
    for sample in &call.samples {
        queue = sample.queue_delay.unwrap_or(queue);
        if queue > millis(300) {
            queued += sample.length();
        }
    }
    let summary = &call.summary;
    [
        summary.utilization.get() * 100.0,
        queued.secs(),
        Share::of(summary.packets.lost, summary.packets.sent).get() * 100.0,
        summary.frozen_share.get() * 100.0,
    ]
}

fn row(name: &str, calls: Vec<Simulation>) -> Result<(), Error> {
    let theirs = Vec::from_iter(calls.iter().cloned().map(Simulation::goog_cc));
    let [ours, theirs] = [calls, theirs].map(|calls| run_all(&calls, |_, call| figures(&call)));
    let both = [ours?, theirs?];
    let cells = [0, 1, 2, 3].map(|column| {
        let mean = |rows: &Vec<[f64; 4]>| {
            rows.iter().map(|row| row[column]).sum::<f64>() / rows.len() as f64
        };
        format!("{:.1} / {:.1}", mean(&both[0]), mean(&both[1]))
    });
    println!("| {name} | {} |", cells.join(" | "));
    Ok(())
}

fn calls(phone: Phone, kinds: &[Trait], start: fn(Bitrate) -> Call) -> Vec<Simulation> {
    let call = |kind, seed| {
        let (scenario, rate) = link(kind, seed);
        scenario
            .calling(phone)
            .call(start(rate))
            .simulate()
            .seed(seed)
    };
    (kinds
        .iter()
        .flat_map(|kind| SEEDS.map(move |seed| call(*kind, seed))))
    .collect()
}

fn main() -> Result<(), Error> {
    let (baresip, usual) = (Phone::new(PhoneModel::Baresip), |_| Call::new());
    for kind in TRAITS {
        row(
            &format!("baresip, {kind:?}"),
            calls(baresip, &[kind], usual),
        )?;
    }
    for gaps in [[500, 1500], [2500, 7500]].map(|gaps| gaps.map(millis)) {
        let name = format!("Reports {} to {} apart", gaps[0], gaps[1]);
        row(&name, calls(baresip.reports(gaps), &TRAITS, usual))?;
    }
    // From 150k, it would take the whole call to allow the link's rate.
    let high = |rate| Call::new().start_rate(rate * 0.7);
    row("IMS", calls(Phone::new(PhoneModel::Ims), &TRAITS, high))?;
    row(
        "Linphone",
        calls(Phone::new(PhoneModel::Linphone), &TRAITS, usual),
    )
}
