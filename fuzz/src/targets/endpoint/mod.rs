//! Two endpoints under any order of app calls, waits, link faults and hostile packets.
//!
//! They never panic, spin or exceed their limits. Unless a packet was tampered with, every frame
//! that plays whole is one that was sent, none plays without its reference unless losses are
//! concealed, and video flows again once the link loses nothing, whatever it does to ECN.

mod config;
mod end;
mod forge;
mod offers;
mod router;
mod seeds;
mod voice;

use std::collections::VecDeque;

use vtrate::control::LinkHint;
use vtrate::units::{Bitrate, Ecn, TimeDelta, Timestamp, bytes, kbps, millis};
use vtrate::*;
use vtrate_rtcp::parse;

use self::config::config;
use self::end::{End, frame};
use self::forge::{altered, marked_as_recovery, nearly_parity, own_message};
use self::router::Router;
pub(crate) use self::seeds::seeds;
use super::rtcp::{one_of_each, written};
use crate::Outcome;
use crate::input::Input;

const MAX_STEPS: usize = 400;
/// Of the kinds of step, the last seven tamper with packets.
const ALL_KINDS: u8 = 27;
const HONEST_KINDS: u8 = 20;
/// Those that the first release had, so that its findings replay step for step.
const FIRST_KINDS: u8 = 16;
const FRAME_INTERVAL: TimeDelta = millis(33);
/// The lossy link moves in ticks, and takes 44 ms each way.
const TICKS_PER_FRAME: usize = 6;
const DELAY_TICKS: usize = 8;
/// More datagrams or wake-ups than this in one step are a loop.
const ENDLESS: usize = 50_000;

pub(crate) fn check(input: &[u8]) -> Outcome {
    Outcome::accepted_if(play(input).ends.iter().any(|end| end.played > 0))
}

fn play(input: &[u8]) -> Call {
    let has_voice = input.starts_with(voice::MARK);
    let mut input = Input(input.strip_prefix(voice::MARK).unwrap_or(input));
    let (kinds, heals) = input.pick(&[
        (ALL_KINDS, false),
        (HONEST_KINDS, false),
        (ALL_KINDS, false),
        (FIRST_KINDS, true),
        (ALL_KINDS, false),
        (HONEST_KINDS, true),
        (ALL_KINDS, false),
        (HONEST_KINDS, true),
    ]);
    let mut config = config(&mut input);
    if has_voice {
        voice::configure(&mut config, &mut input);
    }
    let mut call = Call {
        ends: [0, 1].map(|side| End::new(&config, side, Timestamp::ZERO)),
        config,
        now: Timestamp::ZERO,
        tampered: false,
        has_voice,
        digits: 0,
    };
    for _ in 0..MAX_STEPS {
        if !input.is_empty() {
            call.step(&mut input, kinds);
        }
    }
    if heals {
        call.heal();
    }
    call
}

struct Call {
    config: Config,
    ends: [End; 2],
    now: Timestamp,
    tampered: bool,
    has_voice: bool,
    /// How many the two ends have been told of.
    digits: usize,
}

