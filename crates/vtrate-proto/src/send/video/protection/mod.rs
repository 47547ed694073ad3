//! Redundancy for the video: the planner's choice, and the parity that follows from it.

mod flexfec;
mod plan;

use std::collections::VecDeque;
use std::ops::Range;

use vtrate_control::PacketId;
use vtrate_units::{DataSize, SeqNo, Share, TimeDelta, Timestamp, millis};

use self::flexfec::{FlexFec, NextSum};
pub(super) use self::flexfec::{MAX_HEADER as FLEXFEC_HEADER, Outlook};
use self::plan::{Price, Situation};
use crate::config::{Config, FlexFecConfig};
use crate::context::Context;
use crate::repair_policy::RepairPolicy;
use crate::rtp;
use crate::send::transport::{Loss, Transport, uses_twcc};

/// From a packet's loss until a report about it leaves: the next packet must show the gap, and
/// reordering be ruled out.
const DETECTION: TimeDelta = millis(15);
/// A long frame gets its parity after this many packets, so that a window holds several such parts.
const LONGEST_PART: u32 = 32;
/// A resend is put off for parity by at most this long, about four frames.
const LONGEST_DEFERRAL: TimeDelta = millis(150);
/// FlexFEC that has not rebuilt a packet by then seldom does. Swept over 10 to 150 ms at 200 ms RTT:
/// 150 ms gives four times the waits of over 350 ms, and 10 ms five times the resends.
const LONGEST_FLEXFEC_DEFERRAL: TimeDelta = millis(80);
/// Older parity no longer puts off a resend.
const MAX_FLYING: usize = 256;

#[derive(Debug)]
pub(super) struct Protection {
    pub(super) policy: RepairPolicy,
    price: Price,
    situation: Situation,
    /// Parity packets for each source packet.
    ratio: f64,
    /// How much larger than the mean packet a parity packet is, as it matches the longest.
    size_factor: f64,
    /// The parity packets that the sources so far have earned, and those that may leave now.
    earned: f64,
    due: u32,
    sources_since: u32,
    /// The parity that feedback has not yet passed, with its windows.
    flying: VecDeque<(PacketId, Range<SeqNo>)>,
    flexfec: FlexFec,
}

