//! H.264 over RTP, RFC 6184. `rtc-rtp`'s version is not used because it joins the fragments
//! around a lost one into a corrupt NAL unit.

mod packet;

use bytes::Bytes;

use self::packet::Packet;
use super::nal::{self, FORBIDDEN_BIT, Joiner, Syntax};
use super::{Packing, Payload, PayloadError, PayloadFormat, PayloadInfo};

const SLICES: std::ops::RangeInclusive<u8> = 1..=5;
/// Data partitions, which no encoder of frames with length prefixes makes.
const PARTITIONS: std::ops::RangeInclusive<u8> = 2..=4;
const STAP_A: u8 = 24;
const FU_A: u8 = 28;

const TYPE_BITS: u8 = 0x1f;
const IMPORTANCE_BITS: u8 = 0x60;

/// The format in one of the two packetization modes. Either mode accepts what the other sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum H264 {
    /// Mode 0, section 6.2.
    SingleNal,
    /// Mode 1, section 6.3.
    NonInterleaved,
}

impl PayloadFormat for H264 {
    fn packetize(
        &mut self,
        frame: &Bytes,
        packing: Packing,
        out: &mut Vec<Payload>,
    ) -> Result<(), PayloadError> {
        if *self == Self::NonInterleaved {
            return nal::packetize::<Self>(frame, packing, out);
        }
        let (units, max) = (nal::units::<Self>(frame)?, packing.max.bytes());
        if units.iter().any(|unit| unit.len() > max) {
            let cause = format!("packetization mode 0 needs NAL units of at most {max} bytes");
            return Err(PayloadError::new(cause));
        }
        for (index, unit) in units.into_iter().enumerate() {
            out.push(Payload::new(&[], frame.slice_ref(unit), index..index + 1));
        }
        Ok(())
    }

    fn inspect(&self, payload: &[u8]) -> Result<PayloadInfo, PayloadError> {
        Packet::parse(payload).map(Packet::info)
    }

    fn depacketize(&mut self, payloads: &[Option<Bytes>]) -> Bytes {
        let mut frame = Joiner::new(payloads);
        for payload in payloads {
            match payload.as_deref().and_then(|it| Packet::parse(it).ok()) {
                Some(Packet::Single(unit)) => frame.add_unit(&[], unit),
                Some(Packet::Aggregate(body)) => {
                    nal::aggregated::<Self>(body).for_each(|unit| frame.add_unit(&[], unit))
                }
                Some(Packet::Fragment {
                    header,
                    flags,
                    part,
                }) => {
                    // Fragments have the type 0 if their unit was cut up with its start code on.
                    let kind = Some(header & TYPE_BITS).filter(|kind| *kind != 0);
                    frame.add_fragment((kind, &[header]), flags, part);
                }
                None => frame.on_gap(),
            }
        }
        frame.finish()
    }
}

impl Syntax for H264 {
    const NAME: &str = "H.264";
    const HEADER: usize = 1;
    const PLAIN_TYPES: &str = "1 to 23";

    fn is_plain(unit: &[u8]) -> bool {
        unit.first().is_some_and(|header| is_plain(*header))
    }

    fn is_usual(unit: &[u8]) -> bool {
        Self::is_plain(unit)
            && unit[0] & FORBIDDEN_BIT == 0
            && !PARTITIONS.contains(&(unit[0] & TYPE_BITS))
    }

    fn is_slice(unit: &[u8]) -> bool {
        is_slice(unit[0])
    }

    /// Section 5.7.1.
    fn aggregate_header(units: &[&[u8]]) -> impl AsRef<[u8]> {
        let highest = |bits: u8| units.iter().map(|unit| unit[0] & bits).fold(0, u8::max);
        [highest(FORBIDDEN_BIT) | highest(IMPORTANCE_BITS) | STAP_A]
    }

    /// Section 5.8.
    fn fragment_header(unit: &[u8], flags: u8) -> impl AsRef<[u8]> {
        [unit[0] & !TYPE_BITS | FU_A, flags | unit[0] & TYPE_BITS]
    }
}

fn is_plain(header: u8) -> bool {
    matches!(header & TYPE_BITS, 1..STAP_A)
}

fn is_slice(header: u8) -> bool {
    SLICES.contains(&(header & TYPE_BITS))
}
