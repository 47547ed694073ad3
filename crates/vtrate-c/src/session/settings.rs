//! What a session brings to an SDP exchange, and what it reads from one.

use std::ffi::c_char;
use std::net::{IpAddr, SocketAddr};

use vtrate::sdp::{AudioCodec, H264Profile, Local, Terms};
use vtrate::{Config, Direction, Peer, UdpTransport};

use super::text::{address, array_text};
use crate::call::*;
use crate::choice::{Unchecked, choice};
use crate::common::{at_most, unless_zero};
use crate::status::{Error, Outcome, c_text};
use crate::versioned::{read, read_all, versioned};

/// With DTMF, as many formats as an endpoint receives.
const MAX_CODECS: usize = 16;

/// Whether a call must be encrypted. SRTP's keys travel in the SDP, so that needs a secure channel.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_srtp {
    /// Offer SRTP, and refuse a call without.
    Required = 0,
    /// Offer plain RTP, and use SRTP if the peer offers it.
    Optional = 1,
}
choice!(vtrate_srtp as vtrate_srtp {
    Required = Self::Required,
    Optional = Self::Optional,
});

/// Where media goes.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_route {
    /// To the address that the peer named.
    Signalled = 0,
    /// To where the peer's media really comes from, as for a peer behind a NAT.
    Latched = 1,
}
choice!(vtrate_route as vtrate_route {
    Signalled = Self::Signalled,
    Latched = Self::Latched,
});

/// An audio codec, as SDP names it.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_audio_codec {
    /// sizeof this struct.
    pub struct_size: u32,
    /// The rate of its RTP clock: 48,000 for Opus, and 8,000 for G.711 and G.722.
    pub clock_hz: u32,
    /// By default 1, or 2 for Opus.
    pub channels: u32,
    /// Its encoding name, such as "opus" or "PCMU".
    pub name: [c_char; 28],
    /// Its fmtp value, such as "octet-align=1".
    pub parameters: [c_char; 256],
}
versioned!(vtrate_audio_codec up to parameters);

impl vtrate_audio_codec {
    /// The codec, and its channels, which it does not tell.
    fn check(&self) -> Outcome<(AudioCodec, u32)> {
        let name = array_text(&self.name, "an audio codec's name")?;
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "-_.+".contains(it);
        if name.is_empty() || !name.chars().all(is_plain) {
            return Err(Error::invalid(format_args!("{name:?} is no encoding name")));
        }
        let usual = if name.eq_ignore_ascii_case("opus") {
            2
        } else {
            1
        };
        let channels = unless_zero(at_most(self.channels, 255, "channels")?).unwrap_or(usual);
        let codec = AudioCodec::new(&name, clock_rate(self.clock_hz)?, channels as u8);
        let parameters = array_text(&self.parameters, "an audio codec's parameters")?;
        Ok((codec.with_parameters(&parameters), channels))
    }
}

/// The settings that only a session has.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_session_config {
    /// sizeof this struct.
    pub struct_size: u32,
    /// Whether the call must be encrypted.
    pub srtp: Unchecked<vtrate_srtp>,
    /// Where the peer can reach this end, such as `192.0.2.7:5004` or `[2001:db8::7]:5004`. It has no
    /// default. The three ports above it may be taken too, for RTCP and audio.
    pub address: *const c_char,
    /// The IP address to bind in place of that one, as behind a NAT, or NULL.
    pub bind_ip: *const c_char,
    /// The app's video codecs, best first, or NULL for the one in vtrate_config.
    pub video_codecs: *const Unchecked<vtrate_codec>,
    /// How many, up to 16.
    pub video_codec_count: usize,
    /// The app's audio codecs, best first, or NULL. They turn audio on, with DTMF.
    pub audio_codecs: *const vtrate_audio_codec,
    /// How many, up to 16.
    pub audio_codec_count: usize,
    /// The profile-level-id of the app's H.264 codec. By default 0x42e01f.
    pub h264_profile: u32,
    /// Where media goes.
    pub route: Unchecked<vtrate_route>,
}
versioned!(vtrate_session_config up to route);

/// What a session's latest offer and answer have agreed.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_terms {
    /// sizeof this struct.
    pub struct_size: u32,
    /// The video codec to send, or VTRATE_CODEC_NONE.
    pub video_codec: Unchecked<vtrate_codec>,
    /// Which ways the video may flow.
    pub video_direction: Unchecked<vtrate_direction>,
    /// The same for the audio.
    pub audio_direction: Unchecked<vtrate_direction>,
    /// The payload type of the audio to send, for vtrate_session_audio_codec(); -1 without audio.
    pub audio_payload_type: i32,
    /// The highest H.264 level that the peer decodes, such as 31 for 3.1, or 0.
    pub h264_level: u32,
}
versioned!(vtrate_terms up to h264_level);

