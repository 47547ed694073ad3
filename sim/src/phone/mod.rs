//! Phones that say little: the RTCP of a far end that is not vtrate.
//!
//! A phone shares nothing with an endpoint but the packet formats. An endpoint behind it still plays
//! the video, but none of that endpoint's packets leave.

mod ims;
mod linphone;
mod meter;
mod model;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use vtrate_proto::{MediaKind, PacketKind, Transmit};
use vtrate_rtcp::{Limit, Packet, Reception};
use vtrate_units::{
    Bitrate, ClockRate, DataSize, RtpTime, SeqNo, Ssrc, TimeDelta, Timestamp, bytes, millis,
};

use self::ims::{Ims, Nacks};
use self::linphone::Linphone;
pub(crate) use self::model::PhonePlan;
pub use self::model::{Phone, PhoneModel};
use crate::random::Random;
use crate::testbed::{AUDIO, IPV4_AND_UDP, RTP_HEADER};

/// baresip repeats its PLI this often while it cannot decode. The other models do the same.
const PLI_INTERVAL: TimeDelta = millis(500);
/// What a TMMBR says that its rate counts for each packet.
const HEADERS: DataSize = bytes(IPV4_AND_UDP + RTP_HEADER);

/// A video packet as a phone sees it.
#[derive(Clone, Copy, Debug)]
struct Arrival {
    at: Timestamp,
    seq: SeqNo,
    /// Its RTP timestamp, as a time on the sender's clock.
    captured: TimeDelta,
    size: DataSize,
}

/// How a phone decides what rate to ask for.
#[derive(Debug)]
enum Rule {
    None,
    Ims(Ims),
    Linphone(Linphone),
}

/// How far a TMMBR has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Request {
    New,
    /// It is repeated with each regular report.
    Sent,
    Confirmed,
}

/// The incoming video.
#[derive(Debug)]
struct Stream {
    ssrc: Ssrc,
    reception: Reception,
    highest: SeqNo,
    latest: RtpTime,
}

/// The RTCP side of one phone in a call. Call [`Self::poll`] after each input, and when it is due.
#[derive(Debug)]
pub(crate) struct FarPhone {
    plan: PhonePlan,
    ssrc: Ssrc,
    random: Random,
    stream: Option<Stream>,
    rule: Rule,
    nacks: Option<Nacks>,
    request: Option<(Limit, Request)>,
    next_report: Timestamp,
    last_pli: Option<Timestamp>,
    /// At most a PLI and a NACK, which the next poll takes.
    feedback: VecDeque<Packet>,
}

impl FarPhone {
    /// It is given the round trip, which a real phone learns from the reports on its own video.
    pub(crate) fn new(
        now: Timestamp,
        plan: PhonePlan,
        (rtt, frame_interval): (TimeDelta, TimeDelta),
        mut random: Random,
    ) -> Self {
        let ssrc = Ssrc(random.seed() as u32);
        Self {
            rule: match plan.model {
                PhoneModel::Ims => Rule::Ims(Ims::new(now)),
                PhoneModel::Linphone => Rule::Linphone(Linphone::new(now)),
                PhoneModel::Baresip | PhoneModel::Silent => Rule::None,
            },
            nacks: (plan.model == PhoneModel::Ims).then(|| Nacks::new(rtt, frame_interval)),
            next_report: now + plan.report_gap(&mut random),
            request: None,
            stream: None,
            last_pli: None,
            feedback: VecDeque::new(),
            plan,
            ssrc,
            random,
        }
    }

    /// The rate that it last asked for.
    pub(crate) fn requested(&self) -> Option<Bitrate> {
        self.request.map(|(limit, _)| limit.rate)
    }

    pub(crate) fn receive(&mut self, now: Timestamp, data: &[u8]) {
        if vtrate_rtcp::is_rtcp(data) {
            (vtrate_rtcp::parse(data).flatten()).for_each(|packet| self.on_rtcp(now, packet));
        } else if let Some(header) = data.first_chunk().filter(|_| data[1] & 0x7f != AUDIO) {
            self.on_video(now, header, bytes(data.len() + IPV4_AND_UDP));
        }
    }

    fn on_rtcp(&mut self, now: Timestamp, packet: Packet) {
        match (packet, &mut self.stream) {
            (Packet::SenderReport { sender, info, .. }, Some(stream)) if sender == stream.ssrc => {
                stream.reception.on_sender_report(now, info.ntp_time);
            }
            (Packet::Tmmbn { limits, .. }, _) => {
                if let Some((asked, state)) = &mut self.request
                    && limits.iter().any(|limit| limit.rate == asked.rate)
                {
                    *state = Request::Confirmed;
                }
            }
            _ => {}
        }
    }

