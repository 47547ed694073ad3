//! FlexFEC towards a model of a browser, whose decoder is that of `rtc-interceptor`.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use rtc_interceptor::FlexFec03Decoder;
use rtc_shared::marshal::Unmarshal;
use vtrate_rtcp::{ArrivalLog, NtpClock, NtpTime, Repeat, SeqSpace};

use crate::browser::{TWCC_ID, terms};
use crate::rig::*;

const FLEXFEC: Ssrc = Ssrc(0x0fec);
const ONE_WAY: TimeDelta = millis(100);
/// The first losses wait for resends.
const WARM_UP: TimeDelta = secs(2);

/// What the browser does with FlexFEC.
#[derive(Clone, Copy, PartialEq)]
enum Decoding {
    Rebuilds,
    Ignores,
}

/// As libwebrtc: it asks for a gap at once and again after each round trip, reports each packet
/// once, and does not show resends to the decoder.
struct Browser {
    decoder: FlexFec03Decoder,
    decoding: Decoding,
    feedback: Feature,
    log: ArrivalLog,
    highest: Option<SeqNo>,
    missing: BTreeMap<SeqNo, Timestamp>,
    /// When each packet of the video was first there.
    got: BTreeMap<SeqNo, Timestamp>,
    rebuilt: Vec<rtc_rtp::Packet>,
}

/// The packet as the decoder gets it.
fn parsed(data: &Bytes) -> (rtc_rtp::Packet, Option<u16>) {
    let mut packet = rtc_rtp::Packet::unmarshal(&mut data.clone()).unwrap();
    let mut elements = packet.header.extensions.iter_mut();
    let twcc = elements.find(|it| it.id == TWCC_ID).map(|it| {
        let number = std::mem::replace(&mut it.payload, Bytes::from_static(&[0; 2]));
        u16::from_be_bytes([number[0], number[1]])
    });
    (packet, twcc)
}

impl Browser {
    fn take(&mut self, now: Timestamp, data: &Bytes) {
        let (packet, twcc) = parsed(data);
        let (ssrc, seq) = (Ssrc(packet.header.ssrc), packet.header.sequence_number);
        match self.feedback {
            Feature::Ccfb => self.log.record(now, SeqSpace::Stream(ssrc), seq),
            _ => self.log.record(now, SeqSpace::Transport, twcc.unwrap()),
        }
        match (ssrc, &packet.payload[..]) {
            (OWN, _) => self.file(now, seq),
            (FLEXFEC, _) => {}
            (_, [high, low, ..]) => return self.file(now, u16::from_be_bytes([*high, *low])),
            _ => return,
        }
        if self.decoding == Decoding::Rebuilds {
            for rebuilt in self.decoder.decode(packet) {
                self.file(now, rebuilt.header.sequence_number);
                self.rebuilt.push(rebuilt);
            }
        }
    }

    fn file(&mut self, now: Timestamp, wire: u16) {
        let highest = *self.highest.get_or_insert(wire.into());
        let seq = highest.nearest(wire);
        (self.missing).extend((highest.0 + 1..seq.0).map(|lost| (SeqNo(lost), now)));
        self.missing.remove(&seq);
        self.got.entry(seq).or_insert(now);
        self.highest = Some(seq.max(highest));
    }

    fn rtcp(&mut self, now: Timestamp) -> Vec<Packet> {
        let due = self.missing.iter_mut().filter(|(_, due)| **due <= now);
        let lost = Vec::from_iter(due.map(|(seq, due)| {
            *due = now + ONE_WAY * 2.0;
            seq.wire()
        }));
        let (sender, media) = (PEER, OWN);
        let nack = (!lost.is_empty()).then_some(Packet::Nack {
            sender,
            media,
            lost,
        });
        let interval = if self.feedback == Feature::Ccfb {
            25
        } else {
            100
        };
        let is_due = now.since_origin().micros() / 1000 % interval == 0;
        let report = is_due.then(|| self.log.report(now, sender, media, bytes(1200)));
        nack.into_iter().chain(report.flatten()).collect()
    }
}