impl From<&Terms> for vtrate_terms {
    fn from(terms: &Terms) -> Self {
        let (video, audio) = (&terms.config.video, terms.config.audio.as_ref());
        Self {
            video_codec: Unchecked::of(terms.has_video().then_some(video.codec)),
            video_direction: Unchecked::of(video.direction),
            audio_direction: Unchecked::of(audio.map_or(Direction::Inactive, |it| it.direction)),
            audio_payload_type: audio.map_or(-1, |it| it.payload_type.receive.get().into()),
            h264_level: terms.peer_h264_profile.map_or(0, |it| it.level().into()),
            ..Self::default()
        }
    }
}

/// Both of the app's structs, checked and copied.
pub(super) struct Settings {
    pub(super) config: Config,
    pub(super) camera: Camera,
    pub(super) local: Local,
    pub(super) address: SocketAddr,
    pub(super) srtp: vtrate_srtp,
    bind_ip: Option<IpAddr>,
    route: vtrate_route,
    audio_codecs: Vec<(AudioCodec, u32)>,
}

impl Settings {
    /// # Safety
    /// The header's rules for structs and buffers.
    pub(super) unsafe fn read(
        call: *const vtrate_config,
        session: *const vtrate_session_config,
    ) -> Outcome<Self> {
        // SAFETY: the caller's promise.
        let (call, session) = unsafe { (read(call)?, read(session)?) };
        // SAFETY: the same, for what the structs point to.
        let (address, bind_ip, video_codecs, audio_codecs) = unsafe {
            (
                address(session.address, "address")?,
                (!session.bind_ip.is_null()).then(|| address(session.bind_ip, "bind_ip")),
                session.video_codecs()?,
                session.audio_codecs()?,
            )
        };
        let (config, camera) = call.check()?;
        let mut offered = config.clone();
        if !audio_codecs.is_empty() {
            offered.audio = Some(call.check_audio_stream()?);
        }
        offered.check()?;

        // Apps in C call SIP phones, of which some agree to a bundle and then have no sound.
        let mut local = Local::new(offered, address).without_bundle();
        let srtp = session.srtp.check()?;
        if srtp == vtrate_srtp::Required {
            local = local.with_srtp();
        }
        if !video_codecs.is_empty() {
            local = local.with_video_codecs(&video_codecs);
        }
        if !audio_codecs.is_empty() {
            local = local
                .with_audio_codecs(&Vec::from_iter(audio_codecs.iter().map(|it| it.0.clone())));
        }
        if let Some(id) = unless_zero(at_most(session.h264_profile, 0xff_ffff, "h264_profile")?) {
            let [_, profile, constraints, level] = id.to_be_bytes();
            local = local.with_h264_profile(H264Profile::new(profile, constraints, level));
        }
        Ok(Self {
            config,
            camera,
            local,
            address,
            srtp,
            bind_ip: bind_ip.transpose()?,
            route: session.route.check()?,
            audio_codecs,
        })
    }

    /// Binds a port that the peer knows as `named`.
    pub(super) fn bind(
        &self,
        named: SocketAddr,
        peer: Peer,
    ) -> Result<UdpTransport, vtrate::Error> {
        let local = (self.bind_ip).map_or(named, |ip| SocketAddr::new(ip, named.port()));
        match self.route {
            vtrate_route::Signalled => UdpTransport::bind(local, peer),
            vtrate_route::Latched => UdpTransport::bind(local, peer.with_latching()),
        }
    }

    /// An agreed codec as C sees it. Only the app's own entry knows the channels.
    pub(super) fn describe(&self, agreed: &AudioCodec) -> vtrate_audio_codec {
        let is_it = |own: &AudioCodec| {
            (own.name(), own.clock_rate()) == (agreed.name(), agreed.clock_rate())
        };
        let own = self.audio_codecs.iter().find(|it| is_it(&it.0));
        vtrate_audio_codec {
            clock_hz: agreed.clock_rate().hertz(),
            channels: own.map_or(0, |it| it.1),
            name: c_text(agreed.name()),
            parameters: c_text(agreed.parameters()),
            ..vtrate_audio_codec::default()
        }
    }
}

impl vtrate_session_config {
    /// # Safety
    /// `video_codecs` is null, or points to as many as its count says.
    unsafe fn video_codecs(&self) -> Outcome<Vec<vtrate::VideoCodec>> {
        if self.video_codec_count > MAX_CODECS {
            let cause = format_args!("video_codec_count is over {MAX_CODECS}");
            return Err(Error::invalid(cause));
        }
        let codec = |index| {
            if self.video_codecs.is_null() {
                return Err(Error::null("video_codecs"));
            }
            // SAFETY: the caller's promise.
            let codec = unsafe { self.video_codecs.add(index).read_unaligned() }.check()?;
            codec.ok_or_else(|| Error::invalid("video_codecs lists VTRATE_CODEC_NONE"))
        };
        (0..self.video_codec_count).map(codec).collect()
    }

    /// # Safety
    /// The same for `audio_codecs`.
    unsafe fn audio_codecs(&self) -> Outcome<Vec<(AudioCodec, u32)>> {
        if self.audio_codec_count == 0 {
            return Ok(Vec::new());
        }
        // SAFETY: the caller's promise.
        let codecs = unsafe { read_all(self.audio_codecs, self.audio_codec_count, MAX_CODECS) }?;
        codecs.iter().map(vtrate_audio_codec::check).collect()
    }
}
