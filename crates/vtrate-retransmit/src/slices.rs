//! How small packets should be on a link whose loss grows with their size.

use std::collections::VecDeque;

use vtrate_units::{DataSize, Share, bytes};

use crate::Outcome;

/// Packets are compared only with this many neighbours, since the channel changes from frame to frame.
const GROUP: usize = 16;
/// When more packets than this await their fate, the oldest group is judged by those that have one.
const MAX_PENDING: usize = 1024;
/// Evidence fades over this many groups: half a minute of small packets at 1M.
const MEMORY: f64 = 2000.0;
/// Larger packets must fare worse by this many standard deviations before any shrink. Chance is tried
/// anew with each group, so it is more than a single test would need.
const CONVINCING: f64 = 3.5;
/// They stay small until the evidence has fallen to this.
const DOUBTFUL: f64 = 1.5;
/// A loss per byte this many standard deviations above the estimate is ruled out.
const RULED_OUT: f64 = 2.0;
/// What one more slice costs the encoder, in its header and in the prediction that it cuts off. Foreman
/// loses 0.26 dB at 1M between slices of 512 and 128 bytes, which is about this much a slice.
const SLICE_COST: DataSize = bytes(8);
/// Every packet also costs feedback and CPU time, which no budget shows.
const SMALLEST: DataSize = bytes(128);

#[derive(Clone, Copy, Debug)]
struct Sent {
    number: u64,
    size: DataSize,
    outcome: Option<Outcome>,
}

/// Shrinks slices as bit errors grow, and leaves them alone where packets are lost whatever their size.
///
/// It tells the two apart by whether the larger packets among neighbours are lost more often. A frame's
/// last slice is mostly short, which is contrast enough. With a loss of `b` per byte and an
/// overhead of `h` per packet, packets of about `sqrt(h / b)` deliver the most.
#[derive(Clone, Debug, Default)]
#[doc(alias("BER", "packet size"))]
pub struct SliceSizer {
    pending: VecDeque<Sent>,
    /// The covariance of size and loss, what chance alone gives as its variance, and what a loss of
    /// one per byte would make of it.
    excess: f64,
    variance: f64,
    leverage: f64,
    /// The variance that the groups have shown. It is the larger one where losses come in runs.
    scatter: f64,
    is_convinced: bool,
}

impl SliceSizer {
    /// Notes a transmission. Numbers must rise.
    pub fn on_sent(&mut self, number: u64, size: DataSize) {
        if self.pending.len() == MAX_PENDING {
            self.judge_group();
        }
        let outcome = None;
        self.pending.push_back(Sent {
            number,
            size,
            outcome,
        });
    }

    /// Notes what became of one.
    pub fn on_outcome(&mut self, number: u64, outcome: Outcome) {
        if let Ok(at) = self
            .pending
            .binary_search_by_key(&number, |sent| sent.number)
        {
            self.pending[at].outcome = Some(outcome);
        }
        // Fates come nearly in order, so one that is still open two groups later will stay so.
        while (self.pending.iter().skip(2 * GROUP).take(GROUP))
            .any(|sent| sent.outcome == Some(Outcome::Lost))
            || (self.pending.len() >= GROUP
                && self
                    .pending
                    .range(..GROUP)
                    .all(|sent| sent.outcome.is_some()))
        {
            self.judge_group();
        }
    }

    fn judge_group(&mut self) {
        let [mut count, mut lost, mut sizes, mut squares, mut lost_sizes] = [0.0; 5];
        for sent in self.pending.drain(..GROUP) {
            let Some(outcome) = sent.outcome else {
                continue;
            };
            let (size, is_lost) = (
                sent.size.bytes() as f64,
                f64::from(outcome == Outcome::Lost),
            );
            (count, lost) = (count + 1.0, lost + is_lost);
            (sizes, squares) = (sizes + size, squares + size * size);
            lost_sizes += size * is_lost;
        }
        if count < 2.0 {
            return;
        }
        let (loss, spread) = (lost / count, (squares - sizes * sizes / count).max(0.0));
        let kept = 1.0 - MEMORY.recip();
        let excess = lost_sizes - loss * sizes;
        self.excess = self.excess * kept + excess;
        self.scatter = self.scatter * kept + excess * excess;
        self.variance = self.variance * kept + loss * (1.0 - loss) * spread * count / (count - 1.0);
        self.leverage = self.leverage * kept + (1.0 - loss) * spread;
        let needed = if self.is_convinced {
            DOUBTFUL
        } else {
            CONVINCING
        };
        self.is_convinced = self.excess > needed * self.deviation();
    }

    fn deviation(&self) -> f64 {
        self.variance.max(self.scatter).sqrt()
    }

    /// The size for slices that may have up to `largest`, where each packet costs `header` more.
    /// It is `largest` halved some times, so that it seldom changes, and not under 128 bytes.
    pub fn size(&self, largest: DataSize, header: DataSize) -> DataSize {
        match self.is_convinced {
            true => best_size(self.excess / self.leverage, largest, header),
            false => largest,
        }
    }

    /// Whether smaller packets might pay on a link with this `loss`, and the packets so far neither
    /// show that nor rule it out. A sender whose packets are all of a size should then send a few
    /// smaller ones.
    pub fn is_in_doubt(&self, loss: Share, largest: DataSize, header: DataSize) -> bool {
        let if_all_bits = -(1.0 - loss.get()).ln() / largest.bytes() as f64;
        let at_most = (self.excess + RULED_OUT * self.deviation()) / self.leverage;
        !self.is_convinced && best_size(if_all_bits.min(at_most), largest, header) < largest
    }
}

/// Halves `largest` for as long as that delivers more, with a loss of `per_byte`.
fn best_size(per_byte: f64, largest: DataSize, header: DataSize) -> DataSize {
    let delivered = |slice: DataSize| {
        (slice - SLICE_COST) / (slice + header) * (-per_byte * slice.bytes() as f64).exp()
    };
    let mut size = largest;
    loop {
        let half = bytes(size.bytes() / 2).max(SMALLEST);
        if half >= size || delivered(half) <= delivered(size) {
            return size;
        }
        size = half;
    }
}
