use std::collections::VecDeque;

use vtrate_units::SeqNo;

use super::*;
use crate::send_log::SendLog;
use crate::testing::*;

const TICK: TimeDelta = millis(10);

/// A sender that sends a packet each tick, a bottleneck, and a phone that reports every 5 s.
struct Call {
    reports: ReceiverReports,
    log: SendLog,
    now: Timestamp,
    link: Bitrate,
    rtt: TimeDelta,
    /// The longest wait at the bottleneck, and whether the socket refuses what would wait longer.
    depth: TimeDelta,
    local: bool,
    /// Every packet whose number is a multiple of this is lost behind the bottleneck.
    lose_every: i64,
    /// The share of its target that the encoder makes.
    fill: f64,
    /// Changes each report, or loses it.
    phone: fn(ReceiverReport) -> Option<ReceiverReport>,
    link_free: Timestamp,
    /// When the news of each packet could be back, its number, and when it left.
    under_way: VecDeque<(Timestamp, i64, Timestamp)>,
    /// The newest packet that has arrived, that of the last report, and how many came in between.
    heard: (i64, i64, u64),
    /// The last 250 ms mark that has arrived, as a sender report would: when it left and its RTT.
    echo: Option<(Timestamp, TimeDelta)>,
}

/// What some seconds of a call were like.
struct Spell {
    /// The mean target, as a share of the link.
    used: f64,
    lowest: Bitrate,
    longest_queue: TimeDelta,
    dropped: Share,
}

impl Call {
    fn on(link: Bitrate) -> Self {
        Self {
            reports: ReceiverReports::new(RateLimits::default()),
            log: SendLog::default(),
            now: at(0),
            link,
            rtt: millis(100),
            depth: secs(10),
            local: false,
            lose_every: i64::MAX,
            fill: 1.0,
            phone: Some,
            link_free: at(0),
            under_way: VecDeque::new(),
            heard: (0, 0, 0),
            echo: None,
        }
    }

    /// Just after the report at 30 s.
    fn settled(link: Bitrate) -> Self {
        let mut call = Self::on(link);
        call.runs(30.0);
        call
    }

    fn rate(&self) -> (Bitrate, Reason) {
        self.reports.rate(self.now)
    }

    fn queue(&self) -> TimeDelta {
        (self.link_free - self.now).max(TimeDelta::ZERO)
    }

    fn runs(&mut self, seconds: f64) -> Spell {
        let ticks = (seconds * 100.0).round() as u64;
        let (mut sum, mut lowest) = (Bitrate::ZERO, Bitrate::MAX);
        let (mut longest_queue, mut dropped) = (TimeDelta::ZERO, 0);
        for _ in 0..ticks {
            let target = self.rate().0;
            (sum, lowest) = (sum + target, lowest.min(target));
            longest_queue = longest_queue.max(self.queue());
            dropped += u64::from(self.queue() > self.depth);
            self.send(target);
            self.now += TICK;
            self.hear();
        }
        Spell {
            used: sum / self.link / ticks as f64,
            lowest,
            longest_queue,
            dropped: Share::of(dropped, ticks),
        }
    }

    fn send(&mut self, target: Bitrate) {
        let seq = (self.now.since_origin() / TICK).round() as i64 + 1;
        let packet = SentPacket {
            seq: Some(SeqNo(seq)),
            at: self.now,
            size: target * self.fill * TICK,
            ..sent(seq, 0)
        };
        self.reports.on_target(self.now, target);
        self.reports.on_sent(&packet);
        self.log.on_sent(&packet);
        if self.queue() <= self.depth {
            self.link_free = self.link_free.max(self.now) + packet.size / self.link;
            if seq % self.lose_every != 0 {
                (self.under_way).push_back((self.link_free + self.rtt, seq, self.now));
            }
        } else if self.local {
            self.reports.on_refused(self.now, packet.size);
        }
    }

    fn hear(&mut self) {
        while let Some((back, seq, left)) = self.under_way.pop_front_if(|it| it.0 <= self.now) {
            self.heard = (seq, self.heard.1, self.heard.2 + 1);
            self.echo = (seq % 25 == 1).then_some((left, back - left)).or(self.echo);
        }
        if self.now.since_origin().micros() % secs(5).micros() != 0 {
            return;
        }
        let (highest, before, arrived) = self.heard;
        self.heard = (highest, highest, 0);
        let expected = (highest - before) as u64;
        let mut report = ReceiverReport::new(Share::of(expected - arrived, expected), millis(2));
        (report.sender_report_sent, report.rtt) = self.echo.unzip();
        report.highest_seq = Some(SeqNo(highest));
        if let Some(report) = (self.phone)(report) {
            let progress = report.highest_seq.and_then(|seq| self.log.on_report(seq));
            self.reports.on_report(self.now, &report, progress, None);
        }
    }
}

