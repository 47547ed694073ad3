//! Cuts frames into packets, and foresees what their headers will cost.

use bytes::Bytes;
use vtrate_units::{DataSize, bytes};

use super::queue::{FrameTag, VideoPacket};
use crate::bounds::{MAX_FRAME, MAX_FRAME_PACKETS};
use crate::config::Config;
use crate::context::Context;
use crate::event::SendError;
use crate::payload::{Packing, Payload, PayloadFormat, Slices};
use crate::repair_policy::RepairPolicy;
use crate::rtp;
use crate::send::transport::{Transport, header_cost};

/// Splitting a frame further would spend more on headers than the timing is worth.
const LEAST_PART: DataSize = bytes(200);
/// An encoder can do nothing with less.
const LEAST_FRAME: DataSize = bytes(16);

pub(super) struct Packetizer {
    slice_size: Option<DataSize>,
    policy: RepairPolicy,
    /// Those of the frame at hand. Kept between frames for its allocation.
    payloads: Vec<Payload>,
}

impl Packetizer {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            slice_size: config.video.slice_size,
            policy: RepairPolicy::new(config),
            payloads: Vec::new(),
        }
    }

    /// The largest slice that travels in one packet.
    pub(super) fn max_slice(&self, cx: &Context) -> DataSize {
        let room = max_payload(cx);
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
        let mut packing = Packing::up_to(max_payload(cx));
        let parts = least_packets(size, transport);
        if parts > 1 {
            packing.preferred = packing.max.min(bytes(data.len().div_ceil(parts) + 2));
        }
        if self.slice_size.is_some() || self.policy.mirrors(cx) {
            packing.slices = Slices::OnePerPacket;
        }
        self.payloads.clear();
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
        (self.payloads.drain(..).enumerate()).map(move |(index, payload)| VideoPacket {
            frame,
            marker: index + 1 == count,
            size: header + payload.size(),
            payload,
        })
    }
}

/// How many packets the controller wants a frame of `size` in.
fn least_packets(size: DataSize, transport: &Transport) -> usize {
    (transport.rate.decision().min_packets).min((size / LEAST_PART) as usize)
}

/// The most payload that a packet can carry, with room to be resent in any form or covered by parity.
fn max_payload(cx: &Context) -> DataSize {
    let room = (rtp::EXTENSION + rtp::RTX_PREFIX).max(vtrate_fec::OVERHEAD);
    cx.max_packet - bytes(rtp::HEADER + room)
}
