//! Links that somebody changes while the call runs.

use vtrate_units::{Bitrate, Share, TimeDelta, Timestamp};

use super::Testbed;
use crate::link::{FASTEST, LinkState};
use crate::scenario::Way;

/// Each change holds from `now` on, in place of whatever the scenario or its trace has planned for
/// that value. The figures of [`Self::finish`] still take the capacity from the scenario.
impl Testbed {
    /// Makes the packets that wait in a plain queue follow a later [`Self::set_rate`] too. Without
    /// this, and behind a token bucket, their way is settled as they enter. Call it before any is sent.
    #[must_use]
    pub fn live(mut self) -> Self {
        self.links[Way::Forward as usize].settle_late();
        self
    }

    /// Sets the forward link's rate.
    pub fn set_rate(&mut self, now: Timestamp, rate: Bitrate) {
        self.catch_up(now);
        self.links[Way::Forward as usize].set_rate(self.now, rate.min(FASTEST));
    }

    /// Sets the delay each way.
    pub fn set_delay(&mut self, now: Timestamp, delay: TimeDelta) {
        self.catch_up(now);
        for link in &mut self.links {
            link.change(|state| state.delay = delay.max(TimeDelta::ZERO));
        }
    }

    /// Sets the forward link's random loss.
    pub fn set_loss(&mut self, now: Timestamp, loss: Share) {
        self.catch_up(now);
        self.links[Way::Forward as usize].change(|state| state.loss = loss);
    }

    /// The forward link's delay behind its bottleneck.
    pub fn delay(&self, now: Timestamp) -> TimeDelta {
        self.forward(now).delay
    }

    /// The forward link's random loss.
    pub fn loss(&self, now: Timestamp) -> Share {
        self.forward(now).loss
    }

    fn forward(&self, now: Timestamp) -> &LinkState {
        self.links[Way::Forward as usize].state(now)
    }

    /// What has had its turn by `now` is no business of a change.
    fn catch_up(&mut self, now: Timestamp) {
        self.now = self.now.max(now);
        for way in Way::BOTH {
            self.links[way as usize].advance(self.now, self.logs.of(way));
        }
    }
}

#[cfg(test)]
mod tests {
    use vtrate_units::{assert_within, kbps, mbps, millis, secs};

    use super::*;
    use crate::{Aqm, Conditions, Direction, Scenario};

    fn at(time: i64) -> Timestamp {
        Timestamp::at(millis(time))
    }

    /// Each takes 10 ms at 1 Mbit/s.
    fn send(testbed: &mut Testbed, time: i64, way: Way, count: usize) {
        (0..count).for_each(|_| testbed.send(at(time), 0, way, vec![0x80; 1222].into()));
    }

    /// In ms, until nothing is on its way.
    fn arrivals(testbed: &mut Testbed) -> Vec<i64> {
        let mut times = Vec::new();
        while let due = testbed.next_timeout()
            && due < Timestamp::MAX
        {
            let time = due.since_origin().millis().round() as i64;
            times.extend(testbed.poll(due).map(|_| time));
        }
        times
    }

    fn live(scenario: Scenario) -> Testbed {
        let scenario = scenario.rtt(TimeDelta::ZERO).lasting(secs(1));
        scenario.simulate().testbed().unwrap().live()
    }

    #[test]
    fn packets_that_wait_follow_a_new_rate() {
        for aqm in [Aqm::None, Aqm::Codel] {
            for (rate, times) in [(500.0, [10, 20, 40, 60]), (2000.0, [10, 20, 25, 30])] {
                let queue = Conditions::new().aqm(aqm);
                let mut testbed = live(Scenario::link(mbps(1.0)).with(Direction::Forward, queue));
                send(&mut testbed, 0, Way::Forward, 4);
                testbed.set_rate(at(19), kbps(rate));
                let arrived = arrivals(&mut testbed);
                assert_eq!(arrived.len(), 4);
                for (real, worked) in arrived.into_iter().zip(times) {
                    assert_within!(real, worked - 1..worked + 2);
                }
                assert_eq!(testbed.link_rate(at(100)), kbps(rate));
            }
        }
    }

    #[test]
    fn a_change_outlasts_the_scenario_and_its_plans() {
        let mut testbed = live(Scenario::link(mbps(2.0)).at(millis(500), kbps(100.0)));
        testbed.set_rate(at(100), mbps(1.0));
        testbed.set_delay(at(100), millis(30));
        send(&mut testbed, 5000, Way::Forward, 100);
        let arrived = arrivals(&mut testbed);
        // One on the wire, and the queue's 300 ms.
        assert_eq!((arrived[0], arrived.len()), (5040, 31));
        assert_within!(testbed.queue_delay(), millis(299)..millis(301));

        testbed.set_loss(at(6000), Share::ONE);
        send(&mut testbed, 6000, Way::Forward, 5);
        send(&mut testbed, 6000, Way::Return, 1);
        assert_eq!(arrivals(&mut testbed), [6030]);
        let now = at(7000);
        assert_eq!(testbed.delay(now), millis(30));
        assert_eq!(testbed.loss(now), Share::ONE);
    }

    #[test]
    fn a_link_that_was_down_for_good_comes_back() {
        let mut testbed = live(Scenario::link(mbps(1.0)));
        send(&mut testbed, 0, Way::Forward, 3);
        testbed.set_rate(at(5), Bitrate::ZERO);
        assert_eq!(arrivals(&mut testbed), [10]);
        testbed.set_rate(at(500), mbps(1.0));
        assert_eq!(arrivals(&mut testbed), [515, 525]);
    }
}
