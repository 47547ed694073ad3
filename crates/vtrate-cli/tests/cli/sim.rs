//! `vtrate sim`.

use std::fs;

use serde_json::{Value, json};
use tempfile::tempdir;
use vtrate_units::assert_within;

use crate::support::{codepoints, data, fails, json, succeeds, vtrate};

const FORMATS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats");

/// Asserts that `now` has every field of a file in `tests/formats`, with the same type.
#[track_caller]
pub(crate) fn keeps_format(now: &Value, stored: &str) {
    fn compare(now: &Value, stored: &Value, path: &str) {
        match (now, stored) {
            (Value::Object(now), Value::Object(stored)) => {
                for (key, value) in stored {
                    let path = format!("{path}.{key}");
                    compare(
                        now.get(key).unwrap_or_else(|| panic!("{path} is gone")),
                        value,
                        &path,
                    );
                }
            }
            (Value::Array(now), Value::Array(stored)) => {
                stored
                    .iter()
                    .take(1)
                    .for_each(|first| compare(&now[0], first, path));
            }
            (Value::Number(_) | Value::Null, Value::Number(_) | Value::Null)
            | (Value::String(_), Value::String(_))
            | (Value::Bool(_), Value::Bool(_)) => {}
            _ => panic!("{path} was {stored} and is {now}"),
        }
    }
    let stored: Value =
        serde_json::from_slice(&fs::read(format!("{FORMATS}/{stored}")).unwrap()).unwrap();
    assert_eq!(now["version"], stored["version"]);
    compare(now, &stored, "");
}

#[test]
fn the_formats_of_version_1_still_hold() {
    keeps_format(
        &json(&mut vtrate(FORMATS, "sim scenario-v1.toml")),
        "result-v1.json",
    );
    let series = succeeds(&mut vtrate(
        FORMATS,
        "sim step --duration 2s --series - --series-interval 50ms",
    ))
    .stdout;
    let series = String::from_utf8(series).unwrap();
    assert!(series.starts_with(include_str!("../formats/series-v1.csv").trim_end()));
    assert_eq!(series.lines().count(), 41);
}

#[test]
fn the_same_seed_gives_the_same_bytes() {
    let run = |seed| {
        succeeds(&mut vtrate(
            ".",
            &format!("sim step --duration 45s --seed {seed} --json -"),
        ))
        .stdout
    };
    assert_eq!(run(3), run(3));
    let drop_at =
        |seed| serde_json::from_slice::<Value>(&run(seed)).unwrap()["steps"][0]["at_s"].clone();
    assert_ne!(drop_at(3), drop_at(4));
}

#[test]
fn the_flags_reach_the_call() {
    let result = json(&mut vtrate(
        ".",
        "sim random-loss --duration 20s --min-rate 500k --max-rate 500k --controller tmmbr --repair none",
    ));
    assert_eq!(
        (&result["controller"], &result["packets"]["retransmitted"]),
        (&json!("tmmbr"), &json!(0))
    );
    assert_within!(result["utilization"].as_f64().unwrap(), 0.15..0.27);
}

#[test]
fn the_undershoot_flags_change_the_drain_and_a_wrong_sign_is_named() {
    let folder = tempdir().unwrap();
    let run = |flags| vtrate(&folder, &format!("sim demo --controller tmmbr {flags}"));
    let drain = |flags| {
        json(&mut run(flags))["steps"][0]["drain_s"]
            .as_f64()
            .unwrap()
    };
    let usual = drain("--undershoot-exit none");
    assert_within!(usual, 1.0..2.5);
    assert_within!(drain("--undershoot-steps 4") / usual, 1.1..1.7);
    // Any jitter passes for calm here, so the queue is left standing.
    assert_within!(drain("--undershoot-exit rtt=10ms,jitter=1s") / usual, 2.0..);
    fails(&mut run("--undershoot-exit jitter"), 2, "with a limit");
    fails(&mut run("--undershoot-steps 0"), 2, "zero");
}

#[test]
fn rate_delay_and_loss_make_a_link_with_no_file() {
    let folder = tempdir().unwrap();
    let file = "version = 1\nlink = { rate = '800k', delay = '15ms', loss = '2%' }";
    fs::write(folder.path().join("link.toml"), file).unwrap();
    let run = |link| json(&mut vtrate(&folder, &format!("sim --duration 10s {link}")));
    let result = run("--rate 800k --delay 15ms --loss 2%");
    assert_eq!(result["capacity_kbps"], 800.0);
    assert_eq!(result, run("link.toml"));
    assert_ne!(result, run("--rate 800k --loss 2%"));
}

