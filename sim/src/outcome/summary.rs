//! The figures of a call. They serialize as the JSON of `vtrate sim` and `vtrate demo`.

use serde::Serialize;
use vtrate_units::{Bitrate, Share, TimeDelta};

use super::json::{kbps, ms, plain, seconds};
use crate::Way;

/// The version of the JSON. Fields may be added within one version.
pub(super) const VERSION: u32 = 1;

/// The figures of a call. It dereferences to those of the forward link.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    pub(super) version: u32,
    /// What was run.
    #[serde(flatten)]
    pub labels: Labels,
    /// The time that the figures cover.
    #[serde(rename = "duration_s", serialize_with = "seconds")]
    pub duration: TimeDelta,
    /// The forward link and the media on it.
    #[serde(flatten)]
    pub forward: Link,
    /// The return link, if media goes over it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub return_link: Option<Link>,
    /// Each stream on its own.
    pub flows: Vec<Flow>,
}

impl std::ops::Deref for Summary {
    type Target = Link;

    fn deref(&self) -> &Link {
        &self.forward
    }
}

/// What was run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Labels {
    /// The scenario's name.
    pub scenario: String,
    /// The seed.
    pub seed: u64,
    /// The rate controller's name, or `fixed`.
    pub controller: String,
    /// The repair setting, as the command line spells it.
    pub repair_mode: &'static str,
    /// Whether parity was turned off, as by `--no-fec`.
    pub no_fec: bool,
    /// Whether instant repair was asked for, as by `--instant-repair`.
    pub instant_repair: bool,
    /// `model`, `openh264`, `builtin` or `builtin-unmirrored`.
    pub encoder: &'static str,
}

/// One link. It dereferences to the figures of all its streams together.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Link {
    /// What crossed the bottleneck, of all that it could have carried.
    #[serde(serialize_with = "plain")]
    pub utilization: Share,
    /// Padding's share of what crossed.
    #[serde(serialize_with = "plain")]
    pub padding_share: Share,
    /// The mean capacity.
    #[serde(rename = "capacity_kbps", serialize_with = "kbps")]
    pub capacity: Bitrate,
    /// How long the calls' packets waited at the bottleneck.
    #[serde(rename = "queue_delay_ms")]
    pub queue_delay: Delays,
    /// All streams together.
    #[serde(flatten)]
    pub media: Media,
    /// With several streams: Jain's index of their rates in the worst settled period.
    #[serde(serialize_with = "plain", skip_serializing_if = "Option::is_none")]
    pub fairness: Option<f64>,
    /// With TCP: how it and the streams shared the link.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tcp: Option<Tcp>,
    /// Each change of the link's rate.
    pub steps: Vec<Step>,
}

impl std::ops::Deref for Link {
    type Target = Media;

    fn deref(&self) -> &Media {
        &self.media
    }
}

/// One stream.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Flow {
    /// The number of its call, from 0.
    pub flow: usize,
    /// Its link.
    pub direction: Way,
    /// What of it crossed the bottleneck, per second of its video.
    #[serde(rename = "rate_kbps", serialize_with = "kbps")]
    pub rate: Bitrate,
    /// Its figures.
    #[serde(flatten)]
    pub media: Media,
}

/// What became of the media of one or more streams.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Media {
    /// The time since the picture on the screen was captured, over every instant of the call.
    /// A smooth call scores its display delay plus half a frame interval. Time counts until the
    /// camera stops, and several flows weigh by how long each ran.
    #[serde(rename = "picture_age_ms")]
    pub picture_age: Delays,
    /// The share of the time in gaps between pictures of over 200 ms and three frame intervals.
    #[serde(serialize_with = "plain")]
    pub frozen_share: Share,
    /// The payload of the frames that were shown, per second of the call.
    #[serde(rename = "shown_goodput_kbps", serialize_with = "kbps")]
    pub shown_goodput: Bitrate,
    /// The payload of the frames that were on time, per second of the call.
    #[serde(rename = "on_time_goodput_kbps", serialize_with = "kbps")]
    pub on_time_goodput: Bitrate,
    /// The captures whose frame was complete within 300 ms, of all captures.
    #[serde(serialize_with = "plain")]
    pub on_time_share: Share,
    /// From capture until a frame's last packet arrived, of the frames that did.
    #[serde(rename = "frame_delay_ms")]
    pub frame_delay: Delays,
    /// From capture until a frame was shown, of the frames that were.
    #[serde(rename = "display_delay_ms")]
    pub display_delay: Delays,
    /// The longest that one picture stayed up, leaving out planned pauses.
    #[serde(rename = "longest_freeze_ms", serialize_with = "ms")]
    pub longest_freeze: TimeDelta,
    /// Video frames.
    pub frames: Frames,
    /// RTP packets.
    pub packets: Packets,
    /// The viewer's per-packet feedback, relative to the RTP that the sender sent.
    #[serde(serialize_with = "plain")]
    pub feedback_share: Share,
    /// Retransmission and parity.
    pub repair: Repair,
    /// The viewer's own rating from RTP headers, from 100 to 0, and of several streams the lowest: see
    /// [`StreamQuality::score`](vtrate_proto::StreamQuality::score).
    #[serde(serialize_with = "plain")]
    pub quality_score: Option<f64>,
    /// With real video: the picture quality.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub psnr_db: Option<Psnr>,
    /// With audio: what became of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audio: Option<Audio>,
}

