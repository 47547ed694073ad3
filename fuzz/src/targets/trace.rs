//! Link traces in every format: each is refused in one line, or carries a call for a second.

use vtrate::units::{TimeDelta, mbps};
use vtrate_sim::{Scenario, Trace};

use crate::Outcome;

pub(crate) fn check(input: &[u8]) -> Outcome {
    let Some(text) = vtrate_text::decode(input) else {
        return Outcome::Refused;
    };
    let in_megabits = || Trace::parse_in("fuzz", &text, "ms,Mbps".parse().unwrap());
    let trace = Trace::parse("fuzz", &text).or_else(|_| in_megabits());
    super::scenario::runs(trace.map(|trace| {
        assert!(trace.length() > TimeDelta::ZERO);
        // It repeats, so the third round carries what the second did.
        let total = |rounds: f64| trace.mean_rate(trace.length() * rounds).kbps() * rounds;
        let (second, third) = (total(2.0) - total(1.0), total(3.0) - total(2.0));
        assert!(
            (second - third).abs() <= 1.0 + second / 100.0,
            "{second} and {third}"
        );
        Scenario::link(mbps(1.0)).replaying(trace)
    }))
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "0\n12\n12\n30\n47\n60\n",
        "time_s,kbps\n0,800\n0.5,300.5\n1,0\n2,1200\n",
        "A walk\r\n\r\n\"Time (ms)\";\"Rate (Mbps)\"\r\n0;1,5\r\n200;0,25\r\n400;2\r\n",
        r#"{"uplink": {"trace_pattern": [{"duration": 200, "capacity": 900, "loss": 0.01, "rtt": 60, "jitter": 2},
            {"duration": 400, "capacity": 300}]}}"#,
        "0\t4.5\n500\t\n900\t3.5\n",
        "1.5,Mbits/sec\n500,Kbits/sec\n0,bits/sec\n",
        "timeMs,bytes\n0 s,9 kB\n500,9000\n",
        "Timestamp,Mode,DL_bitrate\n2020.01.02_23.59.59,5G,900\n2020.01.02_23.59.59,5G,-\n2020.01.03_00.00.00,4G,500\n",
        "session_id,at,kbps\na,1:00:00 PM,900\nb,1:00:00 PM,9\na,1:00:01 PM,500\n",
        "1300000000 500 59.9 10.7 93750 500\n1300000001 1000 59.9 10.7 9375 500\n",
        "[  5] 0.00-1.00 sec 183 KBytes 1.50 Mbits/sec\n[  5] 1.00-2.00 sec 61 KBytes 61 KBytes/sec\n",
        "20240101120001,h,1,g,2,3,0.0-1.0,187500,1500000\n",
        r#"[{"duration_ms": 500, "bandwidth_kbps": 900, "latency_ms": 20}]"#,
        r#"{"intervals": [{"sum": {"seconds": 1, "bits_per_second": 9e5, "omitted": false}}]}"#,
    ];
    seeds.map(Vec::from).into()
}
