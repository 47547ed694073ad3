//! NAL units: start codes and emulation prevention (Annex B and clause 7.4.1).

pub(crate) const SLICE: u8 = 1;
pub(crate) const IDR_SLICE: u8 = 5;
pub(crate) const SPS: u8 = 7;
pub(crate) const PPS: u8 = 8;

/// The NAL units of an Annex B byte stream, without their start codes.
pub fn nal_units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    vtrate_annexb::nal_units(stream)
}

/// Replaces `payload` with `escaped` less its emulation prevention bytes.
pub(crate) fn unescape(escaped: &[u8], payload: &mut Vec<u8>) {
    payload.clear();
    let mut from = 0;
    for at in memchr::memchr_iter(3, escaped) {
        if escaped[..at].ends_with(&[0, 0]) {
            payload.extend_from_slice(&escaped[from..at]);
            from = at + 1;
        }
    }
    payload.extend_from_slice(&escaped[from..]);
}

/// Finds where emulation prevention bytes go.
#[derive(Clone, Copy, Default)]
pub(crate) struct Escaper {
    zeros: u8,
}

impl Escaper {
    /// Takes a payload's next byte, and tells whether one goes before it.
    #[inline(always)]
    pub(crate) fn escapes(&mut self, byte: u8) -> bool {
        let needed = self.zeros == 2 && byte <= 3;
        self.zeros = if byte == 0 { self.zeros % 2 + 1 } else { 0 };
        needed
    }
}

/// Appends a NAL unit that later pictures depend on. Only a frame's first unit and parameter sets
/// need the start code of four bytes.
pub(crate) fn append(stream: &mut Vec<u8>, kind: u8, payload: &[u8]) {
    if stream.is_empty() || kind == PPS {
        stream.push(0);
    }
    stream.extend([0, 0, 1, 0x60 | kind]);
    let mut escaper = Escaper::default();
    for &byte in payload {
        if escaper.escapes(byte) {
            stream.push(3);
        }
        stream.push(byte);
    }
}
