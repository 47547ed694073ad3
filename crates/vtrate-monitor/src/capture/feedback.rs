//! Finds feedback messages in RTCP and SRTCP, from their headers alone.

use vtrate_units::Ssrc;

use super::{Datagram, Feedback};

/// Calls `visit` with each message and the stream that it is about. SRTCP shows only the header of
/// its first packet, so there the stream is `None`.
pub(super) fn messages(datagram: &Datagram<'_>, mut visit: impl FnMut(Option<Ssrc>, Feedback)) {
    let ends_cleanly = parts(datagram.data).map(<[u8]>::len).sum::<usize>() == datagram.data.len()
        && parts(datagram.data)
            .last()
            .is_some_and(|last| !datagram.is_whole() || stated_length(last) == Some(last.len()));
    for part in parts(datagram.data).take(if ends_cleanly { usize::MAX } else { 1 }) {
        let mut count = Feedback::default();
        // A NACK or PLI names its stream in the common header; a TMMBR or FIR in each entry.
        let (counter, first, stride) = match (part[1], part[0] & 0x1f) {
            (205, 1) => (&mut count.nack, 8, usize::MAX),
            (205, 3) => (&mut count.tmmbr, 12, 8),
            (206, 1) => (&mut count.pli, 8, usize::MAX),
            (206, 4) => (&mut count.fir, 12, 8),
            _ => continue,
        };
        *counter = 1;
        match part
            .get(first..)
            .filter(|entries| ends_cleanly && entries.len() >= 4)
        {
            Some(entries) => (entries.chunks(stride).filter_map(<[u8]>::first_chunk))
                .for_each(|ssrc| visit(Some(Ssrc(u32::from_be_bytes(*ssrc))), count)),
            None => visit(None, count),
        }
    }
}

/// Whether a vtrate end says in the clear that it takes parity: in byte 4 of its announcement.
pub(super) fn announces_parity(datagram: &Datagram<'_>) -> bool {
    parts(datagram.data).any(|part| {
        part.starts_with(&[0x80, 204])
            && part.get(8..12) == Some(b"VTRT")
            && part.get(16).is_some_and(|byte| byte & 0x80 != 0)
    })
}

fn stated_length(packet: &[u8]) -> Option<usize> {
    match *packet {
        [0x80..=0xbf, 192..=223, high, low, ..] => {
            Some(4 + 4 * usize::from(u16::from_be_bytes([high, low])))
        }
        _ => None,
    }
}

/// The packets of a compound, up to the first that is not RTCP. The last may be cut short.
fn parts(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || rest.split_off(..stated_length(rest)?.min(rest.len())))
}