    fn on_video(&mut self, now: Timestamp, header: &[u8; RTP_HEADER], size: DataSize) {
        let [_, _, s0, s1, t0, t1, t2, t3, id @ ..] = *header;
        let (seq, stamp) = (
            u16::from_be_bytes([s0, s1]),
            u32::from_be_bytes([t0, t1, t2, t3]),
        );
        let ssrc = Ssrc(u32::from_be_bytes(id));
        self.stream.take_if(|stream| stream.ssrc != ssrc);
        let stream = self.stream.get_or_insert_with(|| Stream {
            ssrc,
            reception: Reception::new(ssrc, ClockRate::VIDEO),
            highest: seq.into(),
            latest: stamp.into(),
        });
        stream.latest = stream.latest.nearest(stamp);
        let arrival = Arrival {
            at: now,
            seq: stream.highest.nearest(seq),
            captured: ClockRate::VIDEO.span(stream.latest.0),
            size,
        };
        stream.reception.on_packet(now, arrival.seq, stamp);
        let skipped = stream.highest + 1..arrival.seq;
        stream.highest = stream.highest.max(arrival.seq);
        let missed = (skipped.end - skipped.start).max(0) as u64;
        match &mut self.rule {
            Rule::None => {}
            Rule::Ims(rule) => rule.on_packet(arrival, missed),
            Rule::Linphone(rule) => rule.on_packet(arrival, missed),
        }
        if let Some(nacks) = &mut self.nacks {
            nacks.on_packet(arrival, skipped);
        }
    }

    /// Takes what the endpoint behind the phone would send. A PLI there means that it cannot decode.
    pub(crate) fn overhear(&mut self, now: Timestamp, transmit: &Transmit) {
        let is_pli = |packet| matches!(packet, Packet::Pli { .. });
        if (transmit.media, transmit.kind) == (MediaKind::Video, PacketKind::Report)
            && vtrate_rtcp::parse(&transmit.data).flatten().any(is_pli)
            && self.nacks.as_ref().is_none_or(Nacks::is_idle)
        {
            self.ask_for_keyframe(now);
        }
    }

    fn ask_for_keyframe(&mut self, now: Timestamp) {
        let may = self.last_pli.is_none_or(|last| now - last >= PLI_INTERVAL);
        if let Some(stream) = self.stream.as_ref().filter(|_| may) {
            self.last_pli = Some(now);
            let (sender, media) = (self.ssrc, stream.ssrc);
            self.feedback.push_back(Packet::Pli { sender, media });
        }
    }

    /// When to poll next.
    pub(crate) fn due(&self) -> Timestamp {
        let rule = match &self.rule {
            Rule::None => None,
            Rule::Ims(rule) => Some(rule.due()),
            Rule::Linphone(rule) => Some(rule.due()),
        };
        let nacks = self.nacks.as_ref().and_then(Nacks::due);
        let others = [rule, nacks].into_iter().flatten();
        match self.plan.model {
            PhoneModel::Silent => Timestamp::MAX,
            _ => others.fold(self.next_report, Ord::min),
        }
    }

    /// The next datagram. A request for a rate comes behind a report; other feedback comes alone.
    pub(crate) fn poll(&mut self, now: Timestamp) -> Option<Vec<u8>> {
        if self.plan.model == PhoneModel::Silent {
            return None;
        }
        self.follow_rules(now);
        let is_regular = self.next_report <= now;
        let request = self.request.as_mut().and_then(|(limit, state)| {
            let is_due = *state == Request::New || (is_regular && *state == Request::Sent);
            is_due.then(|| {
                *state = Request::Sent;
                let (sender, limits) = (self.ssrc, vec![*limit]);
                Packet::Tmmbr { sender, limits }
            })
        });
        if is_regular {
            self.next_report = now + self.plan.report_gap(&mut self.random);
        }
        let mut out = Vec::new();
        if is_regular || request.is_some() {
            let (sender, stream) = (self.ssrc, self.stream.as_mut());
            let blocks = Vec::from_iter(stream.and_then(|it| it.reception.report_block(now)));
            Packet::ReceiverReport { sender, blocks }.write(&mut out);
            Packet::Cnames(vec![(sender, "phone@192.0.2.2".into())]).write(&mut out);
        }
        (request.into_iter().chain(self.feedback.drain(..))).for_each(|it| it.write(&mut out));
        Some(out).filter(|out| !out.is_empty())
    }

    fn follow_rules(&mut self, now: Timestamp) {
        let wanted = match &mut self.rule {
            Rule::None => None,
            Rule::Ims(rule) => rule.poll(now),
            Rule::Linphone(rule) => rule.poll(now),
        };
        let Some(media) = self.stream.as_ref().map(|stream| stream.ssrc) else {
            return;
        };
        if let Some(rate) = wanted {
            self.request = Some((Limit::new(media, rate, HEADERS), Request::New));
        }
        let Some(asks) = self.nacks.as_mut().map(|nacks| nacks.poll(now)) else {
            return;
        };
        if !asks.lost.is_empty() {
            let (sender, lost) = (self.ssrc, asks.lost);
            self.feedback.push_back(Packet::Nack {
                sender,
                media,
                lost,
            });
        }
        if asks.given_up > 0 {
            self.ask_for_keyframe(now);
        }
    }
}
