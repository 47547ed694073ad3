//! Two rigs with their built-in controllers, joined by a path that the test decides on.

use std::collections::{BTreeMap, VecDeque};

use crate::rig::*;

/// `near` films, and has the SSRC [`OWN`]. `far` watches, and has [`PEER`].
pub(crate) struct Duo {
    pub(crate) near: Rig,
    pub(crate) far: Rig,
    pub(crate) one_way: TimeDelta,
    /// What `near` says of its frames.
    pub(crate) orientation: Option<Orientation>,
    /// Those that it has sent, by the low bits of their timestamps.
    pub(crate) filmed: BTreeMap<u32, EncodedFrame>,
    /// For each direction, how many packets of its rig have been looked at, and those on the way.
    ways: [(usize, VecDeque<(Timestamp, Transmit)>); 2],
}

pub(crate) fn passes(_: &mut Transmit) -> bool {
    true
}

pub(crate) fn drops(_: &mut Transmit) -> bool {
    false
}

/// Loses this share of the RTP packets.
pub(crate) fn loses(share: f64, seed: u64) -> impl FnMut(&mut Transmit) -> bool {
    let mut random = fastrand::Rng::with_seed(seed);
    move |packet| packet.kind.is_rtcp() || random.f64() >= share
}

impl Duo {
    pub(crate) fn new() -> Self {
        Self::with(|_| {}, |_| {})
    }

    pub(crate) fn with(near: impl FnOnce(&mut Config), far: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        config.video.ssrc = Some(PEER);
        far(&mut config);
        let mut far = Rig::new();
        far.endpoint = Endpoint::new(config, 2, Timestamp::ZERO).unwrap();
        Self {
            near: Rig::with(near),
            far,
            one_way: millis(20),
            orientation: None,
            filmed: BTreeMap::new(),
            ways: Default::default(),
        }
    }

    pub(crate) fn run(&mut self, span: TimeDelta) {
        self.run_over(span, passes, passes);
    }

    /// `forth` and `back` may change a packet, and say whether it arrives.
    pub(crate) fn run_over(
        &mut self,
        span: TimeDelta,
        mut forth: impl FnMut(&mut Transmit) -> bool,
        mut back: impl FnMut(&mut Transmit) -> bool,
    ) {
        for tick in 0..(span / millis(2)) as u32 {
            let Self {
                near,
                far,
                one_way,
                orientation,
                filmed,
                ways: [there, home],
            } = self;
            if tick % 17 == 0
                && let Some(budget) = near.endpoint.frame_budget(near.now)
            {
                let mut frame = made_for(&budget, near.now);
                frame.orientation = *orientation;
                let rtp_time = near.endpoint.send_video(near.now, frame.clone()).unwrap();
                filmed.insert(rtp_time.wire(), frame);
            }
            near.wait(millis(2));
            far.wait(millis(2));
            carry(near, far, there, *one_way, &mut forth);
            carry(far, near, home, *one_way, &mut back);
        }
    }

    /// The frames that `far` shows in the next `span` on a clean path.
    pub(crate) fn frames_within(&mut self, span: TimeDelta) -> u64 {
        let before = self.far.received().frames_shown;
        self.run(span);
        self.far.received().frames_shown - before
    }

    /// Each frame that `far` has played, as it was sent and as it came.
    pub(crate) fn delivered(&self) -> impl Iterator<Item = (&EncodedFrame, &VideoFrame)> {
        (self.far.played().into_iter()).map(|it| (&self.filmed[&it.rtp_time.wire()], it))
    }

    pub(crate) fn target(&self) -> Bitrate {
        self.near.endpoint.stats().rate.target
    }
}

fn carry(
    from: &Rig,
    to: &mut Rig,
    (seen, way): &mut (usize, VecDeque<(Timestamp, Transmit)>),
    delay: TimeDelta,
    path: &mut impl FnMut(&mut Transmit) -> bool,
) {
    for (at, mut packet) in from.sent[std::mem::replace(seen, from.sent.len())..]
        .iter()
        .cloned()
    {
        way.extend(path(&mut packet).then_some((at + delay, packet)));
    }
    while let Some((_, packet)) = way.pop_front_if(|(due, _)| *due <= to.now) {
        to.take(packet.data);
    }
}

impl Rig {
    pub(crate) fn renegotiate(&mut self, adjust: impl FnOnce(&mut Config)) {
        let mut config = Config::default();
        adjust(&mut config);
        self.endpoint.renegotiate(self.now, &config).unwrap();
    }

    pub(crate) fn count(&self, wanted: impl Fn(&Event) -> bool) -> usize {
        self.events.iter().filter(|event| wanted(event)).count()
    }

    pub(crate) fn has_told(&self, event: Event) -> bool {
        self.events.contains(&event)
    }

    pub(crate) fn stopped(&self) -> Option<CircuitBreaker> {
        self.endpoint.stats().sent.video_stopped
    }

    /// The rate of the packets that `wanted` picks, over the last `span`, with IP and UDP.
    pub(crate) fn rate_of(&self, span: TimeDelta, wanted: impl Fn(&Transmit) -> bool) -> Bitrate {
        let recent = self
            .sent
            .iter()
            .filter(|(at, it)| self.now - *at < span && wanted(it));
        recent
            .map(|(_, it)| bytes(it.data.len() + 28))
            .sum::<DataSize>()
            / span
    }

    /// Takes a receiver report about the video that names packet `highest`.
    pub(crate) fn report(
        &mut self,
        highest: u16,
        adjust: impl FnOnce(&mut vtrate_rtcp::ReportBlock),
    ) {
        let mut block = vtrate_rtcp::ReportBlock {
            source: OWN,
            highest_seq: highest.into(),
            ..Default::default()
        };
        adjust(&mut block);
        self.rtcp(&[Packet::ReceiverReport {
            sender: PEER,
            blocks: vec![block],
        }]);
    }

    /// The number of the last packet on the video's own SSRC.
    pub(crate) fn latest_seq(&self) -> u16 {
        let is_own = |it: &&Transmit| !it.kind.is_rtcp() && it.data[8..12] == OWN.0.to_be_bytes();
        seq_of(self.sent.iter().map(|(_, it)| it).rfind(is_own).unwrap())
    }

    /// An echo of a recent sender report that shows a round trip of `rtt`.
    pub(crate) fn echo(&self, rtt: TimeDelta) -> vtrate_rtcp::Echo {
        let reports = self.said(|packet| match packet {
            Packet::SenderReport { info, .. } => Some(info.ntp_time),
            _ => None,
        });
        let old_enough = reports.into_iter().rfind(|(at, _)| *at + rtt <= self.now);
        old_enough.map_or_else(Default::default, |(at, time)| {
            vtrate_rtcp::Echo::new(time, at + rtt, self.now)
        })
    }
}

/// Settings as an exchange with another stack leaves them.
pub(crate) fn negotiate(config: &mut Config, adjust: impl FnOnce(&mut Negotiated)) {
    config.agreement = Agreement::Negotiated;
    config.features = config.features.without(Feature::Announce);
    let mut terms = Negotiated::of(config);
    adjust(&mut terms);
    config.negotiated = Some(terms);
}
