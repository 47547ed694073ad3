//! Drives the `ack` controller from a toy UDP protocol, with nothing else of vtrate. With str0m or
//! webrtc-rs, the same calls take the sent packets and the TWCC reports of that stack.
//!
//!     cargo run --release -p vtrate-control --example own_protocol
//!
//! A data packet is its number and filler. An acknowledgement is that number and the arrival time
//! in microseconds. The far end plays a link that falls from 2 Mbit/s to 500 kbit/s and rises again.

use std::collections::VecDeque;
use std::io;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use vtrate_control::units::{
    Bitrate, DataSize, TimeDelta, Timestamp, bytes, kbps, mbps, micros, millis, secs,
};
use vtrate_control::{
    Capture, Controller, ControllerConfig, Decision, Fate, Observation, PacketId, PacketResult,
    Reason, SenderState, SentPacket,
};

const FRAME_INTERVAL: TimeDelta = millis(33);
const MAX_PACKET: DataSize = bytes(1200);
/// IP and UDP, which every rate and size includes.
const HEADERS: DataSize = bytes(28);
/// Beyond this many unacknowledged packets, the oldest is forgotten.
const MAX_IN_FLIGHT: usize = 4096;

struct Sender {
    socket: UdpSocket,
    controller: Box<dyn Controller>,
    decision: Decision,
    state: SenderState,
    /// The sizes of the packets that wait for the pacer, and when the next may leave.
    queue: VecDeque<DataSize>,
    next_send: Timestamp,
    next_id: PacketId,
    burst: PacketId,
    in_flight: VecDeque<SentPacket>,
}

impl Sender {
    fn new(socket: UdpSocket) -> Self {
        let config = ControllerConfig::default();
        Self {
            socket,
            controller: config.build(),
            decision: Decision::new(config.limits.start(), Reason::Starting),
            state: SenderState::new(FRAME_INTERVAL),
            queue: VecDeque::new(),
            next_send: Timestamp::ZERO,
            next_id: PacketId(0),
            burst: PacketId(0),
            in_flight: VecDeque::new(),
        }
    }

    /// Asks for the rate, and queues a frame of that size. An app would encode here.
    fn capture(&mut self, now: Timestamp) {
        self.decision = self.controller.decide(now, &self.state);
        if !self.queue.is_empty() {
            return; // the last frame has yet to leave
        }
        (self.burst, self.next_send) = (self.next_id, now);
        if self.decision.capture == Capture::Encode {
            let size = self.decision.target * FRAME_INTERVAL;
            let count = ((size / MAX_PACKET).ceil() as usize).max(self.decision.min_packets);
            self.queue.resize(count, size / count as f64);
        } else if let Some(probe) = self.decision.probe {
            self.queue.push_back(probe.size.min(MAX_PACKET));
        }
    }

    /// Sends the packets that the pacing rate allows by now.
    fn pace(&mut self, now: Timestamp) -> io::Result<()> {
        while let Some(size) = self.queue.pop_front_if(|_| self.next_send <= now) {
            let mut datagram = self.next_id.0.to_be_bytes().to_vec();
            datagram.resize((size - HEADERS).bytes().max(datagram.len()), 0);
            self.socket.send(&datagram)?;

            let size = HEADERS + bytes(datagram.len());
            let packet = SentPacket::new(self.next_id, now, size).in_burst(self.burst);
            self.controller.observe(now, &Observation::Sent(packet));
            if self.in_flight.len() == MAX_IN_FLIGHT {
                self.in_flight.pop_front();
            }
            self.in_flight.push_back(packet);
            self.next_id.0 += 1;
            self.next_send += size / self.decision.pacing;
        }
        Ok(())
    }

    /// Takes a packet that a later one has overtaken for lost. On a path that reorders, wait a little.
    fn read_acks(&mut self, now: Timestamp) {
        let (mut ack, mut results) = ([[0; 8]; 2], Vec::new());
        while let Ok(16) = self.socket.recv(ack.as_flattened_mut()) {
            let id = PacketId(u64::from_be_bytes(ack[0]));
            let arrival = Timestamp::at(micros(i64::from_be_bytes(ack[1])));
            while let Some(sent) = self.in_flight.pop_front_if(|sent| sent.id <= id) {
                let fate = if sent.id == id {
                    Fate::Arrived(arrival)
                } else {
                    Fate::Lost
                };
                results.push(PacketResult::new(sent, fate));
                self.state.rtt = Some(now - sent.at);
            }
        }
        if !results.is_empty() {
            self.controller
                .observe(now, &Observation::Feedback(&results));
        }
    }
}

/// The receiver behind a bottleneck: it answers each packet when that would have come through.
struct FarEnd {
    socket: UdpSocket,
    link_free: Timestamp,
    queued: VecDeque<([u8; 8], Timestamp)>,
}

impl FarEnd {
    fn answer(&mut self, now: Timestamp, link: Bitrate) -> io::Result<()> {
        let mut datagram = [0; 1500];
        while let Ok(length) = self.socket.recv(&mut datagram) {
            if let Some(id) = datagram[..length].first_chunk()
                && self.link_free - now < secs(1)
            {
                self.link_free = self.link_free.max(now) + (HEADERS + bytes(length)) / link;
                self.queued.push_back((*id, self.link_free + millis(30)));
            }
        }
        while let Some((id, at)) = self.queued.pop_front_if(|(_, at)| *at <= now) {
            self.socket
                .send(&[id, at.since_origin().micros().to_be_bytes()].concat())?;
        }
        Ok(())
    }
}

fn main() -> io::Result<()> {
    let (near, far) = (
        UdpSocket::bind("127.0.0.1:0")?,
        UdpSocket::bind("127.0.0.1:0")?,
    );
    for (socket, peer) in [(&near, &far), (&far, &near)] {
        socket.connect(peer.local_addr()?)?;
        socket.set_nonblocking(true)?;
    }
    let mut sender = Sender::new(near);
    let mut far_end = FarEnd {
        socket: far,
        link_free: Timestamp::ZERO,
        queued: VecDeque::new(),
    };

    let (start, mut next_frame, mut reason) = (Instant::now(), Timestamp::ZERO, None);
    for link in [mbps(2.0), kbps(500.0), mbps(2.0)] {
        println!("The link carries {:.0} kbit/s", link.kbps());
        // Each rate lasts until 30 frames have nearly filled it behind a short queue.
        let mut fitting = 0;
        while fitting < 30 {
            let now = Timestamp::at(start.elapsed().into());
            if now.since_origin() > secs(120) {
                return Err(io::Error::other("the rate did not settle"));
            }
            sender.read_acks(now);
            if now >= next_frame {
                next_frame = now + FRAME_INTERVAL;
                sender.capture(now);
                let (decision, queue) = (
                    sender.decision,
                    (far_end.link_free - now).max(TimeDelta::ZERO),
                );
                fitting +=
                    u32::from((link * 0.6..link).contains(&decision.target) && queue < millis(50));
                if reason.replace(decision.reason) != Some(decision.reason) {
                    let (rate, queue) = (decision.target.kbps(), queue.millis());
                    println!(
                        "{rate:7.0} kbit/s, {queue:3.0} ms queued: {}",
                        decision.reason
                    );
                }
            }
            sender.pace(now)?;
            far_end.answer(now, link)?;
            std::thread::sleep(Duration::from_micros(500));
        }
    }
    Ok(())
}

#[test]
fn the_rate_follows_the_link_down_and_up() {
    main().unwrap();
}
