use proptest::prelude::*;
use vtrate_units::{millis, percent};

use super::*;

/// The rate in each second.
fn kbps_by_second(text: &str) -> Vec<f64> {
    kbps_in(text, TraceUnit::default())
}

fn kbps_in(text: &str, unit: TraceUnit) -> Vec<f64> {
    let trace =
        Trace::parse_in("t", text, unit).unwrap_or_else(|error| panic!("{text:?}: {error}"));
    let second = |start| {
        trace
            .capacity
            .between(Timestamp::at(secs(start)), Timestamp::at(secs(start + 1)))
    };
    (0..trace.length.secs() as i64)
        .map(|start| (second(start) / secs(1)).kbps())
        .collect()
}

#[test]
fn every_way_to_save_a_table_gives_the_same_rates() {
    for text in [
        "0,187562.5\n1,62500\n2,0\n",
        "7,187562.5\n8,62500\n9,0",
        "time_s,kbps\n0,1500.5\n1,500\n2,0\n",
        "time,kbps\ns,-\n0,1500.5\n1,500\n2,0\n",
        "time;rate\nms;kbit/s\n0;1500,5\n1000;500\n2000;0\n",
        "A walk in 2024\n\nTime (ms);Rate (Mbit/s)\n0;1,5005\n\n1000;0,5\n2000;0\n;\n",
        "# kbps\tseconds\n1500.5\t0\n500\t1\n0\t2\n",
        "\"time\",\"kbit/s\"\n\"0\",\"1,500.5\"\n\"1\",\"500\"\n\"2\",\"0\"\n",
        "sep=;\nZeit [s];kbit/s\n0;1.500,5\n1;500\n2;0\n",
        "id,rssi,time_s,kB/s\n1,-70,0,187.5625\n2,-71,1,62.5\n3,-90,2,0\n",
        "0   1.875625e5\n1   6.25E+4\n# tunnel\n2   0\n",
    ] {
        assert_eq!(kbps_by_second(text), [1500.5, 500.0, 0.0], "{text:?}");
    }
}

#[test]
fn published_layouts_and_units_in_cells_need_no_flag() {
    for text in [
        "1.5,Mbits/sec\r\n500,Kbits/sec\r\n0,bits/sec\r\n",
        "rate\n1.5 Mbps\n500 kbps\n0\n",
        "Throughput (Mbps)\n1.5\n0.5\n0\n",
        "0s,1.5M\n1000 ms,500k\n2s,0\n",
        "5G ride\n2024-01-15 10:00\n\ntime;rate\n0;1,5 Mbit/s\n1;62,5 kB/s\n2;0 kB/s\n",
        "0 s 1.5 Mbps\n1 s 0.5 Mbps\n2 s 0 Mbps\n",
        "Time (s) Rate (Mbps)\n0 1.5\n1 0.5\n2 0\n",
        "time_s,Mbps\n0.0\t1.5\n1.0\t0.5\n2.0\t0\n",
        "timeMs,lossRate,bytesPerSec\n0,0,187500\n1000,0,62500\n2000,0,0\n",
        "rtt_ms,t,kbps,remark\n30,0,1500,\n90,1,500,\n20,2,0,\n",
        "cell,time_s,kbps\nA,0,1500\nB,1,500\nB,2,0\n",
        "duration_ms,bandwidth_kbps\n1000,1500\n1000,500\n1000,0\n",
        "time_ms,bytes\n0,93750\n500,93750\n1000,62500\n2000,0\n",
        "Timestamp,Dl Bitrate\ns,-\n0,1500\n1,500\n2,0\n",
        "timestamp,kbps\n1700000000000,1500\n1700000001000,500\n1700000002000,0\n",
        "at,kbps\n2024-02-28T23:59:59.5Z,1500\n2024-02-29T00:00:00.5Z,500\n2024-02-29T00:00:01.5Z,0\n",
        "1/2/24 12:59:59 PM,1.5M\n1/2/24 1:00:00 PM,500k\n1/2/24 1:00:01 PM,0\n",
        "2024-02-28 23:59:59 1.5 Mbps\n2024-02-29 00:00:00 0.5 Mbps\n2024-02-29 00:00:01 0 Mbps\n",
        "Timestamp,Speed,NetworkMode,DL_bitrate,UL_bitrate,PINGAVG\n2020.01.02_08.00.59,9,5G,1000,8,-\n\
         2020.01.02_08.00.59,9,5G,2000,8,-\n2020.01.02_08.01.00,9,5G,500,8,-\n2020.01.02_08.01.01,9,5G,0,8,-\n",
        "run_num,seq_num,abstractSignalStr,movingSpeed,Throughput,mode\n1,1,2,0.5,99,walking\n\
         2,1,2,0.5,1.5,driving\n2,2,2,0.5,0.5,driving\n2,3,2,,0,driving\n",
        "time (ns GMT),session_id,size,ssim_index,min_rtt,delivery_rate\n1600000000000000000,a=,9,0.9,7,187500\n\
         1600000000500000000,b=,9,0.9,7,1\n1600000001000000000,a=,9,0.9,7,62500\n1600000002000000000,a=,9,0.9,7,0\n",
        "1300000000 500 59.9 10.7 93750 500\n1300000001 1000 59.9 10.7 93750 500\n\
         1300000002 2000 59.9 10.7 62500 1000\n1300000003 3000 59.9 10.7 0 1000\n",
        r#"[{"duration_ms": 1000, "bandwidth_kbps": 1500, "latency_ms": 20},
            {"duration_ms": 1000, "bandwidth_kbps": 500}, {"duration_ms": 1000, "bandwidth_kbps": 0}]"#,
    ] {
        assert_eq!(kbps_by_second(text), [1500.0, 500.0, 0.0], "{text:?}");
    }
}