#[test]
fn a_link_flag_replaces_only_the_value_that_a_scenario_starts_with() {
    let result = json(&mut vtrate(".", "sim demo --rate 1M --duration 12s"));
    let step = &result["steps"][0];
    assert_eq!([&step["from_kbps"], &step["to_kbps"]], [1000.0, 500.0]);
}

#[test]
fn a_link_flag_is_refused_where_it_could_not_hold() {
    let folder = tempdir().unwrap();
    let trace = r#"{"uplink": {"trace_pattern": [{"duration": 900, "capacity": 500, "rtt": 80}]}}"#;
    fs::write(folder.path().join("t"), trace).unwrap();
    fs::write(folder.path().join("s.toml"), "version = 1\ntrace = 't'").unwrap();
    for (line, cause) in [
        ("sim --rate quick", "--rate"),
        ("sim --rate 20G", "--rate: `link.rate` is 20000M, outside"),
        ("sim --delay 61s", "--delay: `link.delay` is 61s, outside"),
        ("demo --loss 150%", "--loss"),
        ("sim --trace t --rate 1M", "cannot be used with"),
        ("sim step --print --loss 1%", "cannot be used with"),
        ("sim s.toml --rate 1M", "the link's rate follows a trace"),
        (
            "demo --trace t --delay 9ms",
            "the link's delay follows a trace",
        ),
    ] {
        fails(&mut vtrate(&folder, line), 2, cause);
    }
    let lossy = json(&mut vtrate(
        &folder,
        "sim --trace t --loss 100% --duration 1s",
    ));
    assert_eq!(lossy["frames"]["shown"], 0);
}

#[test]
fn the_capture_has_the_codepoints_and_the_result_counts_the_marks() {
    let folder = tempdir().unwrap();
    let run = |ecn: &str| {
        let file = format!(
            "version = 1\nduration = '5s'\nlink = {{ rate = '1M', aqm = 'codel' }}\n\
             call = {{ ecn = '{ecn}' }}\ntcp = [{{ start = '2s' }}]"
        );
        fs::write(folder.path().join("s.toml"), file).unwrap();
        let result = json(&mut vtrate(&folder, "sim s.toml --pcap s.pcap"));
        let counts = codepoints(&folder.path().join("s.pcap"));
        assert_eq!(result["packets"]["marked"], counts[3]);
        counts.map(|count| count > 0)
    };
    assert_eq!(run("l4s"), [true, true, false, true]);
    assert_eq!(run("classic"), [true, false, true, true]);
    assert_eq!(run("off"), [true, false, false, false]);
}

#[test]
fn a_dead_link_leads_the_text_and_fills_the_series_with_one_long_freeze() {
    let folder = tempdir().unwrap();
    let scenario = "version = 1\nduration = '2s'\nlink.rate = '0'";
    fs::write(folder.path().join("dead.toml"), scenario).unwrap();
    let line = "sim dead.toml --series s.csv --series-interval 1s";
    let text = String::from_utf8(succeeds(&mut vtrate(&folder, line)).stdout).unwrap();
    let rows: Vec<_> = text.lines().map(str::trim).collect();
    assert!(
        rows[1].starts_with("Picture age      mean 1000 ms,"),
        "{text}"
    );
    assert!(rows[2].starts_with("Frozen           100.0% "), "{text}");
    let series = fs::read_to_string(folder.path().join("s.csv")).unwrap();
    let ends = [
        ",direction,picture_age_ms,frozen_share,parity_kbps,recoveries",
        ",forward,500,1,0,0",
        ",forward,1500,1,0,0",
    ];
    assert_eq!(series.lines().count(), ends.len());
    assert!(
        series
            .lines()
            .zip(ends)
            .all(|(row, end)| row.ends_with(end)),
        "{series}"
    );
}

#[test]
fn no_fec_turns_parity_off_and_is_named_in_the_result() {
    let run = |flag| {
        json(&mut vtrate(
            ".",
            &format!("sim random-loss --duration 10s {flag}"),
        ))
    };
    let [usual, off] = ["", "--no-fec"].map(run);
    assert_eq!([&usual["no_fec"], &off["no_fec"]], [false, true]);
    assert_eq!(off["packets"]["parity"], 0);
    let count = |name: &str| usual["packets"][name].as_f64().unwrap();
    assert_within!(count("parity") / count("sent"), 0.02..0.4);
}

