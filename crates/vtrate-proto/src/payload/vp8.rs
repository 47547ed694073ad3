//! VP8 over RTP, RFC 7741. A frame is one unit.

use bytes::Bytes;

use super::{Packing, Payload, PayloadError, PayloadFormat, PayloadInfo, Position, even_parts};
use crate::frame::FrameKind;

// The payload descriptor of section 4.2.
const EXTENDED: u8 = 0x80;
const PARTITION_START: u8 = 0x10;
const PARTITION_INDEX: u8 = 0x07;
const HAS_PICTURE_ID: u8 = 0x80;
const HAS_BASE_LAYER_INDEX: u8 = 0x40;
const HAS_LAYER_OR_KEY_INDEX: u8 = 0x30;
const LONG_PICTURE_ID: u8 = 0x80;
/// In the first byte of a frame, section 4.3.
const INTER_FRAME: u8 = 0x01;

#[derive(Debug, Default)]
pub(super) struct Vp8 {
    picture_id: u16,
}

impl PayloadFormat for Vp8 {
    fn packetize(
        &mut self,
        frame: &Bytes,
        packing: Packing,
        out: &mut Vec<Payload>,
    ) -> Result<(), PayloadError> {
        if frame.is_empty() {
            return Err(PayloadError::new("a VP8 frame cannot be empty"));
        }
        let [high, low] = self.picture_id.to_be_bytes();
        self.picture_id = self.picture_id.wrapping_add(1);
        let mut descriptor = [
            EXTENDED | PARTITION_START,
            HAS_PICTURE_ID,
            LONG_PICTURE_ID | high,
            low,
        ];
        let room = packing.preferred.bytes().saturating_sub(descriptor.len());
        for part in even_parts(frame.len(), room) {
            out.push(Payload::new(&descriptor, frame.slice(part), 0..1));
            descriptor[0] = EXTENDED;
        }
        Ok(())
    }

    fn inspect(&self, payload: &[u8]) -> Result<PayloadInfo, PayloadError> {
        let (position, data) =
            parse(payload).ok_or(PayloadError::new("a VP8 payload is cut short"))?;
        let kind = match position {
            Position::First if data[0] & INTER_FRAME == 0 => FrameKind::Key,
            _ => FrameKind::Delta,
        };
        Ok(PayloadInfo::new(kind, position))
    }

    fn depacketize(&mut self, payloads: &[Option<Bytes>]) -> Bytes {
        let part = |(index, payload): (usize, &Option<Bytes>)| {
            let payload = payload.as_ref()?;
            let (position, data) = parse(payload)?;
            ((index == 0) == (position == Position::First)).then(|| payload.slice_ref(data))
        };
        let parts: Option<Vec<_>> = payloads.iter().enumerate().map(part).collect();
        parts.unwrap_or_default().concat().into()
    }
}

/// Reads past the descriptor. The data behind it is never empty.
fn parse(payload: &[u8]) -> Option<(Position, &[u8])> {
    let first = *payload.first()?;
    let mut length = 1;
    if first & EXTENDED != 0 {
        let present = *payload.get(1)?;
        length += 1;
        if present & HAS_PICTURE_ID != 0 {
            length += 1 + usize::from(payload.get(2)? & LONG_PICTURE_ID != 0);
        }
        length += usize::from(present & HAS_BASE_LAYER_INDEX != 0);
        length += usize::from(present & HAS_LAYER_OR_KEY_INDEX != 0);
    }
    let position = match first & (PARTITION_START | PARTITION_INDEX) {
        PARTITION_START => Position::First,
        _ => Position::Later,
    };
    let data = payload.get(length..).filter(|data| !data.is_empty())?;
    Some((position, data))
}
