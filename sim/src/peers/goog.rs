//! libwebrtc's congestion controller, as ported by the `goog_cc` crate.
//!
//! Its target, pacing, padding and probe clusters are applied, but through vtrate's send queue. So
//! packets are spaced evenly, where libwebrtc allows bursts of 40 ms, and captures are skipped while
//! the queue needs over two frame intervals to leave.

use std::collections::VecDeque;

use goog_cc::experiments::FieldTrials;
use goog_cc::network_control::{NetworkControllerConfig, NetworkControllerInterface};
use goog_cc::{GoogCcConfig, GoogCcNetworkController, transport, units};
use vtrate_proto::RateLimits;
use vtrate_proto::control::{
    Controller, Decision, Fate, Observation, PacketResult, Probe, Reason, SenderState, SentPacket,
};
use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, millis, secs};

/// libwebrtc runs its controller's timer this often.
const PROCESS_INTERVAL: TimeDelta = millis(25);
/// It hears of RTT and loss with each receiver report, about this often.
const REPORT_INTERVAL: TimeDelta = secs(1);
/// Its video streams set this when the peer sends per-packet feedback. The port's default is 2.5.
const PACING_FACTOR: f64 = 1.1;
/// Its pacer speeds up so that packets wait no longer than this.
const QUEUE_TIME_LIMIT: TimeDelta = secs(2);
/// Its clocks must not be negative; a peer's may be.
const EPOCH: TimeDelta = secs(100_000_000);
/// Feedback on older probes than these comes too late to count.
const MAX_CLUSTERS: usize = 32;

/// Drives `goog_cc` as libwebrtc's transport controller does.
///
/// Version 0.1.4 hands its congestion window to its pushback on feedback, as libwebrtc does. Only its
/// timer goes wrong: it passes the window as the bytes in flight, so the window always seems full
/// there. The port's pushback is therefore turned off, and libwebrtc's rule is applied here.
pub struct GoogCc {
    limits: RateLimits,
    /// Made at the first event, which gives its start time.
    inner: Option<GoogCcNetworkController>,
    target: Bitrate,
    pacing: Bitrate,
    padding: Bitrate,
    window: Option<DataSize>,
    pushback: f64,
    in_flight: DataSize,
    clusters: VecDeque<transport::PacedPacketInfo>,
    unsent_probes: VecDeque<Probe>,
    next_process: Timestamp,
    last_report: Timestamp,
    /// Packets reported lost and arrived since `last_report`.
    tally: (u64, u64),
    /// Only with a peer that has no per-packet feedback: the packets sent since its last report.
    unreported: Option<u64>,
}

#[allow(unsafe_code, reason = "goog_cc leaves the bound off one trait object")]
// SAFETY: the only field that is not `Send` is a box of a private trait in goog_cc. In the pinned
// version both of its implementations are plain owned data.
unsafe impl Send for GoogCc {}

impl GoogCc {
    /// A controller that starts at, and keeps within, `limits`.
    pub fn new(limits: RateLimits) -> Self {
        Self {
            limits,
            inner: None,
            target: limits.start(),
            pacing: limits.start() * PACING_FACTOR,
            padding: Bitrate::ZERO,
            window: None,
            pushback: 1.0,
            in_flight: DataSize::ZERO,
            clusters: VecDeque::new(),
            unsent_probes: VecDeque::new(),
            next_process: Timestamp::ZERO,
            last_report: Timestamp::ZERO,
            tally: (0, 0),
            unreported: None,
        }
    }

    /// For a call that has agreed on no per-packet feedback. libwebrtc then tells its controller of
    /// no packets, so that it does not back off for want of their feedback.
    pub(crate) fn on_reports_alone(self) -> Self {
        let unreported = Some(0);
        Self { unreported, ..self }
    }

    fn constraints(&self, now: Timestamp) -> transport::TargetRateConstraints {
        transport::TargetRateConstraints {
            at_time: instant(now),
            min_data_rate: Some(rate(self.limits.min())),
            max_data_rate: Some(rate(self.limits.max())),
            starting_rate: self.inner.is_none().then(|| rate(self.limits.start())),
        }
    }

