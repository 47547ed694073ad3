//! The settings of a call.

use vtrate_proto::{
    Agreement, AudioConfig, Config, DtmfConfig, ExtensionId, Feature, Features, Inclusion,
    NalFraming, Overhead, PayloadTypes,
};
use vtrate_units::{ClockRate, FrameRate, PayloadType, Resolution, Ssrc, bytes};

use super::frame::Camera;
use super::stream::{vtrate_codec, vtrate_direction};
use crate::choice::{Unchecked, choice};
use crate::common::*;
use crate::status::{Error, Outcome};
use crate::versioned::versioned;

/// For `vtrate_config.features`: `a=rtcp-fb` with `ccm tmmbr`.
pub const VTRATE_FEATURE_TMMBR: u32 = 0x1;
/// `goog-remb`.
pub const VTRATE_FEATURE_REMB: u32 = 0x2;
/// `nack`.
pub const VTRATE_FEATURE_NACK: u32 = 0x4;
/// `nack pli`.
pub const VTRATE_FEATURE_PLI: u32 = 0x8;
/// `ccm fir`.
pub const VTRATE_FEATURE_FIR: u32 = 0x10;
/// `ack ccfb`, RFC 8888.
pub const VTRATE_FEATURE_CCFB: u32 = 0x20;
/// `transport-cc`.
pub const VTRATE_FEATURE_TRANSPORT_CC: u32 = 0x40;
/// `a=rtcp-rsize`.
pub const VTRATE_FEATURE_REDUCED_SIZE: u32 = 0x80;
/// `a=rtcp-xr:rcvr-rtt`.
pub const VTRATE_FEATURE_RECEIVER_RTT: u32 = 0x100;
/// An RTCP APP packet, by which two vtrate ends agree on parity and recovery frames. Other stacks ignore it.
pub const VTRATE_FEATURE_ANNOUNCE: u32 = 0x200;

const FEATURES: [(u32, Feature); 10] = [
    (VTRATE_FEATURE_TMMBR, Feature::Tmmbr),
    (VTRATE_FEATURE_REMB, Feature::Remb),
    (VTRATE_FEATURE_NACK, Feature::Nack),
    (VTRATE_FEATURE_PLI, Feature::Pli),
    (VTRATE_FEATURE_FIR, Feature::Fir),
    (VTRATE_FEATURE_CCFB, Feature::Ccfb),
    (VTRATE_FEATURE_TRANSPORT_CC, Feature::TransportCc),
    (VTRATE_FEATURE_REDUCED_SIZE, Feature::ReducedSize),
    (VTRATE_FEATURE_RECEIVER_RTT, Feature::ReceiverRtt),
    (VTRATE_FEATURE_ANNOUNCE, Feature::Announce),
];

/// More than IPv6, a tunnel, TURN and SRTP add together.
const MAX_OVERHEAD: u32 = 500;
/// What H.265's highest level allows.
const MAX_SIDE: u32 = 16_888;

/// How this end knows what the peer supports.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_agreement {
    /// It does not. It uses what a peer can safely ignore, and all else once the peer proves to be vtrate.
    Assumed = 0,
    /// The app's own SDP has agreed on `features`, and on RTX if it has a payload type.
    Negotiated = 1,
}
choice!(vtrate_agreement as Agreement {
    Assumed = Agreement::Assumed,
    Negotiated = Agreement::Negotiated,
});

/// How the app's H.264 or H.265 encoder sets NAL units apart. Received frames are always Annex B.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_framing {
    /// By start codes.
    AnnexB = 0,
    /// By a big-endian length of four bytes, as VideoToolbox does.
    LengthPrefixed = 1,
}
choice!(vtrate_framing as NalFraming {
    AnnexB = NalFraming::AnnexB,
    LengthPrefixed = NalFraming::LengthPrefixed,
});

/// The payload types of one format. This struct will not grow.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct vtrate_payload_types {
    /// On the packets that this end sends.
    pub send: u16,
    /// On those that it receives. By default the same.
    pub receive: u16,
}

impl vtrate_payload_types {
    fn check(self) -> Outcome<PayloadTypes> {
        let send = payload_type(self.send.into())?;
        let receive = payload_type(unless_zero(self.receive).unwrap_or(self.send).into())?;
        Ok(PayloadTypes { send, receive })
    }