#[test]
fn three_reports_take_the_rate_from_150k_to_a_megabit() {
    let mut call = Call::on(mbps(5.0));
    call.runs(4.9);
    assert_eq!(call.rate(), (kbps(150.0), Reason::Starting));
    call.runs(10.1);
    assert_within!(call.rate().0, kbps(950.0)..mbps(1.3));
}

#[test]
fn a_fast_link_gets_the_apps_maximum() {
    assert_eq!(Call::settled(mbps(5.0)).runs(20.0).lowest, mbps(2.5));
}

#[test]
fn a_steady_link_is_nearly_filled_and_a_probe_queues_little() {
    for link in [kbps(250.0), kbps(700.0), mbps(2.0)] {
        let steady = Call::settled(link).runs(60.0);
        assert_within!(steady.used, 0.9..0.97);
        assert_within!(steady.longest_queue, millis(50)..millis(250));
    }
}

#[test]
fn a_probe_comes_just_before_the_report_and_ends_if_that_is_lost() {
    let mut call = Call::on(mbps(5.0));
    call.runs(10.0);
    call.phone = |_| None;
    let before = call.rate();
    call.runs(3.5);
    assert_eq!(call.rate(), before);
    call.runs(1.4);
    assert_eq!(call.rate().1, Reason::Probing);
    assert_within!(call.rate().0 / before.0, 2.0..3.4);
    call.runs(0.3);
    assert_eq!(call.rate(), before);
}

#[test]
fn one_report_after_a_drop_gives_the_new_rate_and_the_backlog() {
    let were_exact = [1.0, 1.5, 2.0, 2.5, 3.0].map(|late| {
        let mut call = Call::settled(mbps(1.2));
        call.runs(5.0 - late);
        call.link = kbps(600.0);
        call.runs(late);
        let (backlog, found) = (call.queue(), call.reports.link() / call.link);
        assert_within!(backlog.secs() / late, 0.7..1.3);
        assert_eq!(call.rate().1, Reason::Undershoot);
        // A report that follows a sender report too closely cannot time the link. The next one does.
        let is_exact = (0.9..1.1).contains(&found);
        assert_within!(found, 0.65..1.5);
        call.runs(if is_exact { backlog.secs() * 1.4 } else { 9.0 });
        assert_within!(call.queue(), ..millis(150));
        is_exact
    });
    assert_within!(were_exact.iter().filter(|it| **it).count(), 3..);
}

#[test]
fn either_the_sequence_number_or_the_round_trip_is_enough() {
    let without_lsr = |report| {
        Some(ReceiverReport {
            rtt: None,
            sender_report_sent: None,
            ..report
        })
    };
    let without_seq = |report| {
        Some(ReceiverReport {
            highest_seq: None,
            ..report
        })
    };
    for phone in [without_lsr, without_seq] {
        let mut call = Call::on(mbps(1.2));
        call.phone = phone;
        call.runs(32.0);
        call.link = kbps(500.0);
        call.runs(18.0);
        let later = call.runs(30.0);
        assert_within!(later.used, 0.8..1.0);
        assert_within!(later.longest_queue, ..millis(500));
    }
}

#[test]
fn a_rise_is_found_within_five_reports() {
    let mut call = Call::settled(kbps(400.0));
    call.link = mbps(1.6);
    assert_within!(call.runs(25.0).longest_queue, ..millis(1400));
    assert_within!(call.runs(10.0).used, 0.85..1.0);
}

#[test]
fn random_loss_costs_nothing_from_the_start_and_one_report_later_on() {
    let mut lossy = Call::on(mbps(1.0));
    lossy.lose_every = 8;
    lossy.runs(30.0);
    assert_within!(lossy.runs(30.0).used, 0.88..1.0);

    let mut call = Call::settled(mbps(1.0));
    call.runs(5.0);
    call.lose_every = 8;
    call.runs(20.0);
    assert_within!(call.runs(30.0).used, 0.85..1.0);
}

#[test]
fn a_bottleneck_with_no_queue_is_not_overrun() {
    let mut call = Call::on(kbps(800.0));
    call.depth = millis(10);
    call.runs(40.0);
    let later = call.runs(120.0);
    assert_within!(later.used, 0.8..1.0);
    assert_within!(later.dropped, ..percent(2.0));
}

#[test]
fn a_longer_route_is_accepted_and_the_rate_restored() {
    let mut call = Call::settled(mbps(1.0));
    call.rtt = millis(400);
    assert_within!(call.runs(20.0).used, 0.6..0.9);
    assert_within!(call.runs(30.0).used, 0.85..1.0);
}

#[test]
fn a_queue_at_the_first_report_is_not_taken_for_the_path() {
    let limits = RateLimits::new(kbps(150.0), mbps(1.0), mbps(2.5)).unwrap();
    let mut call = Call::on(kbps(600.0));
    call.reports = ReceiverReports::new(limits);
    call.runs(20.0);
    assert_within!(call.runs(20.0).longest_queue, ..millis(300));
}

