//! Which SSRC is the peer's stream, and where a packet stands in it.

use vtrate_rtcp::{NtpTime, Reception, ReportBlock};
use vtrate_units::{ClockRate, RtpTime, SeqNo, Share, Ssrc, TimeDelta, Timestamp, millis, secs};

use crate::bounds::TAKEOVER_SILENCE;
use crate::rtp::Header;
use crate::wall_time::WallTime;

/// How far back packets are told from duplicates.
const MEMORY: i64 = 4096;
/// A jump this far ahead is always taken for loss. Silence allows more, in step with the packet rate.
const LEAST_JUMP: f64 = 128.0;
/// RFC 3550 section 6.4 has no block for a source that was silent since the last report. Ours are
/// frequent, so it gets blocks for this long, which tell the sender of a short outage.
const REPORTED_SILENCE: TimeDelta = secs(1);
/// With each packet, the longest gap so far counts this much less.
const GAP_MEMORY: f64 = 0.98;
/// Across a change of clock, timestamps that stray further than this from the arrivals have jumped.
const SEAMLESS: TimeDelta = millis(200);

/// How the timestamps of one clock map to media time.
#[derive(Clone, Copy, Debug)]
struct Scale {
    clock: ClockRate,
    anchor: (RtpTime, Timestamp),
}

impl Scale {
    fn media_time(self, time: RtpTime) -> Timestamp {
        self.anchor.1 + self.clock.span(time - self.anchor.0)
    }
}

/// One run of a stream, from its first packet to a restart.
#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) ssrc: Ssrc,
    scale: Scale,
    /// That before the latest change of clock, for packets that were overtaken.
    earlier_scale: Option<Scale>,
    highest: SeqNo,
    /// The timestamp of the highest packet, and when it came.
    rtp_time: RtpTime,
    pub(super) advanced: Timestamp,
    /// The last packet or report; `None` after a BYE.
    pub(super) heard: Option<Timestamp>,
    /// The longest recent time between two of those.
    pub(super) longest_gap: TimeDelta,
    /// Whether a packet has come since the last report block.
    has_news: bool,
    /// Packets per second, and the start of the second being counted.
    packet_rate: f64,
    counting_from: (Timestamp, SeqNo),
    /// One bit for each of the last [`MEMORY`] numbers.
    seen: [u64; MEMORY as usize / 64],
    pub(crate) reception: Reception,
    /// The fraction lost in the last report block.
    pub(super) reported_loss: Share,
    /// The latest sender report: a wall-clock time and the media time that matches it.
    pub(super) sync: Option<(NtpTime, Timestamp)>,
}

impl Source {
    fn new(now: Timestamp, header: &Header, clock: ClockRate) -> Self {
        let highest = SeqNo::from(header.seq) - 1;
        Self {
            ssrc: header.ssrc,
            scale: Scale {
                clock,
                anchor: (RtpTime(0), Timestamp::ZERO),
            },
            earlier_scale: None,
            highest,
            rtp_time: header.timestamp.into(),
            advanced: now,
            heard: Some(now),
            longest_gap: TimeDelta::ZERO,
            has_news: false,
            packet_rate: 0.0,
            counting_from: (now, highest),
            seen: [0; _],
            reception: Reception::new(header.ssrc, clock),
            reported_loss: Share::default(),
            sync: None,
        }
    }

    pub(super) fn highest(&self) -> SeqNo {
        self.highest
    }

    /// The timestamp of the highest packet.
    pub(super) fn latest_time(&self) -> RtpTime {
        self.rtp_time
    }

    /// The number that `wire` stands for, unless it is too far from the stream.
    pub(super) fn place(&self, now: Timestamp, wire: u16) -> Option<SeqNo> {
        let seq = self.highest.nearest(wire);
        let allowed = LEAST_JUMP + 4.0 * self.packet_rate * (now - self.advanced).secs();
        let step = seq - self.highest;
        (step > -MEMORY && step as f64 <= allowed).then_some(seq)
    }

    /// Unwraps a timestamp by the time that has passed, which may be more than half its range.
    pub(super) fn time(&self, now: Timestamp, wire: u32) -> RtpTime {
        // Packets that were held up for hours still belong to the frames from before.
        let near = self.rtp_time.nearest(wire);
        if self.scale.clock.span(near - self.rtp_time).abs() < secs(5) {
            return near;
        }
        self.expected_time(now).nearest(wire)
    }

    /// The timestamp of a frame that would arrive now.
    pub(super) fn expected_time(&self, now: Timestamp) -> RtpTime {
        self.rtp_time + self.scale.clock.ticks(now - self.advanced)
    }

    pub(super) fn clock(&self) -> ClockRate {
        self.scale.clock
    }

    /// Goes on with another clock from the packet that has the timestamp `wire`, with no jump in
    /// media time. RFC 7160 counts the step to that packet in the old clock; older senders count it
    /// in the new one, or jump (section 3.2).
    pub(super) fn switch_clock(&mut self, now: Timestamp, wire: u32, clock: ClockRate) {
        let (time, elapsed) = (self.time(now, wire), now - self.advanced);
        let steps = [self.scale.clock, clock].map(|clock| clock.span(time - self.rtp_time));
        let step = (steps.into_iter())
            .min_by_key(|step| (*step - elapsed).abs())
            .filter(|step| (*step - elapsed).abs() <= SEAMLESS);
        self.sync = self.sync.filter(|_| step.is_some());
        let anchor = (
            time,
            self.media_time(self.rtp_time) + step.unwrap_or(elapsed),
        );
        self.earlier_scale = Some(std::mem::replace(&mut self.scale, Scale { clock, anchor }));
        self.reception.set_clock(clock);
    }