#[derive(Clone, Copy)]
struct Setup {
    feedback: Feature,
    parity: Parity,
    decoding: Decoding,
    rate: Bitrate,
    loss: Share,
    /// The mean length of a run of losses.
    run: f64,
    length: TimeDelta,
}

const LOSSY: Setup = Setup {
    feedback: Feature::TransportCc,
    parity: Parity::Adaptive,
    decoding: Decoding::Rebuilds,
    rate: mbps(2.0),
    loss: percent(5.0),
    run: 1.0,
    length: secs(30),
};

struct Call {
    rig: Rig,
    browser: Browser,
}

impl Setup {
    fn run(self) -> Call {
        let mut rig = Rig::with(|config| {
            terms(config, self.feedback);
            let mut sources = Sources::new([OWN, Ssrc(2), Ssrc(3)], Label::new("x").unwrap());
            sources.parity = Some(FLEXFEC);
            config.negotiated.as_mut().unwrap().sources = Some(sources);
            (config.video.flexfec, config.parity) = (Some(Default::default()), self.parity);
            config.limits = RateLimits::new(kbps(100.0), self.rate, self.rate).unwrap();
        })
        .at_rate(self.rate);
        let mut browser = Browser {
            decoder: FlexFec03Decoder::new(FLEXFEC.0, OWN.0),
            decoding: self.decoding,
            feedback: self.feedback,
            log: ArrivalLog::new(NtpClock::new(NtpTime::from_unix(secs(1))), Repeat::Never),
            highest: None,
            missing: BTreeMap::new(),
            got: BTreeMap::new(),
            rebuilt: Vec::new(),
        };
        let (mut random, mut is_lost) = (fastrand::Rng::with_seed(1), false);
        let (mut carried, mut back) = (0, VecDeque::new());
        for tick in 0..(self.length + secs(1)).micros() / 1000 {
            let now = rig.now;
            if tick % 33 == 0
                && let Some(budget) = rig.endpoint.frame_budget(now)
            {
                let frame = encoded(budget.size, budget.kind, now);
                let mut data = frame.data.to_vec();
                data[6..].fill_with(|| random.u8(2..));
                let frame = EncodedFrame::new(data, budget.kind, now);
                rig.endpoint.send_video(now, frame).unwrap();
            }
            let arrived = |(sent, _): &&(Timestamp, Transmit)| *sent + ONE_WAY <= now;
            while let Some((_, packet)) = rig.sent.get(carried).filter(arrived) {
                let loss = self.loss.get();
                is_lost = match is_lost {
                    _ if self.run == 1.0 => random.f64() < loss,
                    true => random.f64() > self.run.recip(),
                    false => random.f64() < loss / (1.0 - loss) / self.run,
                };
                if !is_lost && !packet.kind.is_rtcp() {
                    browser.take(now, &packet.data);
                }
                carried += 1;
            }
            back.extend(browser.rtcp(now).into_iter().map(|it| (now + ONE_WAY, it)));
            while let Some((_, packet)) = back.pop_front_if(|(due, _)| *due <= now) {
                rig.rtcp(&[packet]);
            }
            rig.wait(millis(1));
        }
        Call { rig, browser }
    }
}

impl Call {
    /// Packets of `kind` for each of the video.
    fn per_source(&self, kind: PacketKind) -> f64 {
        let count = |kind| {
            let sent = self.rig.sent_of(kind).into_iter();
            sent.filter(|(at, _)| at.since_origin() > WARM_UP).count() as f64
        };
        count(kind) / count(PacketKind::Media)
    }

    /// How long each frame waited for repairs of its own or of earlier packets. It fails on a packet
    /// that never came.
    fn waits(&self) -> Vec<TimeDelta> {
        let (mut seq, mut whole) = (*self.browser.got.keys().next().unwrap(), Timestamp::ZERO);
        let mut waits = Vec::new();
        for (sent, packet) in self.rig.sent_of(PacketKind::Media) {
            seq = seq.nearest(seq_of(packet));
            if sent.since_origin() > WARM_UP && *sent < self.rig.now - secs(1) {
                whole = whole.max(self.browser.got[&seq]);
                waits.extend((packet.data[1] > 127).then(|| whole - *sent - ONE_WAY));
            }
        }
        waits
    }