#[test]
fn instant_repair_is_named_with_the_share_of_the_call_that_it_ran_for() {
    let run = |line: &str| json(&mut vtrate(".", line));
    let [usual, instant] = ["sim radio", "sim radio --instant-repair"].map(run);
    assert_eq!(
        [&usual["instant_repair"], &instant["instant_repair"]],
        [false, true]
    );
    assert_eq!(usual["repair"]["instant_share"], 0.0);
    assert_within!(
        instant["repair"]["instant_share"].as_f64().unwrap(),
        0.98..1.0
    );
    assert_within!(instant["quality_score"].as_f64().unwrap(), 30.0..90.0);

    let far = vtrate(".", "sim radio --delay 50ms --instant-repair")
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&far.stdout);
    assert!(text.contains("on 0.0% of the captures; it needs"), "{text}");

    let table = run("bench --scenario radio --seeds 1 --instant-repair");
    assert_eq!(table["rows"][0]["instant_repair"], true);
    let everyday = vtrate(".", "bench --everyday 1 --instant-repair")
        .output()
        .unwrap();
    assert_eq!(everyday.status.code(), Some(2));
}

#[test]
fn favouring_quality_uses_more_of_a_link_that_varies() {
    let folder = tempdir().unwrap();
    let rows = (0..150).map(|row| format!("{},{}\n", row * 200, 500 + row * row * 7919 % 2500));
    fs::write(
        folder.path().join("t.csv"),
        format!("ms,kbps\n{}", rows.collect::<String>()),
    )
    .unwrap();
    let used = |tradeoff| {
        let line = format!("sim trace --trace t.csv --tradeoff {tradeoff}");
        json(&mut vtrate(&folder, &line))["utilization"]
            .as_f64()
            .unwrap()
    };
    assert_within!(used("quality") - used("delay"), 0.01..0.6);
}

#[test]
fn a_printed_scenario_runs_as_the_built_in_one_does() {
    let folder = tempdir().unwrap();
    fs::write(
        folder.path().join("demo.toml"),
        succeeds(&mut vtrate(".", "sim demo --print")).stdout,
    )
    .unwrap();
    assert_eq!(
        json(&mut vtrate(&folder, "sim demo.toml")),
        json(&mut vtrate(&folder, "sim demo"))
    );
    let list = String::from_utf8(succeeds(&mut vtrate(".", "sim --list")).stdout).unwrap();
    assert!(
        list.lines().any(|line| line.starts_with("rfc8867-5.8 ")),
        "{list}"
    );
}

#[test]
fn real_video_gives_pictures_packets_and_a_report() {
    let folder = tempdir().unwrap();
    let line =
        "sim step --duration 2s --video pattern --out seen.y4m --pcap call.pcap --report call.html";
    let result = json(&mut vtrate(&folder, line));
    assert_within!(result["psnr_db"]["shown"].as_f64().unwrap(), 20.0..50.0);
    let read = |name| fs::read(folder.path().join(name)).unwrap();
    assert_within!(read("seen.y4m").len() / (512 * 288 * 3 / 2), 55..=63);
    let analyzed = json(&mut vtrate(&folder, "analyze call.pcap"));
    let sent = result["frames"]["captured"].as_u64().unwrap()
        - result["frames"]["skipped"].as_u64().unwrap();
    assert_eq!(
        analyzed["streams"][0]["frames"].as_array().unwrap().len() as u64,
        sent
    );
    let html = String::from_utf8(read("call.html")).unwrap();
    for plot in [
        "Picture age (ms)",
        "Repairs and parity",
        "Send rate",
        "Queue delay (ms)",
        "Frame delay (ms)",
        "PSNR (dB)",
        "Controller state",
        "Repair scheme",
    ] {
        assert!(html.contains(plot), "{plot}");
    }
    assert!(!html.contains("<script") && !html.contains("src="));
}