/// The spread of a delay. With nothing to measure, each is `TimeDelta::MAX`, or `null` in JSON.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Delays {
    /// The mean.
    #[serde(serialize_with = "ms")]
    pub mean: TimeDelta,
    /// The median.
    #[serde(serialize_with = "ms")]
    pub p50: TimeDelta,
    /// The 95th percentile.
    #[serde(serialize_with = "ms")]
    pub p95: TimeDelta,
    /// The longest.
    #[serde(serialize_with = "ms")]
    pub max: TimeDelta,
}

/// Counts of video frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Frames {
    /// Pictures that the camera took.
    pub captured: u64,
    /// Captures that were not encoded.
    pub skipped: u64,
    /// Frames that the viewer saw.
    pub shown: u64,
    /// Frames that were complete within 300 ms of their capture.
    pub on_time: u64,
    /// Frames that were shown with parts concealed.
    pub damaged: u64,
    /// Keyframes that were encoded.
    pub keyframes: u64,
    /// Recovery frames that were encoded, each in place of a keyframe.
    pub recoveries: u64,
}

/// Counts of RTP packets: video, repairs, parity, audio and padding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Packets {
    /// All that left the sender.
    pub sent: u64,
    /// Those that the link did not deliver, whether or not they were repaired.
    pub lost: u64,
    /// The lost ones that the bottleneck had no room for, or that its AQM dropped.
    pub dropped: u64,
    /// Those that arrived with ECN's mark of congestion.
    pub marked: u64,
    /// Those that repeated an earlier one.
    pub retransmitted: u64,
    /// Those that carried parity.
    pub parity: u64,
}

/// The sender's view of loss and repair.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Repair {
    /// The share of captures in each of the schemes 0 to 3.
    #[serde(serialize_with = "super::json::each")]
    pub schemes: [Share; 4],
    /// The mean over all captures of the packet error rate.
    #[serde(rename = "per", serialize_with = "plain")]
    pub error_rate: Share,
    /// The mean over all captures of the residual packet error rate.
    #[serde(rename = "residual_per", serialize_with = "plain")]
    pub residual_error_rate: Share,
    /// The share of the video bits that were repairs.
    #[serde(serialize_with = "plain")]
    pub share: Share,
    /// The share of the video bits that were parity.
    #[serde(serialize_with = "plain")]
    pub parity_share: Share,
    /// The share of captures on which instant repair was in force.
    #[serde(serialize_with = "plain")]
    pub instant_share: Share,
}

/// The mean luma PSNR against the source, in decibels.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Psnr {
    /// Over all captures. One that was not shown is scored as the picture before it.
    #[serde(serialize_with = "plain")]
    pub all: f64,
    /// Over the frames that were shown; NaN, or `null` in JSON, if none was.
    #[serde(serialize_with = "plain")]
    pub shown: f64,
}

/// What became of the audio.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Audio {
    /// Frames sent.
    pub sent: u64,
    /// Frames that were never played, whether lost or late.
    pub lost: u64,
    /// The lost ones that the bottleneck had no room for, or that its AQM dropped.
    pub dropped: u64,
    /// From a frame's first sample until it was played.
    #[serde(rename = "delay_ms")]
    pub delay: Delays,
    /// How far each shown picture was from the sound being played, either way.
    #[serde(rename = "video_offset_ms")]
    pub video_offset: Delays,
}

/// How TCP and the streams shared a link.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Tcp {
    /// The mean rate of all connections together.
    #[serde(rename = "rate_kbps", serialize_with = "kbps")]
    pub rate: Bitrate,
    /// What the streams got, over what an equal split among all busy flows would have given them.
    #[serde(serialize_with = "plain")]
    pub media_fair_share: f64,
}

/// A change of a link's rate, and what followed until the next one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// When.
    #[serde(rename = "at_s", serialize_with = "seconds")]
    pub at: TimeDelta,
    /// The rate before.
    #[serde(rename = "from_kbps", serialize_with = "kbps")]
    pub from: Bitrate,
    /// The rate after.
    #[serde(rename = "to_kbps", serialize_with = "kbps")]
    pub to: Bitrate,
    /// After a drop: the highest queue delay.
    #[serde(rename = "peak_delay_ms", serialize_with = "ms")]
    pub peak_delay: Option<TimeDelta>,
    /// After a drop: the time until the queue delay, past its peak, was under 50 ms, if it ever was.
    #[serde(rename = "drain_s", serialize_with = "seconds")]
    pub drain: Option<TimeDelta>,
    /// After a rise: the time until the second before had carried 90% of the new rate, if one did.
    /// A sender that jumps to that rate at once still scores up to 0.9 s.
    #[serde(rename = "regain_s", serialize_with = "seconds")]
    pub regain: Option<TimeDelta>,
    /// Whether the calls' maximum rates allow 90% of the new rate.
    pub within_reach: bool,
}
