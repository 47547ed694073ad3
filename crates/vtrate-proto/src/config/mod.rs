//! The settings of a call.

mod audio;
mod ecn;
mod features;
mod names;
mod negotiated;
mod rtcp;
mod streams;
mod video;

use vtrate_control::tmmbr::UndershootConfig;
use vtrate_control::{ControllerKind, Tradeoff};
use vtrate_retransmit::{Thresholds, Timing};
use vtrate_units::{DataSize, PayloadType, TimeDelta, bytes, millis, secs};

pub use audio::{AudioConfig, AudioFormat, DtmfConfig};
pub use ecn::EcnMode;
pub use features::{ExtensionId, Feature, Features};
pub use names::{Label, MidExtension, Sources};
pub use negotiated::{DecoderLimits, Negotiated};
pub use rtcp::RtcpBudget;
pub use streams::{Direction, PayloadTypes};
pub use video::{
    Budgets, FlexFecConfig, Inclusion, KeyframeFallback, LossHandling, MirrorVersion, NalFraming,
    VideoCodec, VideoConfig, VideoFormat,
};

pub use vtrate_control::{ConfigError, RateLimits};

use crate::bounds::MIN_PACKET;

/// The settings of one end of a call. Start from [`Config::default`], which talks to another
/// vtrate end or to a common H.264 peer with no signalling.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// The rates that this end sends at, headers included.
    pub limits: RateLimits,
    /// The rates that this end asks the peer for. `None` uses `limits`, except that the default
    /// maximum does not cap a peer that steers by per-packet feedback.
    pub receive_limits: Option<RateLimits>,
    /// Which built-in rate controller runs.
    pub controller: ControllerKind,
    /// The trade between delay and picture quality. It also sets how much the jitter buffer waits
    /// to play evenly.
    pub tradeoff: Tradeoff,
    /// How the queue is drained after the peer asks for a lower rate.
    pub undershoot: UndershootConfig,
    /// How lost packets are repaired.
    pub repair: Repair,
    /// When adaptive repair finishes a frame that this end sends. `Instant` runs the schemes as
    /// published, without parity, while both ends mirror concealment, the peer knows that timing, and
    /// acknowledgements come within a frame interval. At other times the call runs as `Buffered`, and
    /// [`RepairStats::instant_captures`](crate::RepairStats::instant_captures) stands still.
    #[doc(alias = "instant repair")]
    pub repair_timing: Timing,
    /// Whether adaptive repair may use parity.
    pub parity: Parity,
    /// Whether queues may mark this end's packets in place of dropping them, and how.
    pub ecn: EcnMode,
    /// Where adaptive repair moves between its schemes.
    pub repair_thresholds: Thresholds,
    /// The video stream.
    pub video: VideoConfig,
    /// The audio stream, if the call has one.
    pub audio: Option<AudioConfig>,
    /// The RTCP messages and extensions that this end may use.
    pub features: Features,
    /// Whether the peer is known to support `features` and the RTX payload type.
    pub agreement: Agreement,
    /// What an offer and its answer allow, if these settings come from one. Where the rates or
    /// directions above differ from it, they count as the app's own and outlast later offers.
    pub negotiated: Option<Negotiated>,
    /// The largest RTP or RTCP packet, before encryption. The default of 1,200 bytes passes
    /// through tunnels on an IPv6 path of the minimum MTU. Packets shrink if the path needs it.
    #[doc(alias = "MTU")]
    pub max_packet: DataSize,
    /// What a packet costs beyond its own bytes.
    pub overhead: Overhead,
    /// What keeps a NAT's binding open for a stream that sends nothing.
    pub keep_alive: KeepAlive,
    /// Whether media stops when it no longer gets through.
    pub circuit_breakers: CircuitBreakers,
    /// What every frame waits beyond the lateness that the jitter buffer has learned to expect.
    /// The default is zero.
    pub min_playout_delay: TimeDelta,
    /// The most that the jitter buffer adds to the path's own delay. The default is the 400 ms at
    /// which ITU-T G.114 calls a conversation unacceptable.
    #[doc(alias = "jitter buffer")]
    pub max_playout_delay: TimeDelta,
    /// A fixed time between per-packet feedback reports; zero reports every packet. `None`, the
    /// default, reports as often as 5% of the received rate pays for.
    pub feedback_interval: Option<TimeDelta>,
    /// Packets that the pacer would send within this time leave together, at most 40 ms. The default
    /// is zero. A gateway saves much CPU with 20 ms, and adds up to twice that to a link's queue.
    pub batch_window: TimeDelta,
    /// The wall clock at `Timestamp::ZERO`, since 1970, for sender reports. It is never read again,
    /// so a wall clock that jumps does not disturb a call.
    pub wall_clock: TimeDelta,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            limits: RateLimits::default(),
            receive_limits: None,
            controller: ControllerKind::default(),
            tradeoff: Tradeoff::default(),
            undershoot: UndershootConfig::default(),
            repair: Repair::default(),
            repair_timing: Timing::default(),
            parity: Parity::default(),
            ecn: EcnMode::default(),
            repair_thresholds: Thresholds::default(),
            video: VideoConfig::default(),
            audio: None,
            features: Features::ALL,
            agreement: Agreement::Assumed,
            negotiated: None,
            max_packet: bytes(1200),
            overhead: Overhead::IPV4,
            keep_alive: KeepAlive::default(),
            circuit_breakers: CircuitBreakers::default(),
            min_playout_delay: TimeDelta::ZERO,
            max_playout_delay: millis(400),
            feedback_interval: None,
            batch_window: TimeDelta::ZERO,
            wall_clock: TimeDelta::ZERO,
        }
    }
}

