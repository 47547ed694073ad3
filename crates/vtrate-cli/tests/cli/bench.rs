//! `vtrate bench`.

use std::fs;

use tempfile::tempdir;
use vtrate_units::assert_within;

use crate::sim::keeps_format;
use crate::support::{fails, json, succeeds, vtrate};

#[test]
fn a_row_holds_what_sim_gives_for_each_seed() {
    let table = json(&mut vtrate(
        ".",
        "bench --scenario demo --controller tmmbr,ack --seeds 3",
    ));
    keeps_format(&table, "bench-v1.json");
    let call = json(&mut vtrate(".", "sim demo --controller ack --seed 2"));
    let spread = &table["rows"][1]["utilization"];
    assert_eq!(spread["values"][1], call["utilization"]);
    for (column, field) in [
        ("picture_age_mean_ms", "/picture_age_ms/mean"),
        ("picture_age_p50_ms", "/picture_age_ms/p50"),
        ("picture_age_p95_ms", "/picture_age_ms/p95"),
        ("frozen_share", "/frozen_share"),
        ("shown_goodput_kbps", "/shown_goodput_kbps"),
    ] {
        let own = table["rows"][1][column]["values"][1].as_f64().unwrap();
        let sims = call.pointer(field).unwrap().as_f64().unwrap();
        assert_within!(own, sims * 0.9999..=sims * 1.0001);
    }
    let mut values: Vec<_> = (0..3)
        .map(|seed| spread["values"][seed].as_f64().unwrap())
        .collect();
    values.sort_by(f64::total_cmp);
    assert_eq!(
        ["min", "median", "max"].map(|key| spread[key].as_f64().unwrap()),
        *values
    );
}

#[test]
fn the_screen_leads_the_table_and_no_fec_is_named() {
    let line = "bench --scenario random-loss --controller ack --seeds 1 --duration 10s --no-fec";
    let text = String::from_utf8(succeeds(&mut vtrate(".", line)).stdout).unwrap();
    let leading =
        "| Controller | Age mean ms | Age p50 ms | Age p95 ms | Frozen % | Shown kbit/s |";
    assert!(
        text.contains(leading) && text.contains("without parity"),
        "{text}"
    );
    let row = &json(&mut vtrate(".", line))["rows"][0];
    assert_eq!(row["no_fec"], true);
    assert_eq!(row["parity_share"]["max"], 0.0);
}

#[test]
fn with_no_filter_every_scenario_runs_under_every_controller() {
    let table = json(&mut vtrate(".", "bench --seeds 1 --duration 2s"));
    let rows = |scenario: &str| {
        table["rows"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|row| row["scenario"] == scenario)
            .count()
    };
    let controllers = if cfg!(feature = "peers") { 4 } else { 3 };
    assert_eq!(
        ["step", "outage", "rfc8867-5.5", "radio"].map(rows),
        [controllers, controllers, controllers, 1]
    );
}

#[test]
#[cfg(unix)]
fn a_folder_of_traces_gives_rows_whose_names_stay_text() {
    let folder = tempdir().unwrap();
    fs::create_dir(folder.path().join("traces")).unwrap();
    for (name, text) in [
        ("<b>|\x1b.csv", "s,kbps\n0,900\n2,400"),
        ("up", "10\n20\n2000"),
        ("README.md", "Two rides"),
    ] {
        fs::write(folder.path().join("traces").join(name), text).unwrap();
    }
    let line = "bench --scenario trace --traces traces --controller ack --repair nack,none --seeds 2 --ranges --report r.html";
    let text = String::from_utf8(succeeds(&mut vtrate(&folder, line)).stdout).unwrap();
    assert_eq!(
        text.lines().filter(|line| line.starts_with("| ")).count(),
        6,
        "{text}"
    );
    assert!(text.contains("| \\<b>\\|\u{fffd}.csv | ack"), "{text}");
    assert!(
        text.contains("\n2 traces, ack, nack: picture age "),
        "{text}"
    );
    let html = fs::read_to_string(folder.path().join("r.html")).unwrap();
    assert!(html.contains("&lt;b&gt;") && !html.contains("<b>") && html.contains(">ack, nack<"));
}

#[test]
fn a_mistake_is_refused_before_any_call_runs() {
    let folder = tempdir().unwrap();
    for (line, code, cause) in [
        ("bench --scenario step,stp", 2, "\"stp\" is neither"),
        ("bench --scenario trace", 2, "needs --traces"),
        ("bench --seeds 0", 2, "--seeds"),
        ("bench --video -", 2, "stdin"),
        (
            "bench --seeds 1000 --repair nack,none",
            2,
            "over the limit of 100000",
        ),
        ("bench --traces .", 1, "holds no traces"),
        ("bench --video gone.y4m", 1, "cannot read video"),
        ("bench --report no/such.html", 1, "cannot write"),
    ] {
        fails(&mut vtrate(&folder, line), code, cause);
    }
}
