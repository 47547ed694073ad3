//! How SDP names FlexFEC (draft-ietf-payload-flexible-fec-scheme-03 section 5).

use vtrate_proto::{Config, Direction, Feature, FlexFecConfig, Parity, Repair};
use vtrate_units::{ClockRate, PayloadType, micros};

use super::format::Format;
use super::read::Section;

/// Browsers know no other, not even RFC 8627's `flexfec`.
pub(super) const NAME: &str = "flexfec-03";
/// In microseconds.
const WINDOW: &str = "repair-window";

/// What `config` asks for, if an end with these settings would ever send it.
pub(super) fn wanted(config: &Config) -> Option<FlexFecConfig> {
    let has = |feature| config.features.has(feature);
    let is_planned = matches!(config.repair, Repair::Adaptive | Repair::Adaptive012)
        && config.parity != Parity::Off
        && (has(Feature::Ccfb) || has(Feature::TransportCc));
    // It outlasts a hold, since a browser reads a stream's SSRC groups only once.
    (config.video.flexfec).filter(|_| is_planned && config.video.direction != Direction::RecvOnly)
}

/// The same with the peer's number and window, if its section lists it. `config` is narrowed in all else.
pub(super) fn agree(config: &Config, theirs: Section<'_>) -> Option<FlexFecConfig> {
    // Two vtrate ends have a stronger code.
    let mut agreed = wanted(config).filter(|_| !config.features.has(Feature::Announce))?;
    let is_it = |it: &Format| it.is(NAME) && it.clock_rate == ClockRate::VIDEO;
    let format = theirs.formats().into_iter().find(is_it)?;
    agreed.payload_type = format.number;
    if let Some(window) = format.count(WINDOW).and_then(|it| it.try_into().ok()) {
        agreed.repair_window = agreed.repair_window.min(micros(window));
    }
    Some(agreed)
}

pub(super) fn format(number: PayloadType, config: FlexFecConfig) -> Format {
    Format {
        parameters: format!("{WINDOW}={}", config.repair_window.micros()),
        ..Format::new(number, NAME, ClockRate::VIDEO)
    }
}