#[test]
fn a_spreadsheets_dates_count_in_days() {
    let trace = Trace::parse("t", "date,kbps\n45356.5,800\n45356.515625,300\n").unwrap();
    assert_eq!(trace.length(), secs(2700));
}

#[test]
fn iperfs_intervals_count_and_its_totals_do_not() {
    for text in [
        "Connecting to host h, port 5201\n[ ID] Interval           Transfer     Bitrate\n\
         [  5]   0.00-1.00   sec  9.00 MBytes  72.0 Mbits/sec   (omitted)\n\
         [  5]   0.00-1.00   sec   183 KBytes  1.50 Mbits/sec    0    9 KBytes\n\
         [  5]   1.00-2.00   sec  61.0 KBytes   500 Kbits/sec    2    9 KBytes\n- - - -\n\
         [  5]   0.00-2.00   sec   244 KBytes  1.00 Mbits/sec    2      sender\n",
        "[  3]  0.0- 1.0 sec  1 KBytes  700 Kbits/sec\n[  4]  0.0- 1.0 sec  1 KBytes  800 Kbits/sec\n\
         [SUM]  0.0- 1.0 sec  1 KBytes  1.5 Mbits/sec\n[SUM]  1.0- 2.0 sec  1 KBytes  500 Kbits/sec\n\
         [SUM]  0.0- 2.1 sec  2 KBytes  1.0 Mbits/sec\n",
        "20240101120001,h,1,g,2,3,0.0-1.0,187500,1500000\n20240101120002,h,1,g,2,3,1.0-2.0,62500,500000\n\
         20240101120002,h,1,g,2,3,0.0-2.0,250000,1000000\n",
        r#"{"start": {}, "intervals": [{"sum": {"seconds": 1, "bits_per_second": 9e9, "omitted": true}},
            {"sum": {"seconds": 1, "bits_per_second": 1.5e6}}, {"sum": {"seconds": 1, "bits_per_second": 5e5}}]}"#,
    ] {
        assert_eq!(kbps_by_second(text), [1500.0, 500.0], "{text:?}");
        assert_eq!(
            Trace::parse("t", text).unwrap().length(),
            secs(2),
            "{text:?}"
        );
    }
}

#[test]
fn over_an_empty_cell_the_rate_before_holds_and_a_note_says_so() {
    for text in [
        "s,kbps\n0,800\n1,\n2,300\n",
        "s,kbps\n0,800\n1,-\n2,300\n",
        "s kbps\n0 800\n1\n2 300\n",
        "s,kbps\n0,800\n1,800\n,5\n2,300\n",
        "s,kbps\n7,\n8,800\n9,300\n",
        "800,kbps\n,kbps\n300,kbps\n",
    ] {
        assert_eq!(kbps_by_second(text), [800.0, 800.0, 300.0], "{text:?}");
        let trace = Trace::parse("t", text).unwrap();
        assert!(trace.notes()[0].contains("empty cell"), "{text:?}");
    }
}

