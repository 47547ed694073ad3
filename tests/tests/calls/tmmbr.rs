//! Calls that the receiver steers by TMMBR, with the sender's undershoot after each drop.

use std::num::NonZeroU8;
use std::sync::{Arc, Mutex};

use vtrate_proto::control::{self, Controller, Decision, Observation, SenderState, Signal};
use vtrate_proto::{Event, Feature, Features};
use vtrate_sim::everyday::Link;

use crate::prelude::*;

fn tmmbr(scenario: Scenario) -> Simulation {
    scenario.simulate().controller(ControllerKind::Tmmbr)
}

fn behind_a_long_queue(rate: Bitrate) -> Scenario {
    let queue = Conditions::new().queue(QueueLimit::Time(secs(2)));
    Scenario::link(rate).with(Direction::Forward, queue)
}

/// From 2M to 500k, at 12 s or up to a second later.
fn quartered() -> Scenario {
    let link = behind_a_long_queue(mbps(2.0)).at(secs(12), kbps(500.0));
    link.phase(secs(1)).lasting(secs(25))
}

/// Notes when the controller first undershoots after `drop`, and how long it takes that to be ago.
struct Witness {
    controller: Box<dyn Controller>,
    started: Option<Timestamp>,
    drop: TimeDelta,
    truth_and_estimate: Arc<Mutex<Option<(TimeDelta, TimeDelta)>>>,
}

impl Controller for Witness {
    fn observe(&mut self, now: Timestamp, observation: &Observation<'_>) {
        self.started.get_or_insert(now);
        self.controller.observe(now, observation);
    }

    fn decide(&mut self, now: Timestamp, sender: &SenderState) -> Decision {
        let decision = self.controller.decide(now, sender);
        let truth = now - *self.started.get_or_insert(now) - self.drop;
        if let Some(estimate) = decision.unnoticed_for.filter(|_| truth > TimeDelta::ZERO) {
            (self.truth_and_estimate.lock().unwrap()).get_or_insert((truth, estimate));
        }
        decision
    }

    fn signal(&self) -> Signal {
        self.controller.signal()
    }
}

#[test]
fn the_sender_measures_how_long_a_drop_went_unnoticed() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut between = |least: f64, most: f64| least * (most / least).powf(random.f64());
    let mut pairs = Vec::new();
    for seed in 1..=40 {
        let (from, kept) = (mbps(between(1.0, 2.5)), between(0.2, 0.7));
        let (rtt, drop) = (secs_f(between(0.02, 0.3)), secs_f(between(14.0, 15.0)));
        let link = behind_a_long_queue(from).rtt(rtt).at(drop, from * kept);
        let seen = Arc::new(Mutex::new(None));
        let truth_and_estimate = seen.clone();
        let witness = move |config: &_| -> Box<dyn Controller> {
            Box::new(Witness {
                controller: control::built_in(config),
                started: None,
                drop,
                truth_and_estimate: truth_and_estimate.clone(),
            })
        };
        let call = tmmbr(link.lasting(secs(17))).seed(seed);
        call.custom_controller("witness", witness).once();
        pairs.push(seen.lock().unwrap().expect("it undershoots"));
    }
    let errors: Vec<_> = pairs
        .iter()
        .map(|(truth, it)| (*it / *truth - 1.0).abs())
        .collect();
    assert_within!(
        errors.iter().filter(|error| **error <= 0.25).count(),
        36..=40
    );
    // No constant would do.
    let truths = || pairs.iter().map(|(truth, _)| *truth);
    assert_within!(truths().max().unwrap() / truths().min().unwrap(), 2.5..);
}

#[test]
fn every_drop_drains_within_three_seconds_and_stays_drained() {
    for call in tmmbr(quartered()).seeds(20).0 {
        assert_within!(call.drain_time(), secs(1)..=secs(3));
        assert_within!(call.max_queue_delay(secs(16)..secs(25)), ..millis(50));
        assert_within!(call.send_rate(secs(18)..secs(25)), kbps(440.0)..kbps(500.0));
    }
}

#[test]
fn the_receiver_drains_a_long_queue_for_a_sender_that_does_not() {
    let stranger = quartered()
        .simulate()
        .controller(ControllerKind::NoUndershoot)
        .config(|config| {
            let own = [Feature::Announce, Feature::Ccfb, Feature::TransportCc];
            config.features = own.into_iter().fold(Features::ALL, Features::without);
        });
    assert_within!(
        stranger.seeds(10).max(Outcome::drain_time),
        secs(1)..=secs(3)
    );
}

