//! Plumbing for vtrate-media: makes OpenH264 give each picture as soon as it is decoded.
//!
//! In the Main and High profiles that library holds pictures back to put them in order, and flushing
//! one out leaks its buffer. It holds none back in Scalable Baseline, where it decodes the same tools.

use crate::bits::{Reader, Sink, Writer};
use crate::nal::{self, nal_units};

const MAIN: u8 = 77;
const EXTENDED: u8 = 88;
const HIGH: u8 = 100;
const SCALABLE_BASELINE: u8 = 83;
/// What an SPS of the High syntax says of 8-bit 4:2:0 with no scaling matrix (clause 7.3.2.1.1).
const PLAIN_FORMAT: (u32, u32) = (7, 0b010_1100);
/// Far more than any real SPS.
const MAX_SPS: usize = 4096;

/// `frame` with each Main or High SPS marked as Scalable Baseline, and with no empty unit or padding.
pub fn for_openh264(frame: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(frame.len() + 16);
    for unit in nal_units(frame) {
        let is_sps = unit[0] & 31 == nal::SPS && unit.len() <= MAX_SPS;
        match is_sps.then(|| relabel(&unit[1..])).flatten() {
            Some(sps) => nal::append(&mut out, nal::SPS, &sps),
            None => out.extend([&[0, 0, 0, 1], unit].into_iter().flatten()),
        }
    }
    out
}

fn relabel(escaped: &[u8]) -> Option<Vec<u8>> {
    let mut sps = Vec::new();
    nal::unescape(escaped, &mut sps);
    match std::mem::replace(sps.first_mut()?, SCALABLE_BASELINE) {
        HIGH => return Some(sps),
        MAIN | EXTENDED => {}
        _ => return None,
    }
    let (mut bits, mut out) = (Reader::new(&sps, 0), Writer::default());
    out.put(24, bits.bits(24));
    out.ue(Some(bits.ue()).filter(|id| *id < 32)?);
    out.put(PLAIN_FORMAT.0, PLAIN_FORMAT.1);
    while bits.has_more() {
        out.flag(bits.flag());
    }
    Some(out.finish())
}

#[cfg(test)]
mod tests {
    use h264_reader::nal::sps::SeqParameterSet;
    use h264_reader::nal::{Nal, RefNal};

    use super::*;

    #[test]
    fn only_the_profile_of_an_sps_changes() {
        let parse = |stream: &[u8]| {
            let unit = RefNal::new(nal_units(stream).next().unwrap(), &[], true);
            SeqParameterSet::from_bits(unit.rbsp_bits()).unwrap()
        };
        let main = b"\0\0\x01\x67\x4d\x40\x0d\xda\x05\x82\x59";
        let mut expected = parse(main);
        expected.profile_idc = SCALABLE_BASELINE.into();
        assert_eq!(parse(&for_openh264(main)), expected);

        let baseline = b"\0\0\0\x01\x67\x42\xc0\x0d\xda\x05\x82\x59";
        let padded = [&b"\0\0\x01"[..], baseline, b"\0\0"].concat();
        assert_eq!(for_openh264(&padded), baseline);
    }
}
