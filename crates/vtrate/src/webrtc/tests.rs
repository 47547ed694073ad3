//! Two links on an imagined network, in virtual time.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use is::stun::{StunMessage, StunMessageBuilder};
use ring::hmac;
use vtrate_proto::Config;

use super::Error;
use super::config::Policy;
use super::ice::Pair;
use super::link::{Arrival, Link};
use super::negotiation::Negotiation;
use crate::sdp::Local;
use crate::sdp::webrtc::{Gathering, PeerTransport, Role};

const DELAY: Duration = Duration::from_millis(100);
const MEDIA: Bytes = Bytes::from_static(b"\x80\x60 a packet");

fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn address(host: u8) -> SocketAddr {
    ([192, 0, 2, host], 5000).into()
}

fn pair(local: u8, peer: u8) -> Pair {
    let (local, peer) = (address(local), address(peer));
    Pair { local, peer }
}

/// The offerer is end 0 on host 1, and the answerer end 1 on host 2. Odd hosts are the offerer's.
struct Network {
    now: Instant,
    links: [Link; 2],
    negotiations: [Negotiation; 2],
    /// Each with its arrival, and its pair as the receiver sees it.
    flying: VecDeque<(Instant, Pair, Bytes)>,
}

impl Network {
    fn new() -> Self {
        Self::under([Policy::All; 2])
    }

    fn under(policies: [Policy; 2]) -> Self {
        let local = || Local::new(Config::default(), address(1));
        let mut network = Self {
            now: Instant::now(),
            links: policies.map(Link::new),
            negotiations: [(); 2].map(|()| Negotiation::new(local()).unwrap()),
            flying: VecDeque::new(),
        };
        network.links[0].add_socket(address(1));
        network.links[1].add_socket(address(2));
        network.exchange();
        network
    }

    fn connected() -> Self {
        let mut network = Self::new();
        network.run(secs(2), |_, _| true);
        assert!(network.has_keys());
        network
    }

    fn exchange(&mut self) {
        let ([near, far], [offerer, answerer]) = (&mut self.links, &mut self.negotiations);
        let offer = offerer.offer(near, Gathering::Complete).unwrap();
        let peer = PeerTransport::read(&answerer.local, &offer, Role::Offer).unwrap();
        let answer = answerer.answer(self.now, far, Gathering::Complete, (&offer, peer));
        offerer.accept(self.now, near, &answer.unwrap().0).unwrap();
    }

    fn has_keys(&self) -> bool {
        let keys = self.links[0].keys.as_ref().zip(self.links[1].keys.as_ref());
        keys.is_some_and(|(near, far)| {
            (&near.send, &near.receive) == (&far.receive, &far.send) && near.send != near.receive
        })
    }

    /// A datagram arrives if it `passes`, which may change it and its pair.
    fn run(&mut self, time: Duration, mut passes: impl FnMut(&mut Pair, &mut Bytes) -> bool) {
        let end = self.now + time;
        for _ in 0..1_000_000 {
            for link in &mut self.links {
                while let Some((
                    Pair {
                        local: peer,
                        peer: local,
                    },
                    mut data,
                )) = link.poll_transmit(self.now)
                {
                    let mut pair = Pair { local, peer };
                    if passes(&mut pair, &mut data) {
                        self.flying.push_back((self.now + DELAY, pair, data));
                    }
                }
            }
            if self.now == end {
                return;
            }
            let timers = self.links.iter_mut().filter_map(Link::poll_timeout);
            let next = timers
                .chain(self.flying.front().map(|it| it.0))
                .fold(end, Instant::min);
            self.now = self.now.max(next);
            if let Some((_, pair, data)) = self.flying.pop_front_if(|it| it.0 <= self.now) {
                let is_far =
                    matches!(pair.local, SocketAddr::V4(it) if it.ip().octets()[3] % 2 == 0);
                self.links[usize::from(is_far)].handle_datagram(self.now, pair, data);
            }
            for link in &mut self.links {
                if link.poll_timeout().is_some_and(|due| due <= self.now) {
                    link.handle_timeout(self.now);
                }
            }
        }
        panic!("a link spins");
    }

    fn paths(&self) -> [Option<Pair>; 2] {
        self.links.each_ref().map(|it| it.path(self.now))
    }

