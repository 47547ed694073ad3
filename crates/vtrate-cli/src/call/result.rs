//! What one end knows about a call that has ended.

use std::fmt;

use serde::Serialize;
use vtrate::{Session, Stats, TransportStats};
use vtrate_units::{Share, TimeDelta};

use super::ecn::EcnSummary;
use super::screen::Screen;
use super::trouble::Trouble;
use crate::flags::CallFlags;
use crate::live::{AudioSummary, Decoding, describe_quality, sent_size};

/// Raised when a field changes its meaning or goes.
const VERSION: u32 = 1;

/// Why a call ended.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(not(feature = "phone"), allow(dead_code))]
pub(crate) enum Ended {
    Duration,
    Interrupt,
    EndOfVideo,
    EndOfAudio,
    ReaderLeft,
    Error,
    // The rest are those of `phone`, and some of `serve`.
    HungUp,
    PeerHungUp,
    Refused,
    Unauthorized,
    Unreachable,
    Timeout,
}

#[derive(Debug, Serialize)]
pub(crate) struct Summary {
    version: u32,
    duration_s: f64,
    pub(crate) ended: Ended,
    #[serde(flatten)]
    trouble: Trouble,
    no_fec: bool,
    instant_repair: bool,
    rtt_ms: Option<f64>,
    sent: Sent,
    received: Received,
    audio: Option<AudioSummary>,
    refused: Refused,
    ecn: EcnSummary,
}

#[derive(Debug, Serialize)]
struct Sent {
    frames: u64,
    keyframes: u64,
    recoveries: u64,
    frames_skipped: u64,
    frames_dropped: u64,
    /// On the video stream, with retransmissions, parity and padding, as the peer counts them.
    packets: u64,
    retransmitted: u64,
    parity: u64,
    /// The share of captures on which instant repair was in force.
    instant_share: f64,
    /// Datagrams that the system did not take.
    failed: u64,
    /// Errors from ICMP.
    unreachable: u64,
    packet_size: usize,
    mean_kbps: f64,
    target_kbps: f64,
    peer_limit_kbps: Option<f64>,
}

#[derive(Debug, Serialize)]
struct Received {
    frozen_share: Option<f64>,
    /// The monitor's rating, from 100 to 0.
    quality_score: Option<f64>,
    /// Frames that went to the decoder to be shown, and pictures that really came out of it.
    frames_shown: u64,
    frames_decoded: u64,
    decoder_error: Option<String>,
    frames_damaged: u64,
    frames_late: u64,
    frames_dropped: u64,
    keyframe_requests: u64,
    packets: u64,
    lost: u64,
    repaired: u64,
    rebuilt: u64,
    duplicates: u64,
    mean_kbps: f64,
    jitter_ms: f64,
    playout_delay_ms: f64,
    /// Of the last picture shown.
    width: Option<u32>,
    height: Option<u32>,
}

#[derive(Debug, Serialize)]
struct Refused {
    strangers: u64,
    malformed: u64,
    stray: u64,
    forged: u64,
    replayed: u64,
}

impl Summary {
    /// With no `session`, every count is zero.
    pub(super) fn new(
        session: Option<&Session>,
        screen: &Screen,
        decoding: &Decoding,
        (flags, ended): (&CallFlags, Ended),
    ) -> Self {
        let transport = session.map(Session::transport_stats).unwrap_or_default();
        let stats = session.map(Session::stats).unwrap_or_default();
        let duration = session.map_or(TimeDelta::ZERO, |it| it.now().since_origin());
        let (sent, received) = (&stats.sent, &stats.received);
        let captures = sent.frames + sent.frames_dropped + sent.frames_skipped;
        Self {
            version: VERSION,
            duration_s: duration.secs(),
            ended,
            trouble: Trouble::new(&stats, &transport, decoding),
            no_fec: flags.no_fec,
            instant_repair: flags.instant_repair,
            rtt_ms: stats.rtt.map(TimeDelta::millis),
            sent: Sent {
                frames: sent.frames,
                keyframes: sent.keyframes,
                recoveries: sent.recoveries,
                frames_skipped: sent.frames_skipped,
                frames_dropped: sent.frames_dropped,
                packets: sent.video.packets
                    + sent.repairs.packets
                    + sent.parity.packets
                    + sent.padding.packets,
                retransmitted: sent.repairs.packets,
                parity: sent.parity.packets,
                instant_share: Share::of(stats.repair.instant_captures, captures).get(),
                failed: transport.unsent,
                unreachable: transport.unreachable,
                packet_size: sent.max_packet.bytes(),
                mean_kbps: (sent_size(&stats) / duration).kbps(),
                target_kbps: stats.rate.target.kbps(),
                peer_limit_kbps: stats.rate.peer_limit.map(|rate| rate.kbps()),
            },
            received: Received {
                frozen_share: screen.frozen_share().map(Share::get),
                quality_score: received.quality.score(),
                frames_shown: received.frames_shown,
                frames_decoded: decoding.pictures,
                decoder_error: decoding.last_error.as_ref().map(ToString::to_string),
                frames_damaged: received.frames_damaged,
                frames_late: received.frames_late,
                frames_dropped: received.frames_dropped,
                keyframe_requests: received.keyframe_requests,
                packets: received.video.packets,
                lost: received.lost,
                repaired: received.repaired,
                rebuilt: received.rebuilt,
                duplicates: received.duplicates,
                mean_kbps: (received.video.size / duration).kbps(),
                jitter_ms: received.jitter.millis(),
                playout_delay_ms: received.playout_delay.millis(),
                width: screen.size.map(|size| size.width),
                height: screen.size.map(|size| size.height),
            },
            audio: None,
            refused: Refused::new(&stats, &transport),
            ecn: stats.ecn.into(),
        }
    }

