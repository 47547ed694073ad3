//! Puts the pictures of a stream with B-frames in the order they are shown.

use std::collections::VecDeque;

use vtrate_h264::Picture;
use vtrate_h264::inspect::Header;

/// H.264 lets at most this many pictures be decoded before one that is shown earlier.
const MOST_HELD: usize = 16;
/// From one frame to the next, a count for each field.
const STEP: i64 = 2;

/// Counts the times that the order began anew, and then goes by the picture order count.
type Place = (u64, (u64, i64));

/// Holds back only as many pictures as the stream has shown to be needed, so one without B-frames
/// plays at once. Learning that may cost a few of the first B-frames.
#[derive(Default)]
pub(super) struct Order {
    restarts: u64,
    /// Of the latest pictures.
    decoded: VecDeque<Place>,
    shown: Option<Place>,
    depth: usize,
    /// The next to be shown is last.
    held: Vec<(Place, Picture)>,
}

impl Order {
    /// Takes the next picture in decoding order, and gives the one to show now.
    pub(super) fn next(&mut self, header: &Header, picture: Picture) -> Option<Picture> {
        // Only B-frames are put back. Another that seems late follows a loss.
        if !header.is_bidirectional && Some((self.restarts, header.rank)) <= self.shown {
            self.restarts += 1;
        }
        let place = (self.restarts, header.rank);
        if header.is_bidirectional {
            let ahead = self.decoded.iter().filter(|it| **it > place).count();
            self.depth = self.depth.max(ahead);
        }
        let leaves_room =
            |shown: Place| shown.1.0 == header.rank.0 && header.rank.1 - shown.1.1 > STEP;
        if header.announces_reordering && !header.follows_gap && self.shown.is_some_and(leaves_room)
        {
            self.depth = self.depth.max(1);
        }
        self.decoded.truncate(MOST_HELD - 1);
        self.decoded.push_front(place);
        if Some(place) <= self.shown {
            return None;
        }
        let at = self.held.partition_point(|(other, _)| *other > place);
        self.held.insert(at, (place, picture));
        let (place, picture) = (self.held.len() > self.depth).then(|| self.held.pop())??;
        self.shown = Some(place);
        Some(picture)
    }
}

#[cfg(test)]
mod tests {
    use vtrate_units::Resolution;

    use super::*;

    /// The counts as they come out. A negative one stands for a B-frame.
    fn shown(counts: &[i64]) -> Vec<Option<u32>> {
        let mut order = Order::default();
        let next = |count: &i64| {
            let header = Header {
                is_bidirectional: *count < 0,
                rank: (0, count.abs()),
                ..Header::default()
            };
            let picture =
                Picture::new(Resolution::new(2 * count.unsigned_abs() as u32, 2)).unwrap();
            Some(order.next(&header, picture)?.size().width / 2)
        };
        counts.iter().map(next).collect()
    }

    #[test]
    fn without_b_frames_nothing_waits_whatever_the_counts() {
        assert_eq!(shown(&[1, 2, 9, 3, 3, 4]), [1, 2, 9, 3, 3, 4].map(Some));
    }

    #[test]
    fn after_its_first_group_a_pyramid_gives_a_picture_for_each_frame() {
        let all = shown(&[1, 5, -3, -2, -4, 9, -7, -6, -8, 13, -11, -10, -12]);
        assert_eq!(all[..2], [1, 5].map(Some));
        assert_eq!(all[2..7], [None; 5]);
        assert_eq!(all[7..], [6, 7, 8, 9, 10, 11].map(Some));
    }
}
