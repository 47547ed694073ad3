//! Calls to phones that say little. The bounds hold on the worst seed.

use crate::prelude::*;

const SEEDS: u64 = 10;
const RANDOM: [TimeDelta; 2] = [millis(2500), millis(7500)];

fn baresip() -> Phone {
    Phone::new(PhoneModel::Baresip)
}

fn used(call: &Outcome) -> Share {
    call.summary.utilization
}

/// How long more than 300 ms were queued. A sample in which nothing crossed is like the one before.
fn queued(call: &Outcome) -> TimeDelta {
    let (mut queue, mut total) = (TimeDelta::ZERO, TimeDelta::ZERO);
    for sample in &call.samples {
        queue = sample.queue_delay.unwrap_or(queue);
        if queue > millis(300) {
            total += sample.length();
        }
    }
    total
}

fn started(call: &Outcome) -> TimeDelta {
    call.time_to_reach(kbps(900.0), secs(0))
}

#[test]
fn baresip_gets_a_quick_start_a_short_queue_and_most_of_the_link() {
    for kind in [ControllerKind::Ack, ControllerKind::Tmmbr] {
        let calls = built_in("phone-baresip")
            .simulate()
            .controller(kind)
            .seeds(SEEDS);
        assert_within!(calls.max(started), secs(10)..secs(17));
        assert_within!(calls.max(queued), secs(2)..secs(15));
        assert_within!(calls.min(used), percent(65.0)..percent(90.0));
    }
}

#[test]
fn reports_at_random_times_cost_some_of_that() {
    let calls = built_in("phone-baresip")
        .calling(baresip().reports(RANDOM))
        .seeds(SEEDS);
    assert_within!(calls.max(started), secs(10)..secs(30));
    assert_within!(calls.max(queued), secs(2)..secs(25));
    assert_within!(calls.min(used), percent(55.0)..percent(90.0));
}

#[test]
fn a_report_each_second_drains_a_drop_in_a_few() {
    let phone = baresip().reports([millis(500), millis(1500)]);
    let calls = built_in("phone-baresip").calling(phone).seeds(SEEDS);
    assert_within!(calls.max(queued), secs(1)..secs(7));
    assert_within!(calls.min(used), percent(80.0)..percent(96.0));
}

#[test]
fn an_ims_phones_requests_are_a_limit_under_which_the_queue_stays_short() {
    let calls = built_in("phone-ims").seeds(SEEDS);
    assert_within!(calls.max(queued), secs(2)..secs(15));
    assert_within!(calls.min(used), percent(55.0)..percent(80.0));
    // It allows a tenth more every 5 s, and we take all of that.
    let growth =
        |call: &Outcome| call.send_rate(secs(100)..secs(105)) / call.send_rate(secs(85)..secs(90));
    assert_within!(calls.min(growth), 1.2..1.34);
    for pair in calls.0.iter().flat_map(|call| call.samples.windows(5)) {
        let limits = pair
            .iter()
            .map(|sample| sample.requested.unwrap_or(Bitrate::MAX));
        assert!(pair[4].target <= limits.max().unwrap());
    }
}

#[test]
fn an_ims_phone_never_takes_an_undershoot_for_the_links_rate() {
    let link = Scenario::link(kbps(600.0))
        .with(
            Direction::Forward,
            Conditions::new().queue(QueueLimit::Time(secs(3))),
        )
        .at(secs(15), kbps(180.0))
        .phase(secs(5))
        .call(Call::new().start_rate(kbps(500.0)))
        .calling(Phone::new(PhoneModel::Ims));
    let calls = link.lasting(secs(60)).seeds(SEEDS);
    let lowest = |call: &Outcome| {
        call.samples
            .iter()
            .filter_map(|it| it.requested)
            .min()
            .unwrap()
    };
    assert_within!(calls.min(lowest), kbps(100.0)..kbps(200.0));
}

#[test]
fn an_ims_phones_nacks_repair_random_loss() {
    let link = Scenario::link(mbps(1.0))
        .loss(percent(1.0))
        .call(Call::new().start_rate(kbps(600.0)));
    let calls = link.calling(Phone::new(PhoneModel::Ims)).seeds(3);
    assert_within!(
        calls.min(|call| call.summary.packets.retransmitted),
        20..150
    );
    assert_within!(calls.max(|call| call.summary.frames.keyframes), 1..5);
}

