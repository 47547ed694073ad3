//! What all outgoing streams share: one rate, one pacer, and one record of the packets sent.

mod acks;
mod black_hole;
mod draft;
mod ecn;
mod link_loss;
mod numbering;
mod pacer;
mod peer_clock;
mod rate;
mod room;
mod sent_packets;
mod video_cap;

use vtrate_control::{
    Fate, LinkHint, Marks, MediaKind, Observation, PacketId, PacketKind, Reason, SenderState,
    SentPacket,
};
use vtrate_rtcp::{Packet, WithEcn};
use vtrate_units::{Bitrate, DataSize, Ecn, SeqNo, Share, TimeDelta, Timestamp, bytes};

use self::acks::Acks;
pub(super) use self::draft::{Draft, Numbers, Role};
pub(super) use self::link_loss::Loss;
use self::pacer::Pacer;
use self::rate::RateControl;
pub(super) use self::rate::{Activity, Demand};
use self::sent_packets::SentPackets;
pub(super) use self::sent_packets::Verdict;
use crate::bounds::LONGEST_FEEDBACK_WAIT;
use crate::config::{Config, EcnMode, Feature};
use crate::context::{Context, FeedbackFormat};
use crate::event::Transmit;
use crate::rate_meter::RateMeter;
use crate::rtp;
use crate::rtt::Rtt;
use crate::stats::{EcnState, EcnStats, RepairStats, SentStats};

pub(crate) struct Transport {
    pub(crate) rate: RateControl,
    pub(super) pacer: Pacer,
    packets: SentPackets,
    acks: Acks,
    ecn_mode: EcnMode,
    /// How many packets have left as ECT.
    ecn_capable: u64,
    next_twcc_seq: SeqNo,
    audio_rate: RateMeter,
    rtcp_rate: RateMeter,
    /// The size of all packets so far, RTCP too.
    total_sent: DataSize,
    /// Only the counts of packets. Those of frames are the streams'.
    traffic: SentStats,
}

impl Transport {
    pub(super) fn new(now: Timestamp, config: &Config) -> Self {
        let rate = RateControl::new(now, config);
        Self {
            pacer: Pacer::new(now, rate.decision().pacing, config.batch_window),
            rate,
            packets: SentPackets::default(),
            acks: Acks::default(),
            ecn_mode: config.ecn,
            ecn_capable: 0,
            next_twcc_seq: SeqNo(1),
            audio_rate: RateMeter::default(),
            rtcp_rate: RateMeter::default(),
            total_sent: DataSize::ZERO,
            traffic: SentStats::default(),
        }
    }

    pub(super) fn decide(&mut self, now: Timestamp, demand: Demand, cx: &mut Context) {
        let mut state = SenderState::new(demand.frame_interval);
        (state.queued, state.queue_delay) = (demand.queued, demand.queue_delay);
        (state.in_flight, state.oldest_in_flight) =
            (self.packets.in_flight(), self.packets.oldest());
        (state.rtt, state.audio_rate) = (cx.rtt.get(), self.audio_rate.get(now));
        self.rate.decide(now, &state, demand, &mut cx.events);
        if matches!(
            self.rate.decision().reason,
            Reason::Loss | Reason::Competing
        ) {
            self.packets.link_loss.on_overload();
        }
        self.pacer.follow(self.rate.decision());
        if demand.activity != Activity::Running || self.rate.most_for_video().is_zero() {
            self.pacer.stop_filling();
        }
    }

    /// What the target leaves for video and its repairs.
    pub(super) fn video_rate(&self, now: Timestamp) -> Bitrate {
        let target = self.rate.decision().target;
        self.less_other_traffic(now, target, self.rate.most_for_video())
    }

    /// The same of the app's minimum. It is never zero, so that a rate of zero earns no frame.
    pub(super) fn min_video_rate(&self, now: Timestamp) -> Bitrate {
        let (min, cap) = (self.rate.limits().min(), self.rate.video_cap());
        self.less_other_traffic(now, min, cap)
            .max(Bitrate::from_bps(1))
    }

    /// Audio takes what it needs. RTCP takes at most a quarter of the rest, so that feedback on a
    /// fast incoming stream cannot stop a slow outgoing one.
    fn less_other_traffic(&self, now: Timestamp, rate: Bitrate, cap: Bitrate) -> Bitrate {
        let rest = (rate - self.audio_rate.get(now)).min(cap);
        rest - self.rtcp_rate.get(now).min(rest / 4.0)
    }

    /// The rates of the audio and of RTCP.
    pub(super) fn other_traffic(&self, now: Timestamp) -> (Bitrate, Bitrate) {
        (self.audio_rate.get(now), self.rtcp_rate.get(now))
    }

    pub(super) fn total_sent(&self) -> DataSize {
        self.total_sent
    }

    /// The id that the next packet gets.
    pub(super) fn next_id(&self) -> PacketId {
        self.packets.next_id()
    }