impl Call {
    fn step(&mut self, input: &mut Input<'_>, kinds: u8) {
        let (choice, now) = (input.byte(), self.now);
        let side = usize::from(choice & 1);
        let [end, other] = self.ends.get_disjoint_mut([side, 1 - side]).unwrap();
        let kind = (choice >> 1) % kinds;
        self.tampered |= kind >= HONEST_KINDS;
        match kind {
            0..=2 => self.run(input.byte() % 8 + 1),
            3 => self.wait(millis(input.pick(&[1, 5, 20, 100, 500, 3000, 30_000]))),
            4 => self.now += millis(input.pick(&[50, 1000, 60_000, 50_000_000])),
            5 => self.capture(side, Some(1 << (input.byte() % 18))),
            6 if self.has_voice => voice::step(&mut end.endpoint, now, &self.config, input),
            6 => drop(
                end.endpoint
                    .send_audio(now, vec![1; input.byte().into()].into(), now),
            ),
            7 => self.deliver(side, input.byte().into()),
            8 => drop(
                end.in_flight
                    .drain(..usize::from(input.byte()).min(end.in_flight.len())),
            ),
            9 => end.in_flight.extend(end.in_flight.front().cloned()),
            10 => end
                .in_flight
                .rotate_left(usize::from(input.byte()).min(end.in_flight.len())),
            11 => {
                let [min, max] = [[10.0, 50.0, 150.0], [150.0, 600.0, 2500.0]]
                    .map(|rates| kbps(input.pick(&rates)));
                let limits = RateLimits::new(min, min, max).expect("they are in order");
                input.pick(&[Endpoint::set_limits, Endpoint::set_receive_limits])(
                    &mut end.endpoint,
                    now,
                    limits,
                );
            }
            12 => {
                let direction = input.pick(&[
                    Direction::SendRecv,
                    Direction::SendOnly,
                    Direction::RecvOnly,
                    Direction::Inactive,
                ]);
                end.endpoint.set_direction(
                    now,
                    input.pick(&[MediaKind::Video, MediaKind::Audio]),
                    direction,
                );
            }
            13 => end.endpoint.request_keyframe(now),
            14 => end
                .endpoint
                .send_decoder_report(now, Bytes::copy_from_slice(input.chunk())),
            15 => {
                if input.byte() % 2 == 1 {
                    end.endpoint.close(now);
                    self.drain(side);
                }
                let end = &mut self.ends[side];
                let in_flight = std::mem::take(&mut end.in_flight);
                *end = End {
                    in_flight,
                    ..End::new(&self.config, end.ssrc.0 / 4 + 2, now)
                };
            }
            16 => self.run_lossy(input),
            17 => [end, other]
                .into_iter()
                .for_each(|end| end.keeps_references = !input.byte().is_multiple_of(4)),
            18 => end.router = input.pick(&Router::ALL),
            19 => {
                let choice = input.byte();
                let hint = match choice % 2 {
                    0 => LinkHint::Rate(input.pick(&[
                        Bitrate::ZERO,
                        Bitrate::from_bps(1),
                        kbps(300.0),
                        kbps(50_000.0),
                        Bitrate::MAX,
                    ])),
                    _ => LinkHint::RouteChanged,
                };
                end.endpoint.hint_link(now, hint);
                if choice >= 0xc0 {
                    (end.endpoint).handle_max_packet(now, bytes(usize::from(choice - 0xc0) * 16));
                }
            }
            21 if self.has_voice => offers::step(&mut end.endpoint, now, &self.config, input),
            20 | 21 => {
                if let Some(datagram) = end.in_flight.front_mut() {
                    datagram.data = altered(datagram.data.to_vec(), input);
                }
            }
            22 => {
                if let Some(parity) = &end.latest_parity {
                    other
                        .endpoint
                        .handle_datagram(now, nearly_parity(parity, input));
                }
            }
            23 => {
                let message = own_message(end, input);
                other.endpoint.handle_datagram(now, message.into());
            }
            24 => {
                if let Some(datagram) = end.in_flight.front_mut() {
                    datagram.data = marked_as_recovery(&datagram.data);
                }
            }
            25 => {
                let packets = one_of_each(end.ssrc, other.ssrc);
                let datagram = written(packets.get(usize::from(input.byte()) % packets.len()));
                other
                    .endpoint
                    .handle_datagram(now, altered(datagram, input));
            }
            _ => {
                let media = input.pick(&[MediaKind::Video, MediaKind::Audio]);
                other.endpoint.handle_datagram_for(
                    now,
                    media,
                    Bytes::copy_from_slice(input.chunk()),
                );
            }
        }
        (0..2).for_each(|side| self.drain(side));
    }

    /// Both ends capture, over a link that delivers all.
    fn run(&mut self, frames: u8) {
        for _ in 0..frames {
            (0..2).for_each(|side| self.capture(side, None));
            for _ in 0..3 {
                (0..2).for_each(|side| self.deliver(side, usize::MAX));
                self.wait(FRAME_INTERVAL / 3.0);
            }
        }
    }

    /// The same over a link with delay, that loses packets by chance: there parity pays.
    fn run_lossy(&mut self, input: &mut Input<'_>) {
        let frames = input.pick(&[4, 15, 90]);
        let loss = input.pick(&[0.05, 0.2, 0.5, 1.0]);
        let mut random = fastrand::Rng::with_seed(input.byte().into());
        // How many packets each end sent in each of the latest ticks.
        let mut on_path = [(); 2].map(|()| VecDeque::from([0; DELAY_TICKS]));
        for tick in 0..frames * TICKS_PER_FRAME {
            if tick % TICKS_PER_FRAME == 0 {
                (0..2).for_each(|side| self.capture(side, None));
            }
            for (side, on_path) in on_path.iter_mut().enumerate() {
                let earlier: usize = on_path.iter().sum();
                on_path.push_back(self.ends[side].in_flight.len() - earlier);
                for _ in 0..on_path.pop_front().unwrap_or(0) {
                    match random.f64() < loss {
                        true => drop(self.ends[side].in_flight.pop_front()),
                        false => self.deliver(side, 1),
                    }
                }
            }
            self.wait(FRAME_INTERVAL / TICKS_PER_FRAME as f64);
        }
    }

    fn heal(&mut self) {
        // Audio at its highest would leave the video nothing of the modest rate.
        self.has_voice = false;
        for End { endpoint, .. } in &mut self.ends {
            endpoint.set_direction(self.now, MediaKind::Video, Direction::SendRecv);
            let modest = RateLimits::new(kbps(150.0), kbps(150.0), kbps(200.0)).unwrap();
            endpoint.set_limits(self.now, modest);
            endpoint.set_receive_limits(self.now, modest);
        }
        self.run(30);
        self.ends.iter_mut().for_each(|end| end.played = 0);
        let recovered = (0..30).any(|_| {
            self.run(30);
            self.ends.iter().all(|end| end.played >= 30)
        });
        assert!(
            recovered,
            "30 s of a clean link: {:#?}",
            self.ends.each_ref().map(|end| end.endpoint.stats())
        );
    }