    /// Seconds until the offerer's consent ends.
    fn time_to_end(&mut self, mut passes: impl FnMut(&mut Pair, &mut Bytes) -> bool) -> usize {
        let seconds = (1..100).find(|_| {
            self.run(secs(1), &mut passes);
            self.links[0].ended.is_some()
        });
        assert!(matches!(
            self.links[0].ended,
            Some(Err(Error::ConsentEnded))
        ));
        assert_eq!(self.paths()[0], None);
        seconds.unwrap()
    }
}

fn is_answer(data: &[u8]) -> bool {
    StunMessage::parse(data).is_ok_and(|it| it.is_successful_binding_response())
}

#[test]
fn the_ends_agree_on_keys_within_five_round_trips() {
    let mut network = Network::new();
    network.run(4 * DELAY, |_, _| true);
    assert!(!network.has_keys());
    network.run(6 * DELAY, |_, _| true);
    assert!(network.has_keys());
    assert_eq!(network.paths(), [Some(pair(1, 2)), Some(pair(2, 1))]);
}

#[test]
fn a_call_connects_and_keeps_consent_for_ten_minutes_through_ten_percent_loss() {
    for seed in 0..30 {
        let (mut network, mut random) = (Network::new(), fastrand::Rng::with_seed(seed));
        network.run(secs(15), |_, _| random.f32() > 0.1);
        assert!(network.has_keys(), "{seed}");
        network.run(secs(600), |_, _| random.f32() > 0.1);
        assert!(network.links.iter().all(|it| it.ended.is_none()), "{seed}");
    }
}

#[test]
fn an_address_that_sends_checks_and_answers_none_gets_nothing_else() {
    let mut network = Network::new();
    let mut checks = 0;
    for _ in 0..29 {
        network.run(secs(1), |to, data| {
            if *to == pair(2, 1) {
                assert!(StunMessage::parse(data).is_ok());
                checks += 1;
            }
            *to != pair(1, 2) || !is_answer(data)
        });
        assert_eq!(network.paths()[0], None);
    }
    assert!(checks > 10 && network.links[0].ended.is_none());
    network.run(secs(1), |_, _| false);
    let failure = network.links[0].ended.clone().unwrap().unwrap_err();
    assert_eq!(
        failure.to_string(),
        "ICE found no path to the peer in 30 s: no check was answered"
    );
}

#[test]
fn consent_outlasts_an_outage_of_twenty_seconds_and_ends_after_thirty() {
    let mut network = Network::connected();
    network.run(secs(20), |_, _| false);
    network.run(secs(60), |_, _| true);
    assert_eq!(network.paths(), [Some(pair(1, 2)), Some(pair(2, 1))]);
    assert!((27..=30).contains(&network.time_to_end(|_, _| false)));
}

#[test]
fn no_consent_comes_from_a_replay_from_another_address_or_from_the_peers_own_checks() {
    let mut first = None;
    let replayed = Network::connected().time_to_end(|to, data| {
        if *to == pair(1, 2) && is_answer(data) {
            *data = first.get_or_insert(data.clone()).clone();
        }
        true
    });
    assert!((30..=33).contains(&replayed), "{replayed}");
    let elsewhere = Network::connected().time_to_end(|to, data| {
        if *to == pair(1, 2) && is_answer(data) {
            *to = pair(1, 4);
        }
        true
    });
    assert!((27..=30).contains(&elsewhere), "{elsewhere}");
}

#[test]
fn a_403_ends_consent_at_once_if_it_is_authentic() {
    let refusing = |password: String| {
        move |to: &mut Pair, data: &mut Bytes| {
            if *to == pair(1, 2) && is_answer(data) {
                let id = StunMessage::parse(data).unwrap().trans_id();
                let refusal = StunMessageBuilder::new()
                    .binding()
                    .failure()
                    .error_code(403, "No")
                    .build(id);
                let sign = |key: &[u8], parts: &[&[u8]]| {
                    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, key);
                    hmac::sign(&key, &parts.concat())
                        .as_ref()
                        .try_into()
                        .unwrap()
                };
                let mut bytes = [0; 200];
                let length = refusal
                    .to_bytes(Some(password.as_bytes()), &mut bytes, sign)
                    .unwrap();
                *data = Bytes::copy_from_slice(&bytes[..length]);
            }
            true
        }
    };
    let mut network = Network::connected();
    network.run(secs(10), refusing("a guess".into()));
    assert!(network.links[0].ended.is_none());
    let password = network.negotiations[1]
        .credentials(&network.links[1])
        .pass
        .clone();
    assert!(network.time_to_end(refusing(password)) <= 4);
}