    /// A voice call is not told that it had no picture, unless it was to record one.
    pub(super) fn with_audio(mut self, audio: AudioSummary, flags: &CallFlags) -> Self {
        if flags.video.is_none() && flags.out.is_none() && audio.has_arrived() {
            self.trouble.excuse_missing_video();
        }
        self.audio = Some(audio);
        self
    }

    /// A label and a text for each part of the call that has anything to say.
    pub(super) fn rows(&self) -> Vec<[String; 2]> {
        let Self {
            sent,
            received,
            refused,
            ..
        } = self;
        let mut rows = Vec::new();
        let mut row = |label: &str, rate: Option<f64>, counts: &[(u64, &str)]| {
            let counts = counts.iter().filter(|(count, _)| *count > 0);
            let counts = counts.map(|(count, what)| format!("{what} {count}"));
            let rate = rate
                .filter(|rate| *rate > 0.0)
                .map(|rate| format!("{rate:.0} kbit/s"));
            let text = rate
                .into_iter()
                .chain(counts)
                .collect::<Vec<_>>()
                .join(", ");
            match (text.is_empty(), label) {
                (true, "Refused") => {}
                (true, _) => rows.push([label.into(), "no video".into()]),
                (false, _) => rows.push([label.into(), text]),
            }
        };
        let counts = [
            (sent.frames, "frames"),
            (sent.keyframes, "keyframes"),
            (sent.recoveries, "recovery frames"),
            (sent.frames_skipped, "skipped"),
            (sent.packets, "packets"),
            (sent.retransmitted, "resent"),
            (sent.parity, "parity"),
            (sent.failed, "failed"),
        ];
        row("Sent", Some(sent.mean_kbps), &counts);
        let played = received.frames_shown + received.frames_late;
        let counts = [
            (
                received.frames_shown.min(received.frames_decoded),
                "frames shown",
            ),
            (
                played.saturating_sub(received.frames_decoded),
                "not decoded",
            ),
            (received.frames_damaged, "damaged"),
            (received.frames_dropped, "dropped"),
            (received.packets, "packets"),
            (received.lost, "lost"),
            (received.repaired, "repaired"),
            (received.rebuilt, "rebuilt"),
        ];
        row("Received", Some(received.mean_kbps), &counts);
        let counts = [
            (refused.strangers, "from strangers"),
            (refused.malformed, "malformed"),
            (refused.stray, "of no stream"),
            (refused.forged, "forged"),
            (refused.replayed, "replayed"),
        ];
        row("Refused", None, &counts);
        rows.extend(self.audio.iter().flat_map(AudioSummary::rows));
        if self.instant_repair && sent.frames > 0 {
            let share = crate::sim::instant_repair(Share::new(sent.instant_share));
            rows.push(["Instant".into(), format!("repair {share}")]);
        }
        if self.ecn.was_used() {
            rows.push(["ECN".into(), self.ecn.to_string()]);
        }
        if let Some(share) = received.frozen_share {
            rows.push([
                "Frozen".into(),
                format!("{:.1}% of the time", share * 100.0),
            ]);
        }
        if let Some(score) = received.quality_score {
            rows.push(["Quality".into(), describe_quality(score)]);
        }
        let rtt = (self.rtt_ms).map_or("the peer sent no reports".into(), |rtt| {
            format!("round trip {rtt:.1} ms")
        });
        rows.push(["Call".into(), format!("{:.1} s, {rtt}", self.duration_s)]);
        rows.extend(self.trouble.rows.iter().cloned());
        rows
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.rows().iter()).try_for_each(|[label, text]| writeln!(f, "{label:<9} {text}"))
    }
}

impl Refused {
    fn new(stats: &Stats, transport: &TransportStats) -> Self {
        let received = &stats.received;
        Self {
            strangers: transport.strangers,
            malformed: received.malformed + transport.malformed,
            stray: received.stray,
            forged: transport.forged,
            replayed: transport.replayed,
        }
    }
}