    fn check_if_set(self) -> Outcome<Option<PayloadTypes>> {
        let types = self.check()?;
        Ok(unless_zero(self.send).map(|_| types))
    }
}

/// The settings of one end of a call. With all at zero it sends and receives H.264, and talks to
/// another vtrate end or a common peer with no signalling.
///
/// A session's SDP settles the payload types, the extensions' numbers and the features by itself.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_config {
    /// sizeof this struct.
    pub struct_size: u32,
    /// Which rate controller.
    pub method: Unchecked<vtrate_method>,
    /// Delay against quality.
    pub tradeoff: Unchecked<vtrate_tradeoff>,
    /// The rates to send at.
    pub limits: vtrate_limits,
    /// The largest RTP or RTCP packet before encryption, from 200 to 9,000. By default 1,200.
    pub max_packet_bytes: u32,
    /// What the layers under RTP add to a packet, up to 500. By default the 28 of UDP over IPv4.
    /// A session knows its own.
    pub overhead_bytes: u32,
    /// The most that the jitter buffer adds, up to 5 s. By default 400 ms.
    pub max_playout_delay_us: i64,
    /// The time since 1970 at which the app's clock read 0, for sender reports. A session knows its own.
    pub wall_clock_us: i64,
    /// Whether the peer is known to support `features`.
    pub agreement: Unchecked<vtrate_agreement>,
    /// The VTRATE_FEATURE_* bits that this end may use. By default all, or none if they were negotiated.
    pub features: u32,

    /// The video's format.
    pub video_codec: Unchecked<vtrate_codec>,
    /// Which ways the video may flow.
    pub video_direction: Unchecked<vtrate_direction>,
    /// How the encoder sets NAL units apart.
    pub framing: Unchecked<vtrate_framing>,
    /// The width of the camera's picture, from which budgets suggest one to encode.
    pub camera_width: u32,
    /// Its height.
    pub camera_height: u32,
    /// Its frames per second. By default 30.
    pub camera_fps: u32,
    /// By default 96.
    pub video_types: vtrate_payload_types,
    /// Those of RFC 4588 retransmissions. By default 97, or none if they were negotiated.
    pub rtx_types: vtrate_payload_types,
    /// The SSRC of the video. By default a random one, like the next two.
    pub video_ssrc: u32,
    /// That of its retransmissions.
    pub rtx_ssrc: u32,
    /// That of the audio.
    pub audio_ssrc: u32,
    /// The header extension of transport-cc, from 1 to 14. By default 3.
    pub transport_cc_id: u16,
    /// That of urn:3gpp:video-orientation. By default frames have no orientation. With one, the app
    /// must turn the pictures that it shows.
    pub orientation_id: u16,

    /// The rate of the audio's RTP clock. By default the call has no audio.
    pub audio_clock_hz: u32,
    /// Which ways the audio may flow.
    pub audio_direction: Unchecked<vtrate_direction>,
    /// Zero is PCMU.
    pub audio_types: vtrate_payload_types,
    /// Those of telephone-event, on the audio's clock. By default none.
    pub dtmf_types: vtrate_payload_types,
    /// The lowest payload rate of the audio encoder. With this and the next set, the video stops on a
    /// link that has no room for it beside the audio.
    pub audio_min_bps: u32,
    /// Its highest. For G.711, set both to 64,000.
    pub audio_max_bps: u32,
}
versioned!(vtrate_config up to audio_max_bps);

impl vtrate_config {
    /// The settings and the camera, each sound by itself. Whoever takes them checks them against each other.
    pub(crate) fn check(&self) -> Outcome<(Config, Camera)> {
        let mut config = Config::default();
        config.controller = self.method.check()?;
        config.tradeoff = self.tradeoff.check()?;
        config.limits = self.limits.check()?;
        if let Some(size) = unless_zero(self.max_packet_bytes) {
            config.max_packet = bytes(size as usize);
        }
        if let Some(size) = unless_zero(at_most(
            self.overhead_bytes,
            MAX_OVERHEAD,
            "overhead_bytes",
        )?) {
            config.overhead = Overhead::PerPacket(bytes(size as usize));
        }
        if let Some(delay) = unless_zero(span(self.max_playout_delay_us, "max_playout_delay_us")?) {
            config.max_playout_delay = delay;
        }
        config.wall_clock = span(self.wall_clock_us, "wall_clock_us")?;
        config.agreement = self.agreement.check()?;
        if config.agreement == Agreement::Negotiated || self.features != 0 {
            config.features = self.check_features()?;
        }
        let camera = self.check_camera()?;
        config.video.frame_rate = camera.frame_rate;
        self.check_video(&mut config)?;
        config.audio = self.check_audio()?;
        Ok((config, camera))
    }