#[test]
fn a_restart_moves_the_call_to_a_new_address_with_no_gap_and_lets_the_old_one_go() {
    let mut network = Network::connected();
    network.links[0].remove_socket(address(1));
    network.links[0].add_socket(address(3));
    network.negotiations[0].restart_ice();
    network.exchange();
    assert_eq!(network.paths(), [Some(pair(1, 2)), Some(pair(2, 1))]);
    for _ in 0..100 {
        network.run(Duration::from_millis(10), |_, _| true);
        assert!(network.paths().iter().all(Option::is_some));
    }
    assert_eq!(network.paths(), [Some(pair(3, 2)), Some(pair(2, 3))]);
    let hears_old = |it: &mut Network| it.links[1].handle_datagram(it.now, pair(2, 1), MEDIA);
    assert_eq!(hears_old(&mut network), Some(Arrival::Media(MEDIA)));
    network.run(secs(60), |to, _| ![to.local, to.peer].contains(&address(1)));
    assert_eq!(network.paths(), [Some(pair(3, 2)), Some(pair(2, 3))]);
    assert_eq!(hears_old(&mut network), Some(Arrival::Stranger));
}

/// Damages `data` in one of three ways.
fn mutated(data: &[u8], random: &mut fastrand::Rng) -> Bytes {
    let (mut data, place) = (data.to_vec(), random.usize(..data.len()));
    match random.u8(..3) {
        0 => data.truncate(place),
        1 => data[place] = random.u8(..),
        _ => data[place] = random.choice([0, 1, 0x7f, 0xff]).unwrap(),
    }
    data.into()
}

#[test]
fn damaged_copies_of_the_handshake_cannot_end_or_move_a_call() {
    let (mut network, mut seen) = (Network::new(), Vec::new());
    network.run(secs(2), |_, data| {
        seen.push(data.clone());
        true
    });
    // A `close_notify` and a fatal alert that are not encrypted.
    let alert = |body: &[u8]| {
        [b"\x15\xfe\xfd\0\0\0\0\0\0\0\x63\0\x02", body]
            .concat()
            .into()
    };
    seen.extend([alert(b"\x01\0"), alert(b"\x02\x28")]);
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..50_000 {
        let data = mutated(&seen[random.usize(..seen.len())], &mut random);
        let (end, to) = random
            .choice([(0, pair(1, 2)), (1, pair(2, 1)), (1, pair(2, 5))])
            .unwrap();
        network.links[end].handle_datagram(network.now, to, data);
    }
    network.run(secs(60), |to, _| to.local != address(5));
    assert!(network.links.iter().all(|it| it.ended.is_none()));
    assert_eq!(network.paths(), [Some(pair(1, 2)), Some(pair(2, 1))]);
}

#[test]
fn a_damaged_handshake_ends_in_the_same_keys_or_in_an_error() {
    let mut failures = 0;
    for seed in 0..300 {
        let (mut network, mut random) = (Network::new(), fastrand::Rng::with_seed(seed));
        network.run(secs(31), |_, data| {
            if random.f32() < 0.2 {
                *data = mutated(data, &mut random);
            }
            true
        });
        let has_failed = network.links.iter().any(|it| it.ended.is_some());
        assert!(network.has_keys() || has_failed, "{seed}");
        failures += usize::from(has_failed);
    }
    assert!((1..300).contains(&failures), "{failures}");
}

#[test]
fn a_lite_end_sends_no_check_and_lives_for_as_long_as_it_hears_the_peer() {
    let mut network = Network::under([Policy::Lite, Policy::All]);
    network.run(secs(2), |pair, data| {
        assert!(pair.peer != address(1) || !data.starts_with(&[0, 1]));
        true
    });
    assert!(network.has_keys());
    for _ in 0..6 {
        network.run(secs(10), |_, _| false);
        let arrival = network.links[0].handle_datagram(network.now, pair(1, 2), MEDIA);
        assert_eq!(arrival, Some(Arrival::Media(MEDIA)));
    }
    network.run(secs(10), |_, _| false);
    let arrival = network.links[0].handle_datagram(network.now, pair(1, 4), MEDIA);
    assert_eq!(arrival, Some(Arrival::Stranger));
    assert_eq!(network.time_to_end(|_, _| false), 20);
}
