use super::*;
use crate::testing::*;
use vtrate_units::SeqNo;

const RTT: TimeDelta = millis(100);

/// A sender that follows each request at once, with two packets every 40 ms, behind a queue.
struct Call {
    receiver: Receiver,
    drain: Drain,
    rate: Bitrate,
    /// The share of a request that the sender uses.
    fills: f64,
    link: Bitrate,
    route: TimeDelta,
    /// The share by which its clock is slow.
    drift: f64,
    link_free: Timestamp,
    seq: i64,
    /// Whether a packet is lost, by its number and the rate.
    is_lost: fn(i64, Bitrate) -> bool,
    timings: Vec<Timing>,
}

impl Call {
    /// After ten seconds on a link of 1M.
    fn settled(drain: Drain) -> Self {
        let mut call = Self::new(drain, mbps(1.0));
        call.requests(10);
        call
    }

    fn new(drain: Drain, link: Bitrate) -> Self {
        Self {
            receiver: Receiver::new(RateLimits::default()),
            drain,
            rate: kbps(150.0),
            fills: 1.0,
            link,
            route: millis(50),
            drift: 0.0,
            link_free: at(0),
            seq: 0,
            is_lost: |_, _| false,
            timings: Vec::new(),
        }
    }

    fn requests(&mut self, seconds: i64) -> Vec<Bitrate> {
        let packet = |_| {
            let (captured, size) = (at(self.seq / 2 * 40), self.rate * self.fills * millis(20));
            if (self.is_lost)(self.seq, self.rate) {
                self.seq += 1;
                return None;
            }
            self.link_free = self.link_free.max(captured) + size / self.link;
            let (now, playout) = (
                self.link_free + self.route,
                captured + self.route + millis(120),
            );
            (self.receiver).on_packet(Arrival::media(
                now,
                size,
                SeqNo(self.seq),
                captured - captured.since_origin() * self.drift,
                playout,
            ));
            self.seq += 1;
            let request = self.receiver.poll(now, RTT, self.drain)?;
            self.timings.push(request.timing);
            self.rate = request.rate;
            Some(self.rate)
        };
        (0..seconds * 50).filter_map(packet).collect()
    }
}

#[test]
fn it_climbs_in_steps_to_just_under_the_rate_that_the_spacing_shows() {
    let steps = Call::new(Drain::Sender, mbps(1.0)).requests(10);
    assert!(
        steps.is_sorted_by(|one, next| one < next && *next <= *one * 2.0),
        "{steps:?}"
    );
    assert_within!(steps.len(), 4..10);
    assert_within!(*steps.last().unwrap(), kbps(940.0)..kbps(965.0));
}

#[test]
fn it_stops_at_its_maximum_and_follows_a_new_one() {
    let mut call = Call::new(Drain::Sender, mbps(20.0));
    assert_eq!(call.requests(10).last(), Some(&mbps(2.5)));
    (call.receiver).set_limits(RateLimits::default().capped(kbps(600.0)));
    assert_eq!(call.requests(5), [kbps(600.0)]);
}

#[test]
fn after_a_drop_it_leaves_the_drain_to_a_sender_that_undershoots() {
    let mut call = Call::settled(Drain::Sender);
    call.link = kbps(500.0);
    let requests = call.requests(1);
    assert_eq!(requests.len(), 1);
    assert_within!(requests[0], kbps(470.0)..kbps(485.0));
}

#[test]
fn for_any_other_sender_it_asks_for_less_until_the_queue_is_gone() {
    let mut call = Call::new(Drain::Receiver, mbps(20.0));
    (call.receiver).set_limits(RateLimits::default().capped(mbps(1.0)));
    call.requests(10);
    call.link = kbps(500.0);
    let requests = call.requests(2);
    assert_within!(requests[0], kbps(380.0)..kbps(450.0));
    assert_within!(requests[1], kbps(470.0)..kbps(485.0));
}

#[test]
fn a_delay_that_a_lower_request_does_not_move_is_a_longer_route() {
    let mut call = Call::settled(Drain::Sender);
    call.route += millis(150);
    let requests = call.requests(15);
    assert_within!(*requests.iter().min().unwrap(), kbps(500.0)..kbps(800.0));
    assert_within!(call.rate, kbps(930.0)..kbps(965.0));
}

#[test]
fn a_sender_that_sends_less_than_it_may_lowers_no_request() {
    let mut call = Call::settled(Drain::Sender);
    call.fills = 0.3;
    assert_eq!(call.requests(10), []);
}

#[test]
fn a_link_under_the_minimum_is_followed_down_and_back_up() {
    let mut call = Call::settled(Drain::Sender);
    call.link = kbps(80.0);
    call.requests(20);
    assert_within!(call.rate, kbps(40.0)..kbps(80.0));
    call.link = mbps(1.0);
    call.requests(30);
    assert_within!(call.rate, kbps(930.0)..kbps(965.0));
}