    fn check_features(&self) -> Outcome<Features> {
        let unknown = (FEATURES.iter()).fold(self.features, |left, (bit, _)| left & !bit);
        if unknown != 0 {
            let cause = format_args!("features has the unknown bits {unknown:#x}");
            return Err(Error::invalid(cause));
        }
        let set = FEATURES.iter().filter(|(bit, _)| self.features & bit != 0);
        Ok(set.map(|(_, feature)| *feature).collect())
    }

    fn check_camera(&self) -> Outcome<Camera> {
        let width = at_most(self.camera_width, MAX_SIDE, "camera_width")?;
        let height = at_most(self.camera_height, MAX_SIDE, "camera_height")?;
        if (width == 0) != (height == 0) {
            let cause = "camera_width and camera_height must be set together";
            return Err(Error::invalid(cause));
        }
        let fps = at_most(self.camera_fps, 1000, "camera_fps")?;
        Ok(Camera {
            size: unless_zero(width).map(|_| Resolution::new(width, height)),
            frame_rate: FrameRate::new(fps, 1).unwrap_or(FrameRate::DEFAULT),
        })
    }

    fn check_video(&self, config: &mut Config) -> Outcome<()> {
        let video = &mut config.video;
        match self.video_codec.check()? {
            Some(codec) => video.codec = codec,
            None => video.inclusion = Inclusion::LeftOut,
        }
        video.direction = self.video_direction.check()?;
        video.nal_framing = self.framing.check()?;
        video.payload_type = (self.video_types.check_if_set()?).unwrap_or(video.payload_type);
        // The usual number for RTX gives way to video that has it.
        let usual = video.rtx.filter(|rtx| {
            let media = video.payload_type;
            config.agreement == Agreement::Assumed
                && ![media.send, media.receive].contains(&rtx.send)
        });
        video.rtx = self.rtx_types.check_if_set()?.or(usual);
        video.ssrc = unless_zero(self.video_ssrc).map(Ssrc);
        video.rtx_ssrc = unless_zero(self.rtx_ssrc).map(Ssrc);
        let twcc = extension(self.transport_cc_id, "transport_cc_id")?;
        video.transport_cc_id = twcc.unwrap_or(video.transport_cc_id);
        video.orientation_id = extension(self.orientation_id, "orientation_id")?;
        Ok(())
    }

    fn check_audio(&self) -> Outcome<Option<AudioConfig>> {
        let mut audio = self.check_audio_stream()?;
        audio.payload_type = self.audio_types.check()?;
        let dtmf = self.dtmf_types.check_if_set()?;
        let Some(hertz) = unless_zero(self.audio_clock_hz) else {
            return Ok(None);
        };
        audio.clock_rate = clock_rate(hertz)?;
        audio.dtmf = dtmf.map(|types| DtmfConfig::new(types, audio.clock_rate));
        Ok(Some(audio))
    }

    /// What holds for audio in any format.
    pub(crate) fn check_audio_stream(&self) -> Outcome<AudioConfig> {
        let mut audio = AudioConfig::default();
        audio.direction = self.audio_direction.check()?;
        audio.ssrc = unless_zero(self.audio_ssrc).map(Ssrc);
        let rates = unless_zero((self.audio_min_bps, self.audio_max_bps));
        audio.rate_range = rates.map(|(min, max)| rate(min)..=rate(max));
        Ok(audio)
    }
}

pub(crate) fn payload_type(number: u32) -> Outcome<PayloadType> {
    at_most(number, 127, "a payload type").map(|number| PayloadType::from_wire(number as u8))
}

pub(crate) fn clock_rate(hertz: u32) -> Outcome<ClockRate> {
    let cause = || format!("an audio clock of {hertz} Hz is outside 1,000 to 384,000");
    (ClockRate::new(hertz).filter(|_| (1_000..=384_000).contains(&hertz)))
        .ok_or_else(|| Error::invalid(cause()))
}

fn extension(id: u16, name: &str) -> Outcome<Option<ExtensionId>> {
    at_most(id.into(), 14, name).map(|id| ExtensionId::new(id as u8))
}
