//! The command `beside-chromium`.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;
use vtrate_browser::isolated;
use vtrate_tests::real_time::take_priority;

fn run(folder: &Path, line: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_beside-chromium"));
    let output = command.current_dir(folder).args(line.split(' ')).output();
    output.unwrap()
}

#[track_caller]
fn assert_refused(folder: &Path, line: &str, cause: &str) {
    let output = run(folder, line);
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        !output.status.success() && said.contains(cause),
        "{line}: {said}"
    );
}

#[test]
fn what_cannot_be_run_is_refused_with_its_cause_and_earlier_results_stay() {
    let folder = TempDir::new().unwrap();
    let earlier = folder.path().join("earlier.json");
    fs::write(&earlier, "kept").unwrap();
    for (line, cause) in [
        ("stpe", "neither a file nor a built-in scenario"),
        ("trace", "give the trace's file"),
        ("step step", "two links are called step"),
        ("rfc8867-5.4", "one plain call"),
        ("step --duration 5s", "after a --warm-up of 5s"),
        ("everyday-1 --duration 601s", "the limit is 600s"),
        ("step --calls firefox", "it is not vtrate"),
        ("step --calls vtrate+asap", "is for Chromium"),
        ("step --max-rate 100k", "cannot use --max-rate"),
        ("step --json earlier.json", "give --resume"),
    ] {
        assert_refused(folder.path(), line, cause);
    }
    assert_eq!(fs::read(earlier).unwrap(), b"kept");
}

#[test]
#[ignore = "needs Chromium, and runs in real time"]
fn each_product_is_measured_behind_the_link_and_a_finished_run_resumes_to_the_same_table() {
    isolated(|| {
        take_priority();
        let folder = TempDir::new()?;
        let link = "version = 1\n[link]\nrate = \"1M\"\ndelay = \"150ms\"";
        fs::write(folder.path().join("far.toml"), link)?;
        let line = "far.toml --duration 4s --warm-up 2s --runs 1 --jobs 3 --json out.json \
                    --calls chromium-vp8,vtrate,vtrate-to-chromium";
        let first = run(folder.path(), line);
        assert!(first.status.success(), "{first:?}");
        let table = String::from_utf8(first.stdout)?;
        assert!(table.contains("| far | chromium-vp8"), "{table}");

        let file = fs::read(folder.path().join("out.json"))?;
        let results: Value = serde_json::from_slice(&file)?;
        assert_eq!(results["calls"].as_array().map(Vec::len), Some(3));
        for call in results["calls"].as_array().into_iter().flatten() {
            // No picture is younger than the link's delay and half a frame interval.
            for (figure, bounds) in [
                ("mean_age_ms", 166.0..1000.0),
                ("psnr_shown_db", 30.0..50.0),
                ("wire_kbps", 100.0..1010.0),
            ] {
                let value = call["figures"][figure].as_f64();
                assert!(
                    value.is_some_and(|it| bounds.contains(&it)),
                    "{figure}: {call}"
                );
            }
        }

        let again = run(folder.path(), &format!("{line} --resume"));
        assert_eq!(String::from_utf8(again.stdout)?, table);
        assert_refused(
            folder.path(),
            &format!("{line} --resume --grain 1"),
            "its settings are",
        );
        assert_eq!(fs::read(folder.path().join("out.json"))?, file);
        Ok(())
    });
}
