//! Cuts frames into packets, and foresees what their headers will cost.

use bytes::Bytes;
use vtrate_control::{Fate, PacketId};
use vtrate_retransmit::{Outcome, SliceSizer};
use vtrate_units::{DataSize, Share, bytes};

use super::protection::FLEXFEC_HEADER;
use super::queue::{FrameTag, VideoPacket};
use crate::bounds::{MAX_FRAME, MAX_FRAME_PACKETS};
use crate::config::{Config, NalFraming, Repair, VideoCodec};
use crate::context::Context;
use crate::event::{MediaKind, SendError};
use crate::orientation::Orientation;
use crate::payload::{Packing, Payload, PayloadFormat, Slices, to_annex_b};
use crate::repair_policy::RepairPolicy;
use crate::rtp;
use crate::send::transport::{Transport, header_cost, uses_twcc};

/// Splitting a frame further would spend more on headers than the timing is worth.
const LEAST_PART: DataSize = bytes(200);
/// An encoder can do nothing with less.
const LEAST_FRAME: DataSize = bytes(16);
/// While it is open whether small packets fare better, one frame in this many is cut into halves. That
/// costs about 1% of the rate. Beside parity, which is as long as the longest packet, it would cost 3%, so
/// it is done only on a path that is too short for parity.
const TRIAL_EVERY: u32 = 4;

pub(super) struct Packetizer {
    framing: NalFraming,
    slice_size: Option<DataSize>,
    /// Whether the encoder was told to keep its slices within a packet.
    asks_for_slices: bool,
    /// Whether a slice that is too large cannot be sent at all.
    is_single_nal: bool,
    /// The last that the app has set.
    orientation: Option<Orientation>,
    policy: RepairPolicy,
    /// Under adaptive repair.
    sizer: Option<SliceSizer>,
    /// The slice size of the latest budget, if that was less than the largest.
    shrunk: Option<DataSize>,
    /// The budgets in a row at which it could not tell.
    in_doubt: u32,
    /// Those of the frame at hand. Kept between frames for its allocation.
    payloads: Vec<Payload>,
}

