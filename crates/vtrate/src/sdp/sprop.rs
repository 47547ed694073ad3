//! The parameter sets of H.264 and H.265 that a description carries.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use super::read::parameter;

/// The parameter sets of an `fmtp` value in Annex B form, whatever start codes they came with.
pub(super) fn parameter_sets(parameters: &str) -> Vec<u8> {
    const LENIENT: GeneralPurpose = GeneralPurpose::new(
        &base64::alphabet::STANDARD,
        GeneralPurposeConfig::new()
            .with_decode_allow_trailing_bits(true)
            .with_decode_padding_mode(DecodePaddingMode::RequireNone),
    );
    // Elsewhere a space ends a value.
    let parameters = parameters.replace(", ", ",");
    let names = [
        "sprop-parameter-sets",
        "sprop-vps",
        "sprop-sps",
        "sprop-pps",
    ];
    let lists = names.iter().filter_map(|name| parameter(&parameters, name));
    let decode = |text: &str| LENIENT.decode(text.trim_matches(['=', '"'])).ok();
    let mut sets = Vec::new();
    for unit in lists.flat_map(|list| list.split(',')).filter_map(decode) {
        let zeros = unit.iter().take_while(|byte| **byte == 0).count();
        let has_start_code = zeros >= 2 && unit.get(zeros) == Some(&1);
        let unit = &unit[zeros + usize::from(has_start_code)..];
        if !unit.is_empty() {
            sets.extend([0, 0, 0, 1].iter().chain(unit));
        }
    }
    sets
}