#[test]
fn a_drop_and_a_rise_by_over_15_percent_go_early_and_a_smaller_rise_with_the_next_report() {
    let mut call = Call::new(Drain::Sender, mbps(20.0));
    (call.receiver).set_limits(RateLimits::default().capped(kbps(330.0)));
    let mut requests = call.requests(5);
    call.link = kbps(200.0);
    requests.extend(call.requests(1));
    assert_eq!(requests, [210.0, 294.0, 330.0, 192.0].map(kbps));
    use Timing::*;
    assert_eq!(call.timings, [Early, Early, Regular, Early]);
}

#[test]
fn loss_that_a_lower_request_does_not_end_gets_the_rate_back() {
    let mut call = Call::settled(Drain::Sender);
    call.is_lost = |seq, _| seq % 7 == 0;
    let requests = call.requests(20);
    assert_within!(requests[0], kbps(480.0)..kbps(720.0));
    assert_within!(call.rate, kbps(930.0)..kbps(1000.0));
    assert_within!(requests.len(), 2..=8);
}

#[test]
fn loss_that_it_does_end_keeps_the_rate_near_what_got_through() {
    let mut call = Call::new(Drain::Sender, mbps(20.0));
    call.is_lost = |seq, rate| rate > mbps(1.0) && seq % 4 == 0;
    call.requests(10);
    let rates: Bitrate = (0..30).map(|_| (call.requests(1), call.rate).1).sum();
    assert_within!(rates / 30.0, kbps(700.0)..mbps(1.0));
}

#[test]
fn an_outage_lowers_no_request() {
    let mut call = Call::settled(Drain::Sender);
    call.is_lost = |seq, _| (550..650).contains(&seq);
    assert_eq!(call.requests(10), []);
}

#[test]
fn a_frame_that_crawls_is_answered_before_it_is_whole() {
    let mut receiver = Receiver::new(RateLimits::default());
    let mut link_free = at(0);
    // Frames of ten packets at 2M, on a link that carries a tenth of that from frame 50 on.
    let mut packets = (0..600).filter_map(|seq| {
        let (captured, link) = (
            at(seq / 10 * 40),
            if seq < 500 { mbps(4.0) } else { kbps(200.0) },
        );
        link_free = link_free.max(captured) + bytes(1000) / link;
        let playout = captured + millis(100);
        receiver.on_packet(Arrival::media(
            link_free,
            bytes(1000),
            SeqNo(seq),
            captured,
            playout,
        ));
        Some((seq, receiver.poll(link_free, RTT, Drain::Sender)?.rate))
    });
    assert_eq!(
        packets.find(|(seq, _)| *seq >= 500),
        Some((502, kbps(192.0)))
    );
}

#[test]
fn a_sender_that_overruns_its_request_is_asked_for_less_once_the_queue_grows() {
    let mut call = Call::new(Drain::Receiver, mbps(1.2));
    (call.receiver).set_limits(RateLimits::default().capped(mbps(1.0)));
    call.requests(10);
    call.fills = 1.4;
    assert_within!(call.requests(2)[0], kbps(700.0)..kbps(900.0));
}

#[test]
fn a_jump_of_the_delay_by_an_hour_costs_seconds() {
    for drain in [Drain::Sender, Drain::Receiver] {
        let mut call = Call::settled(drain);
        call.route += secs(3600);
        assert_within!(*call.requests(20).iter().min().unwrap(), kbps(100.0)..);
        assert_within!(call.rate, kbps(800.0)..kbps(1200.0));
    }
}

#[test]
fn a_delay_that_grows_whatever_the_rate_is_a_slow_clock() {
    for (drain, seconds) in [(Drain::Receiver, 12), (Drain::Sender, 20)] {
        for drift in [0.02, 0.16, -0.02, -0.16] {
            let mut call = Call::new(drain, mbps(20.0));
            call.drift = drift;
            call.requests(seconds);
            assert_eq!(call.rate, mbps(2.5), "{drain:?} {drift}");
            call.link = mbps(1.0);
            call.requests(10);
            assert_within!(call.rate, kbps(700.0)..kbps(1200.0));
        }
    }
}

#[test]
fn a_queue_that_grows_with_the_rate_is_never_taken_for_a_clock() {
    // The sender overruns each request, so the delay keeps growing until the request is low enough.
    for fills in [1.05, 1.1, 1.2] {
        let mut call = Call::settled(Drain::Receiver);
        call.fills = fills;
        call.requests(60);
        assert_eq!(call.receiver.frames.clock.shift(), TimeDelta::ZERO);
    }
}