    fn start(&mut self, now: Timestamp) {
        let mut field_trials = FieldTrials::default();
        field_trials.congestion_window.min_bitrate_bps = 0;
        let config = NetworkControllerConfig {
            field_trials,
            constraints: self.constraints(now),
            stream_based_config: transport::StreamsConfig {
                at_time: instant(now),
                pacing_factor: self.unreported.is_none().then_some(PACING_FACTOR),
                max_total_allocated_bitrate: Some(rate(self.limits.max())),
                ..Default::default()
            },
        };
        let feedback_only = false;
        self.inner = Some(GoogCcNetworkController::new(
            config,
            GoogCcConfig { feedback_only },
        ));
        (self.next_process, self.last_report) = (now, now);
        self.call(|inner| {
            inner.on_network_availability(transport::NetworkAvailability {
                at_time: instant(now),
                network_available: true,
            })
        });
        self.process(now, &SenderState::default());
    }

    /// Runs one of the controller's handlers and applies what it returns.
    fn call(
        &mut self,
        handler: impl FnOnce(&mut GoogCcNetworkController) -> transport::NetworkControlUpdate,
    ) {
        let Some(update) = self.inner.as_mut().map(handler) else {
            return;
        };
        let bitrate = |rate: units::DataRate| Bitrate::from_bps(rate.bps_or(i64::MAX) as u64);
        if let Some(target) = update.target_rate {
            self.target = bitrate(target.target_rate);
        }
        if let Some(pacer) = update.pacer_config {
            (self.pacing, self.padding) = (bitrate(pacer.data_rate()), bitrate(pacer.pad_rate()));
        }
        if let Some(window) = update.congestion_window {
            self.window = window.is_finite().then(|| bytes(window.bytes() as usize));
        }
        for cluster in update.probe_cluster_configs {
            let least = (cluster.target_data_rate * cluster.target_duration).bytes();
            let count = cluster.target_probe_count;
            let mut info = transport::PacedPacketInfo::new(cluster.id, count.into(), least);
            info.send_bitrate = cluster.target_data_rate;
            self.clusters.push_front(info);
            self.clusters.truncate(MAX_CLUSTERS);
            self.unsent_probes.push_back(Probe::new(
                cluster.id as u32,
                bitrate(cluster.target_data_rate),
                bytes(least as usize),
                count as u32,
            ));
        }
    }

    fn push_back(&mut self) {
        self.pushback = match self.window.map_or(0.0, |window| self.in_flight / window) {
            fill if fill > 1.5 => self.pushback * 0.9,
            fill if fill > 1.0 => self.pushback * 0.95,
            fill if fill < 0.1 => 1.0,
            _ => (self.pushback * 1.05).min(1.0),
        };
    }

    fn process(&mut self, now: Timestamp, sender: &SenderState) {
        self.next_process = (self.next_process + PROCESS_INTERVAL).max(now);
        self.call(|inner| {
            inner.on_process_interval(transport::ProcessInterval {
                at_time: instant(now),
                pacer_queue: Some(size(sender.queued)),
            })
        });
        self.push_back();
    }

    fn report(&mut self, now: Timestamp, rtt: Option<TimeDelta>) {
        if let Some(rtt) = rtt {
            self.call(|inner| {
                inner.on_round_trip_time_update(transport::RoundTripTimeUpdate {
                    receive_time: instant(now),
                    round_trip_time: units::TimeDelta::from_micros(rtt.micros().max(1000)),
                    smoothed: false,
                })
            });
        }
        let since = std::mem::replace(&mut self.last_report, now);
        let (lost, arrived) = std::mem::take(&mut self.tally);
        if arrived > 0 {
            self.call(|inner| {
                inner.on_transport_loss_report(transport::TransportLossReport {
                    receive_time: instant(now),
                    start_time: instant(since),
                    end_time: instant(now),
                    packets_lost_delta: lost,
                    packets_received_delta: arrived,
                })
            });
        }
    }

    fn packet(&self, sent: &SentPacket) -> transport::SentPacket {
        let cluster = sent.probe.and_then(|id| {
            let mut clusters = self.clusters.iter();
            clusters.find(|cluster| cluster.probe_cluster_id == id as i32)
        });
        transport::SentPacket {
            send_time: instant(sent.at),
            size: size(sent.size),
            pacing_info: cluster.copied().unwrap_or_default(),
            sequence_number: sent.id.0 as i64,
            data_in_flight: size(self.in_flight),
            ..Default::default()
        }
    }

    fn on_feedback(&mut self, now: Timestamp, results: &[PacketResult]) {
        let mut packet_feedbacks = Vec::with_capacity(results.len());
        for result in results {
            self.in_flight -= result.sent.size;
            let receive_time = match result.fate {
                Fate::Arrived(at) => {
                    self.tally.1 += 1;
                    instant(at)
                }
                Fate::Lost => {
                    self.tally.0 += 1;
                    units::Timestamp::plus_infinity()
                }
                _ => continue,
            };
            packet_feedbacks.push(transport::PacketResult {
                sent_packet: self.packet(&result.sent),
                receive_time,
                ..Default::default()
            });
        }
        // The port panics on a report without an arrival.
        if packet_feedbacks.iter().any(|packet| packet.is_received()) {
            let report = transport::TransportPacketsFeedback {
                feedback_time: instant(now),
                data_in_flight: size(self.in_flight),
                packet_feedbacks,
                sendless_arrival_times: Vec::new(),
            };
            self.call(|inner| inner.on_transport_packets_feedback(report));
        }
    }
}

