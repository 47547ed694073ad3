//! Later offers that only one end follows, so that the two disagree on anything.

use vtrate::units::{PayloadType, Timestamp};
use vtrate::*;

use crate::input::Input;

/// None changes the codec that is sent, since the frames here are H.264.
const CHANGES: [fn(&mut Config); 8] = [
    |config| config.video.inclusion = Inclusion::LeftOut,
    |config| config.audio = None,
    |config| config.video.payload_type = PayloadType::from_wire(120).into(),
    |config| config.video.rtx = None,
    |config| config.video.orientation_id = ExtensionId::new(14),
    |config| config.features = Features::NONE,
    |config| {
        config.features = config
            .features
            .without(Feature::Ccfb)
            .without(Feature::Tmmbr)
    },
    |config| {
        let h265 = VideoFormat::new(VideoCodec::H265, PayloadType::from_wire(96));
        config.video.payload_type.receive = PayloadType::from_wire(121);
        config.video.also_receives = vec![h265];
    },
];

/// Follows `config` with some of the changes.
pub(super) fn step(
    endpoint: &mut Endpoint,
    now: Timestamp,
    config: &Config,
    input: &mut Input<'_>,
) {
    let (mut config, chosen) = (config.clone(), input.byte());
    for (place, change) in CHANGES.iter().enumerate() {
        if chosen >> place & 1 == 1 {
            change(&mut config);
        }
    }
    let outcome = endpoint.renegotiate(now, &config);
    assert!(
        matches!(outcome, Ok(()) | Err(ConfigError::NoStreams)),
        "{outcome:?}"
    );
}