    fn capture(&mut self, side: usize, size: Option<usize>) {
        let End {
            endpoint,
            next_to_send,
            keeps_references,
            long_term,
            ..
        } = &mut self.ends[side];
        if self.has_voice {
            voice::speak(endpoint, self.now);
        }
        if let Some(budget) = endpoint.frame_budget(self.now) {
            let base = match budget.kind {
                FrameKind::Recovery => {
                    let kept = long_term
                        .iter()
                        .find(|(at, _)| Some(*at) == budget.confirmed);
                    kept.expect("recovery is from a long-term frame").1
                }
                _ => next_to_send.wrapping_sub(1),
            };
            let data = frame(
                budget.kind,
                *next_to_send,
                base,
                size.unwrap_or(budget.size.bytes()),
            );
            let mut encoded = EncodedFrame::new(data, budget.kind, self.now);
            // A frame is confirmed by its capture time, so no two of them may share one.
            let is_new = long_term.last().is_none_or(|(at, _)| *at < self.now);
            if *keeps_references
                && is_new
                && (budget.kind == FrameKind::Key || *next_to_send % 8 == 0)
            {
                encoded.retention = Retention::LongTerm;
                long_term.push((self.now, *next_to_send));
            }
            let sent = endpoint.send_video(self.now, encoded);
            *next_to_send = next_to_send.wrapping_add(sent.is_ok().into());
            assert!(
                matches!(sent, Ok(_) | Err(SendError::OutOfOrder(_))),
                "{sent:?}"
            );
        }
        self.drain(side);
    }

    fn deliver(&mut self, side: usize, most: usize) {
        for _ in 0..most.min(self.ends[side].in_flight.len()) {
            let datagram = self.ends[side].in_flight.pop_front().unwrap();
            if let Some(ecn) = self.ends[side].router.pass(&datagram) {
                (self.ends[1 - side].endpoint).handle_datagram_with_ecn(
                    self.now,
                    None,
                    ecn,
                    datagram.data,
                );
            }
            self.drain(1 - side);
        }
    }

    fn wait(&mut self, time: TimeDelta) {
        let until = self.now + time;
        for _ in 0..ENDLESS {
            let timers =
                (0..2).filter_map(|side| Some((self.ends[side].endpoint.poll_timeout()?, side)));
            let Some((due, side)) = timers.min().filter(|(due, _)| *due <= until) else {
                self.now = until;
                return;
            };
            self.now = self.now.max(due);
            self.ends[side].endpoint.handle_timeout(self.now);
            self.drain(side);
        }
        panic!("a timer spins at {:?}", self.now);
    }

    fn drain(&mut self, side: usize) {
        let [end, other] = self.ends.get_disjoint_mut([side, 1 - side]).unwrap();
        for (count, transmit) in
            std::iter::from_fn(|| end.endpoint.poll_transmit(self.now)).enumerate()
        {
            assert!(
                count < ENDLESS && transmit.data.len() <= self.config.max_packet.bytes(),
                "{transmit:?}"
            );
            assert!(
                !transmit.kind.is_rtcp() || parse(&transmit.data).all(|part| part.is_ok()),
                "{transmit:?}"
            );
            let may_be_capable = !transmit.kind.is_rtcp() && self.config.ecn != EcnMode::Off;
            assert!(
                transmit.ecn == Ecn::NotEct || (may_be_capable && transmit.ecn != Ecn::Ce),
                "{transmit:?}"
            );
            if let (PacketKind::Media, MediaKind::Video, &[_, _, a, b, c, d, e, f, ..]) =
                (transmit.kind, transmit.media, &transmit.data[..])
            {
                other.heard = (u16::from_be_bytes([a, b]), u32::from_be_bytes([c, d, e, f]));
            }
            if transmit.kind == PacketKind::Parity {
                end.latest_parity = Some(transmit.data.clone());
            }
            end.in_flight.push_back(transmit);
        }
        while let Some(event) = end.endpoint.poll_event() {
            match event {
                Event::Video(played) if played.integrity == Integrity::Whole => {
                    end.played += 1;
                    let decodes = self.tampered || end.decode(&played, self.config.video.on_loss);
                    if decodes && end.keeps_references {
                        let decoded = DecoderFeedback::Decoded(played.rtp_time);
                        end.endpoint.send_decoder_feedback(self.now, decoded);
                    }
                }
                Event::RateChanged { target, .. } => assert!(target <= self.config.limits.max()),
                Event::Dtmf { .. } => self.digits += 1,
                other => voice::check(&other),
            }
        }
    }
}
