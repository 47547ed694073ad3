//! The flags that `call` and `phone` share, and the settings that they ask for.

use std::net::SocketAddr;
use std::path::Path;

use vtrate::sdp::{H264Profile, Local};
use vtrate::{CircuitBreakers, Config, Direction, Dscp, Peer, SessionBuilder, UdpTransport};
use vtrate_media::Codec;
use vtrate_units::PayloadType;

use super::talk::Sinks;
use crate::Usage;
use crate::flags::CallFlags;
use crate::live::AudioFlags;
use crate::output::Output;

#[derive(Debug, clap::Args)]
pub(crate) struct EndFlags {
    /// Keep RTCP on the port above RTP, at both ends
    #[arg(long)]
    pub(super) no_rtcp_mux: bool,
    /// The video's RTP payload type; retransmissions take the next
    #[arg(long, value_name = "N", default_value = "96", value_parser = payload_type)]
    payload_type: PayloadType,
    /// Hear every port of the peer's host, for ffmpeg and others that send from random ports
    #[arg(long)]
    any_source_port: bool,
    /// Follow the address that the peer's media really comes from, as behind a NAT, and send there
    #[arg(long)]
    pub(crate) latch: bool,
    /// Mark every packet with this class of service, such as AF41
    #[arg(long, value_name = "NAME")]
    dscp: Option<Dscp>,
    /// Go on sending when the peer falls silent or gets nothing, as for a player that comes and goes
    #[arg(long)]
    no_circuit_breakers: bool,
    #[command(flatten)]
    pub(crate) call: CallFlags,
    #[command(flatten)]
    pub(crate) audio: AudioFlags,
}

fn payload_type(text: &str) -> Result<PayloadType, &'static str> {
    let number = text.parse().ok().and_then(PayloadType::new);
    number.ok_or("a payload type is a number from 0 to 127")
}

impl EndFlags {
    pub(super) fn codec(&self) -> Codec {
        self.call.codec(Codec::default())
    }

    /// It has audio if a flag asks for any.
    pub(crate) fn config(&self) -> Result<Config, Usage> {
        let mut config = Config::default();
        self.call.apply(&mut config)?;
        let rtx = match self.payload_type.get() {
            96..127 => self.payload_type.get() + 1,
            _ => 97,
        };
        config.video.payload_type = self.payload_type.into();
        config.video.rtx = PayloadType::new(rtx).map(Into::into);
        config.video.on_loss = self.codec().loss_handling();
        config.receive_limits = self.call.max_rate.map(|_| config.limits);
        if self.no_circuit_breakers {
            config.circuit_breakers = CircuitBreakers::Off;
        }
        if self.call.video.is_none() {
            config.video.direction = Direction::RecvOnly;
        }
        if self.audio.are_given() {
            self.audio.apply(&self.call, &mut config)?;
        }
        config.check().map_err(|error| Usage(error.to_string()))?;
        Ok(config)
    }

    /// What this end brings to an offer or an answer.
    pub(crate) fn local(&self, config: &Config, address: SocketAddr) -> Local {
        // Whatever the codec, OpenH264 decodes the profiles up to High.
        let mut local = Local::new(config.clone(), address)
            .with_h264_decoding(&[H264Profile::HIGH])
            .with_orientation();
        if config.audio.is_some() {
            local = AudioFlags::with_codecs(local);
        }
        match self.no_rtcp_mux {
            true => local.without_rtcp_mux(),
            false => local,
        }
    }

    /// Says which other addresses may be the peer's.
    pub(crate) fn admit(&self, mut peer: Peer) -> Peer {
        if self.any_source_port {
            peer = peer.with_any_source_port();
        }
        match self.latch {
            true => peer.with_latching(),
            false => peer,
        }
    }

    pub(crate) fn mark(&self, transport: UdpTransport) -> Result<UdpTransport, vtrate::Error> {
        (self.dscp.into_iter()).try_fold(transport, UdpTransport::with_dscp)
    }

    /// Adds the controller that a [`Config`] cannot name.
    pub(crate) fn control(&self, builder: SessionBuilder, config: &Config) -> SessionBuilder {
        match self.call.peer_controller(config.limits) {
            Some(controller) => builder.controller(controller),
            None => builder,
        }
    }

    pub(crate) fn sinks(&self) -> Sinks<'_> {
        Sinks {
            video: self.call.out.as_ref(),
            audio: self.audio.audio_out.as_ref(),
        }
    }

    pub(crate) fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.call.input().into_iter().chain(self.audio.input())
    }

    pub(crate) fn outputs(&self) -> impl Iterator<Item = &Output> {
        self.call.outputs().chain(&self.audio.audio_out)
    }
}
