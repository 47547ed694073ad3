//! What a call costs through the C functions: time per packet beside the Rust endpoint, and memory.
//!
//! Two endpoints are joined by queues with a fixed delay, and all that an app would call is timed.
//! The queue copies each datagram once, as a socket would. The Rust endpoint takes that copy, and its
//! frames, with no further one; the C functions copy both again. A second Rust end copies each
//! datagram out of a read buffer, as `Session` does. They take turns, so that all meet the same machine.

#![allow(unsafe_code, reason = "it calls the C functions")]
#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each passes its own live values, as the header asks"
)]

mod memory;

use std::collections::VecDeque;
use std::hint::black_box;
use std::mem::MaybeUninit;
use std::sync::LazyLock;
use std::time::Instant;

use bytes::Bytes;
use vtrate_c::*;
use vtrate_proto::{Config, EncodedFrame, Endpoint, FrameKind, RateLimits};
use vtrate_units::{
    Bitrate, FrameRate, Share, TimeDelta, Timestamp, kbps, mbps, micros, millis, percent,
};

const DELAY: TimeDelta = millis(50);
const TURNS: usize = 301;
const FRAMES_PER_TURN: u64 = 90;

/// A keyframe and a delta frame to take prefixes of.
static STOCK: LazyLock<[Bytes; 2]> = LazyLock::new(|| {
    [0x65, 0x41].map(|it| [&[0, 0, 0, 1, it], &[0x88; 400_000][..]].concat().into())
});

/// An endpoint as either language sees it.
trait End {
    fn new(rate: Bitrate, seed: u64) -> Self;
    fn capture(&mut self, now: Timestamp);
    fn receive(&mut self, now: Timestamp, datagram: Bytes);
    fn expire(&mut self, now: Timestamp);
    /// Takes all that it hands out, and says when more is due.
    fn drain(&mut self, now: Timestamp, send: impl FnMut(&[u8])) -> Timestamp;
    fn frames_shown(&mut self) -> u64;
}

impl End for Endpoint {
    fn new(rate: Bitrate, seed: u64) -> Self {
        let mut config = Config::default();
        config.limits = RateLimits::new(kbps(150.0), rate, rate).unwrap();
        Self::new(config, seed, Timestamp::ZERO).unwrap()
    }

    fn capture(&mut self, now: Timestamp) {
        if let Some(budget) = self.frame_budget(now) {
            let data =
                STOCK[usize::from(budget.kind != FrameKind::Key)].slice(..budget.size.bytes());
            self.send_video(now, EncodedFrame::new(data, budget.kind, now))
                .unwrap();
        }
    }

    fn receive(&mut self, now: Timestamp, datagram: Bytes) {
        self.handle_datagram(now, datagram);
    }

    fn expire(&mut self, now: Timestamp) {
        self.handle_timeout(now);
    }

    fn drain(&mut self, now: Timestamp, mut send: impl FnMut(&[u8])) -> Timestamp {
        while let Some(transmit) = self.poll_transmit(now) {
            send(&transmit.data);
        }
        while let Some(event) = self.poll_event() {
            black_box(event);
        }
        self.poll_timeout().unwrap()
    }

    fn frames_shown(&mut self) -> u64 {
        self.stats().received.frames_shown
    }
}

/// The Rust endpoint of an app that reads its socket into one buffer.
struct Reading(Endpoint);

impl End for Reading {
    fn new(rate: Bitrate, seed: u64) -> Self {
        Self(End::new(rate, seed))
    }

    fn capture(&mut self, now: Timestamp) {
        self.0.capture(now);
    }

    fn receive(&mut self, now: Timestamp, datagram: Bytes) {
        self.0.receive(now, Bytes::copy_from_slice(&datagram));
    }

    fn expire(&mut self, now: Timestamp) {
        self.0.expire(now);
    }

    fn drain(&mut self, now: Timestamp, send: impl FnMut(&[u8])) -> Timestamp {
        self.0.drain(now, send)
    }

    fn frames_shown(&mut self) -> u64 {
        self.0.frames_shown()
    }
}

fn us(time: Timestamp) -> i64 {
    time.since_origin().micros()
}

fn got(status: vtrate_status) -> bool {
    assert!(status as i32 >= 0, "{status:?}");
    status == vtrate_status::Ok
}

fn config_at(rate: Bitrate) -> vtrate_config {
    let mut config = vtrate_config::default();
    (config.limits.start_bps, config.limits.max_bps) = (rate.bps() as u32, rate.bps() as u32);
    config
}

fn frame_for(budget: &vtrate_budget, captured_us: i64) -> vtrate_frame {
    vtrate_frame {
        kind: budget.kind,
        data: STOCK[usize::from(budget.kind != vtrate_frame_kind::Key.into())].as_ptr(),
        size: (budget.size_bytes as usize).min(STOCK[0].len()),
        captured_us,
        ..Default::default()
    }
}

/// The functions are in another crate and not generic, so they are called as C would call them.
impl End for Box<vtrate_endpoint> {
    fn new(rate: Bitrate, seed: u64) -> Self {
        let mut made = MaybeUninit::uninit();
        assert!(got(unsafe {
            vtrate_endpoint_new(&config_at(rate), seed, 0, Some(&mut made))
        }));
        unsafe { Box::from_raw(made.assume_init()) }
    }

