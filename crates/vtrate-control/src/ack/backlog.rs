//! A model of the bottleneck's queue, from the packets that are not known to have arrived.

use std::collections::VecDeque;

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, millis};

use super::report::{Arrival, Settled};
use crate::{MediaKind, PacketId, SentPacket};

/// Beyond this many packets, the newest are merged: the link is long since taken to be down.
const MAX_PACKETS: usize = 8192;
/// Mean deviations by which a report may be later than usual. TCP's timer takes four, but a wrong
/// guess here costs only part of one frame's budget.
const LATE_DEVIATIONS: f64 = 1.5;
/// Covers the timers of both ends.
const SLACK: TimeDelta = millis(6);
/// Keeps one low reading of the capacity from excusing delay for long.
const MOST_OWN_QUEUE: TimeDelta = millis(300);
/// Audio that is booked with one video packet, at most. More means that the video was paused.
const MOST_AUDIO: DataSize = bytes(2000);

/// A video packet. TWCC does not report on audio, so that is booked with the next of these.
#[derive(Clone, Copy, Debug)]
struct Packet {
    id: PacketId,
    sent: Timestamp,
    size: DataSize,
    audio: DataSize,
    own_queue: TimeDelta,
    pacing: Bitrate,
}

#[derive(Debug, Default)]
pub(super) struct Backlog {
    packets: VecDeque<Packet>,
    size: DataSize,
    audio: DataSize,
    /// When the link should be done with all of it, at the capacity known when each packet left.
    done: Timestamp,
    /// When the newest packet that is known to have arrived left the bottleneck.
    last_departure: Timestamp,
    /// Its delay there.
    last_queue: TimeDelta,
    /// The mean time from leaving the bottleneck to being reported, for a report's first packet.
    lag: Option<TimeDelta>,
    lag_deviation: TimeDelta,
}

impl Backlog {
    pub(super) fn on_sent(
        &mut self,
        &SentPacket {
            id,
            at,
            size,
            media,
            ..
        }: &SentPacket,
        capacity: Bitrate,
        pacing: Bitrate,
    ) {
        if media == MediaKind::Audio {
            self.audio = (self.audio + size).min(MOST_AUDIO);
            return;
        }
        let audio = std::mem::take(&mut self.audio);
        self.size += size + audio;
        let own_queue =
            ((self.done - at).max(TimeDelta::ZERO) + (size + audio) / capacity).min(MOST_OWN_QUEUE);
        self.done = at + own_queue;
        let full = self.packets.len() >= MAX_PACKETS;
        match self.packets.back_mut() {
            Some(last) if full => (last.id, last.size) = (id, last.size + size + audio),
            _ => self.packets.push_back(Packet {
                id,
                sent: at,
                size,
                audio,
                own_queue,
                pacing,
            }),
        }
    }

    /// How long a packet that left now would wait behind the call's own, at the known capacity.
    pub(super) fn own_wait(&self, now: Timestamp) -> TimeDelta {
        (self.done - now).max(TimeDelta::ZERO)
    }

    /// Takes out `arrival` and all before it.
    pub(super) fn settle(&mut self, arrival: Arrival, base: TimeDelta) -> Settled {
        let mut settled = Settled::default();
        while let Some(packet) = self
            .packets
            .pop_front_if(|packet| packet.id <= arrival.sent.id)
        {
            self.size -= packet.size + packet.audio;
            (self.last_departure, self.last_queue) = (arrival.at - base, arrival.delay() - base);
            (settled.own_queue, settled.pacing) = (packet.own_queue, Some(packet.pacing));
            settled.audio += packet.audio;
            if packet.id != arrival.sent.id {
                settled.missing += packet.size;
            }
        }
        settled
    }

    /// A report came `waited` after its oldest packet left the bottleneck.
    pub(super) fn on_report(&mut self, waited: TimeDelta) {
        let lag = self.lag.get_or_insert(waited);
        // One report that was held up must not teach the sender to wait for the next, so its error
        // counts only up to TCP's four deviations, and the timers' slack either way.
        let most = self.lag_deviation * 4.0 + SLACK * 2.0;
        let error = (waited - *lag).min(most);
        // The mean has the gain of TCP's round trip, and the deviation that of RTP's jitter.
        *lag += error / 8.0;
        self.lag_deviation += (error.abs().min(most) - self.lag_deviation) / 16.0;
    }