#[test]
fn a_unit_that_is_given_fills_in_and_never_overrules() {
    for (text, unit) in [
        ("0.0\t1.5\n1.0\t0.5\n", "Mbps"),
        ("1.0 1500\n2.0 500\n", "kbit/s"),
        ("0,1500000\n1000,500000\n", "ms, bps"),
        ("time_ms,rate\n0,187.5\n1000,62.5\n", "kB/s"),
        ("1.5\n0.5\n", "Mbps"),
        (
            "time_s,bytes\n0,187500\n0.5,187500\n1,62500\n1.5,62500\n",
            "B/s",
        ),
        ("time_s,kbps\n0,1500\n1,500\n", "ms,Mbps"),
    ] {
        assert_eq!(
            kbps_in(text, unit.parse().unwrap()),
            [1500.0, 500.0],
            "{text:?}"
        );
    }
    let mahimahi: String = (1..=200).map(|row| format!("{}\n", row * 10)).collect();
    let trace = Trace::parse_in("t", &mahimahi, "Mbps".parse().unwrap()).unwrap();
    assert_eq!((trace.length(), trace.notes().len()), (secs(2), 1));
    for bad in ["", "fast", "kbps,Mbps", "5G"] {
        assert!(bad.parse::<TraceUnit>().is_err(), "{bad}");
    }
}

#[test]
fn following_the_advice_of_an_error_works() {
    let in_millis: String = (0..20).map(|row| format!("{},900\n", row * 500)).collect();
    for (text, mean) in [
        ("0.0\t4.5\n0.5\t3.5\n", mbps(4.0)),
        ("1.0 120\n2.0 1800\n", mbps(960.0)),
        ("0;4,5\n1;3,5\n", mbps(4.0)),
        ("4.5\n3.5\n", mbps(4.0)),
        ("rate\n4.5\n3.5\n", mbps(4.0)),
        ("time_s,rate\n0,4.5\n1,3.5\n", mbps(4.0)),
        (&in_millis, kbps(900.0)),
        ("time_s\n1\n2\n3\n", kbps(12.0)),
        ("time\n1\n2\n3\n", mbps(12.0)),
    ] {
        let error = Trace::parse("t", text).unwrap_err().to_string();
        let pieces = error.split('`').skip(1).step_by(2);
        let followed = pieces.filter(|it| *it != "trace_unit").map(|advice| {
            let read = match advice.strip_prefix("--trace-unit ") {
                Some(unit) => Trace::parse_in("t", text, unit.parse().unwrap()),
                None => Trace::parse("t", &format!("{advice}\n{text}")),
            };
            let trace = read.unwrap_or_else(|error| panic!("{text:?} with {advice}: {error}"));
            let ratio = trace.mean_rate(trace.length() * 1000.0) / mean;
            assert!(
                (0.999..1.001).contains(&ratio),
                "{text:?} with {advice}: {ratio}"
            );
        });
        assert!(followed.count() > 0, "{error}");
    }
}

#[test]
fn mahimahi_lines_are_chances_of_1500_bytes() {
    for text in ["0\n10\n10\n1500\n2000\n", "uplink\n\n0\n10\n10\n1500\n2000"] {
        assert_eq!(kbps_by_second(text), [36.0, 12.0]);
    }
}

#[test]
fn mahimahis_one_line_trace_is_a_steady_12_megabits() {
    let scenario = crate::Scenario::default().replaying(Trace::parse("t", "1\n").unwrap());
    assert_eq!(scenario.duration(), secs(60));
    vtrate_units::assert_within!(
        scenario.trace().unwrap().mean_rate(secs(60)),
        mbps(11.99)..=mbps(12.0)
    );
}

#[test]
fn opennetlab_gives_rates_loss_and_delay() {
    let text = r#"{"type": "video", "downlink": {}, "uplink": {"trace_pattern": [
        {"duration": 1000, "capacity": 800, "loss": 0, "rtt": 40, "jitter": 0},
        {"duration": 1000, "capacity": 300, "loss": 0.1, "rtt": 200}]}}"#;
    assert_eq!(kbps_by_second(text), [800.0, 300.0]);
    let trace = Trace::parse("t", text).unwrap();
    let (at, second) = &trace.conditions[1];
    assert_eq!(
        (*at, second.loss, second.delay),
        (secs(1), Some(percent(10.0)), Some(millis(100)))
    );
}

