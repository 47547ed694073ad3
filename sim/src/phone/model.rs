//! Which phone a scenario has at its far end, and what its SDP would agree on.

use serde::Deserialize;
use vtrate_proto::{Agreement, Config, EcnMode, Feature, Negotiated};
use vtrate_units::{Bitrate, TimeDelta, millis, secs};

use crate::random::Random;

/// A kind of phone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PhoneModel {
    /// As baresip 1.0: a report every 5 s, and a PLI when it cannot decode.
    /// It sends no video of its own, so its blocks come in RRs and not in SRs.
    Baresip,
    /// As Android's IMS stack: a TMMBR every 5 s that follows the loss, and two NACKs before a PLI.
    /// Any cap on its requests is left out.
    Ims,
    /// As Linphone: a TMMBR for 70% of what arrives after 5 s of congestion, and later one for 90%.
    /// The estimator with which it may ask for more is left out.
    Linphone,
    /// It sends no RTCP at all.
    Silent,
}

/// A phone that takes the place of vtrate as the viewer of every flow.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Phone {
    pub(crate) model: PhoneModel,
    pub(crate) reports: Option<[TimeDelta; 2]>,
    pub(crate) bandwidth: Option<Bitrate>,
}

/// A [`Phone`] with its defaults filled in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PhonePlan {
    pub(super) model: PhoneModel,
    reports: [TimeDelta; 2],
}

impl Phone {
    /// A phone that reports as its model does, and names no bandwidth.
    pub fn new(model: PhoneModel) -> Self {
        Self {
            model,
            reports: None,
            bandwidth: None,
        }
    }

    /// Draws the gaps between its regular reports evenly from between two bounds.
    pub fn reports(self, gaps: [TimeDelta; 2]) -> Self {
        let reports = Some(gaps);
        Self { reports, ..self }
    }

    /// The bandwidth that its SDP names, as with `b=AS`.
    pub fn bandwidth(self, rate: Bitrate) -> Self {
        let bandwidth = Some(rate);
        Self { bandwidth, ..self }
    }

    pub(crate) fn plan(self) -> PhonePlan {
        let usual = match self.model {
            // RFC 3550 section 6.3.1. The other two run a plain timer.
            PhoneModel::Linphone => [millis(2500), millis(7500)],
            _ => [secs(5); 2],
        };
        PhonePlan {
            model: self.model,
            reports: self.reports.unwrap_or(usual),
        }
    }

    /// Narrows `config` as an offer and answer with this phone would.
    pub(crate) fn negotiate(self, config: &mut Config) {
        let features: &[_] = match self.model {
            PhoneModel::Baresip => &[Feature::Pli, Feature::ReducedSize],
            PhoneModel::Ims => &[Feature::Tmmbr, Feature::Nack, Feature::Pli],
            PhoneModel::Linphone => &[Feature::Tmmbr, Feature::Pli],
            PhoneModel::Silent => &[],
        };
        config.features = features.iter().copied().collect();
        (config.agreement, config.video.rtx) = (Agreement::Negotiated, None);
        config.limits = (config.limits).capped(self.bandwidth.unwrap_or(Bitrate::MAX));
        let mut terms = Negotiated::of(config);
        (terms.peer_max_rate, terms.ecn) = (self.bandwidth, Some(EcnMode::Off));
        config.negotiated = Some(terms);
    }
}

impl PhonePlan {
    pub(super) fn report_gap(&self, random: &mut Random) -> TimeDelta {
        let [least, most] = self.reports;
        least + (most - least) * random.uniform()
    }
}
