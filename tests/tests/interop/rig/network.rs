//! Two network namespaces joined by a veth pair, with the kernel's `tbf` as their bottleneck.
//!
//! The namespaces have no names and no way out, and vanish with the last process in them.

use std::collections::VecDeque;
use std::fmt;
use std::fs::{self, File};
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::AsRawFd;
use std::process::{self, Command};
use std::thread;
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, setns, unshare};
use vtrate::units::{Bitrate, DataSize, TimeDelta, bytes, secs};
use vtrate_tests::program::Program;

use super::{PATIENCE, wait_until};

pub(crate) const NEAR: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));
pub(crate) const FAR: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2));
/// Rates and delays are taken over this long.
const WINDOW: TimeDelta = secs(3);

pub(crate) struct Network {
    pub(crate) near: Host,
    pub(crate) far: Host,
}

impl Network {
    pub(crate) fn new() -> Self {
        let (near, far) = (Host::new(), Host::new());
        near.connect("wire", &far);
        for (host, address) in [(&near, NEAR), (&far, FAR)] {
            host.run(&format!("ip address add {address}/24 dev wire"));
            host.run("ip link set wire up");
        }
        Self { near, far }
    }
}

pub(crate) struct Host {
    namespace: File,
}

impl Host {
    pub(crate) fn new() -> Self {
        let make = || {
            unshare(CloneFlags::CLONE_NEWNET).expect("making a network namespace takes root");
            File::open("/proc/thread-self/ns/net").unwrap()
        };
        let namespace = thread::spawn(make).join().unwrap();
        Self { namespace }
    }

    /// Lays a cable from a new device here to the device `wire` of `other`.
    pub(crate) fn connect(&self, device: &str, other: &Self) {
        let other = format!("/proc/{}/fd/{}", process::id(), other.namespace.as_raw_fd());
        self.run(&format!(
            "ip link add name {device} type veth peer name wire netns {other}"
        ));
    }

    /// Sockets and processes that `work` makes stay on this host.
    pub(crate) fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let entered = || {
            setns(&self.namespace, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(entered).join().unwrap())
    }

    pub(crate) fn start(&self, line: &str) -> Program {
        self.within(|| Program::start(line))
    }

    pub(crate) fn wait_for_port(&self, port: u16) {
        let table = || fs::read_to_string("/proc/thread-self/net/udp").unwrap();
        let bound = || self.within(table).contains(&format!(":{port:04X} "));
        wait_until("the program listens", PATIENCE, bound);
    }

    /// Limits what this host sends, with a queue of 150 kB. Packets that are queued stay.
    pub(crate) fn limit(&self, rate: Bitrate) -> Bottleneck<'_> {
        let bps = rate.bps();
        self.run(&format!(
            "tc qdisc replace dev wire root handle 1: tbf rate {bps}bit burst 3000 limit 150000"
        ));
        Bottleneck {
            host: self,
            rate,
            samples: VecDeque::new(),
            since: Instant::now(),
            peak_delay: TimeDelta::ZERO,
        }
    }

    pub(crate) fn run(&self, line: &str) -> Vec<u8> {
        let words: Vec<_> = line.split(' ').collect();
        let output = self.within(|| Command::new(words[0]).args(&words[1..]).output());
        let output = output.expect("iproute2 is installed");
        assert!(
            output.status.success(),
            "{line}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    }
}

/// Watches a host's queue through the kernel's counters, which owe nothing to vtrate.
pub(crate) struct Bottleneck<'a> {
    host: &'a Host,
    rate: Bitrate,
    since: Instant,
    /// When, how much had passed, and how much was queued.
    samples: VecDeque<(TimeDelta, DataSize, DataSize)>,
    peak_delay: TimeDelta,
}

/// Three seconds at a bottleneck.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    /// When they began, from when the rate was set.
    pub(crate) start: TimeDelta,
    /// The part of the link's rate that was used.
    pub(crate) utilization: f64,
    pub(crate) mean_delay: TimeDelta,
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (start, used, delay) = (
            self.start.secs(),
            self.utilization * 100.0,
            self.mean_delay.millis(),
        );
        write!(
            f,
            "from {start:.1} s on, {used:.0}% used with {delay:.0} ms queued"
        )
    }
}

impl Bottleneck<'_> {
    /// Waits for the first window that is `good`. It must begin within `limit`.
    #[track_caller]
    pub(crate) fn settles(&mut self, limit: TimeDelta, good: impl Fn(Window) -> bool) -> Window {
        let mut history = Vec::new();
        loop {
            let Some(window) = self.sample() else {
                continue;
            };
            history.push(window.to_string());
            assert!(
                window.start < limit,
                "{} never settled: {:#?}",
                self.rate,
                Vec::from_iter(history.iter().step_by(10))
            );
            if good(window) {
                println!(
                    "{}: {window}; the peak was {:.0} ms",
                    self.rate,
                    self.peak_delay.millis()
                );
                return window;
            }
        }
    }

    /// All that has passed since the host was first limited, and how long a packet would wait now.
    pub(crate) fn counters(&self) -> (DataSize, TimeDelta) {
        let [passed, queued] = self.read();
        (passed, queued / self.rate)
    }

    fn read(&self) -> [DataSize; 2] {
        let report = self.host.run("tc -statistics -json qdisc show dev wire");
        let report: serde_json::Value = serde_json::from_slice(&report).unwrap();
        ["bytes", "backlog"].map(|name| bytes(report[0][name].as_u64().unwrap() as usize))
    }

    fn sample(&mut self) -> Option<Window> {
        thread::sleep(Duration::from_millis(170));
        let [passed, queued] = self.read();
        let now = self.since.elapsed().into();
        self.peak_delay = self.peak_delay.max(queued / self.rate);
        self.samples.push_back((now, passed, queued));
        let (start, before, _) = self
            .samples
            .pop_front_if(|(start, ..)| now - *start >= WINDOW)?;
        let total = self
            .samples
            .iter()
            .fold(DataSize::ZERO, |total, (.., queued)| total + *queued);
        Some(Window {
            start,
            utilization: (passed - before) / (self.rate * (now - start)),
            mean_delay: total / self.samples.len() as f64 / self.rate,
        })
    }
}
