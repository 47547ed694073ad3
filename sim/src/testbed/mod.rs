//! The links of a scenario with their cross traffic, and the instruments on them.

mod datagram;
#[cfg(test)]
mod screen_tests;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use vtrate_units::{Bitrate, DataSize, SeqNo, TimeDelta, Timestamp, millis};

pub(crate) use self::datagram::Content;
pub use self::datagram::Datagram;
use crate::link::{Lane, Link};
use crate::measure::{Bins, LinkLog, Sender, StreamLog};
use crate::outcome::{Outcome, summary::Labels};
use crate::random::Random;
use crate::scenario::{Counting, Plan, Way};
use crate::tcp::{self, Tcp};

#[derive(Clone, Debug)]
enum Packet {
    Call { flow: usize, data: Bytes },
    Segment(usize, SeqNo),
    Ack(usize, SeqNo),
}

#[derive(Debug)]
struct Connection {
    tcp: Tcp,
    way: Way,
    lanes: [Lane; 2],
}

#[derive(Debug)]
struct CallPath {
    lanes: [Lane; 2],
    streams: [Option<StreamLog>; 2],
}

/// The links of a scenario with their TCP flows, and everything that measures the calls on them.
///
/// It reads no clock, so it serves the simulator and a call over real sockets alike. All times
/// count from the start of the scenario. Get one from [`Simulation::testbed`](crate::Simulation).
#[derive(Debug)]
pub struct Testbed {
    labels: Labels,
    duration: TimeDelta,
    counting: Counting,
    /// These arrays are indexed by [`Way`].
    links: [Link<Packet>; 2],
    logs: [LinkLog; 2],
    calls: Vec<CallPath>,
    connections: Vec<Connection>,
    /// No connection's timer runs out before this.
    tcp_wakes: Timestamp,
    /// The latest time seen. Threads of a real call may report theirs slightly out of order.
    now: Timestamp,
}

impl Testbed {
    pub(crate) fn new(
        plan: &Plan,
        labels: Labels,
        interval: TimeDelta,
        random: &mut Random,
    ) -> Self {
        let bins = Bins::new(
            plan.duration,
            interval,
            plan.streams(Way::Forward) + plan.streams(Way::Return),
        );
        let log = |way: Way| {
            let tcp = plan.tcp.iter().any(|(on, _)| *on == way);
            let top_rate = if tcp {
                Bitrate::MAX
            } else {
                plan.call.max_rate * plan.streams(way) as f64
            };
            LinkLog::new(&plan.links[way as usize], bins, plan.tcp.len(), top_rate)
        };
        let links = plan
            .links
            .clone()
            .map(|link| Link::new(link, random.fork()));
        let calls = plan.flows.iter().enumerate().map(|(index, flow)| CallPath {
            lanes: [Lane::new(flow.extra_delay); 2],
            streams: Way::BOTH.map(|way| {
                let log = || StreamLog::new(index, way, flow.clone(), plan.call.frame_rate, bins);
                flow.direction.covers(way).then(log)
            }),
        });
        let connections = plan.tcp.iter().map(|(way, plan)| Connection {
            tcp: Tcp::new(plan.clone(), random.fork()),
            way: *way,
            lanes: [Lane::new(plan.extra_delay); 2],
        });
        Self {
            labels,
            duration: plan.duration,
            counting: plan.call.count,
            links,
            logs: Way::BOTH.map(log),
            calls: calls.collect(),
            connections: connections.collect(),
            tcp_wakes: Timestamp::ZERO,
            now: Timestamp::ZERO,
        }
    }

    /// Puts an RTP or RTCP packet of call number `flow` on a link.
    ///
    /// # Panics
    /// If the scenario has no such flow.
    pub fn send(&mut self, now: Timestamp, flow: usize, way: Way, data: Bytes) {
        self.now = self.now.max(now);
        let (content, size) = datagram::inspect(&data, self.counting);
        let (call, way) = (&mut self.calls[flow], way as usize);
        let packet = Packet::Call { flow, data };
        let fate = self.links[way].send(self.now, &mut call.lanes[way], size, packet);
        self.logs[way].record(Sender::Call, fate);
        if let Some(stream) = &mut call.streams[way] {
            stream.packet(self.now, content, size, fate);
        }
    }

    /// The next packet that has come out of a link by `now`.
    pub fn poll(&mut self, now: Timestamp) -> Option<Datagram> {
        self.now = self.now.max(now);
        if self.tcp_wakes <= now {
            self.tcp_wakes = Timestamp::MAX;
            (0..self.connections.len()).for_each(|index| self.drive(index));
        }
        for way in Way::BOTH {
            while let Some(packet) = self.links[way as usize].poll(now) {
                match packet {
                    Packet::Call { flow, data } => return Some(Datagram { flow, way, data }),
                    Packet::Segment(index, number) => {
                        self.send_tcp(index, way.opposite(), tcp::ACK, Packet::Ack(index, number));
                    }
                    Packet::Ack(index, number) => {
                        self.connections[index].tcp.handle_ack(self.now, number);
                        self.drive(index);
                    }
                }
            }
        }
        None
    }

    /// When to [`poll`](Self::poll) next; `Timestamp::MAX` if nothing is on its way.
    pub fn next_timeout(&self) -> Timestamp {
        let [forward, back] = &self.links;
        forward
            .next_arrival()
            .min(back.next_arrival())
            .min(self.tcp_wakes)
    }

    /// Where to report what happens to the media that call number `flow` sends this way.
    /// `None` if the scenario has no such stream.
    pub fn stream(&mut self, flow: usize, way: Way) -> Option<&mut StreamLog> {
        self.calls.get_mut(flow)?.streams[way as usize].as_mut()
    }

    /// The forward link's capacity over the 100 ms from `now`.
    pub fn link_rate(&self, now: Timestamp) -> Bitrate {
        self.logs[Way::Forward as usize].capacity(now..now + millis(100)) / millis(100)
    }

    /// How long the latest packet waits at the forward link's bottleneck.
    pub fn queue_delay(&self) -> TimeDelta {
        self.logs[Way::Forward as usize].latest_wait()
    }

    /// Works out the figures. Before the scenario's end, they cover the time up to `now`.
    pub fn finish(self, now: Timestamp) -> Outcome {
        let streams = self
            .calls
            .into_iter()
            .flat_map(|call| call.streams)
            .flatten();
        let end = now.since_origin().min(self.duration);
        Outcome::new(self.labels, end, now, &self.logs, streams.collect())
    }

    /// Ends the scenario early, because the video ran out.
    pub(crate) fn cut_short(&mut self, now: Timestamp) {
        self.duration = self.duration.min(now.since_origin());
        let streams = self.calls.iter_mut().flat_map(|call| &mut call.streams);
        streams.flatten().for_each(|stream| stream.stop_at(now));
    }

    fn drive(&mut self, index: usize) {
        while let Some(number) = self.connections[index].tcp.poll_transmit(self.now) {
            let way = self.connections[index].way;
            self.send_tcp(index, way, tcp::SEGMENT, Packet::Segment(index, number));
        }
        self.tcp_wakes = self
            .tcp_wakes
            .min(self.connections[index].tcp.next_timeout());
    }

    fn send_tcp(&mut self, index: usize, way: Way, size: DataSize, packet: Packet) {
        let connection = &mut self.connections[index];
        let lane = &mut connection.lanes[way as usize];
        let fate = self.links[way as usize].send(self.now, lane, size, packet);
        let sender = if way == connection.way {
            Sender::Tcp(index)
        } else {
            Sender::TcpReceiver
        };
        self.logs[way as usize].record(sender, fate);
    }
}
