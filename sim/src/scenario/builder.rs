//! Scenarios written in code.

use std::ops::Range;

use vtrate_units::{Bitrate, Share, TimeDelta};

use super::{Call, Change, Direction, Flow, ModelEncoder, Scenario, TcpFlow, Way};
use crate::link::Conditions;
use crate::{Phone, Trace};

impl Scenario {
    /// One call over a bottleneck of `rate`, with every other setting at its default.
    pub fn link(rate: Bitrate) -> Self {
        let name = "scenario".to_owned();
        Self {
            name,
            ..Self::default()
        }
        .with(Direction::Forward, Conditions::new().rate(rate))
    }

    /// Sets conditions that hold from the start.
    pub fn with(mut self, direction: Direction, conditions: Conditions) -> Self {
        let change = Change::of_links(direction, conditions);
        self.link.update(&change.link);
        self.return_link.update(&change.return_link);
        self
    }

    /// Sets the round-trip time of the empty path.
    pub fn rtt(self, rtt: TimeDelta) -> Self {
        self.with(Direction::Both, Conditions::new().delay(rtt / 2.0))
    }

    /// Loses this share of the forward packets at random.
    pub fn loss(self, share: Share) -> Self {
        self.with(Direction::Forward, Conditions::new().loss(share))
    }

    /// Makes the forward link follow a trace in place of its rates, and takes the trace's name.
    pub fn replaying(mut self, trace: Trace) -> Self {
        self.link.rate = None;
        self.change
            .iter_mut()
            .for_each(|change| change.link.rate = None);
        self.name.clone_from(&trace.name);
        self.trace = Some(trace);
        self
    }

    /// Steps the forward link to `rate`.
    pub fn at(self, at: TimeDelta, rate: Bitrate) -> Self {
        self.from(at, Direction::Forward, Conditions::new().rate(rate))
    }

    /// Changes conditions from `at` on.
    pub fn from(mut self, at: TimeDelta, direction: Direction, conditions: Conditions) -> Self {
        self.change.push(Change {
            at,
            ..Change::of_links(direction, conditions)
        });
        self
    }

    /// Changes conditions for a while.
    pub fn during(
        mut self,
        time: Range<TimeDelta>,
        direction: Direction,
        conditions: Conditions,
    ) -> Self {
        let (at, until) = (time.start, Some(time.end));
        self.change.push(Change {
            at,
            until,
            ..Change::of_links(direction, conditions)
        });
        self
    }

    /// Lets the seed delay every change by up to `most`.
    pub fn phase(mut self, most: TimeDelta) -> Self {
        self.phase = most;
        self
    }

    /// Changes the settings that `call` sets.
    pub fn call(mut self, call: Call) -> Self {
        self.call.update(&call);
        self
    }

    /// Puts `phone` at the far end of every call.
    pub fn calling(mut self, phone: Phone) -> Self {
        self.phone = Some(phone);
        self
    }

    /// Changes the settings that `encoder` sets.
    pub fn encoder(mut self, encoder: ModelEncoder) -> Self {
        self.encoder.update(&encoder);
        self
    }

    /// Changes the model encoder for a while.
    pub fn encoder_during(mut self, time: Range<TimeDelta>, encoder: ModelEncoder) -> Self {
        let (at, until) = (time.start, Some(time.end));
        self.change.push(Change {
            at,
            until,
            encoder,
            ..Change::default()
        });
        self
    }

    /// Adds a call. The first one added replaces the default call.
    pub fn flow(mut self, flow: Flow) -> Self {
        self.flow.push(flow);
        self
    }

    /// Adds cross traffic.
    pub fn tcp(mut self, tcp: TcpFlow) -> Self {
        self.tcp.push(tcp);
        self
    }

    /// Sets the duration.
    pub fn lasting(mut self, duration: TimeDelta) -> Self {
        self.duration = Some(duration);
        self
    }
}

impl Change {
    fn of_links(direction: Direction, conditions: Conditions) -> Self {
        let [link, return_link] = Way::BOTH.map(|way| match direction.covers(way) {
            true => conditions.clone(),
            false => Conditions::new(),
        });
        Self {
            link,
            return_link,
            ..Self::default()
        }
    }
}