impl Packetizer {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            framing: match config.video.codec {
                VideoCodec::H264 | VideoCodec::H264SingleNal | VideoCodec::H265 => {
                    config.video.nal_framing
                }
                _ => NalFraming::AnnexB,
            },
            slice_size: config.video.slice_size,
            asks_for_slices: config.video.slice_size.is_some()
                || config.video.codec == VideoCodec::H264SingleNal,
            is_single_nal: config.video.codec == VideoCodec::H264SingleNal,
            orientation: None,
            policy: RepairPolicy::new(config),
            sizer: matches!(config.repair, Repair::Adaptive | Repair::Adaptive012)
                .then(SliceSizer::default),
            shrunk: None,
            in_doubt: 0,
            payloads: Vec::new(),
        }
    }

    /// Keeps what was learnt of the link.
    pub(super) fn renegotiate(&mut self, config: &Config) {
        let new = Self::new(config);
        (self.framing, self.slice_size, self.policy) = (new.framing, new.slice_size, new.policy);
        (self.asks_for_slices, self.is_single_nal) = (new.asks_for_slices, new.is_single_nal);
    }

    /// Takes what the app says of a frame, and returns what the peer is told. Every frame has it, since
    /// browsers take a frame without one for upright, and a loss then costs nothing.
    pub(super) fn orient(&mut self, set: Option<Orientation>, cx: &Context) -> Option<Orientation> {
        self.orientation = set.or(self.orientation);
        cx.orientation_id.and(self.orientation)
    }

    pub(super) fn on_sent(&mut self, id: PacketId, size: DataSize) {
        (self.sizer.iter_mut()).for_each(|sizer| sizer.on_sent(id.0, size));
    }

    /// A full queue may have room for a small packet only, so losses in one do not count.
    pub(super) fn on_fate(&mut self, id: PacketId, fate: Fate, cx: &Context) {
        let outcome = match fate {
            Fate::Arrived(_) => Outcome::Arrived,
            Fate::Lost if !cx.rtt.shows_congestion() => Outcome::Lost,
            _ => return,
        };
        (self.sizer.iter_mut()).for_each(|sizer| sizer.on_outcome(id.0, outcome));
    }

    /// Sets the size of the next frame's slices. Only loss that is the link's own shrinks them: a
    /// policer too drops large packets first.
    pub(super) fn follow_loss(&mut self, transport: &Transport, cx: &Context) {
        let Some(sizer) = &self.sizer else { return };
        let (largest, header) = (self.largest_slice(cx), header_cost(cx));
        let loss = transport.link_loss().share;
        self.shrunk =
            Some(sizer.size(largest, header)).filter(|it| *it < largest && loss > Share::ZERO);
        // Other encoders that cut slices may need a keyframe to change their size.
        let may_try = cx.rtt.is_short() && (self.policy.mirrors(cx) || !self.asks_for_slices);
        self.in_doubt = match may_try && sizer.is_in_doubt(loss, largest, header) {
            true => self.in_doubt.wrapping_add(1),
            false => 0,
        };
        if self.in_doubt % TRIAL_EVERY == 1 {
            self.shrunk = Some(largest / 2.0);
        }
    }

    /// The largest slice that travels in one packet.
    pub(super) fn max_slice(&self, cx: &Context) -> DataSize {
        self.shrunk.unwrap_or(self.largest_slice(cx))
    }

    fn largest_slice(&self, cx: &Context) -> DataSize {
        let room = self.max_payload(cx);
        self.slice_size.map_or(room, |size| size.min(room))
    }

    /// The largest frame that takes no more than `total` with its headers.
    pub(super) fn less_headers(
        &self,
        total: DataSize,
        transport: &Transport,
        cx: &Context,
    ) -> DataSize {
        let header = header_cost(cx);
        let packets = (total / (self.max_slice(cx) + header)).ceil();
        (total - header * packets.max(least_packets(total, transport) as f64)).max(LEAST_FRAME)
    }

    /// Cuts a frame, and returns the number of packets that [`Self::packets`] will give.
    pub(super) fn cut(
        &mut self,
        data: &Bytes,
        format: &mut dyn PayloadFormat,
        transport: &Transport,
        cx: &Context,
    ) -> Result<usize, SendError> {
        let size = bytes(data.len());
        if size > MAX_FRAME {
            let limit = MAX_FRAME;
            return Err(SendError::TooLarge { size, limit });
        }
        let mut packing = Packing::up_to(self.max_payload(cx));
        let parts = least_packets(size, transport);
        if parts > 1 {
            packing.preferred = packing.max.min(bytes(data.len().div_ceil(parts) + 2));
        }
        if self.slice_size.is_some() || self.policy.mirrors(cx) {
            packing.slices = Slices::OnePerPacket;
        }
        if let Some(size) = self.shrunk {
            packing.preferred = packing.preferred.min(size);
            // Where no slice is concealed, fragments do as well, and suit an encoder that cannot follow.
            if !self.policy.conceals(cx) {
                packing.slices = Slices::Packed;
            }
        }
        self.payloads.clear();
        let data = match self.framing {
            NalFraming::AnnexB => data,
            NalFraming::LengthPrefixed => &to_annex_b(data)?,
        };
        format.packetize(data, packing, &mut self.payloads)?;
        self.payloads.retain(|payload| !payload.size().is_zero());
        if self.payloads.len() > MAX_FRAME_PACKETS {
            let limit = size * (MAX_FRAME_PACKETS as f64 / self.payloads.len() as f64);
            return Err(SendError::TooLarge { size, limit });
        }
        Ok(self.payloads.len())
    }

    /// The packets of the frame that was cut last.
    pub(super) fn packets(
        &mut self,
        frame: FrameTag,
        cx: &Context,
    ) -> impl Iterator<Item = VideoPacket> {
        let (header, count) = (header_cost(cx), self.payloads.len());
        let oriented = frame.orientation.map(|_| header + orientation_cost(cx));
        (self.payloads.drain(..).enumerate()).map(move |(index, payload)| {
            let marker = index + 1 == count;
            VideoPacket {
                frame,
                marker,
                size: oriented.filter(|_| marker).unwrap_or(header) + payload.size(),
                payload,
            }
        })
    }

    /// The most payload that a packet can carry, with room to be resent in any form or covered by
    /// parity. A slice that cannot be split must leave room for an orientation that is yet to be set.
    fn max_payload(&self, cx: &Context) -> DataSize {
        let is_oriented =
            cx.orientation_id.is_some() && (self.orientation.is_some() || self.is_single_nal);
        let elements = rtp::TWCC_ELEMENT + usize::from(is_oriented) * rtp::BYTE_ELEMENT;
        if self.policy.flexfec(cx).is_some() {
            // FlexFEC has a header extension of its own, and sums that of the packet as payload.
            let length = |elements| rtp::extension_length(elements, cx.mid_of(MediaKind::Video));
            let headers = rtp::HEADER + length(rtp::TWCC_ELEMENT) + FLEXFEC_HEADER;
            return cx.packet_limit().get() - bytes(headers + length(elements));
        }
        let resent = rtp::extension_length(elements, None) + rtp::RTX_PREFIX;
        cx.max_packet - bytes(rtp::HEADER + resent.max(vtrate_fec::OVERHEAD))
    }
}

/// How many packets the controller wants a frame of `size` in.
fn least_packets(size: DataSize, transport: &Transport) -> usize {
    (transport.rate.decision().min_packets).min((size / LEAST_PART) as usize)
}

/// What an orientation adds to a packet's headers.
fn orientation_cost(cx: &Context) -> DataSize {
    let number = usize::from(uses_twcc(cx)) * rtp::TWCC_ELEMENT;
    let extension = rtp::extension_length(number + rtp::BYTE_ELEMENT, cx.mid_of(MediaKind::Video));
    cx.overhead.cost(rtp::HEADER + extension, 0) - header_cost(cx)
}