impl Config {
    /// Checks the settings against each other. An endpoint does this when it is made.
    pub fn check(&self) -> Result<(), ConfigError> {
        if !(MIN_PACKET..=bytes(9000)).contains(&self.max_packet) {
            return Err(ConfigError::PacketSize(self.max_packet));
        }
        let (min, max) = (self.min_playout_delay, self.max_playout_delay);
        if min < TimeDelta::ZERO || min > max || max > secs(5) {
            return Err(ConfigError::PlayoutDelay { min, max });
        }
        let unusable = |time: &TimeDelta| !(TimeDelta::ZERO..=secs(1)).contains(time);
        if let Some(interval) = self.feedback_interval.filter(unusable) {
            return Err(ConfigError::FeedbackInterval(interval));
        }
        if !(TimeDelta::ZERO..=millis(40)).contains(&self.batch_window) {
            return Err(ConfigError::BatchWindow(self.batch_window));
        }
        if self.video.inclusion == Inclusion::LeftOut && self.audio.is_none() {
            return Err(ConfigError::NoStreams);
        }
        self.video.check()?;
        let mid = self.negotiated.and_then(|terms| terms.mid);
        self.video.check_orientation_id(self.features, mid)?;
        self.audio.as_ref().map_or(Ok(()), AudioConfig::check)
    }

    /// Gives the streams that have no SSRC the ones that signalling has named.
    pub(crate) fn adopt_named_ssrcs(&mut self) {
        if let Some(named) = self.negotiated.and_then(|terms| terms.sources) {
            self.video.ssrc.get_or_insert(named.video);
            self.video.rtx_ssrc.get_or_insert(named.rtx);
            (self.audio.iter_mut()).for_each(|audio| _ = audio.ssrc.get_or_insert(named.audio));
        }
    }

    /// The payload type on which this end takes parity: the highest that no stream of the call has.
    pub(crate) fn parity_payload_type(&self) -> Option<PayloadType> {
        let mut dynamic = (96..=127).rev().map(PayloadType::from_wire);
        (dynamic.find(|number| !self.uses(*number))).filter(|_| self.parity != Parity::Off)
    }

    /// The payload types of the formats that this end sends.
    pub(crate) fn sent_types(&self) -> impl Iterator<Item = PayloadTypes> {
        let audio = self.audio.as_ref().map(|audio| audio.payload_type);
        let dtmf = (self.audio.as_ref()).and_then(|audio| Some(audio.dtmf?.payload_type));
        let flexfec = self.video.flexfec.map(|it| it.payload_type.into());
        let streams = [
            Some(self.video.payload_type),
            self.video.rtx,
            flexfec,
            audio,
            dtmf,
        ];
        streams.into_iter().flatten()
    }

    /// Whether a format of the call has this payload type, in either direction.
    pub(crate) fn uses(&self, number: PayloadType) -> bool {
        let video = self.video.received().flat_map(VideoFormat::numbers);
        let audio = self.audio.iter().flat_map(|audio| &audio.also_receives);
        (self.sent_types().flat_map(|it| [it.send, it.receive]))
            .chain(video)
            .chain(audio.map(|format| format.payload_type))
            .any(|used| used == number)
    }
}

/// How lost packets are repaired.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias("RTX", "ARQ", "retransmission"))]
pub enum Repair {
    /// Resend what the peer has not acknowledged, inside the frame budget, by schemes 0 to 3, and
    /// add [`Parity`] where resends would be too slow.
    /// With a peer that sends no acknowledgements this works as [`Repair::Nack`].
    #[default]
    Adaptive,
    /// As [`Repair::Adaptive`], but no capture is skipped to finish an earlier frame.
    Adaptive012,
    /// Resend what the peer asks for with a NACK.
    Nack,
    /// Resend nothing and ask for no resends.
    None,
}

/// Whether adaptive repair may use parity. Both ends must be vtrate and allow it, or the peer must
/// take [FlexFEC](VideoConfig::flexfec).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias("FEC", "forward error correction"))]
pub enum Parity {
    /// Where the link loses packets of its own accord and a resend would take too long.
    #[default]
    Adaptive,
    /// None is sent or asked for.
    Off,
}

/// What keeps a NAT's binding open for a stream that sends nothing (RFC 6263).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeepAlive {
    /// Its reports, which share the port. If signalling turns those off, this works as [`Self::Rtp`].
    #[default]
    Rtcp,
    /// An empty RTP packet of an unassigned payload type, at the start and after every 15 s of
    /// silence. It is for RTCP on a port of its own.
    Rtp,
}

/// Whether the circuit breakers of RFC 8083 may stop this end's media.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CircuitBreakers {
    /// They may, once the peer has been heard.
    #[default]
    On,
    /// They may not: for players, which come and go with no word and report only on what they get.
    Off,
}

/// How this end knows what the peer supports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Agreement {
    /// It does not. It offers what a peer can safely ignore, and resends on the media SSRC until
    /// the peer announces itself as vtrate.
    Assumed,
    /// Both sides agreed on the settings, for instance through SDP.
    Negotiated,
}

/// What a packet costs beyond its own bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Overhead {
    /// The layers below RTP add this much: IP, UDP, and any SRTP tag or tunnel.
    PerPacket(DataSize),
    /// Rates count payload only, not even the RTP header, as on a bearer that compresses headers.
    PayloadOnly,
}

impl Overhead {
    /// UDP over IPv4.
    pub const IPV4: Self = Self::PerPacket(bytes(28));
    /// UDP over IPv6.
    pub const IPV6: Self = Self::PerPacket(bytes(48));

    /// What a packet with an RTP header and payload of these lengths counts as.
    pub(crate) fn cost(self, header: usize, payload: usize) -> DataSize {
        match self {
            Self::PerPacket(below) => below + bytes(header + payload),
            Self::PayloadOnly => bytes(payload),
        }
    }
}
