//! The jitter buffer of one run of the peer's video.

use vtrate_control::tmmbr::Arrival;
use vtrate_units::{DataSize, RtpTime, SeqNo, TimeDelta, Timestamp, millis};

use super::assembly::Assembly;
use super::catch_up::CatchUp;
use super::frame::Frame;
use super::gaps::Place;
use super::media::Media;
use super::prospect::Prospect;
use super::references::References;
use super::release::{Action, Buffer, Chain};
use super::smear::Smear;
use super::timeline::{Timeline, Times};
use crate::config::VideoCodec;
use crate::context::Context;
use crate::event::{DropCause, Event};
use crate::frame::{FrameKind, Integrity, Presentation, VideoFrame};
use crate::orientation::Orientation;
use crate::payload::Formats;
use crate::receive::playout::{Pace, Playout, PlayoutConfig};
use crate::receive::source::Source;
use crate::repair_policy::RepairPolicy;
use crate::rtp::Reliance;
use crate::rtt::Reordering;
use crate::stats::ReceivedStats;

/// With no playout margin a receiver could never ask for more. Each step up stakes at least this, which
/// the picture pays only if the step fails. On `step`, 30 ms regain the link in 4.5 s and 55 ms in 3.2 s.
/// Frames wait for it only if `Config::min_playout_delay` is as long.
const UPSWITCH_MARGIN: TimeDelta = millis(55);

#[derive(Debug)]
pub(in crate::receive) struct JitterBuffer {
    pub(super) policy: RepairPolicy,
    assembly: Assembly,
    timeline: Timeline,
    /// Of the packet that was inserted last.
    times: Times,
    pub(in crate::receive) playout: Playout,
    catch_up: CatchUp,
    /// Since when all frames handed out so far could have been decoded.
    ready_since: Option<Timestamp>,
    pub(super) reordering: Reordering,
    chain: Chain,
    /// Of the last frame that was handed out.
    codec: Option<VideoCodec>,
    /// As of the last frame that was handed out or given up. A peer need not repeat it.
    pub(super) orientation: Option<Orientation>,
    smear: Smear,
    /// The last frame that was handed out without its end. The rest of it is no frame of its own.
    cut_short: Option<RtpTime>,
    /// Since when the picture has been frozen or damaged in a way that only a keyframe or a
    /// recovery frame mends.
    spoiled: Option<Timestamp>,
    pub(super) references: References,
    /// The last packet of the latest frame handed out, until the monitor has been told.
    pub(super) played: Option<SeqNo>,
    due: Option<Timestamp>,
}

impl JitterBuffer {
    pub(super) fn new(config: PlayoutConfig, policy: RepairPolicy) -> Self {
        Self {
            policy,
            assembly: Assembly::default(),
            timeline: Timeline::default(),
            times: Times::default(),
            playout: Playout::new(config),
            catch_up: CatchUp::default(),
            ready_since: None,
            reordering: Reordering::default(),
            chain: Chain::Broken,
            codec: None,
            orientation: None,
            smear: Smear::default(),
            cut_short: None,
            spoiled: None,
            references: References::default(),
            played: None,
            due: None,
        }
    }

    pub(super) fn insert(
        &mut self,
        media: &Media,
        stats: &mut ReceivedStats,
        cx: &mut Context,
    ) -> Place {
        let (now, seq, reliance) = (media.at, media.seq, media.tag.reliance);
        let reordering = self.reordering.allowance(&cx.rtt);
        if let Some(reading) = media.reading {
            self.times = self.timeline.place(media, reading.info.contents, cx);
            self.playout.shift = self.timeline.shift();
        }
        let missing_before = self.assembly.gaps.count();
        let mut place = self.assembly.gaps.note(now, seq, reordering);
        if place == Place::TooFar {
            self.clear(now, DropCause::Incomplete, stats, cx);
            self.assembly.gaps.note(now, seq, reordering);
            place = Place::OpensGap;
        }
        if place == Place::Unwanted {
            return place;
        }
        if matches!(place, Place::Next | Place::OpensGap) {
            let lost = self.assembly.gaps.count().saturating_sub(missing_before);
            self.smear.on_packet(now, media.tag.rtp_time, lost);
        }
        if let Some(mut part) = media
            .part(self.times.steady)
            .filter(|it| Some(it.rtp_time) != self.cut_short)
        {
            if reliance == Reliance::Confirmed && self.mends(FrameKind::Recovery) {
                part.info.kind = FrameKind::Recovery;
            }
            (self.playout).on_packet(now, part.time);
            self.assembly.insert(now, part);
        } else if media.tag.marker {
            self.assembly.on_bare_marker(seq, media.tag.rtp_time);
        }
        self.assembly.complete_around(seq, |frame| {
            let (rtp_time, size) = (frame.rtp_time, frame.size);
            self.playout.on_complete(now, frame.time);
            cx.events.push(Event::FrameArrived { rtp_time, size });
        });
        place
    }