    fn capture(&mut self, now: Timestamp) {
        let mut budget = vtrate_budget::default();
        if got(unsafe { vtrate_endpoint_frame_budget(Some(self), us(now), &mut budget) }) {
            got(unsafe {
                vtrate_endpoint_send_video(Some(self), us(now), &frame_for(&budget, us(now)))
            });
        }
    }

    fn receive(&mut self, now: Timestamp, datagram: Bytes) {
        let datagram = vtrate_datagram {
            data: datagram.as_ptr(),
            size: datagram.len(),
            ..Default::default()
        };
        got(unsafe { vtrate_endpoint_handle_datagram(Some(self), us(now), &datagram) });
    }

    fn expire(&mut self, now: Timestamp) {
        got(vtrate_endpoint_handle_timeout(Some(self), us(now)));
    }

    fn drain(&mut self, now: Timestamp, mut send: impl FnMut(&[u8])) -> Timestamp {
        let (mut datagram, mut event) = (vtrate_datagram::default(), vtrate_event::default());
        while got(unsafe { vtrate_endpoint_poll_transmit(Some(self), us(now), &mut datagram) }) {
            send(unsafe { std::slice::from_raw_parts(datagram.data, datagram.size) });
        }
        while got(unsafe { vtrate_endpoint_poll_event(Some(self), &mut event) }) {
            black_box(&event);
        }
        let mut due = MaybeUninit::uninit();
        assert!(got(vtrate_endpoint_poll_timeout(
            Some(self),
            Some(&mut due)
        )));
        Timestamp::at(micros(unsafe { due.assume_init() }))
    }

    fn frames_shown(&mut self) -> u64 {
        let mut stats = vtrate_stats::default();
        got(unsafe { vtrate_endpoint_stats(Some(self), &mut stats) });
        stats.frames_shown
    }
}

struct Call<E> {
    /// The sender, then the viewer; and what is on its way to each.
    ends: [E; 2],
    links: [VecDeque<(Timestamp, Bytes)>; 2],
    loss: Share,
    random: fastrand::Rng,
    /// The datagrams that the sender has sent.
    packets: u64,
    frames: u64,
}

impl<E: End> Call<E> {
    fn new(rate: Bitrate, loss: Share) -> Self {
        Self {
            ends: [1, 2].map(|seed| E::new(rate, seed)),
            links: Default::default(),
            loss,
            random: fastrand::Rng::with_seed(1),
            packets: 0,
            frames: 0,
        }
    }

    /// Runs one turn, and returns its microseconds per packet.
    fn turn(&mut self) -> f64 {
        let (before, start) = (self.packets, Instant::now());
        for _ in 0..FRAMES_PER_TURN {
            let [now, until] =
                [0, 1].map(|ahead| Timestamp::at(FrameRate::DEFAULT.time_of(self.frames + ahead)));
            self.frames += 1;
            self.ends[0].capture(now);
            let mut due = [0, 1].map(|end| self.drain(end, now));
            while let Some((now, end)) = self.next(due).filter(|(now, _)| *now < until) {
                match self.links[end].pop_front_if(|(at, _)| *at == now) {
                    Some((_, datagram)) => self.ends[end].receive(now, datagram),
                    None => self.ends[end].expire(now),
                }
                due[end] = self.drain(end, now);
            }
        }
        start.elapsed().as_secs_f64() * 1e6 / (self.packets - before) as f64
    }

    fn next(&self, due: [Timestamp; 2]) -> Option<(Timestamp, usize)> {
        let next = |end: usize| {
            self.links[end]
                .front()
                .map_or(due[end], |it| it.0.min(due[end]))
        };
        (0..2).map(|end| (next(end), end)).min()
    }

    fn drain(&mut self, end: usize, now: Timestamp) -> Timestamp {
        self.ends[end].drain(now, |datagram| {
            self.packets += u64::from(end == 0);
            if end == 1 || self.random.f64() >= self.loss.get() {
                self.links[1 - end].push_back((now + DELAY, Bytes::copy_from_slice(datagram)));
            }
        })
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    // Before the heap has any room to spare.
    memory::print();

    println!("| Call | Rust, µs per packet | C | Ratio | To Rust with a read buffer |");
    println!("| --- | --- | --- | --- | --- |");
    for (rate, loss) in [(1.0, 0.0), (2.5, 0.0), (2.5, 5.0), (10.0, 0.0)] {
        let mut rust = Call::<Endpoint>::new(mbps(rate), percent(loss));
        let mut c = Call::<Box<vtrate_endpoint>>::new(mbps(rate), percent(loss));
        let mut reading = Call::<Reading>::new(mbps(rate), percent(loss));
        let turns = Vec::from_iter((0..TURNS).map(|_| (rust.turn(), c.turn(), reading.turn())));
        let shown = c.ends[1].frames_shown();
        assert!(shown > c.frames * 9 / 10, "only {shown} frames were shown");
        let same = (rust.packets, rust.ends[1].frames_shown());
        assert_eq!((c.packets, shown), same, "the two calls differ");
        println!(
            "| {rate}M, {loss}% loss | {:.2} | {:.2} | {:.3} | {:.3} |",
            median(turns.iter().map(|it| it.0)),
            median(turns.iter().map(|it| it.1)),
            median(turns.iter().map(|it| it.1 / it.0)),
            median(turns.iter().map(|it| it.1 / it.2)),
        );
    }
}
