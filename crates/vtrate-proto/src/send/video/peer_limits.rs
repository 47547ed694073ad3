//! The most that the peer wants of the video, from its TMMBRs and REMBs.

use vtrate_rtcp::{BoundingSet, Packet};
use vtrate_units::{Bitrate, FrameRate, Ssrc, Timestamp, secs};

use crate::config::{Feature, Features};
use crate::context::Context;
use crate::rtp;

pub(crate) struct PeerLimits {
    stream: Ssrc,
    frame_rate: FrameRate,
    tmmbr: BoundingSet,
    /// The latest REMB, and when it came.
    remb: Option<(Bitrate, Timestamp)>,
    /// The messages that a later offer has done away with. One that is still on its way could never
    /// be taken back.
    withdrawn: Features,
}

impl PeerLimits {
    pub(super) fn new(stream: Ssrc, frame_rate: FrameRate) -> Self {
        Self {
            stream,
            frame_rate,
            tmmbr: BoundingSet::new(stream),
            remb: None,
            withdrawn: Features::NONE,
        }
    }

    /// The limits on an SSRC end with it.
    pub(super) fn rename(&mut self, stream: Ssrc) {
        (self.stream, self.tmmbr, self.remb) = (stream, BoundingSet::new(stream), None);
    }

    /// The peer now asks for rates with another message, or with none. Its old limits end.
    pub(crate) fn switch(&mut self, from: Option<Feature>, to: Option<Feature>) {
        match from {
            Some(Feature::Tmmbr) => self.tmmbr = BoundingSet::new(self.stream),
            Some(_) => self.remb = None,
            None => {}
        }
        let withdrawn = self.withdrawn.iter().chain(from);
        self.withdrawn = withdrawn.filter(|it| Some(*it) != to).collect();
    }

    /// Takes every RTCP packet, since any of them shows that a limit's owner is still there.
    pub(super) fn on_rtcp(&mut self, now: Timestamp, packet: &Packet) {
        if let Some(sender) = packet.sender() {
            self.tmmbr.on_heard(now, sender);
        }
        match packet {
            Packet::Tmmbr { .. } if self.withdrawn.has(Feature::Tmmbr) => {}
            Packet::Remb { .. } if self.withdrawn.has(Feature::Remb) => {}
            Packet::Tmmbr { sender, limits } => _ = self.tmmbr.on_request(now, *sender, limits),
            Packet::Remb { rate, streams, .. } if streams.contains(&self.stream) => {
                self.remb = Some((*rate, now));
            }
            _ => {}
        }
    }

    pub(crate) fn on_bye(&mut self, owner: Ssrc) {
        self.tmmbr.on_bye(owner);
    }

    /// Lifts the limits of a peer that has left or restarted.
    pub(in crate::send) fn forget(&mut self, peer: Ssrc) {
        self.tmmbr.on_bye(peer);
        self.remb = None;
    }

    /// The lowest limit that has not expired, counted with this end's headers.
    pub(super) fn lowest(&mut self, now: Timestamp, cx: &Context) -> Option<Bitrate> {
        self.tmmbr.expire(now);
        (self.remb).take_if(|(_, heard)| now - *heard >= BoundingSet::OWNER_TIMEOUT);
        let overhead = cx.overhead.cost(rtp::HEADER, 0);
        // The packet rate is that of the limit itself, so that the result does not follow our own.
        let tmmbr = self.tmmbr.ceiling(0.0, overhead).and_then(|rate| {
            let full_packets = rate * secs(1) / (cx.max_packet + overhead);
            (self.tmmbr).ceiling(full_packets + self.frame_rate.per_second() / 2.0, overhead)
        });
        tmmbr
            .into_iter()
            .chain(self.remb.map(|(rate, _)| rate))
            .min()
    }

    pub(crate) fn owes_tmmbn(&self) -> bool {
        self.tmmbr.must_notify()
    }

    pub(crate) fn take_tmmbn(&mut self) -> Option<Packet> {
        self.tmmbr.take_notification()
    }
}