#[test]
fn a_second_drop_during_the_undershoot_drains_with_the_first() {
    for gap in [200, 500, 900] {
        let link = behind_a_long_queue(mbps(2.0)).at(secs(12), mbps(1.0));
        let link = link
            .at(secs(12) + millis(gap), kbps(500.0))
            .lasting(secs(20));
        let calls = tmmbr(link).seeds(20);
        assert_within!(calls.max(Outcome::drain_time), millis(500)..=millis(3500));
    }
}

#[test]
fn a_link_that_recovers_during_the_undershoot_raises_its_rate() {
    let link = behind_a_long_queue(mbps(2.0)).at(secs(12), kbps(300.0));
    // The queue is long enough to outlast the higher request, which would otherwise end it.
    let link = link.at(millis(12_500), kbps(600.0)).lasting(secs(16));
    for call in tmmbr(link).seeds(10).0 {
        let undershoot = call.during(secs(12)..secs(14)).iter();
        let rates: Vec<_> = (undershoot.filter(|it| it.reason == Some(Reason::Undershoot)))
            .map(|it| it.target)
            .collect();
        assert_within!(*rates.last().unwrap(), rates[0] * 1.5..kbps(400.0));
    }
}

#[test]
fn a_stepped_undershoot_climbs_back_and_takes_longer() {
    let steps = |count| {
        let count = NonZeroU8::new(count).unwrap();
        let call = tmmbr(quartered())
            .config(move |config| config.undershoot.steps = count)
            .once();
        let mut rates: Vec<_> = (call.during(secs(12)..secs(20)).iter())
            .filter(|it| it.reason == Some(Reason::Undershoot))
            .map(|it| it.target)
            .collect();
        rates.dedup();
        assert!(rates.is_sorted(), "{rates:?}");
        (rates.len(), call.drain_time())
    };
    let (one, four) = (steps(1), steps(4));
    assert_eq!((one.0, four.0), (1, 4));
    assert_within!(four.1 / one.1, 1.1..1.7);
}

#[test]
fn every_step_keeps_to_the_bound_that_the_margin_sets() {
    #[derive(Default)]
    struct Requests(Vec<Bitrate>);
    impl Observer for Requests {
        fn event(&mut self, _: Timestamp, _: usize, _: Way, event: &Event) {
            if let Event::RateRequested(rate) = event {
                self.0.push(*rate);
            }
        }
    }
    let link = quartered().at(secs(18), mbps(2.0));
    let mut requests = Requests::default();
    tmmbr(link).start().unwrap().finish(&mut requests).unwrap();
    let fall = requests.0.windows(2).position(|it| it[1] < it[0]).unwrap();
    let rises: Vec<_> = requests.0[fall + 1..]
        .windows(2)
        .map(|it| it[1] / it[0])
        .collect();
    // A margin of 55 ms and what the jitter buffer adds, over 100 ms of round trip and 150 of detection.
    assert!(
        rises.iter().all(|rise| (1.0..1.32).contains(rise)),
        "{rises:?}"
    );
    assert_within!(rises.len(), 6..=12);
    assert_within!(*requests.0.last().unwrap(), mbps(1.85)..mbps(1.95));
}

#[test]
fn stalls_cost_no_rate() {
    let held = Conditions::new().hold(true);
    let link = (1..60).fold(Scenario::link(mbps(5.0)).rtt(millis(40)), |link, at| {
        link.during(
            secs(at)..secs(at) + millis(150),
            Direction::Both,
            held.clone(),
        )
    });
    assert_within!(tmmbr(link).seeds(10).min(goodput), mbps(2.0)..mbps(2.5));
}

#[test]
fn stalls_on_a_full_link_are_not_taken_for_a_slower_one() {
    let text =
        "version = 1\n[link]\nrate = \"2M\"\nstalls = { every = \"850ms\", lasting = \"150ms\" }";
    let calls = tmmbr(Scenario::parse("stalls", text).unwrap()).seeds(5);
    assert_within!(calls.min(goodput), mbps(1.7)..mbps(2.0));
}