#[test]
fn a_trace_without_a_unit_is_refused_until_a_flag_or_a_scenario_gives_one() {
    let folder = tempdir().unwrap();
    for (name, text) in [
        ("t", "0.0\t1.5\n3.0\t0.5\n"),
        ("bare.toml", "version = 1\ntrace = \"t\""),
        (
            "told.toml",
            "version = 1\ntrace = \"t\"\ntrace_unit = \"Mbps\"",
        ),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    for line in [
        "sim --trace t",
        "sim bare.toml",
        "demo --trace t",
        "bench --scenario trace --traces t",
    ] {
        fails(&mut vtrate(&folder, line), 1, "`--trace-unit Mbps`");
    }
    for line in [
        "sim --trace t --trace-unit Mbps",
        "sim bare.toml --trace-unit Mbps",
        "sim told.toml",
    ] {
        assert_eq!(
            json(&mut vtrate(&folder, line))["capacity_kbps"],
            1000.0,
            "{line}"
        );
    }
    let bench = "bench --scenario trace --traces t --trace-unit Mbps --controller ack --seeds 1";
    succeeds(&mut vtrate(&folder, bench));
    fails(
        &mut vtrate(&folder, "sim step --trace-unit Mbps"),
        2,
        "needs --trace",
    );
}

#[test]
fn a_trace_sets_the_capacity_and_the_duration() {
    let folder = tempdir().unwrap();
    fs::write(
        folder.path().join("ride.csv"),
        "\u{feff}Ride\r\ns;Mbit/s\r\n0;1,5\r\n3;0,5\r\n",
    )
    .unwrap();
    let result = json(&mut vtrate(&folder, "sim trace --trace ride.csv"));
    assert_eq!(
        (&result["capacity_kbps"], &result["duration_s"]),
        (&json!(1000.0), &json!(6.0))
    );
}

#[test]
fn a_mistake_gives_one_line_and_harms_no_file() {
    let folder = tempdir().unwrap();
    let files = [
        ("bad.toml", "version = 1\n\nlink.rate = 'quick'"),
        ("good.toml", "version = 1"),
        ("t", "9\n8"),
        ("old", "kept"),
    ];
    files
        .iter()
        .for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    for (line, code, cause) in [
        ("sim", 2, "<SCENARIO>"),
        ("sim stepp", 2, "neither a file nor a built-in scenario"),
        ("sim trace", 2, "needs --trace"),
        ("sim step --out old", 2, "--out needs --video"),
        (
            "sim step --min-rate 2M --max-rate 1M",
            2,
            "above the maximum",
        ),
        ("sim step --duration 700000s", 2, "outside the limits"),
        (
            "sim good.toml --json good.toml",
            2,
            "both an input and an output",
        ),
        ("sim bad.toml --json old", 1, "bad.toml, line 3: "),
        ("sim gone.toml", 1, "cannot read gone.toml"),
        (
            "sim trace --trace t --json old",
            1,
            "t, line 2: the time goes back",
        ),
        (
            "sim step --video gone.y4m --out old",
            1,
            "cannot read video gone.y4m",
        ),
        (
            "sim step --json no/such.json",
            1,
            "cannot write no/such.json",
        ),
    ] {
        fails(&mut vtrate(&folder, line), code, cause);
    }
    files.iter().for_each(|(name, text)| {
        assert_eq!(&fs::read_to_string(folder.path().join(name)).unwrap(), text)
    });
}

#[test]
#[ignore = "needs VTRATE_DATA"]
fn public_traces_have_their_known_mean_rates() {
    for (name, mbps) in [
        ("4G_3mbps.json", 3.8),
        ("ATT-LTE-driving-2016.up", 1.9),
        ("Verizon-LTE-short.down", 5.0),
        ("wifi-walk.csv", 1.5),
    ] {
        let trace = vtrate_sim::Trace::load(&data("traces").join(name)).unwrap();
        assert_within!(
            trace.mean_rate(trace.length()).kbps() / 1e3 / mbps,
            0.95..1.05
        );
    }
}

/// The lengths and means were worked out from the files by a separate script.
#[test]
#[ignore = "needs VTRATE_DATA"]
fn traces_of_every_family_run_as_published() {
    for (name, unit, seconds, mean_kbps) in [
        ("ATT-LTE-driving.up", None, 1012.47, 833.6),
        ("TMobile-LTE-short.up", None, 140.0, 13_318.4),
        ("ghent_train_0003.json", None, 540.86, 20_921.6),
        ("irish5g_driving.csv", None, 1352.0, 26_824.2),
        ("lumos_5g_15_driving", Some("Mbps"), 250.0, 493_988.0),
        ("norway_bus_1", Some("Mbps"), 155.85, 2945.2),
        ("nyu_7Train1.csv", None, 4910.0, 6809.9),
        ("onl_5G_12mbps.json", None, 61.05, 11_645.0),
        ("onl_WIRED_200kbps.json", None, 222.93, 203.6),
        ("pantheon_0.57mbps-poisson.trace", None, 60.03, 556.9),
    ] {
        let folder = data("more-traces");
        let mut command = vtrate(&folder, &format!("sim --duration 2s --trace {name}"));
        if let Some(unit) = unit {
            fails(&mut command, 1, &format!("`--trace-unit {unit}`"));
            command.args(["--trace-unit", unit]);
        }
        succeeds(&mut command);
        let unit = unit.map(|it| it.parse().unwrap()).unwrap_or_default();
        let trace = vtrate_sim::Trace::load_in(&folder.join(name), unit).unwrap();
        assert_within!(trace.length().secs() / seconds, 0.999..1.001);
        assert_within!(
            trace.mean_rate(trace.length()).kbps() / mean_kbps,
            0.999..1.001
        );
    }
}
