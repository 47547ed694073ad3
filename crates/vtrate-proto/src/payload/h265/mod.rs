//! H.265 over RTP, RFC 7798, in one stream and in decoding order, so with no DONL fields. `rtc-rtp`'s
//! version is not used because it does not join fragments.

mod header;
mod packet;

use bytes::Bytes;

use self::header::Header;
use self::packet::Packet;
use super::nal::{self, Joiner};
use super::{Packing, Payload, PayloadError, PayloadFormat, PayloadInfo};

pub(super) struct H265;

impl PayloadFormat for H265 {
    fn packetize(
        &mut self,
        frame: &Bytes,
        packing: Packing,
        out: &mut Vec<Payload>,
    ) -> Result<(), PayloadError> {
        nal::packetize::<Header>(frame, packing, out)
    }

    fn inspect(&self, payload: &[u8]) -> Result<PayloadInfo, PayloadError> {
        let packet =
            Packet::parse(payload).ok_or(PayloadError::new("not H.265 as RFC 7798 has it"))?;
        Ok(packet.info())
    }

    fn depacketize(&mut self, payloads: &[Option<Bytes>]) -> Bytes {
        let mut frame = Joiner::new(payloads);
        for payload in payloads {
            match payload.as_deref().and_then(Packet::parse) {
                Some(Packet::Single(header, body)) => frame.add_unit(&header.0, body),
                Some(Packet::Aggregate(body)) => {
                    nal::aggregated::<Header>(body).for_each(|unit| frame.add_unit(&[], unit))
                }
                Some(Packet::Fragment {
                    header,
                    flags,
                    part,
                }) => {
                    let kind = header.is_plain().then(|| header.kind());
                    frame.add_fragment((kind, &header.0), flags, part);
                }
                None => frame.on_gap(),
            }
        }
        frame.finish()
    }
}