impl Protection {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            policy: RepairPolicy::new(config),
            price: Price::of(config.tradeoff),
            situation: Situation {
                loss: Loss::NONE,
                round: DETECTION,
                interval: config.video.frame_rate.interval(),
                packets: 2.0,
            },
            ratio: 0.0,
            size_factor: 1.0,
            earned: 0.0,
            due: 0,
            sources_since: 0,
            flying: VecDeque::new(),
            flexfec: FlexFec::default(),
        }
    }

    /// Plans for the next frame. `transport` is `None` unless its acknowledgements drive the repair.
    pub(super) fn plan(
        &mut self,
        interval: TimeDelta,
        transport: Option<&Transport>,
        cx: &Context,
    ) {
        self.situation = Situation {
            loss: transport.map_or(Loss::NONE, Transport::link_loss),
            round: cx.rtt.or_guess() + cx.feedback_interval.unwrap_or(DETECTION),
            interval,
            packets: self.situation.packets,
        };
        let carried = transport.is_some_and(Transport::carries_parity);
        self.ratio = match self.policy.code(cx) {
            Some(code) if carried && !cx.rtt.is_short() => {
                self.situation.parity(code, self.price, self.ratio)
            }
            _ => 0.0,
        };
    }

    pub(super) fn sends_parity(&self) -> bool {
        self.ratio > 0.0
    }

    /// The share of the next frame's budget that its parity will take.
    pub(super) fn share(&self) -> Share {
        let bytes = self.ratio * self.size_factor;
        Share::new(bytes / (1.0 + bytes))
    }

    /// A frame of `size` was cut into `packets`, of which the largest has `largest`.
    pub(super) fn on_frame(&mut self, packets: usize, size: DataSize, largest: DataSize) {
        let packets = packets.max(1) as f64;
        self.situation.packets += (packets - self.situation.packets) / 8.0;
        self.size_factor += ((largest / size * packets).max(1.0) - self.size_factor) / 8.0;
    }

    /// A source packet has left. Parity waits for the frame's end, where it covers all of it.
    pub(super) fn on_source(&mut self, ends_frame: bool) {
        self.earned += self.ratio;
        self.sources_since += 1;
        if ends_frame || self.sources_since == LONGEST_PART {
            (self.due, self.sources_since) = (self.earned as u32, 0);
            self.earned = self.earned.fract();
        }
    }

    /// The same packet, as it was written.
    pub(super) fn on_written(
        &mut self,
        now: Timestamp,
        numbers: (SeqNo, PacketId),
        packet: &[u8],
        cx: &Context,
    ) {
        if self.sends_parity() && self.policy.flexfec(cx).is_some() {
            let mut packet = packet.to_vec();
            // libwebrtc's pacer numbers packets after they were summed, so its decoder does this too.
            if uses_twcc(cx) {
                rtp::clear_twcc_seq(&mut packet);
            }
            self.flexfec.on_source(now, numbers, packet);
        }
    }

    /// Writes the payload of the FlexFEC packet that leaves next, over packets that begin at `from`.
    pub(super) fn write_flexfec(
        &mut self,
        now: Timestamp,
        (from, config): (SeqNo, FlexFecConfig),
        transport: &Transport,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        let sum = NextSum {
            now,
            id: transport.next_id(),
            more: self.due,
            from,
            repair_window: config.repair_window,
        };
        self.flexfec.write(sum, |id| transport.fate_of(id), out)
    }

    /// The peer asks for packet `seq`. Returns whether FlexFEC may make that needless.
    pub(super) fn on_nack(&mut self, seq: SeqNo) -> bool {
        self.flexfec.on_nack(seq)
    }

    pub(super) fn longest_deferral(&self, cx: &Context) -> TimeDelta {
        (self.policy.flexfec(cx)).map_or(LONGEST_DEFERRAL, |_| LONGEST_FLEXFEC_DEFERRAL)
    }

    /// What parity does for a lost packet, if it has to serve so many before it.
    pub(super) fn outlook(
        &self,
        transport: &Transport,
        cx: &Context,
    ) -> impl Fn(SeqNo, u32) -> Outlook {
        let flexfec =
            (self.policy.flexfec(cx)).map(|_| self.flexfec.outlook(|id| transport.fate_of(id)));
        move |seq, before| match &flexfec {
            Some(outlook) => outlook(seq),
            None if self.cover_for(seq) >= f64::from(before + 1) => Outlook::Expected,
            None => Outlook::Beyond,
        }
    }

    pub(super) fn is_due(&self) -> bool {
        self.due > 0
    }

    /// Takes a parity packet that is due, and returns how many more follow it.
    pub(super) fn take_due(&mut self) -> Option<u32> {
        self.due = self.due.checked_sub(1)?;
        Some(self.due)
    }

    pub(super) fn on_parity_sent(&mut self, id: PacketId, window: Range<SeqNo>) {
        if self.flying.len() == MAX_FLYING {
            self.flying.pop_front();
        }
        self.flying.push_back((id, window));
    }

    /// Feedback has told what the packets up to `id` were good for.
    pub(super) fn on_passed(&mut self, id: PacketId) {
        while self.flying.pop_front_if(|(sent, _)| *sent <= id).is_some() {}
    }

    /// How many losses from `seq` on the parity under way can be trusted to repair. Some of it will be
    /// lost and some be needed for the packets that fly with it, give or take a standard deviation.
    fn cover_for(&self, seq: SeqNo) -> f64 {
        let covering = self.flying.iter().filter(|(_, it)| it.contains(&seq));
        let parity = covering.count() as f64;
        if parity == 0.0 || !self.sends_parity() {
            return 0.0;
        }
        let all = parity * (1.0 + self.ratio.recip());
        parity - all * self.situation.loss.share.get() - self.situation.variance(all).sqrt()
    }

    /// How often to resend a packet that first left `age` ago. Parity stands in for copies, but not
    /// FlexFEC, which covers no lost packet.
    pub(super) fn copies(&self, age: TimeDelta, cx: &Context) -> u32 {
        let is_covered = self.sends_parity() && self.policy.flexfec(cx).is_none();
        match is_covered || cx.rtt.has_queue() {
            true => 1,
            false => self.situation.copies(self.price, age),
        }
    }
}
