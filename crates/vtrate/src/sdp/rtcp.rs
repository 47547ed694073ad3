//! The limits that a description sets on RTCP and on the packet rate.

use std::num::NonZeroU32;

use vtrate_proto::{Feature, Features, RtcpBudget};
use vtrate_units::{Bitrate, PayloadType, kbps, millis};

use super::read::{Section, parameter};
use super::write::Draft;

/// Per-packet feedback takes about 10 kbit/s at the least, and each end has half of the budget.
const FOR_PACKET_FEEDBACK: Bitrate = kbps(20.0);
/// RFC 3550 times a silent member out sooner, so a longer `trr-int` is a misprint.
const LONGEST_INTERVAL_MS: u32 = 60_000;

/// What `section` allows the RTCP about format `number` (RFC 3556, RFC 4585 section 4.2).
pub(super) fn budget(section: Section<'_>, number: PayloadType) -> RtcpBudget {
    let interval = section.feedback(number).find_map(|value| {
        let (name, interval) = value.split_once(' ')?;
        (interval.parse::<u32>().ok()).filter(|_| name.eq_ignore_ascii_case("trr-int"))
    });
    let mut budget = RtcpBudget::default();
    budget.senders = section.own_bandwidth("RS");
    budget.receivers = section.own_bandwidth("RR");
    budget.report_interval = interval.map(|it| millis(it.min(LONGEST_INTERVAL_MS).into()));
    budget
}

/// The `smaxpr` of RFC 5104 section 7.3.
pub(super) fn max_packet_rate(section: Section<'_>, number: PayloadType) -> Option<NonZeroU32> {
    (section.feedback(number)).find_map(|value| parameter(value, "smaxpr")?.parse().ok())
}

/// Those of `features` that `budget` can pay for.
pub(super) fn affordable(features: Features, budget: RtcpBudget) -> Features {
    match (budget.senders, budget.receivers) {
        (_, Some(Bitrate::ZERO)) => Features::NONE,
        (senders, Some(receivers))
            if receivers + senders.unwrap_or(receivers) < FOR_PACKET_FEEDBACK =>
        {
            features
                .without(Feature::Ccfb)
                .without(Feature::TransportCc)
        }
        _ => features,
    }
}

/// Says in an answer that this end keeps to `budget`.
pub(super) fn answer(draft: &mut Draft, budget: RtcpBudget) {
    for (kind, rate) in [("RS", budget.senders), ("RR", budget.receivers)] {
        rate.into_iter()
            .for_each(|rate| draft.add_bandwidth(kind, rate.bps()));
    }
    if let Some(interval) = budget.report_interval {
        draft.add("rtcp-fb", format!("* trr-int {:.0}", interval.millis()));
    }
}
