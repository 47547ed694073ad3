//! Packets that are nearly valid.

use vtrate::Bytes;
use vtrate_rtcp::Packet;

use super::End;
use crate::input::Input;
use crate::targets::rtcp::written;

/// Real parity with a new number, window, key, length or tag, and perhaps cut short.
pub(super) fn nearly_parity(parity: &[u8], input: &mut Input<'_>) -> Bytes {
    let mut datagram = parity.to_vec();
    for _ in 0..input.byte() % 4 {
        let byte = &mut datagram[input.pick(&[3, 11, 12, 13, 14, 15, 16, 17, 18, 21])];
        *byte = byte.wrapping_add(input.byte());
    }
    datagram.truncate(input.pick(&[usize::MAX, usize::MAX, parity.len() - 1, 22, 21, 15]));
    datagram.into()
}

/// An APP packet named `VTRT`, of any subtype, whose numbers may be close to those of the call.
pub(super) fn own_message(from: &End, input: &mut Input<'_>) -> Vec<u8> {
    let subtype = input.byte() % 6;
    let data = match subtype {
        0 => vec![
            input.byte() % 8,
            input.byte() % 5,
            0x80 | 97,
            input.byte() % 2,
            input.pick(&[0xff, 0, 0x80 | 96, 0x80 | 97, 0x80 | 111, 0x80 | 72]),
        ],
        2 => {
            let count = input.byte() % 40;
            let numbers = (0..count).map(|back| from.heard.0.wrapping_sub(back.into()));
            [count, 0]
                .into_iter()
                .chain(numbers.flat_map(u16::to_be_bytes))
                .collect()
        }
        3 | 4 => (from
            .heard
            .1
            .wrapping_sub(2970 * u32::from(input.byte() % 16)))
        .to_be_bytes()
        .into(),
        _ => input.chunk().into(),
    };
    let message = Packet::App {
        sender: from.ssrc,
        subtype,
        name: *b"VTRT",
        data,
    };
    altered(written([&message]), input).into()
}

/// With the header extension of a recovery frame.
pub(super) fn marked_as_recovery(datagram: &[u8]) -> Bytes {
    let (header, rest) = datagram.split_at(datagram.len().min(12));
    let mut marked = [header, &[0xbe, 0xde, 0, 1, 0xe0, 1, 0, 0], rest].concat();
    marked[0] |= 0x10;
    marked.into()
}

pub(super) fn altered(mut datagram: Vec<u8>, input: &mut Input<'_>) -> Bytes {
    let place = usize::from(input.byte()) % datagram.len();
    for byte in datagram[place..]
        .iter_mut()
        .take(usize::from(input.byte() % 5))
    {
        *byte ^= input.byte();
    }
    datagram.into()
}
