//! The settings of both ends, from the first bytes of an input.

use std::num::NonZeroU32;

use vtrate::control::ControllerKind;
use vtrate::units::{kbps, secs};
use vtrate::*;

use crate::input::Input;

/// What SDP or the transport may ask for. The high bits of a feature's byte turn one on.
const EXTRAS: [fn(&mut Config, &mut Negotiated); 6] = [
    |config, _| config.keep_alive = KeepAlive::Rtp,
    |_, terms| terms.video_rtcp.receivers = Some(kbps(30.0)),
    |_, terms| terms.video_rtcp.report_interval = Some(secs(1)),
    |_, terms| terms.audio_rtcp.receivers = Some(kbps(0.0)),
    |_, terms| terms.max_packet_rate = NonZeroU32::new(90),
    |_, terms| {
        let mid = ExtensionId::new(4).zip(Label::new("video"));
        terms.mid = mid.map(|(id, video)| MidExtension::new(id, video, Label::new("a")));
    },
];

pub(super) fn config(input: &mut Input<'_>) -> Config {
    let mut config = Config::default();
    config.audio = Some(AudioConfig::default());
    (config.controller, config.repair_timing) = input.pick(&[
        (ControllerKind::Ack, RepairTiming::Buffered),
        (ControllerKind::Tmmbr, RepairTiming::Buffered),
        (ControllerKind::NoUndershoot, RepairTiming::Instant),
    ]);
    config.repair = input.pick(&[
        Repair::Adaptive,
        Repair::Adaptive012,
        Repair::Nack,
        Repair::None,
    ]);
    (config.agreement, config.ecn) = input.pick(&[
        (Agreement::Assumed, EcnMode::L4s),
        (Agreement::Negotiated, EcnMode::L4s),
        (Agreement::Assumed, EcnMode::Classic),
        (Agreement::Negotiated, EcnMode::Off),
    ]);
    let mirror = LossHandling::Mirror(MirrorVersion(std::num::NonZeroU8::MIN));
    config.video.on_loss = input.pick(&[LossHandling::Freeze, LossHandling::Conceal, mirror]);
    // With no way to ask for a keyframe, video need not come back.
    let features = [
        Feature::Ccfb,
        Feature::TransportCc,
        Feature::Tmmbr,
        Feature::Pli,
        Feature::Announce,
        Feature::ReducedSize,
    ];
    for (feature, extra) in features.into_iter().zip(EXTRAS) {
        let choice = input.byte();
        if choice % 2 == 1 {
            config.features = config.features.without(feature);
        }
        if choice >= 0xe0 {
            let mut terms = Negotiated::of(&config);
            extra(&mut config, &mut terms);
            config.negotiated = Some(terms);
        }
    }
    config
}
