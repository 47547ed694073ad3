use vtrate_units::{assert_within, kbps, mbps, secs};

use super::*;
use crate::{Scenario, Trace};

fn page(scenario: Scenario, sample: TimeDelta) -> String {
    let call = scenario.simulate().sample_every(sample).run().unwrap();
    let mut report = Report::new("");
    report.plots(&[&call]);
    report.finish()
}

fn zooms(page: &str) -> Vec<&str> {
    let parts = page.split("<h3>").skip(1);
    parts.map(|it| it.split('<').next().unwrap()).collect()
}

fn two_drops() -> Scenario {
    Scenario::link(mbps(2.0))
        .at(secs(20), kbps(500.0))
        .at(secs(30), mbps(2.0))
        .at(secs(45), mbps(1.5))
        .lasting(secs(100))
}

#[test]
fn each_drop_gets_a_zoom_in_which_the_undershoot_is_wide() {
    let page = page(two_drops(), millis(100));
    assert_eq!(
        zooms(&page),
        [
            "Drop 1: from 2000 to 500 kbit/s at 20.0 s",
            "Drop 2: from 2000 to 1500 kbit/s at 45.0 s"
        ]
    );
    let (_, shade) = page.split_once("stroke-width=\"170\"").unwrap();
    let (_, path) = shade.split_once("d=\"M").unwrap();
    let numbers: Vec<f64> = (path.split([' ', 'H', 'M', '"']).take(3))
        .map(|it| it.parse().unwrap())
        .collect();
    assert_within!(numbers[2] - numbers[0], 30.0..250.0);
}

#[test]
fn of_a_traces_many_drops_the_worst_are_shown() {
    let rate = |second: u32| match (second, second % 8) {
        (100 | 101, _) => 50,
        (_, 4 | 5) => 900,
        _ => 2000,
    };
    let rows = (0..120).map(|second| format!("{second},{}\n", rate(second)));
    let text = format!("time_s,rate_kbps\n{}", String::from_iter(rows));
    let trace = Trace::parse("ride.csv", &text).unwrap();
    let scenario = Scenario::link(mbps(2.0)).replaying(trace);
    let page = page(scenario.lasting(secs(120)), millis(100));
    assert!(page.contains("The link drops 15 times"));
    assert_eq!(zooms(&page).len(), 8);
    assert!(page.contains("from 2000 to 50 kbit/s at 100.0 s</h3>"));
}

#[test]
fn a_steady_link_has_no_zoom_and_coarse_samples_say_why_they_have_none() {
    let steady = page(Scenario::link(mbps(1.0)).lasting(secs(5)), millis(100));
    assert!(zooms(&steady).is_empty() && !steady.contains("drop"));
    let coarse = page(two_drops().lasting(secs(50)), secs(1));
    assert!(zooms(&coarse).is_empty() && coarse.contains("--series-interval"));
}
