//! The RTCP APP packets named `VTRT`, which only vtrate ends read.

use std::num::NonZeroU8;

use bytes::Bytes;
use vtrate_rtcp::Packet;
use vtrate_units::{PayloadType, Ssrc};

use crate::config::MirrorVersion;
use crate::control::Signal;

const NAME: [u8; 4] = *b"VTRT";
const ANNOUNCEMENT: u8 = 0;
const DECODER_REPORT: u8 = 1;

const STEERS_BY_REQUESTS: u8 = 1;
const KNOWS_CCFB: u8 = 2;
const HAS_RTX: u8 = 0x80;

/// The longest decoder report, in bytes.
pub(crate) const MAX_DECODER_REPORT: usize = 256;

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
}

/// The contents of one packet. Readers ignore unknown subtypes, flags and trailing bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Announcement(Announcement),
    DecoderReport(Bytes),
}

impl Message {
    pub(crate) fn read(name: [u8; 4], subtype: u8, data: &[u8]) -> Option<Self> {
        match (name, subtype, data) {
            (NAME, ANNOUNCEMENT, &[flags, resends, rtx, mirror, ..]) => {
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
                        _ => Resends::OnNack,
                    },
                    rtx: (rtx & HAS_RTX != 0).then(|| PayloadType::from_wire(rtx)),
                    mirror: NonZeroU8::new(mirror).map(MirrorVersion),
                }))
            }
            (NAME, DECODER_REPORT, [last_index, rest @ ..]) => {
                let report = rest.get(..=usize::from(*last_index))?;
                Some(Self::DecoderReport(Bytes::copy_from_slice(report)))
            }
            _ => None,
        }
    }

    /// A decoder report must have 1 to [`MAX_DECODER_REPORT`] bytes.
    pub(crate) fn packet(&self, sender: Ssrc) -> Packet {
        let (subtype, data) = match self {
            Self::Announcement(own) => {
                let flags = u8::from(own.signal == Signal::Requests) * STEERS_BY_REQUESTS
                    + u8::from(own.knows_ccfb) * KNOWS_CCFB;
                let rtx = own.rtx.map_or(0, |number| HAS_RTX | number.get());
                let mirror = own.mirror.map_or(0, |version| version.0.get());
                (ANNOUNCEMENT, vec![flags, own.resends as u8, rtx, mirror])
            }
            Self::DecoderReport(report) => {
                let last_index = [(report.len() - 1) as u8];
                (DECODER_REPORT, [&last_index[..], report].concat())
            }
        };
        Packet::App {
            sender,
            subtype,
            name: NAME,
            data,
        }
    }
}
