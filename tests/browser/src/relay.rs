//! Two UDP ports on loopback, with the links of a scenario between them.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use vtrate::Bytes;
use vtrate::units::{TimeDelta, Timestamp, millis};
use vtrate_sim::{Outcome, Simulation, Testbed, Way};
use vtrate_tests::real_time::take_priority;

use crate::PATIENCE;

/// The links stay up this long after the scenario, so that its last pictures arrive.
const LINGER: TimeDelta = millis(500);
/// How soon the threads see that the relay was dropped.
const POLL: Duration = Duration::from_millis(50);
/// Packets between a port and the links. Beyond that they wait in the socket.
const BACKLOG: usize = 4096;

/// Carries one call through a scenario's links, in real time.
///
/// The scenario starts with the first RTP packet, so that it meets every product at the same point
/// of its call. ICE and DTLS pass at once until then. ECN marks do not pass.
pub struct Relay {
    /// By the [`Way`] of what is sent to them.
    ports: [SocketAddr; 2],
    stopped: Arc<AtomicBool>,
    links: Option<JoinHandle<Result<Wire>>>,
}

/// What crossed a relay.
#[derive(Clone, Debug)]
pub struct Wire {
    /// The scenario's time zero.
    pub origin: Instant,
    /// The simulator's figures, of which only those of the links and their packets are filled in.
    pub outcome: Outcome,
    /// The 99th percentile of how late the relay passed packets on. It shows a lack of CPU.
    pub lateness: TimeDelta,
}

impl Wire {
    /// A span of the scenario on this machine's clock.
    pub fn during(&self, time: Range<TimeDelta>) -> Range<Instant> {
        self.origin + Duration::from(time.start)..self.origin + Duration::from(time.end)
    }
}

impl Relay {
    /// The simulation gives the scenario and the seed.
    pub fn start(simulation: &Simulation) -> Result<Self> {
        let (testbed, duration) = (simulation.testbed()?, simulation.scenario().duration());
        let bind = || UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
        let sockets = [bind()?, bind()?];
        let ports = [sockets[0].local_addr()?, sockets[1].local_addr()?];
        let stopped = Arc::new(AtomicBool::new(false));
        let (queue, arrivals) = mpsc::sync_channel(BACKLOG);
        for way in [Way::Forward, Way::Return] {
            let socket = sockets[way as usize].try_clone()?;
            socket.set_read_timeout(Some(POLL))?;
            let (queue, stopped) = (queue.clone(), stopped.clone());
            thread::spawn(move || listen(&socket, way, &queue, &stopped));
        }
        let links = Links {
            sockets,
            senders: [None; 2],
            arrivals,
            stopped: stopped.clone(),
        };
        Ok(Self {
            ports,
            stopped,
            links: Some(thread::spawn(move || links.run(testbed, duration))),
        })
    }

    /// Takes the description of the end that sends over the link of `way`, and puts the relay in
    /// place of its candidates. Each end must send first, as ICE's checks do, to be found.
    pub fn reroute(&self, way: Way, description: &str) -> String {
        let address = self.ports[way.opposite() as usize];
        let (ip, port) = (address.ip(), address.port());
        let mut rerouted = String::new();
        let mut section_has_it = false;
        for line in description.lines() {
            section_has_it &= !line.starts_with("m=");
            if !line.starts_with("a=candidate:") {
                rerouted.extend([line, "\r\n"]);
            } else if !std::mem::replace(&mut section_has_it, true) {
                rerouted += &format!("a=candidate:1 1 udp 2130706431 {ip} {port} typ host\r\n");
            }
        }
        rerouted
    }