    /// What the packet that was inserted last tells the rate requests.
    pub(super) fn arrival(&self, media: &Media, size: DataSize) -> Arrival {
        let (at, seq, playout) = (media.at, media.seq, &self.playout);
        if media.reading.is_none() {
            return Arrival::padding(at, size, seq);
        }
        let planned = playout.time(self.times.steady, at) + playout.short_of(UPSWITCH_MARGIN);
        Arrival::media(at, size, seq, self.times.decode, planned)
    }

    /// Gives up all that is held or awaited.
    pub(super) fn clear(
        &mut self,
        now: Timestamp,
        cause: DropCause,
        stats: &mut ReceivedStats,
        cx: &mut Context,
    ) {
        while !self.assembly.frames.is_empty() {
            self.drop_head(now, cause, stats, cx);
        }
        self.assembly.restart();
        self.due = None;
        self.break_chain(now);
    }

    fn drop_head(
        &mut self,
        now: Timestamp,
        cause: DropCause,
        stats: &mut ReceivedStats,
        cx: &mut Context,
    ) {
        if let Some(frame) = self.assembly.discard() {
            let rtp_time = frame.rtp_time;
            self.orientation = frame.orientation.or(self.orientation);
            stats.frames_dropped += 1;
            cx.events.push(Event::FrameDropped { rtp_time, cause });
            self.break_chain(now);
        }
    }

    /// Hands out nothing more until a keyframe.
    pub(in crate::receive) fn break_chain(&mut self, now: Timestamp) {
        self.chain = Chain::Broken;
        self.spoil(now);
    }

    /// Wants a keyframe from `now` on, but goes on handing out frames.
    pub(super) fn spoil(&mut self, now: Timestamp) {
        self.spoiled = Some(self.spoiled.map_or(now, |earlier| earlier.min(now)));
    }

    /// The decoder cannot go on from anything that it has.
    pub(super) fn need_keyframe(&mut self, now: Timestamp) {
        self.references = References::default();
        self.spoil(now);
    }

    /// The app has decoded a frame. One that follows damage is no reference.
    pub(super) fn on_decoded(&mut self, frame: RtpTime) {
        if self.spoiled.is_none() && matches!(self.chain, Chain::Reaches(last) if frame <= last) {
            self.references.on_decoded(frame);
        }
    }

    /// Tells `each` of the missing packets that parity newly `covers`.
    pub(super) fn find_covered(&mut self, covers: impl Fn(SeqNo) -> bool, each: impl FnMut(SeqNo)) {
        self.assembly.gaps.find_covered(covers, each);
    }

    fn mends(&self, kind: FrameKind) -> bool {
        match kind {
            FrameKind::Key => true,
            FrameKind::Recovery => self.references.decoded().is_some(),
            FrameKind::Delta => false,
        }
    }

    pub(super) fn is_spoiled(&self) -> bool {
        self.spoiled.is_some()
    }

    /// From when on a keyframe should be asked for. One that is on its way is given its chance.
    pub(super) fn wants_keyframe(&self) -> Option<Timestamp> {
        let coming = || (self.assembly.frames.iter()).any(|frame| self.mends(frame.kind));
        self.spoiled.filter(|_| !coming())
    }

    pub(super) fn due(&self) -> Option<Timestamp> {
        self.due
    }

    /// Has the frames looked at again at once.
    pub(super) fn wake(&mut self, now: Timestamp) {
        self.due = Some(now);
    }