#[test]
fn random_loss_is_not_taken_for_congestion() {
    let link = Scenario::link(mbps(2.0))
        .rtt(millis(40))
        .loss(percent(15.0));
    let calls = tmmbr(link).seeds(10);
    assert_within!(calls.min(goodput), mbps(1.0)..mbps(1.7));
    assert_within!(calls.max(queue_p95), ..millis(60));
}

#[test]
fn a_policer_and_a_shallow_queue_are_not_overrun() {
    let shallow = Conditions::new().queue(QueueLimit::Time(millis(15)));
    for link in [
        built_in("policer"),
        Scenario::link(mbps(2.0)).with(Direction::Forward, shallow),
    ] {
        let calls = tmmbr(link.lasting(secs(60))).seeds(5);
        assert_within!(calls.max(loss), ..percent(3.0));
        assert_within!(calls.min(|call| call.summary.utilization), percent(75.0)..);
    }
}

#[test]
fn a_shallow_queue_that_is_served_in_turns_never_leaves_the_picture_stuck() {
    for link in [11_348, 13_223, 40_302].map(Link::draw) {
        let call = link.run(|call| call.controller(ControllerKind::Tmmbr));
        assert_within!(call.unwrap().longest_wait, ..secs(4));
    }
}

#[test]
fn a_shaper_whose_bucket_lets_bursts_through_keeps_a_short_queue() {
    let link =
        Scenario::link(mbps(1.2)).with(Direction::Forward, Conditions::new().burst(bytes(4000)));
    let calls = tmmbr(link.rtt(millis(10))).seeds(5);
    assert_within!(calls.max(queue_p95), ..millis(70));
    assert_within!(calls.min(|call| call.summary.utilization), percent(90.0)..);
}

#[test]
fn a_late_call_gets_its_share() {
    let link = Scenario::link(mbps(3.0)).flow(Flow::new());
    let calls = tmmbr(link.flow(Flow::new().start(secs(30))).lasting(secs(80))).seeds(10);
    assert_within!(calls.min(|call| call.summary.fairness.unwrap()), 0.9..=1.0);
    assert_within!(calls.max(queue_p95), ..millis(60));
}

#[test]
fn eight_calls_share_a_link_evenly() {
    let link = (0..8).fold(Scenario::link(kbps(4800.0)), |link, _| {
        link.flow(Flow::new())
    });
    let calls = tmmbr(link.lasting(secs(40))).seeds(10);
    assert_within!(calls.min(|call| call.summary.fairness.unwrap()), 0.9..=1.0);
    assert_within!(calls.min(|call| call.summary.utilization), percent(90.0)..);
}

#[test]
fn a_call_holds_a_share_while_tcp_runs_and_empties_the_queue_after() {
    let download = TcpFlow::new().start(secs(10)).stop(secs(50));
    let link = Scenario::link(mbps(2.0)).tcp(download).lasting(secs(75));
    for call in tmmbr(link).seeds(5).0 {
        assert_within!(call.send_rate(secs(20)..secs(50)), kbps(400.0)..mbps(1.4));
        assert_within!(call.send_rate(secs(62)..secs(75)), mbps(1.8)..mbps(2.0));
        assert_within!(call.max_queue_delay(secs(62)..secs(75)), ..millis(40));
    }
}

#[test]
fn a_link_that_is_down_gets_the_minimum_though_the_receiver_cannot_ask() {
    let down = Conditions::new().loss(Share::ONE);
    let link = Scenario::link(mbps(2.0)).during(secs(10)..secs(13), Direction::Forward, down);
    let call = tmmbr(link.lasting(secs(20))).once();
    assert_within!(call.send_rate(secs(11)..secs(13)), kbps(50.0)..kbps(170.0));
    assert_within!(call.send_rate(secs(17)..secs(20)), mbps(1.7)..mbps(2.0));
}

#[cfg(feature = "peers")]
#[test]
#[ignore = "simulates 17 hours of calls"]
fn five_hundred_random_links() {
    use vtrate_sim::everyday::Verdict;

    let mut beaten = 0;
    for link in (20_001..=20_500).map(Link::draw) {
        let ours = link
            .run(|call| call.controller(ControllerKind::Tmmbr))
            .unwrap();
        assert!(!ours.is_stuck(), "{link}");
        let theirs = link.run(Simulation::goog_cc).unwrap();
        beaten += usize::from(Verdict::of(&ours.outcome, &theirs.outcome).is_beaten());
    }
    assert_within!(beaten, ..=40);
}