    /// The next transport-wide sequence number, if they are in use.
    pub(super) fn number(&mut self, cx: &Context) -> Option<SeqNo> {
        let seq = self.next_twcc_seq;
        uses_twcc(cx).then(|| std::mem::replace(&mut self.next_twcc_seq, seq + 1))
    }

    /// Writes a packet and books it everywhere.
    pub(super) fn send(&mut self, now: Timestamp, draft: Draft<'_>, cx: &Context) -> Transmit {
        let (kind, media) = (draft.kind, draft.numbers.role.media());
        let (data, size) = draft.write(self.pacer.probe_rest(), cx);
        let traffic = match (media, kind) {
            (MediaKind::Audio, _) => &mut self.traffic.audio,
            (_, PacketKind::Repair) => &mut self.traffic.repairs,
            (_, PacketKind::Parity) => &mut self.traffic.parity,
            (_, PacketKind::Padding) => &mut self.traffic.padding,
            _ => &mut self.traffic.video,
        };
        traffic.add(size);
        self.total_sent += size;
        if media == MediaKind::Audio {
            self.audio_rate.add(now, size);
        }

        let id = self.next_id();
        let (burst, probe) = self.pacer.on_sent(now, id, size);
        let mut sent = SentPacket::new(id, now, size).in_burst(burst);
        (sent.media, sent.kind, sent.probe) = (media, kind, probe);
        let is_next = draft.numbers.role == Role::Video && kind != PacketKind::Repair;
        sent.seq = is_next.then_some(draft.numbers.seq);
        if let Ok(ect) = self.ect(cx) {
            let held = cx.feedback_interval.unwrap_or(LONGEST_FEEDBACK_WAIT);
            sent.ecn = (self.packets.ecn).choose(&sent, ect, cx.rtt.upper_bound() + held);
            self.ecn_capable += u64::from(sent.ecn != Ecn::NotEct);
        }
        self.packets.on_sent(sent, draft.numbers);
        self.acks.on_sent(now);
        self.rate.observe(now, &Observation::Sent(sent));
        Transmit {
            data,
            media,
            kind,
            ecn: sent.ecn,
        }
    }

    /// The codepoint for a path that passes it, or why there is none.
    fn ect(&self, cx: &Context) -> Result<Ecn, EcnState> {
        let mode = self.ecn_mode.intersection(cx.peer_ecn());
        if self.ecn_mode == EcnMode::Off {
            Err(EcnState::Off)
        } else if mode == EcnMode::Off || self.acks.format() != Some(FeedbackFormat::Ccfb) {
            Err(EcnState::NotAgreed)
        } else if self.rate.decision().marks != Marks::Answered {
            Err(EcnState::NotAnswered)
        } else {
            Ok(mode.codepoint())
        }
    }

    /// Only what concerns the packets sent.
    pub(crate) fn ecn_stats(&self, cx: &Context) -> EcnStats {
        EcnStats {
            state: self.ect(cx).err().unwrap_or(self.packets.ecn.state()),
            sent_capable: self.ecn_capable,
            sent_marked: self.packets.marked,
            ..EcnStats::default()
        }
    }

    /// Returns the datagram's size on the link.
    pub(crate) fn on_rtcp_sent(
        &mut self,
        now: Timestamp,
        sent: &Transmit,
        cx: &Context,
    ) -> DataSize {
        let counted = cx.overhead.cost(sent.data.len(), 0);
        self.rtcp_rate.add(now, counted);
        self.total_sent += counted;
        let size = cx.overhead.cost(0, sent.data.len());
        match sent.kind {
            PacketKind::Feedback => self.traffic.feedback.add(size),
            _ => self.traffic.reports.add(size),
        }
        size
    }

    pub(crate) fn on_refused(&mut self, now: Timestamp, refused: &Transmit, cx: &Context) {
        let size = match refused.kind.is_rtcp() {
            true => DataSize::ZERO,
            false => {
                (cx.overhead).cost(rtp::HEADER, refused.data.len().saturating_sub(rtp::HEADER))
            }
        };
        self.rate.observe(now, &Observation::Refused(size));
    }

    /// Whether the peer has sent per-packet feedback.
    pub(super) fn is_acknowledged(&self) -> bool {
        self.acks.format().is_some()
    }

    /// Its format.
    pub(super) fn feedback(&self) -> Option<Feature> {
        self.acks.format().map(|format| match format {
            FeedbackFormat::Ccfb => Feature::Ccfb,
            FeedbackFormat::Twcc => Feature::TransportCc,
        })
    }

    /// The recent packet error rate.
    pub(super) fn error_rate(&self) -> Share {
        self.acks.error_rate()
    }

    /// The loss that the call's own rate does not explain.
    pub(super) fn link_loss(&self) -> Loss {
        self.packets.link_loss.get()
    }

