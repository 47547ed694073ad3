//! What two endpoints spend on a packet that is sent, received and acknowledged.
//!
//! They are joined by two queues with a fixed delay. All that an app would call is timed: budgets,
//! packetizing, pacing, timers, the jitter buffer, feedback and the controller. The yardstick is one
//! datagram through a pair of loopback sockets.

use std::collections::VecDeque;
use std::hint::black_box;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use bytes::Bytes;
use vtrate_proto::{Config, EncodedFrame, Endpoint, FrameKind, PacketKind, Parity, RateLimits};
use vtrate_units::{Bitrate, FrameRate, Share, TimeDelta, Timestamp, kbps, mbps, millis, percent};

const DELAY: TimeDelta = millis(50);
/// Each figure is the best of this many short turns, so that other work on the machine drops out.
const TURNS: usize = 200;
const FRAMES_PER_TURN: u64 = 90;

struct Call {
    /// The sender, then the viewer; and what is on its way to each.
    ends: [Endpoint; 2],
    links: [VecDeque<(Timestamp, Bytes)>; 2],
    loss: Share,
    random: fastrand::Rng,
    /// The RTP packets sent, but for parity: its cost counts towards the packets that it protects.
    packets: u64,
    frames: u64,
    /// A keyframe and a delta frame to take prefixes of.
    stock: [Bytes; 2],
}

impl Call {
    fn new(rate: Bitrate, loss: Share, parity: Parity) -> Self {
        let mut config = Config::default();
        config.parity = parity;
        config.limits = RateLimits::new(kbps(150.0), rate, rate).unwrap();
        let frame = |header| {
            [&[0, 0, 0, 1, header], &[0x88; 100_000][..]]
                .concat()
                .into()
        };
        Self {
            ends: [1, 2].map(|seed| Endpoint::new(config.clone(), seed, Timestamp::ZERO).unwrap()),
            links: Default::default(),
            loss,
            random: fastrand::Rng::with_seed(1),
            packets: 0,
            frames: 0,
            stock: [frame(0x65), frame(0x41)],
        }
    }

    /// Runs one turn, and returns how many RTP packets it took.
    fn turn(&mut self) -> f64 {
        let before = self.packets;
        for _ in 0..FRAMES_PER_TURN {
            let now = Timestamp::at(FrameRate::DEFAULT.time_of(self.frames));
            self.frames += 1;
            if let Some(budget) = self.ends[0].frame_budget(now) {
                let stock = &self.stock[usize::from(budget.kind != FrameKind::Key)];
                let frame = EncodedFrame::new(stock.slice(..budget.size.bytes()), budget.kind, now);
                self.ends[0].send_video(now, frame).unwrap();
            }
            self.run(now, Timestamp::at(FrameRate::DEFAULT.time_of(self.frames)));
        }
        (self.packets - before) as f64
    }

    fn run(&mut self, now: Timestamp, until: Timestamp) {
        let mut due = [0, 1].map(|end| self.drain(end, now));
        loop {
            let arrival = |end: usize| self.links[end].front().map_or(Timestamp::MAX, |it| it.0);
            let next = [0, 1].map(|end| due[end].min(arrival(end)));
            let end = usize::from(next[1] < next[0]);
            let now = next[end];
            if now >= until {
                return;
            }
            match self.links[end].pop_front_if(|(at, _)| *at == now) {
                Some((_, data)) => self.ends[end].handle_datagram(now, data),
                None => self.ends[end].handle_timeout(now),
            }
            due[end] = self.drain(end, now);
        }
    }

    fn drain(&mut self, end: usize, now: Timestamp) -> Timestamp {
        while let Some(transmit) = self.ends[end].poll_transmit(now) {
            let is_rtp = !transmit.kind.is_rtcp();
            self.packets += u64::from(is_rtp && transmit.kind != PacketKind::Parity);
            if !(is_rtp && self.random.f64() < self.loss.get()) {
                self.links[1 - end].push_back((now + DELAY, transmit.data));
            }
        }
        while let Some(event) = self.ends[end].poll_event() {
            black_box(event);
        }
        self.ends[end].poll_timeout().unwrap()
    }
}

/// The least time per item over all turns, in microseconds.
fn best(mut turn: impl FnMut() -> f64) -> f64 {
    let timed = |_| {
        let start = Instant::now();
        let items = turn();
        start.elapsed().div_f64(items)
    };
    let least: Duration = (0..TURNS).map(timed).min().unwrap();
    least.as_secs_f64() * 1e6
}

fn main() -> std::io::Result<()> {
    let (from, to) = (
        UdpSocket::bind("127.0.0.1:0")?,
        UdpSocket::bind("127.0.0.1:0")?,
    );
    from.connect(to.local_addr()?)?;
    to.set_read_timeout(Some(Duration::from_secs(1)))?;
    let mut datagram = [0; 1200];
    let socket = best(|| {
        let mut pass = || {
            from.send(&datagram)
                .and_then(|_| to.recv(&mut datagram))
                .unwrap()
        };
        (0..100).map(|_| pass()).count() as f64
    });

    println!(
        "| Call | µs per packet | Of a loopback datagram's {socket:.1} µs | Allocations per packet |"
    );
    println!("| --- | --- | --- | --- |");
    for (name, rate, loss, parity) in [
        ("1M", mbps(1.0), 0.0, Parity::Adaptive),
        ("2.5M", mbps(2.5), 0.0, Parity::Adaptive),
        ("2.5M, 5% loss, resends only", mbps(2.5), 5.0, Parity::Off),
        ("2.5M, 5% loss, parity", mbps(2.5), 5.0, Parity::Adaptive),
        ("10M", mbps(10.0), 0.0, Parity::Adaptive),
        ("10M, 5% loss, parity", mbps(10.0), 5.0, Parity::Adaptive),
    ] {
        let mut call = Call::new(rate, percent(loss), parity);
        call.turn();
        let (time, mut packets) = (best(|| call.turn()), 0.0);
        let allocations = allocation_counter::measure(|| packets = call.turn()).count_total;
        let shown = call.ends[1].stats().received.frames_shown;
        assert!(
            shown > call.frames * 9 / 10,
            "only {shown} frames were shown"
        );
        let rebuilt = call.ends[1].stats().received.rebuilt;
        assert_eq!(rebuilt > 0, loss > 0.0 && parity != Parity::Off);
        let allocations = allocations as f64 / packets;
        println!(
            "| {name} | {time:.2} | {:.2} | {allocations:.1} |",
            time / socket
        );
    }
    Ok(())
}