    fn mean_wait(&self) -> TimeDelta {
        let waits = self.waits();
        waits.iter().fold(TimeDelta::ZERO, |sum, it| sum + *it) / waits.len() as f64
    }

    /// The times that the picture stood for 150 ms more than a frame, as Chromium counts freezes.
    fn freezes(&self) -> usize {
        let waits = self.waits();
        (waits.windows(2).filter(|it| it[1] - it[0] > millis(150))).count()
    }

    fn check_rebuilt(&self) {
        let sent = self.rig.sent_of(PacketKind::Media).into_iter();
        let sent = BTreeMap::from_iter(sent.map(|(_, it)| (seq_of(it), parsed(&it.data).0)));
        assert!(self.browser.rebuilt.len() > 20);
        for packet in &self.browser.rebuilt {
            assert_eq!(*packet, sent[&packet.header.sequence_number]);
        }
    }

    fn print(&self) {
        let [parity, resent] =
            [PacketKind::Parity, PacketKind::Repair].map(|it| self.per_source(it));
        let (wait, freezes) = (self.mean_wait(), self.freezes());
        println!("parity {parity:.3}, resent {resent:.4}, mean wait {wait}, {freezes} freezes");
    }
}

#[test]
fn it_rebuilds_nearly_every_loss_inside_the_rate_under_either_feedback() {
    for feedback in [Feature::TransportCc, Feature::Ccfb] {
        let setup = Setup { feedback, ..LOSSY };
        let [with, without] =
            [Parity::Adaptive, Parity::Off].map(|parity| Setup { parity, ..setup }.run());
        [&with, &without].into_iter().for_each(Call::print);
        with.check_rebuilt();
        assert_within!(with.per_source(PacketKind::Parity), 0.22..0.34);
        assert_within!(with.per_source(PacketKind::Repair), 0.0..0.01);
        assert_within!(with.mean_wait(), millis(1)..millis(15));
        assert_within!(with.freezes(), 0..=5);
        assert_eq!(without.per_source(PacketKind::Parity), 0.0);
        assert_within!(without.freezes(), 30..70);
        assert_within!(without.mean_wait(), millis(120)..millis(300));

        let sizes = with.rig.sent.iter().map(|(_, it)| it.data.len());
        assert_within!(sizes.clone().max().unwrap(), 1150..=1200);
        let total = bytes(sizes.map(|size| size + 28).sum());
        assert_within!(total / with.rig.now.since_origin(), mbps(1.9)..mbps(2.02));
    }
}

#[test]
fn it_suits_slow_and_fast_calls_and_heavy_loss_and_resends_bring_the_rest() {
    for (rate, loss, run, length, most_wait) in [
        (0.3, 5.0, 1.0, 30, 30),
        (10.0, 5.0, 1.0, 6, 20),
        (2.0, 1.0, 1.0, 30, 20),
        (2.0, 5.0, 3.0, 30, 50),
        (2.0, 20.0, 1.0, 15, 50),
    ] {
        let (rate, loss, length) = (mbps(rate), percent(loss), secs(length));
        let call = Setup {
            rate,
            loss,
            run,
            length,
            ..LOSSY
        }
        .run();
        call.print();
        call.check_rebuilt();
        assert_within!(call.mean_wait(), millis(1)..millis(most_wait));
        assert_within!(call.per_source(PacketKind::Repair), 0.0..loss.get() / 2.0);
    }
}

#[test]
fn a_peer_that_rebuilds_nothing_gets_resends_when_it_asks_again() {
    let (decoding, length) = (Decoding::Ignores, secs(10));
    let call = Setup {
        decoding,
        length,
        ..LOSSY
    }
    .run();
    call.print();
    assert_within!(call.per_source(PacketKind::Repair), 0.04..0.09);
    assert_within!(call.mean_wait(), millis(200)..millis(500));
}

#[test]
fn a_clean_link_gets_none() {
    let (loss, length) = (Share::ZERO, secs(5));
    let call = Setup {
        loss,
        length,
        ..LOSSY
    }
    .run();
    assert!(call.rig.sent_of(PacketKind::Parity).is_empty());
    assert_within!(call.mean_wait(), millis(0)..millis(2));
}
