//! Cuts one direction of a TCP connection into packets.
//!
//! Each header is recognised on its own, since a connection may change its framing (RFC 6062) or
//! mix it with text (RTSP), and a capture may start anywhere.

use super::layer::word;
use super::relay::STUN_HEADER;

const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
/// Bytes that tell a header: four of framing, and a STUN message up to the end of its cookie.
const LOOKAHEAD: usize = 12;
/// Where no packet is known to start, a header that claims more than this is taken for noise.
const USUAL_LENGTH: usize = 2048;
/// Headers in a row that prove a place found by searching. Random bytes pass as one header about
/// once in 100 times.
const PROOF: usize = 4;
/// Bytes searched in vain, after which only the starts of segments are tried: enough for the text
/// that opens RTSP, and little of a download.
const PATIENCE: usize = 16_384;

/// Whether `data` starts as RTP, RTCP, STUN or DTLS do (RFC 7983).
pub(super) fn is_call_traffic(data: &[u8]) -> bool {
    matches!(data, [0x80..=0xbf, ..] | [20..=25, 0xfe, ..]) || is_stun(data)
}

fn is_stun(data: &[u8]) -> bool {
    data.get(4..8) == Some(&STUN_COOKIE) && data[0] < 0x40
}

/// A packet's place in the stream, counted from its header.
#[derive(Clone, Copy, Debug)]
struct Frame {
    start: usize,
    end: usize,
    /// The end of any padding.
    next: usize,
}

impl Frame {
    fn at(data: &[u8]) -> Option<Self> {
        let (first, second) = (usize::from(word(data, 0)?), usize::from(word(data, 2)?));
        let (start, length, alignment) = match data[0] {
            _ if is_stun(data) => (0, STUN_HEADER + second, 1),
            0x40..=0x7f => (4, second, 4), // TURN's ChannelData, RFC 8656, section 12.5
            b'$' => (4, second, 1),        // RTSP, RFC 7826, section 14
            ..0x40 => (2, first, 1),       // RFC 4571
            _ => return None,
        };
        let packet = &data[start..];
        // RFC 4571 may frame what a relay sends, too.
        let is_relayed = start == 2
            && matches!(packet, [0x40..=0x7f, _, _, _, rest @ ..] if is_call_traffic(rest))
            && word(packet, 2)
                .is_some_and(|inner| (4..8).contains(&length.wrapping_sub(inner.into())));
        let end = start + length;
        // The shortest packet is an empty receiver report.
        (length >= 8 && (is_relayed || is_call_traffic(packet))).then(|| Self {
            start,
            end,
            next: end.next_multiple_of(alignment),
        })
    }

    fn guessed_at(data: &[u8]) -> Option<Self> {
        Self::at(data).filter(|frame| frame.end <= USUAL_LENGTH)
    }
}

/// Whether packets follow each other from the start of `data`, whose segment goes on for
/// `uncaptured` more bytes. `None` if only more data can tell.
fn starts_packets(data: &[u8], uncaptured: usize) -> Option<bool> {
    let mut at = 0;
    for _ in 0..PROOF {
        let rest = data.get(at..).filter(|rest| rest.len() >= LOOKAHEAD)?;
        let Some(frame) = Frame::guessed_at(rest) else {
            return Some(false);
        };
        at += frame.next;
        if at == data.len() + uncaptured {
            break;
        }
    }
    Some(true)
}

/// What is known about the first byte of the buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Place {
    /// The packet before it ended there.
    Boundary,
    /// A segment starts there, as packets mostly do.
    #[default]
    Likely,
    /// Nothing.
    Lost,
}

#[derive(Debug, Default)]
pub(super) struct Deframer {
    buffer: Vec<u8>,
    place: Place,
    /// Bytes still to come of a packet that has been handed out.
    surplus: usize,
    searched: usize,
    is_tls: bool,
}

impl Deframer {
    /// Takes the next bytes, of a segment whose last `uncaptured` were cut off. `emit` gets what
    /// there is of each packet, and its length.
    pub(super) fn push(
        &mut self,
        data: &[u8],
        uncaptured: usize,
        emit: &mut impl FnMut(&[u8], usize),
    ) {
        let passed = self.surplus.min(data.len());
        self.surplus -= passed;
        let data = &data[passed..];
        let is_adrift = self.buffer.is_empty() && self.place != Place::Boundary;
        if is_adrift && matches!(data, [20..=23, 3, 0..=4, ..]) {
            (self.is_tls, self.searched) = (true, PATIENCE);
        }
        if is_adrift && self.searched >= PATIENCE && starts_packets(data, uncaptured) != Some(true)
        {
            self.place = Place::Lost;
            return;
        }
        self.buffer.extend(data);
        let used = self.cut(uncaptured, emit);
        self.buffer.drain(..used);
        if uncaptured > 0 {
            if let Some(frame) = self.pending() {
                emit(&self.buffer[frame.start..], frame.end - frame.start);
            }
            self.pass_over(uncaptured);
        }
    }

    /// Goes on after `count` bytes that the capture lacks.
    pub(super) fn pass_over(&mut self, count: usize) {
        let known = self.pending().map(|frame| frame.next - self.buffer.len());
        let left = known.unwrap_or(self.surplus).checked_sub(count);
        (self.place, self.surplus) =
            left.map_or((Place::Likely, 0), |left| (Place::Boundary, left));
        self.buffer.clear();
    }

    /// Whether the latest bytes belong to packets.
    pub(super) fn is_framed(&self) -> bool {
        self.place == Place::Boundary || (self.place == Place::Likely && self.searched == 0)
    }

    pub(super) fn is_tls(&self) -> bool {
        self.is_tls
    }

    pub(super) fn memory(&self) -> usize {
        self.buffer.capacity()
    }

    /// The packet that the buffer holds the start of.
    fn pending(&self) -> Option<Frame> {
        self.frame_at(&self.buffer)
    }

    fn frame_at(&self, data: &[u8]) -> Option<Frame> {
        match self.place {
            Place::Boundary => Frame::at(data),
            Place::Likely => Frame::guessed_at(data),
            Place::Lost => None,
        }
    }

    /// Emits the whole packets in the buffer. Returns how much of it is done with.
    fn cut(&mut self, uncaptured: usize, emit: &mut impl FnMut(&[u8], usize)) -> usize {
        let mut at = 0;
        loop {
            let rest = &self.buffer[at..];
            match self.frame_at(rest) {
                Some(frame) if frame.end > rest.len() => return at,
                Some(frame) => {
                    emit(&rest[frame.start..frame.end], frame.end - frame.start);
                    if self.place == Place::Boundary {
                        (self.searched, self.is_tls) = (0, false);
                    }
                    self.surplus = frame.next.saturating_sub(rest.len());
                    self.place = Place::Boundary;
                    at += frame.next.min(rest.len());
                }
                None if rest.len() < LOOKAHEAD => return at,
                None => match starts_packets(rest, uncaptured) {
                    Some(true) => self.place = Place::Likely,
                    _ if self.searched >= PATIENCE => {
                        self.place = Place::Lost;
                        return self.buffer.len();
                    }
                    Some(false) => {
                        (self.place, self.searched) = (Place::Lost, self.searched + 1);
                        at += 1;
                    }
                    None => return at,
                },
            }
        }
    }
}
