//! The `ack` controller beside the `goog_cc` port, on the same links.

use crate::prelude::*;

#[test]
fn the_goog_cc_port_uses_its_link_and_drains_its_queue() {
    let step = built_in("step").simulate().goog_cc().seeds(3);
    assert_within!(
        step.median(|call| call.summary.utilization),
        percent(75.0)..percent(95.0)
    );
    assert_within!(step.median(Outcome::drain_time), secs(1)..secs(4));
    let lossy = built_in("random-loss").simulate().goog_cc().seeds(3);
    assert_within!(
        lossy.median(|call| call.summary.utilization),
        percent(80.0)..percent(99.0)
    );
}

#[test]
fn its_slow_pacing_shortens_the_queue_and_costs_no_captures() {
    let calls = built_in("variable").simulate().goog_cc().seeds(3);
    assert_within!(
        calls.median(|call| call.summary.queue_delay.p95),
        millis(10)..millis(20)
    );
    assert_within!(calls.max(|call| call.summary.frames.skipped), 1..=15);
}

#[test]
fn the_start_is_as_fast_as_that_of_its_probes() {
    for (rate, rtt) in [(1.0, 40), (2.0, 100), (5.0, 100), (2.0, 300), (20.0, 40)] {
        let link = Scenario::link(mbps(rate))
            .rtt(millis(rtt))
            .lasting(secs(20));
        let link = link.call(Call::new().max_rate(mbps(rate * 1.5))).simulate();
        let started = |call: &Outcome| call.time_to_reach(mbps(rate * 0.8), secs(0));
        let [ours, theirs] = [link.clone(), link.goog_cc()].map(|it| it.seeds(5));
        // Both are read from samples of 100 ms.
        assert_within!(
            ours.max(started),
            millis(100)..=theirs.median(started) + millis(100)
        );
    }
}

#[test]
#[ignore = "needs the traces in VTRATE_DATA"]
fn recorded_links_carry_more_on_time_with_no_more_delay() {
    let files: Vec<_> = std::fs::read_dir(data("traces"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(!files.is_empty());
    let (mut log_ratios, mut points) = (0.0, 0.0);
    for file in &files {
        let simulation = built_in("trace")
            .replaying(Trace::load(file).unwrap())
            .simulate();
        let both = [simulation.clone().seeds(10), simulation.goog_cc().seeds(10)];
        let [ours, theirs] = both
            .each_ref()
            .map(|calls| calls.median(|call| call.summary.frame_delay.p95));
        assert!(
            ours <= theirs,
            "{file:?}: p95 frame delay {ours} against {theirs}"
        );
        let [ours, theirs] = both
            .each_ref()
            .map(|calls| calls.median(|call| call.summary.on_time_goodput));
        log_ratios += (ours / theirs).ln();
        let [ours, theirs] = both
            .each_ref()
            .map(|calls| calls.median(|call| call.summary.on_time_share));
        points += (ours.get() - theirs.get()) * 100.0;
    }
    let count = files.len() as f64;
    assert_within!((log_ratios / count).exp(), 1.5..5.0);
    assert_within!(points / count, -3.0..15.0);
}

/// The 120 s of a Mahimahi trace that begin at second `from`.
fn window(file: &str, from: u64) -> Trace {
    let text = std::fs::read_to_string(data(file)).unwrap();
    let times = text.lines().map(|line| line.parse::<u64>().unwrap());
    let lines: Vec<_> = times
        .filter_map(|time| time.checked_sub(from * 1000))
        .take_while(|&time| time < 120_000)
        .map(|time| time.to_string())
        .collect();
    Trace::parse(file, &lines.join("\n")).unwrap()
}

/// Fourteen of the nineteen in `docs/benchmarks.md`. The five phone logs need converting, and their
/// goodput ratio is lower.
#[test]
#[ignore = "needs the traces in VTRATE_DATA"]
fn recorded_links_not_used_for_tuning_show_more_with_a_younger_picture() {
    let whole = [
        "ATT-LTE-driving.up",
        "TMobile-LTE-short.up",
        "onl_5G_12mbps.json",
        "onl_WIRED_200kbps.json",
        "pantheon_0.57mbps-poisson.trace",
    ];
    let whole = whole.map(|name| Trace::load(&data("more-traces").join(name)).unwrap());
    let umts = [360, 480, 600, 720].map(|from| window("traces/TMobile-UMTS-driving.up", from));
    let evdo =
        [360, 480, 600, 720, 840].map(|from| window("traces/Verizon-EVDO-driving.down", from));
    let calls: Vec<_> = (whole.into_iter().chain(umts).chain(evdo))
        .map(|trace| built_in("trace").replaying(trace).simulate())
        .map(|link| [link.clone().seeds(10), link.goog_cc().seeds(10)])
        .collect();

    let age = |call: &Outcome| call.summary.picture_age.mean;
    let mean = |ratio: &dyn Fn(&Seeds, &Seeds) -> f64| {
        let logs = calls.iter().map(|[ours, theirs]| ratio(ours, theirs).ln());
        (logs.sum::<f64>() / calls.len() as f64).exp()
    };
    let older = |[ours, theirs]: &&[Seeds; 2]| ours.median(age) > theirs.median(age) * 1.05;
    assert_within!(calls.iter().filter(older).count(), ..=calls.len() / 6);
    assert_within!(
        mean(&|a, b| a.median(goodput) / b.median(goodput)),
        1.45..2.0
    );
    assert_within!(mean(&|a, b| a.median(age) / b.median(age)), 0.8..0.95);
    // The worst seed of each trace.
    assert_within!(mean(&|a, b| a.min(goodput) / b.median(goodput)), 1.4..2.0);
    assert_within!(mean(&|a, b| a.max(age) / b.median(age)), 0.8..1.0);
}