    /// Gives, once, the length of a packet that the path has been found to drop for its size.
    pub(super) fn take_black_hole(&mut self, cx: &Context) -> Option<DataSize> {
        let on_link = self.packets.black_hole.take_found()?;
        Some(on_link + bytes(rtp::HEADER) - cx.overhead.cost(rtp::HEADER, 0))
    }

    pub(super) fn carries_parity(&self) -> bool {
        !self.packets.drops_parity()
    }

    /// What is known of a packet that left in the last 2 s. `None` while it is on its way.
    pub(super) fn fate_of(&self, id: PacketId) -> Option<Fate> {
        self.packets.fate_of(id)
    }

    pub(super) fn newest_arrived(&self) -> Option<PacketId> {
        self.packets.newest_arrived()
    }

    pub(crate) fn on_peer_restarted(&mut self, now: Timestamp) {
        self.acks = Acks::default();
        (self.packets.link_loss, self.packets.peer_clock) = Default::default();
        self.packets.ecn = ecn::Validation::starting_at(self.next_id());
        self.rate.observe(now, &Observation::PeerRestarted);
    }

    pub(super) fn on_hint(&mut self, now: Timestamp, hint: LinkHint, cx: &mut Context) {
        if hint == LinkHint::RouteChanged {
            cx.rtt = Rtt::of_new_route(now);
            self.acks.on_route_changed();
            self.packets.on_route_changed();
        }
        self.rate.observe(now, &Observation::Hint(hint));
    }

    /// Takes an RFC 8888 or TWCC report, and returns whether it counts.
    pub(super) fn read_feedback(
        &mut self,
        now: Timestamp,
        report: &WithEcn,
        cx: &mut Context,
    ) -> bool {
        let format = match report.packet {
            Packet::Ccfb(_) => FeedbackFormat::Ccfb,
            _ => FeedbackFormat::Twcc,
        };
        if self.acks.ignores(now, format) {
            return false;
        }
        if self.acks.format().is_some_and(|earlier| earlier != format) {
            self.on_peer_restarted(now);
        }
        if let Some((sent, rtt)) = self.acks.read(now, (report, format), &mut self.packets)
            && cx.rtt.is_of_route(sent)
        {
            cx.rtt.update(now, rtt);
        }
        true
    }

    /// Passes on the fates that have become known.
    pub(super) fn tell_controller(&mut self, now: Timestamp) {
        (self.packets).hand_over(|results| self.rate.observe(now, &Observation::Feedback(results)));
    }

    pub(crate) fn loss_due(&self) -> Option<Timestamp> {
        self.packets.loss_due()
    }

    pub(super) fn find_losses(&mut self, now: Timestamp, cx: &Context) {
        self.packets.find_losses(now, &cx.rtt);
    }

    pub(super) fn next_verdict(&mut self, cx: &Context) -> Option<Verdict> {
        let verdict = self.packets.next_verdict()?;
        if verdict.id >= self.packets.first_of_route() {
            self.acks.count(&verdict, &cx.rtt);
        }
        Some(verdict)
    }

    /// When the last packets sent should long have been acknowledged. No later packet shows that
    /// a tail is lost.
    pub(super) fn tail_loss_due(&self, cx: &Context) -> Option<Timestamp> {
        match self.packets.in_flight() {
            DataSize::ZERO => None,
            _ => self.acks.tail_loss_due(cx),
        }
    }

    /// The video packets that count as missing once that time has come, newest first. A tail of
    /// more than `short` is more likely held up than lost, so only its last packet counts, and the
    /// answer to that resend tells about the rest.
    pub(super) fn take_tail_loss(
        &mut self,
        short: TimeDelta,
    ) -> impl Iterator<Item = (SeqNo, PacketId)> {
        let count = match self.acks.on_tail_loss().zip(self.packets.oldest()) {
            Some((last, first)) if last - first <= short => usize::MAX,
            Some(_) => 1,
            None => 0,
        };
        self.packets.open_video().rev().take(count)
    }

    pub(super) fn stats(&self) -> (SentStats, RepairStats) {
        let (video, repairs) = (self.traffic.video.size, self.traffic.repairs.size);
        let video = video + self.traffic.parity.size;
        let repair = RepairStats {
            error_rate: self.error_rate(),
            share: Share::new(repairs / (video + repairs)),
            ..RepairStats::default()
        };
        (self.traffic.clone(), repair)
    }
}

pub(super) fn uses_twcc(cx: &Context) -> bool {
    cx.has(Feature::TransportCc) && !cx.both_know_ccfb()
}

/// What a video packet costs beyond its payload.
pub(super) fn header_cost(cx: &Context) -> DataSize {
    let number = usize::from(uses_twcc(cx)) * rtp::TWCC_ELEMENT;
    let extension = rtp::extension_length(number, cx.mid_of(MediaKind::Video));
    cx.overhead.cost(rtp::HEADER + extension, 0)
}