    /// The media time of an overtaken packet whose clock is no longer the stream's.
    pub(super) fn earlier_media_time(&self, wire: u32, clock: ClockRate) -> Timestamp {
        let latest = self.media_time(self.rtp_time);
        match self.earlier_scale.filter(|scale| scale.clock == clock) {
            Some(scale) => {
                let switched = scale.anchor.0 + clock.ticks(self.scale.anchor.1 - scale.anchor.1);
                scale.media_time(switched.nearest(wire)).min(latest)
            }
            None => latest,
        }
    }

    /// A timestamp as a time on the sender's clock.
    pub(super) fn media_time(&self, time: RtpTime) -> Timestamp {
        self.scale.media_time(time)
    }

    /// When the sender captured what has this [media time](Self::media_time), by its latest report.
    pub(super) fn capture_time(&self, media: Timestamp) -> Option<WallTime> {
        let (wall, reported) = self.sync?;
        Some(WallTime::from_ntp(wall)? + (media - reported))
    }

    /// Notes a packet that [`Self::place`] accepted. Returns whether it is new.
    pub(super) fn note(&mut self, now: Timestamp, seq: SeqNo, time: RtpTime) -> bool {
        let bit = |seq: i64| {
            (
                seq.rem_euclid(MEMORY) as usize / 64,
                1 << seq.rem_euclid(64),
            )
        };
        if seq > self.highest {
            for passed in self.highest.0.max(seq.0 - MEMORY) + 1..=seq.0 {
                let (word, mask) = bit(passed);
                self.seen[word] &= !mask;
            }
            (self.highest, self.rtp_time, self.advanced) = (seq, time, now);
            self.hear(now);
            let (since, from) = self.counting_from;
            if now - since >= secs(1) {
                self.packet_rate = (seq - from) as f64 / (now - since).secs();
                self.counting_from = (now, seq);
            }
        }
        self.has_news = true;
        let (word, mask) = bit(seq.0);
        let new = self.seen[word] & mask == 0;
        self.seen[word] |= mask;
        new
    }

    fn hear(&mut self, now: Timestamp) {
        let gap = now - self.heard.replace(now).unwrap_or(now);
        self.longest_gap = (self.longest_gap * GAP_MEMORY).max(gap);
    }

    /// The block to send now, unless the source has left or is silent.
    pub(crate) fn report_block(&mut self, now: Timestamp) -> Option<ReportBlock> {
        let is_heard = std::mem::take(&mut self.has_news) || now - self.advanced < REPORTED_SILENCE;
        let block = (is_heard && !self.has_left()).then(|| self.reception.report_block(now))?;
        block.inspect(|block| self.reported_loss = block.loss())
    }

    pub(super) fn on_sender_report(&mut self, now: Timestamp, ntp_time: NtpTime, rtp_time: u32) {
        if !self.has_left() {
            self.hear(now);
        }
        self.reception.on_sender_report(now, ntp_time);
        self.sync = Some((ntp_time, self.media_time(self.time(now, rtp_time))));
    }

    /// Returns whether the source had not left before.
    pub(crate) fn on_bye(&mut self) -> bool {
        self.heard.take().is_some()
    }

    pub(crate) fn has_left(&self) -> bool {
        self.heard.is_none()
    }

    pub(super) fn is_live(&self, now: Timestamp) -> bool {
        self.heard.is_some() && now - self.advanced < secs(2)
    }
}

/// What to do with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    /// It belongs to the source.
    Known(SeqNo),
    /// It begins a new run, which replaces one of this SSRC, if there was any.
    Begins(SeqNo, Option<Ssrc>),
    Stray,
}

/// Holds on to one source.
#[derive(Debug, Default)]
pub(super) struct SsrcLatch {
    pub(super) source: Option<Source>,
    /// Packets that earlier runs lost.
    lost_earlier: u64,
}

impl SsrcLatch {
    /// The packet's number in the source's run, if it belongs to that.
    pub(super) fn place(&self, now: Timestamp, header: &Header) -> Option<SeqNo> {
        let source = self.source.as_ref().filter(|it| it.ssrc == header.ssrc)?;
        let silent = now - source.advanced >= TAKEOVER_SILENCE;
        // After a silence, numbers from the past mean a restart, not a late packet.
        let rewound = |seq: &SeqNo| silent && source.highest - *seq > LEAST_JUMP as i64;
        source.place(now, header.seq).filter(|seq| !rewound(seq))
    }

    /// Another run begins only once the source has left, or has been [made to](Source::on_bye).
    pub(super) fn admit(&mut self, now: Timestamp, header: &Header, clock: ClockRate) -> Admission {
        if let Some(seq) = self.place(now, header) {
            return Admission::Known(seq);
        }
        if self.source.as_ref().is_some_and(|it| !it.has_left()) {
            return Admission::Stray;
        }
        self.lost_earlier = self.lost();
        let replaced = self.source.replace(Source::new(now, header, clock));
        Admission::Begins(header.seq.into(), replaced.map(|source| source.ssrc))
    }

    pub(super) fn lost(&self) -> u64 {
        let now = self
            .source
            .as_ref()
            .map_or(0, |source| source.reception.lost());
        self.lost_earlier + now.max(0) as u64
    }
}
