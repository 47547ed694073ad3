//! The links of a scenario with their cross traffic, and the instruments on them.

mod datagram;
mod live;
#[cfg(test)]
mod screen_tests;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use vtrate_units::{Bitrate, DataSize, Ecn, SeqNo, TimeDelta, Timestamp, millis};

pub use self::datagram::Datagram;
pub(crate) use self::datagram::{AUDIO, Content, IPV4_AND_UDP, RTP_HEADER};
use crate::link::{Entry, Fate, Link, Parcel};
use crate::measure::{Bins, LinkLog, Sender, StreamLog};
use crate::outcome::{Outcome, summary::Labels};
use crate::random::Random;
use crate::scenario::{Counting, Plan, Way};
use crate::tcp::{self, Tcp};

/// The calls have the first lanes of each link, and the connections those after them.
#[derive(Clone, Debug)]
enum Packet {
    Call(Content, Bytes),
    Segment(usize, SeqNo),
    Ack(usize, SeqNo),
}

#[derive(Debug)]
struct Connection {
    tcp: Tcp,
    way: Way,
}

#[derive(Debug)]
struct Logs {
    /// By [`Way`].
    links: [LinkLog; 2],
    /// By call, then by [`Way`].
    streams: Vec<[Option<StreamLog>; 2]>,
}

impl Logs {
    /// Takes note of the fates that the link of `way` reports.
    fn of(&mut self, way: Way) -> impl FnMut(&Parcel<Packet>, Fate) {
        move |parcel, fate| {
            let sender = match parcel.content {
                Packet::Call(content, _) => {
                    if let Some(stream) = &mut self.streams[parcel.lane][way as usize] {
                        stream.packet(parcel, content, fate);
                    }
                    Sender::Call
                }
                Packet::Segment(index, _) => Sender::Tcp(index),
                Packet::Ack(..) => Sender::TcpReceiver,
            };
            self.links[way as usize].record(sender, fate);
        }
    }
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
    /// By [`Way`].
    links: [Link<Packet>; 2],
    logs: Logs,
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
        let calls = plan.flows.iter().map(|flow| flow.extra_delay);
        let lanes: Vec<_> = calls
            .chain(plan.tcp.iter().map(|(_, tcp)| tcp.extra_delay))
            .collect();
        let links = (plan.links.clone()).map(|link| Link::new(link, &lanes, random.fork()));
        let streams = plan.flows.iter().enumerate().map(|(index, flow)| {
            Way::BOTH.map(|way| {
                let log = || StreamLog::new(index, way, flow.clone(), plan.call.frame_rate, bins);
                flow.direction.covers(way).then(log)
            })
        });
        let connections = plan.tcp.iter().map(|(way, plan)| Connection {
            tcp: Tcp::new(plan.clone(), random.fork()),
            way: *way,
        });
        Self {
            labels,
            duration: plan.duration,
            counting: plan.call.count,
            links,
            logs: Logs {
                links: Way::BOTH.map(log),
                streams: streams.collect(),
            },
            connections: connections.collect(),
            tcp_wakes: Timestamp::ZERO,
            now: Timestamp::ZERO,
        }
    }

    /// Puts an RTP or RTCP packet of call number `flow` on a link, as one that is not ECN-capable.
    ///
    /// # Panics
    /// If the scenario has no such flow.
    pub fn send(&mut self, now: Timestamp, flow: usize, way: Way, data: Bytes) {
        self.send_with_ecn(now, flow, way, data, Ecn::NotEct);
    }

    /// Like [`send`](Self::send), for a packet with this ECN codepoint.
    ///
    /// # Panics
    /// If the scenario has no such flow.
    pub fn send_with_ecn(&mut self, now: Timestamp, flow: usize, way: Way, data: Bytes, ecn: Ecn) {
        self.offer(now, (flow, way), data, ecn);
    }

    /// The same, with what the sender's socket would say.
    pub(crate) fn offer(
        &mut self,
        now: Timestamp,
        (flow, way): (usize, Way),
        data: Bytes,
        ecn: Ecn,
    ) -> Entry {
        assert!(flow < self.logs.streams.len(), "there is no flow {flow}");
        self.now = self.now.max(now);
        let (content, size) = datagram::inspect(&data, self.counting);
        let parcel = Parcel {
            entered: self.now,
            lane: flow,
            size,
            ecn,
            content: Packet::Call(content, data),
        };
        self.links[way as usize].send(parcel, self.logs.of(way))
    }

    /// The next packet that has come out of a link by `now`.
    pub fn poll(&mut self, now: Timestamp) -> Option<Datagram> {
        self.now = self.now.max(now);
        if self.tcp_wakes <= now {
            self.tcp_wakes = Timestamp::MAX;
            (0..self.connections.len()).for_each(|index| self.drive(index));
        }
        for way in Way::BOTH {
            self.links[way as usize].advance(self.now, self.logs.of(way));
            while let Some(parcel) = self.links[way as usize].poll(now) {
                let (flow, ecn) = (parcel.lane, parcel.ecn);
                match parcel.content {
                    Packet::Call(_, data) => {
                        return Some(Datagram {
                            flow,
                            way,
                            data,
                            ecn,
                        });
                    }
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
            .next_timeout()
            .min(back.next_timeout())
            .min(self.tcp_wakes)
    }

    /// Where to report what happens to the media that call number `flow` sends this way.
    /// `None` if the scenario has no such stream.
    pub fn stream(&mut self, flow: usize, way: Way) -> Option<&mut StreamLog> {
        self.logs.streams.get_mut(flow)?[way as usize].as_mut()
    }

    /// The forward link's capacity over the 100 ms from `now`.
    pub fn link_rate(&self, now: Timestamp) -> Bitrate {
        self.links[Way::Forward as usize].capacity(now..now + millis(100)) / millis(100)
    }

    /// How long the latest packet waits at the forward link's bottleneck.
    pub fn queue_delay(&self) -> TimeDelta {
        self.logs.links[Way::Forward as usize].latest_wait()
    }

    /// Works out the figures. Before the scenario's end, they cover the time up to `now`.
    pub fn finish(mut self, now: Timestamp) -> Outcome {
        // What still waits in a managed queue counts, as it does in a FIFO.
        for way in Way::BOTH {
            self.links[way as usize].advance(Timestamp::MAX, self.logs.of(way));
        }
        let streams = self.logs.streams.into_iter().flatten().flatten();
        let end = now.since_origin().min(self.duration);
        Outcome::new(self.labels, end, now, &self.logs.links, streams.collect())
    }

    /// Ends the scenario early, because the video ran out.
    pub(crate) fn cut_short(&mut self, now: Timestamp) {
        self.duration = self.duration.min(now.since_origin());
        let streams = self.logs.streams.iter_mut().flatten();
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

    fn send_tcp(&mut self, index: usize, way: Way, size: DataSize, content: Packet) {
        let parcel = Parcel {
            entered: self.now,
            lane: self.logs.streams.len() + index,
            size,
            ecn: Ecn::NotEct,
            content,
        };
        self.links[way as usize].send(parcel, self.logs.of(way));
    }
}