    /// Whether [`Self::finish`] would return at once.
    pub fn is_over(&self) -> bool {
        self.links.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Waits for the end of the scenario. Nothing crosses after that.
    pub fn finish(mut self) -> Result<Wire> {
        let links = self.links.take().expect("only this takes it");
        links.join().map_err(|_| anyhow!("the relay panicked"))?
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
    }
}

struct Arrival {
    at: Instant,
    way: Way,
    from: SocketAddr,
    data: Bytes,
}

fn listen(socket: &UdpSocket, way: Way, queue: &SyncSender<Arrival>, stopped: &AtomicBool) {
    take_priority();
    let mut buffer = vec![0; usize::from(u16::MAX)];
    while !stopped.load(Ordering::Relaxed) {
        if let Ok((length, from)) = socket.recv_from(&mut buffer) {
            let _ = queue.send(Arrival {
                at: Instant::now(),
                way,
                from,
                data: Bytes::copy_from_slice(&buffer[..length]),
            });
        }
    }
}

struct Links {
    /// Both by the [`Way`] of what is received.
    sockets: [UdpSocket; 2],
    senders: [Option<SocketAddr>; 2],
    arrivals: Receiver<Arrival>,
    stopped: Arc<AtomicBool>,
}

impl Links {
    fn run(mut self, mut testbed: Testbed, duration: TimeDelta) -> Result<Wire> {
        take_priority();
        let first = self.set_up()?;
        let (origin, end) = (first.at, Timestamp::at(duration + LINGER));
        let time = |at: Instant| Timestamp::at(at.saturating_duration_since(origin).into());
        let (mut arrival, mut delays) = (Some(first), Vec::new());
        loop {
            // The links never run ahead of a packet that waits, so a late thread does not bend them.
            let now = time(arrival.as_ref().map_or_else(Instant::now, |it| it.at));
            while let due = testbed.next_timeout()
                && due <= now
            {
                if let Some(packet) = testbed.poll(due) {
                    self.deliver(packet.way, &packet.data);
                    delays.push(time(Instant::now()) - due);
                }
            }
            if now >= end {
                break;
            }
            if let Some(Arrival { way, data, .. }) = arrival {
                testbed.send(now, 0, way, data);
            }
            let wait = testbed.next_timeout().min(end) - time(Instant::now());
            arrival = self.receive(wait.max(TimeDelta::ZERO).into())?;
        }
        delays.sort_unstable();
        Ok(Wire {
            origin,
            outcome: testbed.finish(end),
            lateness: delays
                .get(delays.len() * 99 / 100)
                .copied()
                .unwrap_or_default(),
        })
    }

    /// Passes packets on until the first of RTP, and gives that one.
    fn set_up(&mut self) -> Result<Arrival> {
        let deadline = Instant::now() + Duration::from(PATIENCE * 2.0);
        loop {
            ensure!(Instant::now() < deadline, "no RTP reached the relay");
            match self.receive(POLL)? {
                // RFC 7983 section 7, and RFC 5761 section 4.
                Some(it) if matches!(it.data[..], [128..192, ..192 | 224.., ..]) => return Ok(it),
                Some(it) => self.deliver(it.way, &it.data),
                None => {}
            }
        }
    }

    fn receive(&mut self, wait: Duration) -> Result<Option<Arrival>> {
        ensure!(
            !self.stopped.load(Ordering::Relaxed),
            "the relay was dropped"
        );
        let arrival = self.arrivals.recv_timeout(wait.min(POLL)).ok();
        Ok(arrival.inspect(|it| self.senders[it.way as usize] = Some(it.from)))
    }

    fn deliver(&self, way: Way, data: &[u8]) {
        let far = way.opposite() as usize;
        if let Some(address) = self.senders[far] {
            // An end that has left is no fault of the link's.
            let _ = self.sockets[far].send_to(data, address);
        }
    }
}

#[cfg(test)]
mod tests {
    use vtrate::units::{kbps, secs};
    use vtrate_sim::Scenario;

    use super::*;

    #[test]
    fn packets_cross_no_sooner_than_the_link_allows_and_are_counted() {
        // With IP and UDP, a packet takes 10 ms to leave.
        let link = Scenario::link(kbps(800.0)).rtt(millis(100));
        let relay = Relay::start(&link.lasting(secs(2)).simulate()).unwrap();
        let [near, far] = relay.ports.map(|port| {
            let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
            socket.connect(port).unwrap();
            socket.set_read_timeout(Some(PATIENCE.into())).unwrap();
            socket
        });
        near.set_read_timeout(Some(POLL)).unwrap();
        let mut buffer = [0; 2000];
        while near
            .send(b"check")
            .and(far.send(b"check"))
            .and(near.recv(&mut buffer))
            .is_err()
        {}

        let start = Instant::now();
        (0..5).for_each(|_| assert_eq!(near.send(&[128; 972]).unwrap(), 972));
        let sizes = std::iter::repeat_with(|| far.recv(&mut buffer).unwrap());
        sizes.filter(|size| *size == 972).nth(4);
        assert!(start.elapsed() >= Duration::from_millis(100));
        let wire = relay.finish().unwrap();
        assert_eq!(wire.outcome.crossing_rate(secs(0)..secs(2)), kbps(20.0));
    }

    #[test]
    fn each_section_keeps_one_candidate_which_is_the_relay() {
        let relay = Relay::start(&Scenario::link(kbps(800.0)).simulate()).unwrap();
        let section =
            "m=video 9\r\na=candidate:7 1 udp 1 ::1 5\r\na=candidate:8 1 tcp\r\na=mid:0\r\n";
        let port = relay.ports[Way::Return as usize].port();
        let expected = format!(
            "m=video 9\r\na=candidate:1 1 udp 2130706431 127.0.0.1 {port} typ host\r\na=mid:0\r\n"
        );
        let rerouted = relay.reroute(Way::Forward, &section.repeat(2));
        assert_eq!(rerouted, expected.repeat(2));
    }
}