    /// How long after a packet leaves the bottleneck its report has surely come.
    fn patience(&self) -> TimeDelta {
        self.lag.unwrap_or_default() + self.lag_deviation * LATE_DEVIATIONS + SLACK
    }

    /// When the link could have begun on the oldest packet.
    fn head(&self) -> Option<Timestamp> {
        Some(self.last_departure.max(self.packets.front()?.sent))
    }

    /// For how long the link is known to have carried nothing, beyond the oldest packet's own time.
    pub(super) fn overdue(&self, now: Timestamp, link: Bitrate) -> TimeDelta {
        let (Some(head), Some(oldest)) = (self.head(), self.packets.front()) else {
            return TimeDelta::ZERO;
        };
        (now - (head + oldest.size / link).max(oldest.sent + self.last_queue) - self.patience())
            .max(TimeDelta::ZERO)
    }

    /// What is queued now, if the link has run at `link` for as long as news of it may take, and for
    /// `grace` more.
    pub(super) fn size(&self, now: Timestamp, link: Bitrate, grace: TimeDelta) -> DataSize {
        self.head().map_or(DataSize::ZERO, |head| {
            self.size - link * (now - head).min(self.patience() + grace)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    const LINK: Bitrate = mbps(1.0);
    const BASE: TimeDelta = millis(50);

    fn arrival(id: i64, time: i64) -> Arrival {
        Arrival {
            sent: sent(id, 0),
            at: at(time),
        }
    }

    /// `count` packets sent at time zero, on a path whose reports take 100 ms.
    fn burst(count: i64) -> Backlog {
        let mut backlog = Backlog::default();
        (0..count).for_each(|id| backlog.on_sent(&sent(id, 0), LINK, LINK));
        backlog.on_report(millis(100));
        backlog
    }

    #[test]
    fn the_link_is_taken_to_run_only_for_as_long_as_news_may_take() {
        let backlog = burst(20);
        assert_eq!(backlog.patience(), millis(106));
        let sizes = [0, 40, 106, 900].map(|time| backlog.size(at(time), LINK, TimeDelta::ZERO));
        assert_eq!(sizes, [20_000, 15_000, 6750, 6750].map(bytes));
        assert_eq!(backlog.size(at(900), LINK, millis(8)), bytes(5750));
    }

    #[test]
    fn feedback_is_overdue_after_its_usual_lag_and_the_packets_own_time() {
        let mut backlog = burst(1);
        assert_eq!(backlog.overdue(at(114), LINK), TimeDelta::ZERO);
        assert_eq!(backlog.overdue(at(150), LINK), millis(36));
        backlog.settle(arrival(0, 58), BASE);
        assert_eq!(backlog.overdue(at(9000), LINK), TimeDelta::ZERO);
    }

    #[test]
    fn an_arrival_settles_the_packets_before_it() {
        let mut backlog = burst(4);
        let settled = backlog.settle(arrival(2, 74), BASE);
        assert_eq!(
            (settled.missing, settled.own_queue),
            (bytes(2000), millis(24))
        );
        assert_eq!(backlog.size(at(24), LINK, TimeDelta::ZERO), bytes(1000));
    }

    #[test]
    fn audio_is_booked_with_the_next_video_packet_up_to_a_limit() {
        let (mut backlog, mut audio) = (Backlog::default(), sent(0, 0));
        audio.media = MediaKind::Audio;
        (0..5).for_each(|_| backlog.on_sent(&audio, LINK, LINK));
        assert_eq!(backlog.size(at(0), LINK, TimeDelta::ZERO), DataSize::ZERO);
        backlog.on_sent(&sent(5, 0), LINK, LINK);
        assert_eq!(backlog.settle(arrival(5, 80), BASE).audio, MOST_AUDIO);
    }

    #[test]
    fn one_late_report_hardly_lengthens_the_wait() {
        let mut backlog = burst(1);
        backlog.on_report(secs(3));
        assert_within!(backlog.patience(), millis(107)..millis(110));
    }

    #[test]
    fn packets_beyond_the_limit_are_merged_and_still_counted() {
        let backlog = burst(MAX_PACKETS as i64 + 100);
        assert_eq!(backlog.packets.len(), MAX_PACKETS);
        assert_eq!(
            backlog.size(at(0), LINK, TimeDelta::ZERO).bytes(),
            (MAX_PACKETS + 100) * 1000
        );
    }
}
