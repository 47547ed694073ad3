//! The side that starts an exchange.

use std::fmt;

use vtrate_proto::{Config, Feature, Sources};
use vtrate_units::PayloadType;

use super::codec::Format;
use super::ecn::Initiation;
use super::feedback::FEEDBACK;
use super::read::{Description, Section};
use super::write::{Draft, Version, description};
use super::{AudioCodec, Error, Local, Security, Terms, names};
use crate::srtp::{Key, Keys};

const VIDEO: &str = "video";
const AUDIO: &str = "audio";

/// An offer that waits for its answer. It holds the keys of one call, so answering uses it up.
pub struct Offer {
    local: Local,
    config: Config,
    version: Version,
    sources: Sources,
    video: Offered,
    audio: Offered,
    text: String,
}

/// What one section offers. A key's tag is its place, from 1.
#[derive(Default)]
struct Offered {
    formats: Vec<Format>,
    keys: Vec<Key>,
}

impl Local {
    /// Describes all that this end can do.
    pub fn offer(&self) -> Result<Offer, Error> {
        let config = self.config_for_call()?;
        self.check_reachable()?;
        let (video, audio) = self.formats(&config);
        let offered = |formats| Offered {
            formats,
            keys: self
                .suites
                .iter()
                .flatten()
                .map(|suite| Key::generate(*suite))
                .collect(),
        };
        let mut offer = Offer {
            local: self.clone(),
            sources: names::draw(&config),
            config,
            version: Version::first(),
            video: offered(video),
            audio: offered(audio),
            text: String::new(),
        };
        offer.text = offer.write();
        Ok(offer)
    }

    /// The video and the audio formats. The first of each has the numbers of `config`, and no
    /// number is used twice, so that the two can share a port.
    pub(super) fn formats(&self, config: &Config) -> (Vec<Format>, Vec<Format>) {
        let mut unused: Vec<_> = (96..128)
            .chain(35..64)
            .map(PayloadType::from_wire)
            .collect();
        let mut take = |wanted: Option<PayloadType>| match unused
            .iter()
            .position(|number| Some(*number) == wanted)
        {
            Some(place) => Some(unused.remove(place)),
            None if wanted.is_some_and(|number| number.get() < 35) => wanted,
            None => (!unused.is_empty()).then(|| unused.remove(0)),
        };
        let (mut video, mut audio) = (Vec::new(), Vec::new());
        for codec in &self.video_codecs {
            let is_first = video.is_empty();
            let Some(number) = take(is_first.then_some(config.video.payload_type.receive)) else {
                break;
            };
            video.push(Format::video(number, *codec, self.h264_profile));
            let rtx = config
                .video
                .rtx
                .and_then(|rtx| take(is_first.then_some(rtx.receive)));
            video.extend(rtx.map(|rtx| Format::rtx(rtx, number)));
        }
        let Some(configured) = config
            .audio
            .as_ref()
            .map(|audio| audio.payload_type.receive)
        else {
            return (video, audio);
        };
        for codec in &self.audio_codecs {
            let mut fixed = AudioCodec::with_fixed_numbers().into_iter();
            let fixed = fixed.find(|(number, fixed)| codec.matches(&fixed.format(*number)));
            let wanted = fixed
                .map(|(number, _)| number)
                .or(Some(configured).filter(|number| number.get() >= 35));
            audio.extend(take(wanted).map(|number| codec.format(number)));
        }
        (video, audio)
    }
}

impl Offer {
    /// The SDP to send to the peer.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Settles the call from the peer's answer.
    pub fn accept(self, answer: &str) -> Result<Terms, Error> {
        let (local, peer) = (&self.local, Description::parse(answer)?);
        let (video, audio) = (local.choose_video(&peer)?, local.choose_audio(&peer));
        let (video_carrier, audio_carrier) = local.carriers(&peer, &video, audio.as_ref());
        let path = |carrier: Section<'_>| {
            let (address, offered) = match carrier.media.media.eq_ignore_ascii_case(AUDIO) {
                true => (local.audio_address(), &self.audio),
                false => (local.address, &self.video),
            };
            local.path(address, carrier, offered.security(carrier)?)
        };
        let (video_path, audio_path) = (path(video_carrier)?, audio_carrier.map(path).transpose()?);
        let mut terms = Terms::new(
            self.config.clone(),
            self.version,
            (&video, video_path),
            (audio.as_ref(), audio_path),
        );
        let beside = audio.as_ref().filter(|_| terms.audio.is_none());
        let mid = names::mid_extension(video.section, beside.map(|audio| audio.section));
        terms.name(self.sources, mid.filter(|_| self.is_bundled()));

