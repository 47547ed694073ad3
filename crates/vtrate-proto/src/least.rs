//! A windowed minimum in constant memory.

use vtrate_units::{TimeDelta, Timestamp};

/// The least value of the current period and of the one before it.
#[derive(Debug)]
pub(crate) struct Least {
    period: TimeDelta,
    previous: Option<TimeDelta>,
    /// With the time at which it began.
    current: Option<(Timestamp, TimeDelta)>,
}

impl Least {
    pub(crate) fn new(period: TimeDelta) -> Self {
        Self {
            period,
            previous: None,
            current: None,
        }
    }

    pub(crate) fn add(&mut self, now: Timestamp, value: TimeDelta) {
        let (since, least) = self.current.get_or_insert((now, value));
        let age = now - *since;
        if age >= self.period {
            self.previous = Some(*least).filter(|_| age < self.period * 2.0);
            (*since, *least) = (now, value);
        }
        *least = value.min(*least);
    }

    pub(crate) fn get(&self) -> Option<TimeDelta> {
        let (_, least) = self.current?;
        Some(self.previous.map_or(least, |previous| previous.min(least)))
    }
}

#[cfg(test)]
mod tests {
    use vtrate_units::{millis, secs};

    use super::*;

    #[test]
    fn a_low_value_counts_at_once_and_for_one_or_two_periods() {
        let mut least = Least::new(secs(1));
        assert_eq!(least.get(), None);
        let path = [
            (0, 50),
            (500, 20),
            (1000, 70),
            (1900, 80),
            (2000, 90),
            (5000, 99),
        ];
        let seen = path.map(|(at, value)| {
            least.add(Timestamp::at(millis(at)), millis(value));
            least.get().unwrap()
        });
        assert_eq!(seen, [50, 20, 20, 20, 70, 99].map(millis));
    }
}
