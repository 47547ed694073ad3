//! The RTCP APP packets named `VTRT`, which only vtrate ends read.

use std::num::NonZeroU8;

use bytes::Bytes;
use vtrate_rtcp::Packet;
use vtrate_units::{Bitrate, PayloadType, Ssrc};

use crate::config::MirrorVersion;
use crate::control::Signal;

const NAME: [u8; 4] = *b"VTRT";
const ANNOUNCEMENT: u8 = 0;
const DECODER_REPORT: u8 = 1;
const COVERED: u8 = 2;
const DECODED: u8 = 3;
const RECOVERY_REQUEST: u8 = 4;

const STEERS_BY_REQUESTS: u8 = 1;
const KNOWS_CCFB: u8 = 2;
const KNOWS_RECOVERY: u8 = 4;
const KNOWS_INSTANT: u8 = 8;
const HAS_TYPE: u8 = 0x80;

/// The longest decoder report, in bytes.
pub(crate) const MAX_DECODER_REPORT: usize = 256;
/// The most packets that one message names as covered.
pub(crate) const MAX_COVERED: usize = 32;

/// What makes an end resend a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Resends {
    #[default]
    Never = 0,
    OnNack = 1,
    /// A missing acknowledgement, or a NACK.
    Unacknowledged = 2,
    /// The same, but only in keyframes: the rest is left to mirrored concealment.
    UnacknowledgedKeyframes = 3,
    /// A missing acknowledgement, but only until the next frame begins.
    UntilNextFrame = 4,
}

/// How an end adapts, repairs and conceals. Sending one also says that it drains its own queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Announcement {
    pub(crate) signal: Signal,
    pub(crate) knows_ccfb: bool,
    pub(crate) resends: Resends,
    /// The payload type on which it takes retransmissions.
    pub(crate) rtx: Option<PayloadType>,
    pub(crate) mirror: Option<MirrorVersion>,
    /// Whether it reads the messages about references, and the mark of a recovery frame.
    pub(crate) knows_recovery: bool,
    /// Whether it reads [`Resends::UntilNextFrame`].
    pub(crate) knows_instant: bool,
    /// The payload type on which it takes parity.
    pub(crate) parity: Option<PayloadType>,
    /// The most that it sends. It travels in whole kbit/s.
    pub(crate) max_rate: Option<Bitrate>,
}

/// The contents of one packet. Readers ignore unknown subtypes, flags and trailing bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Announcement(Announcement),
    DecoderReport(Bytes),
    /// These video packets need no resend: parity has rebuilt them, or will once the others are there.
    Covered(Vec<u16>),
    /// The frame with this timestamp was decoded, with all that it depends on.
    Decoded(u32),
    /// The same, but the frames after it cannot be.
    RecoveryRequest(u32),
}

impl Message {
    pub(crate) fn read(name: [u8; 4], subtype: u8, data: &[u8]) -> Option<Self> {
        match (name, subtype, data) {
            (NAME, ANNOUNCEMENT, &[flags, resends, rtx, mirror, ref later @ ..]) => {
                Some(Self::Announcement(Announcement {
                    signal: match flags & STEERS_BY_REQUESTS {
                        0 => Signal::PacketFeedback,
                        _ => Signal::Requests,
                    },
                    knows_ccfb: flags & KNOWS_CCFB != 0,
                    resends: match resends {
                        0 => Resends::Never,
                        2 => Resends::Unacknowledged,
                        3 => Resends::UnacknowledgedKeyframes,
                        4 => Resends::UntilNextFrame,
                        _ => Resends::OnNack,
                    },
                    rtx: read_type(rtx),
                    mirror: NonZeroU8::new(mirror).map(MirrorVersion),
                    knows_recovery: flags & KNOWS_RECOVERY != 0,
                    knows_instant: flags & KNOWS_INSTANT != 0,
                    parity: later.first().copied().and_then(read_type),
                    max_rate: read_rate(later.get(1..).unwrap_or_default()),
                }))
            }
            (NAME, DECODER_REPORT, [last_index, rest @ ..]) => {
                let report = rest.get(..=usize::from(*last_index))?;
                Some(Self::DecoderReport(Bytes::copy_from_slice(report)))
            }
            (NAME, COVERED, [count, _, rest @ ..]) => {
                let numbers = rest.as_chunks().0.get(..usize::from(*count))?;
                let numbers = numbers.iter().take(MAX_COVERED);
                Some(Self::Covered(
                    numbers.copied().map(u16::from_be_bytes).collect(),
                ))
            }
            (NAME, DECODED, _) => Some(Self::Decoded(u32::from_be_bytes(*data.first_chunk()?))),
            (NAME, RECOVERY_REQUEST, _) => Some(Self::RecoveryRequest(u32::from_be_bytes(
                *data.first_chunk()?,
            ))),
            _ => None,
        }
    }