        // Each side receives on the numbers that it wrote itself (RFC 3264 section 5.1).
        let config = &mut terms.config;
        let number = &mut config.video.payload_type.receive;
        self.video
            .renumber(number, |format| format.video_codec() == Some(video.codec));
        if let Some(rtx) = &mut config.video.rtx {
            self.video
                .renumber(&mut rtx.receive, |format| format.repairs(*number));
        }
        if let Some((ours, theirs)) = config.audio.as_mut().zip(audio) {
            self.audio
                .renumber(&mut ours.payload_type.receive, |format| {
                    theirs.codec.matches(format)
                });
        }
        config.check()?;
        Ok(terms)
    }

    fn is_bundled(&self) -> bool {
        self.local.rtcp_mux && self.config.audio.is_some()
    }

    fn write(&self) -> String {
        let (local, config) = (&self.local, &self.config);
        let mut sections = Vec::new();
        // Phones expect audio first.
        if let Some(audio) = &config.audio {
            let mut draft = self.draft(AUDIO, local.audio_port, &self.audio);
            draft.add_direction(audio.direction);
            names::add_audio(&mut draft, config, &self.sources);
            sections.push(draft);
        }
        let mut draft = self.draft(VIDEO, local.address.port(), &self.video);
        let is_codec = |format: &&Format| format.video_codec().is_some();
        draft.add_video(
            config,
            &self
                .video
                .formats
                .iter()
                .filter(is_codec)
                .cloned()
                .collect::<Vec<_>>(),
        );
        names::add_video(&mut draft, config, &self.sources);
        sections.push(draft);
        let bundle: &[_] = if self.is_bundled() {
            &[VIDEO, AUDIO]
        } else {
            &[]
        };
        description(
            self.version,
            local.address.ip(),
            local.address.ip(),
            bundle,
            sections,
        )
    }

    fn draft(&self, kind: &str, port: u16, offered: &Offered) -> Draft {
        let secure = if offered.keys.is_empty() { "" } else { "S" };
        let has_feedback = FEEDBACK
            .iter()
            .any(|(feature, _)| self.config.features.has(*feature));
        let feedback = if has_feedback { "F" } else { "" };
        let mut draft = Draft::new(
            kind,
            port,
            &format!("RTP/{secure}AVP{feedback}"),
            &offered.formats,
        );
        draft.add("mid", kind);
        if let Some(id) = names::offered_mid_id(&self.config).filter(|_| self.is_bundled()) {
            names::add_mid_extension(&mut draft, id);
        }
        if self.local.rtcp_mux {
            draft.add_line("rtcp-mux");
        }
        if self.config.features.has(Feature::ReducedSize) {
            draft.add_line("rtcp-rsize");
        }
        draft.add_ecn(&self.config, Initiation::Rtp);
        (1..)
            .zip(&offered.keys)
            .for_each(|(tag, key)| draft.add_key(tag, key));
        self.local.add_attributes(&mut draft);
        draft
    }
}

impl Offered {
    fn renumber(&self, number: &mut PayloadType, is_it: impl Fn(&Format) -> bool) {
        // An answer that keeps our number has picked that very format.
        let same = || self.formats.iter().filter(|format| is_it(format));
        if !same().any(|format| format.number == *number) {
            *number = same().next().map_or(*number, |format| format.number);
        }
    }

    fn security(&self, answer: Section<'_>) -> Result<Security, Error> {
        let is_secure = answer.protocol().contains("SAVP");
        if self.keys.is_empty() {
            return if is_secure {
                Err(Error::NoCommonSuite)
            } else {
                Ok(Security::Plain)
            };
        }
        let keys = answer.keys().find_map(|(tag, theirs)| {
            let ours = self.keys.get((tag as usize).checked_sub(1)?)?;
            (ours.suite() == theirs.suite()).then(|| Keys::new(ours.clone(), theirs))
        });
        keys.map(Security::Sdes).ok_or(if is_secure {
            Error::NoCommonSuite
        } else {
            Error::Unencrypted
        })
    }
}

/// Leaves out the text, which holds keys.
impl fmt::Debug for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Offer")
            .field("local", &self.local)
            .finish_non_exhaustive()
    }
}