impl Controller for GoogCc {
    fn observe(&mut self, now: Timestamp, observation: &Observation<'_>) {
        match observation {
            Observation::Limits(limits) => {
                self.limits = *limits;
                let constraints = self.constraints(now);
                self.call(|inner| inner.on_target_rate_constraints(constraints));
            }
            Observation::PeerRestarted => {
                let unreported = self.unreported.map(|_| 0);
                *self = Self {
                    unreported,
                    ..Self::new(self.limits)
                };
            }
            Observation::Sent(_) if self.unreported.is_some() => {
                self.unreported = self.unreported.map(|count| count + 1);
            }
            Observation::PeerLimit(Some(limit)) if self.unreported.is_some() => {
                self.call(|inner| {
                    inner.on_remote_bitrate_report(transport::RemoteBitrateReport {
                        receive_time: instant(now),
                        bandwidth: rate(limit.rate),
                    })
                })
            }
            Observation::Sent(sent) => {
                self.in_flight += sent.size;
                let packet = self.packet(sent);
                self.call(|inner| inner.on_sent_packet(packet));
                self.push_back();
            }
            Observation::Feedback(results) => self.on_feedback(now, results),
            Observation::Report(report) => {
                if let Some(sent) = self.unreported.as_mut().map(std::mem::take) {
                    let lost = (sent as f64 * report.loss.get()).round() as u64;
                    self.tally = (self.tally.0 + lost, self.tally.1 + (sent - lost));
                }
                if now - self.last_report >= REPORT_INTERVAL {
                    self.report(now, report.rtt);
                }
            }
            _ => {}
        }
    }

    fn decide(&mut self, now: Timestamp, sender: &SenderState) -> Decision {
        self.in_flight = sender.in_flight;
        if self.inner.is_none() {
            self.start(now);
        } else if now >= self.next_process {
            self.process(now, sender);
        }
        let reason = match self.pushback < 1.0 {
            true => Reason::Undershoot,
            false if self.target >= self.limits.max() => Reason::MaxRate,
            false => Reason::Steady,
        };
        let mut decision = Decision::new(self.limits.clamp(self.target * self.pushback), reason);
        decision.pacing = self.pacing.max(drain_rate(sender));
        decision.padding = self.padding.min(decision.target);
        decision.probe = self.unsent_probes.pop_front();
        decision
    }
}

impl std::fmt::Debug for GoogCc {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("GoogCc")
            .field("target", &self.target)
            .finish_non_exhaustive()
    }
}

/// The rate that empties the pacer within the limit. libwebrtc goes by the packets' mean wait. Ours
/// is the longest, and about the same: the endpoint queues no new frames behind a large one.
fn drain_rate(sender: &SenderState) -> Bitrate {
    sender.queued / (QUEUE_TIME_LIMIT - sender.queue_delay).max(millis(1))
}

fn instant(time: Timestamp) -> units::Timestamp {
    units::Timestamp::from_micros((time.since_origin() + EPOCH).micros())
}

fn rate(rate: Bitrate) -> units::DataRate {
    units::DataRate::from_bits_per_sec(rate.bps() as i64)
}

fn size(size: DataSize) -> units::DataSize {
    units::DataSize::from_bytes(size.bytes() as i64)
}

#[cfg(test)]
mod tests {
    use vtrate_units::kbps;

    use super::*;

    #[test]
    fn it_paces_a_tenth_over_its_target_unless_the_queue_would_outlast_two_seconds() {
        let limits = RateLimits::new(kbps(30.0), kbps(300.0), kbps(2500.0)).unwrap();
        let pacing = |queued, waited| {
            let mut sender = SenderState::new(millis(33));
            (sender.queued, sender.queue_delay) = (bytes(queued), millis(waited));
            GoogCc::new(limits).decide(Timestamp::ZERO, &sender).pacing
        };
        assert_eq!(
            [
                pacing(0, 0),
                pacing(80_000, 0),
                pacing(100_000, 0),
                pacing(80_000, 1000)
            ],
            [330.0, 330.0, 400.0, 640.0].map(kbps)
        );
    }
}