#[test]
fn an_impossible_sample_counts_as_the_median() {
    let text = "s,kbps\n0,3000\n1,8000000\n2,2000\n";
    assert_eq!(kbps_by_second(text), [3000.0, 3000.0, 2000.0]);
    assert!(Trace::parse("t", text).unwrap().notes()[0].ends_with("(1 of 3)"));
}

#[test]
fn a_unit_that_is_assumed_gets_a_note() {
    let notes = |text| Trace::parse("t", text).unwrap().notes().len();
    assert_eq!(
        ["time,rate\n0,9000", "s,kbps\n0,9000", "0,9000"].map(notes),
        [2, 0, 1]
    );
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let long = "1".repeat(10_001);
    for (text, message) in [
        ("", "t: no rows of numbers"),
        ("0\n0\n", "t: the trace covers no time"),
        ("5\n\n4\n", "t, line 3: the time goes back"),
        ("0,9000\n1,fast\n", "line 2: \"fast\" is not a number"),
        ("0,9000\n1,-5\n", "line 2: \"-5\" is not a number"),
        ("0,9000\n1,NaN\n", "line 2: \"NaN\" is not a number"),
        ("0,9000\n1\n", "line 2: \"1\" has nothing in column 2"),
        (
            "0,9000\n1,9000,5\n",
            "line 2: \"1,9000,5\" has 3 columns, not 2",
        ),
        (
            "0;1,500\n1;2,500\n",
            "line 1: the comma in \"1,500\" may mark decimals or thousands",
        ),
        ("0,9000\n#N/A,9000\n", "line 2: \"#N/A\" is not a number"),
        ("1,2,3\n", "line 1: 3 columns"),
        ("time_s\n0\n1\n2\n", "needs a time and a rate"),
        ("time\n0\n1\n2\n", "needs a time and a rate"),
        ("time\n12:00:01\n12:00:02\n", "times but no rates"),
        ("1,\n2,\n3,\n", "needs a time and a rate"),
        ("NaN,Mbps\n3,Mbps\n", "line 1: \"NaN\" is not a number"),
        (
            "s;kbps\n0;565\n1;1.237\n",
            "line 3: the point in \"1.237\" may mark",
        ),
        (
            "s,kbps,remark\n0,900,\"a\nb\"\n",
            "line 2: a cell in quotes",
        ),
        ("time_s,rtt_ms\n0,9000\n1,9000\n", "column 2 holds times"),
        ("0,2 Mbps\n1,3\n", "line 2: \"3\" has no unit"),
        ("2,Mbps\n3,knots\n", "line 2: \"knots\" is not a unit"),
        (
            "1/2/24 9:00:00,1M\n1/5/24 9:00:01,1M\n",
            "line 2: the date changes",
        ),
        ("[{\"duration_ms\": 1}]", "not a Sabre trace: missing field"),
        ("time_s,kbps\n0,\n1,\n", "line 2: a trace of rates needs"),
        ("time_s,kbps\n0\n1\n", "line 2: a trace of rates needs"),
        (
            "s,kbps\nn/a,900\n1,900\n",
            "line 2: \"n/a\" is not a number",
        ),
        ("0,1.5\n1,2.5\n", "name its units"),
        ("0,9000\n700000,9000\n", "longer than the limit of 7 days"),
        (&long, "line 1: longer than the limit"),
        (
            "{\n\"uplink\": {}}",
            "line 2: not an OpenNetLab trace: missing field `trace_pattern`",
        ),
        (
            r#"{"uplink": {"trace_pattern": [{"duration": -1, "capacity": 1}]}}"#,
            "-1 is negative",
        ),
    ] {
        let error = Trace::parse("t", text).unwrap_err().to_string();
        assert!(error.contains(message), "{text:?}: {error}");
    }
}

proptest! {
    #[test]
    fn any_table_gives_a_usable_trace_or_one_line(text in "(s;kbps\n)?([0-9]{1,4}[-.,;e\" ]{0,2}[0-9]{0,20}\n){0,4}") {
        match Trace::parse("t", &text) {
            Ok(trace) => prop_assert!(trace.capacity.time_of(1e6) < Timestamp::MAX),
            Err(error) => prop_assert_eq!(error.to_string().lines().count(), 1),
        }
    }
}
