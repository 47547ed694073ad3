//! Link traces in every format: each is refused in one line, or carries a call for a second.

use vtrate::units::{TimeDelta, mbps};
use vtrate_sim::{Scenario, Trace};

use crate::Outcome;

pub(crate) fn check(input: &[u8]) -> Outcome {
    let Some(text) = vtrate_text::decode(input) else {
        return Outcome::Refused;
    };
    super::scenario::runs(Trace::parse("fuzz", &text).map(|trace| {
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
    ];
    seeds.map(Vec::from).into()
}