    /// Hands out or gives up the frames whose time has come.
    pub(super) fn play_out(
        &mut self,
        now: Timestamp,
        (prospect, source): (Prospect, Option<&Source>),
        formats: &mut Formats,
        stats: &mut ReceivedStats,
        cx: &mut Context,
    ) {
        self.playout.pace = match prospect {
            Prospect::UntilNextFrame => Pace::AtOnce,
            _ => Pace::Even,
        };
        // Held back until it is known whether a newer frame follows at once.
        let mut ready: Option<VideoFrame> = None;
        loop {
            let step = self.view(prospect, cx).next_step();
            self.due = step.map(|(at, _)| at);
            let integrity = match step.filter(|(at, _)| *at <= now) {
                None => break,
                Some((_, Action::Drop(cause))) => {
                    self.drop_head(now, cause, stats, cx);
                    continue;
                }
                Some((_, Action::Play)) => None,
                Some((_, Action::Conceal(integrity))) => Some(integrity),
            };
            let presentation = self.note_smear(now, prospect, cx);
            let Some((frame, data)) = self.assembly.take(formats) else {
                break;
            };
            self.chain = Chain::Reaches(frame.rtp_time);
            self.codec = Some(frame.codec);
            self.orientation = frame.orientation.or(self.orientation);
            self.played = Some(frame.last);
            let is_cut_short = integrity.is_some() && !self.assembly.is_ended(&frame);
            self.cut_short = is_cut_short.then_some(frame.rtp_time);
            self.note_timing(now, &frame);
            if self.mends(frame.kind) {
                self.spoiled = None;
            }
            if integrity.is_some() && !self.policy.mirrors(cx) {
                self.spoil(now);
            }
            let frame = VideoFrame {
                data,
                kind: match frame.kind {
                    FrameKind::Recovery => FrameKind::Delta,
                    other => other,
                },
                codec: frame.codec,
                orientation: self.orientation,
                rtp_time: frame.rtp_time,
                captured: source.and_then(|it| it.capture_time(it.media_time(frame.rtp_time))),
                integrity: integrity.unwrap_or(Integrity::Whole),
                presentation,
                arrived: frame.arrived,
                playout: now,
            };
            if let Some(mut overtaken) = ready.replace(frame) {
                if presentation == Presentation::Show {
                    overtaken.presentation = Presentation::DecodeOnly;
                }
                hand_out(overtaken, stats, cx);
            }
        }
        if let Some(frame) = ready {
            hand_out(frame, stats, cx);
        }
    }

    /// Books what the oldest frame does to the picture, and says whether to show it.
    fn note_smear(&mut self, now: Timestamp, prospect: Prospect, cx: &Context) -> Presentation {
        let (buffer, head) = (self.view(prospect, cx), self.assembly.frames.front());
        let smear = head.map_or(self.smear, |head| buffer.smear_after(head, now));
        let presentation = buffer.presentation(smear);
        self.smear = smear;
        presentation
    }

    fn note_timing(&mut self, now: Timestamp, frame: &Frame) {
        let media = frame.time;
        self.catch_up.on_played(now, media);
        let ready = (self.ready_since).map_or(frame.arrived, |it| it.max(frame.arrived));
        self.ready_since = Some(ready);
        self.playout.on_ready(ready, media);
    }

    fn view<'a>(&'a self, prospect: Prospect, cx: &'a Context) -> Buffer<'a> {
        let is_switch = |head: &Frame| self.codec.is_some_and(|codec| !head.is_of(codec));
        Buffer {
            assembly: &self.assembly,
            playout: &self.playout,
            catch_up: self.catch_up,
            chain: match self.assembly.frames.front() {
                Some(head) if is_switch(head) => Chain::Broken,
                _ => self.chain,
            },
            smear: self.smear,
            policy: self.policy,
            prospect,
            reordering: self.reordering.allowance(&cx.rtt),
            cx,
        }
    }

    pub(super) fn nack_due(&self) -> Option<Timestamp> {
        self.assembly.gaps.nack_due()
    }

    /// The packets to ask for now.
    pub(super) fn take_nacks(&mut self, now: Timestamp, cx: &Context) -> Vec<u16> {
        // The resend may wait for the pacer, and the sender ignores a repeat within a round trip.
        let repeat = cx.rtt.or_guess() * 1.15 + millis(10);
        (self.assembly.gaps).take_nacks(now, self.reordering.allowance(&cx.rtt), repeat)
    }
}

fn hand_out(frame: VideoFrame, stats: &mut ReceivedStats, cx: &mut Context) {
    match frame.presentation {
        Presentation::Show => stats.frames_shown += 1,
        Presentation::DecodeOnly => stats.frames_late += 1,
    }
    stats.frames_damaged += u64::from(frame.integrity == Integrity::Damaged);
    cx.events.push(Event::Video(frame));
}