#[test]
fn a_link_under_the_minimum_gets_less_than_that() {
    let steady = Call::settled(kbps(100.0)).runs(30.0);
    assert_within!(steady.used, 0.8..1.0);
    assert_within!(steady.longest_queue, ..millis(300));
}

#[test]
fn a_frugal_encoder_gets_a_higher_target_and_an_idle_one_does_not() {
    let mut call = Call::on(mbps(1.0));
    call.fill = 0.7;
    call.runs(50.0);
    assert_within!(call.runs(30.0).used * call.fill, 0.85..1.0);

    let mut call = Call::on(mbps(1.0));
    call.fill = 0.2;
    call.runs(60.0);
    assert_eq!(call.rate(), (kbps(300.0), Reason::AppLimited));
}

#[test]
fn a_still_picture_that_begins_to_move_does_not_overrun_the_link() {
    let mut call = Call::settled(mbps(1.0));
    call.fill = 0.1;
    call.runs(43.0);
    call.fill = 1.0;
    assert_within!(call.runs(20.0).longest_queue, ..millis(500));
}

#[test]
fn a_long_path_is_soon_filled() {
    let mut call = Call::on(mbps(1.5));
    call.rtt = millis(640);
    call.runs(40.0);
    assert_within!(call.runs(20.0).used, 0.85..1.0);
}

#[test]
fn refusals_lower_the_rate_before_any_report_and_their_loss_is_not_answered_twice() {
    let mut call = Call::settled(mbps(1.2));
    (call.local, call.depth, call.link) = (true, millis(500), kbps(400.0));
    call.runs(1.0);
    assert_eq!(call.rate().1, Reason::Undershoot);
    assert_within!(call.reports.link(), kbps(360.0)..kbps(440.0));
    call.runs(4.0);
    assert_within!(call.queue(), ..millis(50));
    assert_within!(call.runs(10.0).used, 0.85..1.0);
}

#[test]
fn a_single_refusal_halves_the_rate_for_half_a_second() {
    let mut call = Call::settled(mbps(1.2));
    call.runs(2.0);
    let (before, _) = call.rate();
    call.reports.on_refused(call.now, bytes(1000));
    assert_eq!(call.runs(0.5).lowest, before / 2.0);
    assert_eq!(call.rate().0, before);
}

#[test]
fn silence_halves_the_rate_every_three_intervals_down_to_the_minimum() {
    let call = Call::settled(mbps(1.2));
    let after = |time| call.reports.rate(call.now + secs(time));
    let (rate, _) = after(14);
    assert_within!(rate, mbps(1.0)..mbps(1.2));
    assert_eq!(
        [16, 31, 300].map(after),
        [rate / 2.0, rate / 4.0, kbps(150.0)].map(|rate| (rate, Reason::NoFeedback))
    );
}

#[test]
fn with_no_reports_the_rate_rises_to_a_named_bandwidth_unless_the_socket_refuses() {
    let call = |named, link| {
        let mut call = Call::on(link);
        (call.phone, call.local, call.depth) = (|_| None, true, millis(500));
        call.reports.set_named_bandwidth(named);
        call.runs(8.0);
        assert_eq!(call.rate().0, kbps(150.0));
        call.runs(20.0);
        assert_eq!(call.rate().1, Reason::NoFeedback);
        call.rate().0
    };
    assert_eq!(call(None, mbps(2.0)), kbps(150.0));
    assert_eq!(call(Some(mbps(1.0)), mbps(2.0)), kbps(920.0));
    assert_within!(call(Some(mbps(1.0)), kbps(500.0)), kbps(350.0)..kbps(500.0));
}

#[test]
fn a_slow_peers_request_raises_the_rate_only_a_little() {
    let mut call = Call::on(mbps(5.0));
    call.runs(5.0);
    call.reports.on_request(call.now, mbps(2.0));
    assert_eq!(call.rate().0, kbps(345.0));
}

#[test]
fn the_rate_recovers_from_reports_that_lie() {
    let lies: [fn(ReceiverReport) -> Option<ReceiverReport>; 3] = [
        |report| {
            Some(ReceiverReport {
                loss: Share::ONE,
                ..report
            })
        },
        |report| {
            Some(ReceiverReport {
                rtt: Some(secs(3600)),
                highest_seq: None,
                ..report
            })
        },
        |report| {
            Some(ReceiverReport {
                rtt: Some(TimeDelta::ZERO),
                highest_seq: Some(SeqNo(9)),
                jitter: TimeDelta::MAX,
                ..report
            })
        },
    ];
    for lie in lies {
        let mut call = Call::settled(mbps(1.0));
        call.phone = lie;
        call.runs(15.0);
        call.phone = Some;
        call.runs(75.0);
        let later = call.runs(30.0);
        assert_within!(later.used, 0.85..1.0);
        assert_within!(later.longest_queue, ..millis(300));
    }
}
