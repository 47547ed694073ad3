use vtrate_units::{Timestamp, assert_within, kbps, mbps, millis, percent, secs};

use super::*;
use crate::random::Random;

fn plan(text: &str) -> Plan {
    let scenario = Scenario::parse("s", &format!("version = 1\n{text}")).unwrap();
    scenario.plan(&mut Random::new(1)).unwrap()
}

#[test]
fn every_built_in_file_loads_and_is_listed() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios")).unwrap();
    assert_eq!(folder.count(), Scenario::built_in_names().count());
    for name in Scenario::built_in_names() {
        assert!(
            !Scenario::load(name).unwrap().description().is_empty(),
            "{name}"
        );
    }
}

#[test]
fn a_change_that_ends_lies_on_top_of_those_that_last() {
    let plan = plan(
        r#"link = { rate = "2M", delay = "20ms" }
        change = [
            { at = "20s", link.rate = "1M" },
            { at = "10s", until = "30s", link = { rate = "0", loss = "5%" } },
        ]"#,
    );
    let at = |way: usize, time| plan.links[way].states.at(Timestamp::at(secs(time)));
    assert_eq!(
        [5, 10, 25, 30].map(|time| at(0, time).rate),
        [2.0, 0.0, 0.0, 1.0].map(mbps)
    );
    assert_eq!(
        [25, 30].map(|time| at(0, time).loss),
        [5.0, 0.0].map(percent)
    );
    assert_eq!(
        (at(1, 15).delay, at(1, 15).loss),
        (millis(20), percent(0.0))
    );
}

#[test]
fn the_seed_shifts_all_steps_by_one_phase() {
    let step = Scenario::load("step").unwrap();
    let [one, other] = [1, 2].map(|seed| {
        let [link, _] = step.plan(&mut Random::new(seed)).unwrap().links;
        let [drop, rise] = [1, 2].map(|index| link.states.0[index].0);
        assert_within!(drop.since_origin(), secs(40)..secs(41));
        assert_eq!(rise - drop, secs(20));
        drop
    });
    assert_ne!(one, other);
}

#[test]
fn default_limits_give_way_to_those_that_are_set() {
    let call = plan("call.max_rate = \"100k\"").call;
    assert_eq!(
        [call.min_rate, call.start_rate, call.max_rate],
        [kbps(100.0); 3]
    );
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let flows = format!("version = 1\n{}", "[[flow]]\n".repeat(65));
    for (text, message) in [
        (
            "duration = \"1s\"",
            "s, line 1: a scenario starts with `version = 1`",
        ),
        (
            "\nversion = 2\nnew = 1",
            "line 2: this program reads only `version = 1`",
        ),
        (
            "version = 1\n[link]\nrat = \"1M\"",
            "line 3: unknown field `rat`",
        ),
        ("version = 1\n[link]\n\nrate = \"fast\"", "line 4: "),
        ("version = 1\n[link\n", "line 2: "),
        (
            "version = 1\n[link]\nqueue = 5",
            "line 3: a queue is a duration",
        ),
        ("version = 1\n[link]\nloss = \"150%\"", "line 3: "),
        (
            "version = 1\n[link]\nloss_run = nan",
            "line 3: `link.loss_run` is NaN",
        ),
        (
            "version = 1\nduration = \"700000s\"",
            "line 2: `duration` is 700000s, outside",
        ),
        (
            "version = 1\n[call]\nmax_rate = \"1M\"\nmin_rate = \"2M\"",
            "line 4: `call.min_rate` 2M is above",
        ),
        (
            "version = 1\n[[change]]\nat = \"1s\"\n[[change]]\nat = \"5s\"\nuntil = \"4s\"",
            "line 6: `change.until`",
        ),
        (
            "version = 1\n[[change]]\nlink.rate = \"1M\"",
            "line 2: missing field `at`",
        ),
        (
            "version = 1\ntrace = \"t\"\nlink.rate = \"1M\"",
            "line 3: `link.rate` cannot be set beside",
        ),
        (
            "version = 1\n[link.bit_errors]\nevery = \"1s\"\nrates = [[0.1, 0.5]]",
            "line 4: `link.bit_errors.rates`",
        ),
        (
            "version = 1\n[link]\naqm = 'red'",
            "line 3: unknown variant `red`",
        ),
        (
            "version = 1\n[[tcp]]\nalgorithm = 'vegas'",
            "line 3: unknown variant `vegas`",
        ),
        (
            "version = 1\n[link]\naqm = 'l4s'\nqueue = '0'",
            "line 4: `link.queue` is zero",
        ),
        (
            "version = 1\nreturn_link.aqm = 'codel'\n[[change]]\nat = '1s'\nreturn_link.queue = 0",
            "line 5: `change.return_link.queue` is zero",
        ),
        (
            "version = 1\n[[change]]\nat = '1s'\nlink.aqm = 'codel'",
            "line 4: `change.link.aqm` cannot change",
        ),
        (
            "version = 1\n[link.stalls]\nlasting = '1s'\nevery = ['2s']",
            "line 4: `every` is a duration",
        ),
        (
            "version = 1\n[link.stalls]\nlasting = '1s'\nevery = '0'",
            "line 4: `link.stalls.every` is 0",
        ),
        (
            "version = 1\n[link.stalls]\nlasting = '1s'\nevery = ['2s', '1s']",
            "line 4: `link.stalls.every` must give the shorter",
        ),
        (
            "version = 1\n[link.stalls]\nlasting = '61s'\nevery = '1s'",
            "line 3: `link.stalls.lasting` is 61s, outside",
        ),
        ("version = 1\nphone.model = 'fax'", "unknown variant `fax`"),
        (
            "version = 1\n[phone]\nmodel = 'ims'\nreports = ['0', '5s']",
            "line 4: `phone.reports` is 0",
        ),
        (
            "version = 1\nphone.model = 'ims'\n[[flow]]\ndirection = 'both'",
            "line 4: `flow.direction` must be",
        ),
        (&flows, "`flow` has 65 entries, over the limit of 64"),
    ] {
        let error = Scenario::parse("s", text).unwrap_err().to_string();
        assert!(
            error.contains(message) && !error.contains('\n'),
            "{text:?}: {error}"
        );
    }
}

#[test]
fn a_file_from_windows_finds_the_trace_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    let utf16 = |text: &str| {
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    let path = folder.path().join("train.toml");
    std::fs::write(
        &path,
        utf16("\u{feff}version = 1\r\n\r\ntrace = \"ride.csv\"\r\n"),
    )
    .unwrap();
    std::fs::write(
        folder.path().join("ride.csv"),
        utf16("\u{feff}s;Mbps\r\n0;1,5\r\n4;0,5\r\n"),
    )
    .unwrap();
    let scenario = Scenario::load(path).unwrap();
    assert_eq!((scenario.name(), scenario.duration()), ("train", secs(8)));
    assert_eq!(scenario.trace().unwrap().mean_rate(secs(8)), mbps(1.0));
}