#[test]
fn linphone_gets_a_short_queue_within_what_it_allows() {
    let calls = built_in("phone-linphone").seeds(SEEDS);
    assert_within!(calls.max(queued), secs(2)..secs(22));
    assert_within!(calls.min(used), percent(35.0)..percent(70.0));
    let limited = |call: &&Outcome| call.sender.rate.peer_limit.is_some();
    assert_within!(calls.0.iter().filter(limited).count(), 1..);
    for call in calls.0.iter().filter(limited) {
        let limit = call.sender.rate.peer_limit.unwrap();
        assert_within!(call.send_rate(secs(95)..secs(105)) / limit, 0.85..1.02);
    }
}

#[test]
fn a_phone_with_no_rtcp_gets_the_bandwidth_that_it_names_or_else_the_start_rate() {
    let later = |call: &Outcome| call.send_rate(secs(15)..secs(60));
    assert_within!(
        built_in("phone-silent").seeds(3).min(later),
        kbps(880.0)..mbps(1.0)
    );
    let unnamed = built_in("phone-silent").calling(Phone::new(PhoneModel::Silent));
    assert_within!(later(&unnamed.once()), kbps(140.0)..kbps(165.0));
}

#[test]
fn a_socket_that_refuses_tells_of_a_drop_before_any_report() {
    let [unseen, refused] = [Overflow::Drop, Overflow::Refuse].map(|overflow| {
        let queue = Conditions::new()
            .queue(QueueLimit::Size(bytes(60_000)))
            .overflow(overflow);
        built_in("phone-baresip")
            .with(Direction::Forward, queue)
            .seeds(SEEDS)
    });
    assert_within!(unseen.max(loss), percent(2.0)..percent(10.0));
    assert_within!(refused.max(loss), ..percent(1.0));
    assert_within!(refused.max(queued), secs(1)..secs(8));
    assert_within!(refused.min(used), percent(65.0)..percent(90.0));
}

#[test]
fn random_loss_is_not_taken_for_congestion() {
    for share in [2.0, 10.0] {
        let link = Scenario::link(mbps(1.5)).loss(percent(share));
        let calls = link.calling(baresip()).lasting(secs(90)).seeds(SEEDS);
        let later = |call: &Outcome| call.utilization(secs(45)..secs(90));
        assert_within!(calls.min(later), percent(80.0)..percent(99.0));
    }
}

#[test]
fn a_policer_or_a_shallow_queue_is_not_overrun_for_good() {
    let shallow = Conditions::new().queue(QueueLimit::Time(millis(60)));
    let shallow = Scenario::link(mbps(1.0)).with(Direction::Forward, shallow);
    for link in [built_in("policer"), shallow.lasting(secs(120))] {
        for phone in [baresip(), baresip().reports(RANDOM)] {
            let calls = link.clone().calling(phone).seeds(5);
            let later = secs(40)..secs(120);
            let crossed = |call: &Outcome| call.crossing_rate(later.clone());
            assert_within!(calls.min(crossed), kbps(780.0)..mbps(1.0));
            assert_within!(
                calls.min(|call| crossed(call) / call.send_rate(later.clone())),
                0.96..
            );
        }
    }
}

#[test]
fn a_download_does_not_starve_the_call() {
    let link = Scenario::link(mbps(2.0)).tcp(TcpFlow::new().start(secs(25)));
    let calls = link.calling(baresip()).lasting(secs(120)).seeds(5);
    let later = |call: &Outcome| call.crossing_rate(secs(60)..secs(120));
    assert_within!(calls.min(later), kbps(400.0)..mbps(1.7));
}

#[test]
fn loss_alone_never_takes_the_rate_under_the_apps_minimum() {
    let lossy = Conditions::new().loss(percent(30.0));
    let link = Scenario::link(mbps(5.0)).during(secs(10)..secs(30), Direction::Forward, lossy);
    let link = link
        .call(Call::new().min_rate(mbps(1.0)))
        .calling(baresip());
    let call = link.run(secs(40));
    let lowest = call.during(secs(15)..secs(40)).iter().map(|it| it.target);
    assert_within!(lowest.min().unwrap(), kbps(999.0)..kbps(1001.0));
}