    /// A decoder report must have 1 to [`MAX_DECODER_REPORT`] bytes.
    pub(crate) fn packet(&self, sender: Ssrc) -> Packet {
        let (subtype, data) = match self {
            Self::Announcement(own) => {
                let flags = u8::from(own.signal == Signal::Requests) * STEERS_BY_REQUESTS
                    + u8::from(own.knows_ccfb) * KNOWS_CCFB
                    + u8::from(own.knows_recovery) * KNOWS_RECOVERY
                    + u8::from(own.knows_instant) * KNOWS_INSTANT;
                let [rtx, parity] = [own.rtx, own.parity].map(write_type);
                let mirror = own.mirror.map_or(0, |version| version.0.get());
                let kbps = own.max_rate.map_or(0, |rate| rate.bps() / 1000);
                let [.., high, middle, low] = kbps.to_be_bytes();
                (
                    ANNOUNCEMENT,
                    vec![
                        flags,
                        own.resends as u8,
                        rtx,
                        mirror,
                        parity,
                        high,
                        middle,
                        low,
                    ],
                )
            }
            Self::DecoderReport(report) => {
                let last_index = [(report.len() - 1) as u8];
                (DECODER_REPORT, [&last_index[..], report].concat())
            }
            Self::Covered(packets) => {
                let mut data = vec![packets.len() as u8, 0];
                data.extend(packets.iter().flat_map(|seq| seq.to_be_bytes()));
                (COVERED, data)
            }
            Self::Decoded(frame) => (DECODED, frame.to_be_bytes().into()),
            Self::RecoveryRequest(frame) => (RECOVERY_REQUEST, frame.to_be_bytes().into()),
        };
        Packet::App {
            sender,
            subtype,
            name: NAME,
            data,
        }
    }
}

fn read_type(byte: u8) -> Option<PayloadType> {
    (byte & HAS_TYPE != 0).then(|| PayloadType::from_wire(byte))
}

fn read_rate(bytes: &[u8]) -> Option<Bitrate> {
    let [high, middle, low] = *bytes.first_chunk()?;
    let kbps = u32::from_be_bytes([0, high, middle, low]);
    (kbps > 0).then(|| Bitrate::from_bps(u64::from(kbps) * 1000))
}

fn write_type(number: Option<PayloadType>) -> u8 {
    number.map_or(0, |number| HAS_TYPE | number.get())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wire(message: &Message) -> (u8, Vec<u8>) {
        let mut out = Vec::new();
        message.packet(Ssrc(1)).write(&mut out);
        (out[0] & 31, out[12..].to_vec())
    }

    #[test]
    fn the_first_release_announces_neither_parity_nor_recovery_and_reads_on_as_before() {
        let released = [KNOWS_CCFB, 2, 0x80 | 97, 1];
        let Some(Message::Announcement(old)) = Message::read(NAME, 0, &released) else {
            panic!("it is an announcement");
        };
        assert_eq!((old.parity, old.knows_recovery), (None, false));
        let new = Message::Announcement(Announcement {
            parity: Some(PayloadType::from_wire(127)),
            knows_recovery: true,
            ..old
        });
        assert_eq!(wire(&new), (0, vec![2 | 4, 2, 0x80 | 97, 1, 0xff, 0, 0, 0]));
        assert_eq!(Message::read(NAME, 0, &wire(&new).1), Some(new));

        assert!(!old.knows_instant);
        let instant = Message::Announcement(Announcement {
            resends: Resends::UntilNextFrame,
            knows_instant: true,
            max_rate: Some(Bitrate::from_bps(100_000_000)),
            ..old
        });
        assert_eq!(wire(&instant).1[..2], [2 | 8, 4]);
        assert_eq!(wire(&instant).1[5..], [0x01, 0x86, 0xa0]);
        assert_eq!(Message::read(NAME, 0, &wire(&instant).1), Some(instant));
    }

    #[test]
    fn messages_about_the_video_keep_their_bytes_and_are_refused_when_cut() {
        for (message, subtype, bytes) in [
            (
                Message::Covered(vec![1, 515, 7]),
                2,
                &[3, 0, 0, 1, 2, 3, 0, 7][..],
            ),
            (Message::Decoded(0x0102_0304), 3, &[1, 2, 3, 4]),
            (Message::RecoveryRequest(9), 4, &[0, 0, 0, 9]),
        ] {
            assert_eq!(wire(&message), (subtype, bytes.to_vec()));
            assert_eq!(Message::read(NAME, subtype, bytes), Some(message));
            assert_eq!(
                Message::read(NAME, subtype, &bytes[..bytes.len() - 1]),
                None
            );
        }
    }
}
