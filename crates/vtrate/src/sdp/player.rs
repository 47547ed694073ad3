//! One-way streams, whose description names where a player listens and gets no answer.

use std::net::SocketAddr;

use vtrate_proto::{
    Agreement, CircuitBreakers, Direction, Features, Inclusion, LossHandling, MediaKind,
};

use super::choice::Role;
use super::format::Format;
use super::history::History;
use super::local::reachable;
use super::read::{Description, Section};
use super::write::{Draft, description};
use super::{Error, Local, Path, Security, Terms};
use crate::srtp::{Key, Keys, Suite};

impl Local {
    /// Describes a one-way stream to a player such as ffplay, which will listen at `player`.
    ///
    /// The first video and audio codecs are used, with no feedback. RTCP goes to the next port and
    /// audio to the two after that. SRTP, if required, is `AES_CM_128_HMAC_SHA1_80`, since players
    /// have nothing newer.
    pub fn for_player(&self, player: SocketAddr) -> Result<(String, Terms), Error> {
        let mut config = self.config_for_call()?;
        reachable(player)?;
        config.agreement = Agreement::Negotiated;
        config.features = Features::NONE;
        config.circuit_breakers = CircuitBreakers::Off;
        config.video.rtx = None;
        config.video.codec = self.video_codecs[0];
        config.video.direction = Direction::SendOnly;
        config.video.on_loss = LossHandling::Freeze;
        config.video.orientation_id = None;
        config.audio.iter_mut().for_each(|audio| audio.dtmf = None);
        let mut history = History::after(None);
        let video = self.video_formats(&config, &mut history);
        let audio = self.audio_formats(&config, &mut history);
        config.video.payload_type = video[0].number.into();

        let mut sections = Vec::new();
        let mut add = |kind, format: &Format, local, offset: u16| {
            let port = |step: u16| SocketAddr::new(player.ip(), player.port() + offset + step);
            let key = self
                .suites
                .as_ref()
                .map(|_| Key::generate(Suite::AesCm128Sha1_80));
            let protocol = if key.is_some() { "RTP/SAVP" } else { "RTP/AVP" };
            let mut draft =
                Draft::new(kind, port(0).port(), protocol, std::slice::from_ref(format));
            key.iter().for_each(|key| draft.add_key(1, key));
            sections.push(draft);
            let security = key.map_or(Security::Plain, |key| {
                Security::Sdes(Keys::new(key.clone(), key))
            });
            Path {
                local,
                peer: port(0),
                peer_rtcp: Some(port(1)),
                security,
            }
        };
        let has_video = config.video.inclusion == Inclusion::Included;
        let video_path = has_video.then(|| add("video", &video[0], self.address, 0));
        let audio_path = config
            .audio
            .as_mut()
            .zip(audio.first())
            .map(|(config, format)| {
                config.payload_type = format.number.into();
                config.clock_rate = format.clock_rate;
                config.direction = Direction::SendOnly;
                add("audio", format, self.audio_address(), 2)
            });
        let audio_codec = audio_path.as_ref().and(self.audio_codecs.first().cloned());
        let mut paths = video_path.into_iter().chain(audio_path);
        let terms = Terms {
            config,
            video: paths.next().ok_or(Error::NothingToOffer)?,
            audio: paths.next(),
            audio_codec,
            audio_formats: Vec::new(),
            peer_h264_profile: None,
            video_parameters: String::new(),
            history,
            ecn: None,
        };
        Ok((
            description(
                &terms.history.version,
                self.address.ip(),
                player.ip(),
                &[],
                sections,
            ),
            terms,
        ))
    }

    /// Plays the stream that a sender such as ffmpeg describes in a file.
    ///
    /// The description says where this end must listen, in place of its own address. Reports go to
    /// the ports above `sender`. Such senders seldom use the ports that they listen on: see
    /// [`Peer::with_any_source_port`](crate::Peer::with_any_source_port).
    pub fn as_player(&self, description: &str, sender: SocketAddr) -> Result<Terms, Error> {
        let mut config = self.config_for_call()?;
        reachable(sender)?;
        let stream = Description::parse(description)?;
        let viewer = (self.clone()).with_direction(MediaKind::Video, Direction::RecvOnly);
        // The sender may use any of the formats that it lists.
        let choice = viewer.choose(&stream, Role::Answer)?;
        let path = |section: Section<'_>, offset: u16| {
            let port = |step: u16| SocketAddr::new(sender.ip(), sender.port() + offset + step);
            let security = match self.security(section, None, None)? {
                // There is no way to tell the sender another key.
                Security::Sdes(keys) => {
                    Security::Sdes(Keys::new(keys.receive.clone(), keys.receive))
                }
                other => other,
            };
            Ok::<_, Error>(Path {
                local: section.rtp_address()?,
                peer: port(0),
                peer_rtcp: (!section.has("rtcp-mux")).then(|| port(1)),
                security,
            })
        };
        let video_path = path(choice.main, if choice.video.is_some() { 0 } else { 2 })?;
        let audio = choice.audio.as_ref().filter(|_| choice.video.is_some());
        let audio_path = audio.map(|audio| path(audio.section, 2)).transpose()?;
        // The key is the file's, so each run of a player must report from SSRCs of its own.
        if video_path.security != Security::Plain
            || (audio_path.iter()).any(|path| path.security != Security::Plain)
        {
            (config.video.ssrc, config.video.rtx_ssrc) = (None, None);
            config.audio.iter_mut().for_each(|audio| audio.ssrc = None);
        }
        let (paths, history) = ((video_path, audio_path), History::after(None));
        let mut terms = Terms::new((self, config), &choice, paths, history);
        if terms.has_video() {
            terms.config.video.direction = Direction::RecvOnly;
        }
        if let Some(audio) = &mut terms.config.audio {
            audio.direction = Direction::RecvOnly;
        }
        terms.config.check()?;
        Ok(terms)
    }
}
