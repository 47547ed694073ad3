//! The side that starts an exchange.

use std::fmt;
use std::net::SocketAddr;

use vtrate_proto::{Config, ExtensionId, Feature, MediaKind, Sources};

use super::ecn::Initiation;
use super::feedback::FEEDBACK;
use super::format::Format;
use super::history::{History, Line};
use super::local::Stack;
use super::write::{Draft, description};
use super::{Error, Local, Security, Terms, level, names, numbers};
use crate::srtp::Key;

/// Phones expect audio first.
const STREAMS: [(MediaKind, &str); 2] = [(MediaKind::Audio, "audio"), (MediaKind::Video, "video")];

/// An offer that waits for its answer. It holds the keys of one call, so answering uses it up.
pub struct Offer {
    pub(super) local: Local,
    pub(super) config: Config,
    pub(super) sources: Sources,
    pub(super) history: History,
    pub(super) previous: Option<Box<Terms>>,
    pub(super) streams: Vec<Offered>,
    text: String,
}

/// What one section offers.
pub(super) struct Offered {
    pub(super) media: MediaKind,
    pub(super) address: SocketAddr,
    pub(super) formats: Vec<Format>,
    /// With their tags.
    pub(super) keys: Vec<(u32, Key)>,
}

impl Local {
    /// Describes all that this end can do.
    ///
    /// The profile is `RTP/AVP` or `RTP/SAVP`, since many phones refuse any other. The one with
    /// feedback is offered as an alternative (RFC 5939), and feedback is listed for both.
    pub fn offer(&self) -> Result<Offer, Error> {
        self.offer_after(None)
    }

    /// Makes a later offer in a running call: a hold, a stream more or less, or a new address.
    ///
    /// It has all the streams of this value, so leave out the video that a voice call should not gain.
    /// The call goes on under the `previous` terms until [`Terms::try_apply`], and for good if the
    /// peer refuses.
    #[doc(alias("re-INVITE", "renegotiate"))]
    pub fn offer_again(&self, previous: &Terms) -> Result<Offer, Error> {
        self.offer_after(Some(previous))
    }

    fn offer_after(&self, previous: Option<&Terms>) -> Result<Offer, Error> {
        let mut config = self.config_for_call()?;
        self.check_reachable()?;
        let mid_id = numbers::number_extensions(&mut config, previous);
        let mut history = History::after(previous);
        history.send_time_id = (self.stack == Stack::WebRtc)
            .then(|| numbers::number_send_time(&config, mid_id, &history));
        history.leader = match previous {
            // A bundle goes on under the stream that is left, and never begins in mid-call.
            Some(_) => history.leader.and_then(|leader| {
                ([leader, MediaKind::Video, MediaKind::Audio].into_iter()).find(|it| self.has(*it))
            }),
            None if self.stack == Stack::WebRtc => {
                STREAMS.iter().map(|it| it.0).find(|it| self.has(*it))
            }
            None => (self.offers_bundle && STREAMS.iter().all(|it| self.has(it.0)))
                .then_some(MediaKind::Video),
        }
        .filter(|_| self.rtcp_mux);

        let [mut video, mut audio] = self.addresses(previous);
        // The bundle stays on its port. The other stream names another, in case the peer splits them.
        if previous.is_some_and(Terms::has_video) && history.leader == Some(MediaKind::Audio) {
            (video, audio) = (audio, video);
        }
        let mut streams = Vec::new();
        for (media, address) in [(MediaKind::Video, video), (MediaKind::Audio, audio)] {
            if self.has(media) {
                streams.push(Offered {
                    media,
                    address,
                    keys: self.keys((media, address), previous, &history),
                    formats: match media {
                        MediaKind::Audio => self.audio_formats(&config, &mut history),
                        _ => self.video_formats(&config, &mut history),
                    },
                });
            }
        }
        if streams.iter().any(|stream| stream.formats.is_empty()) {
            return Err(Error::NoPayloadType);
        }
        let sources = previous.and_then(|terms| terms.negotiated().sources);
        let mut offer = Offer {
            local: self.clone(),
            sources: sources.unwrap_or_else(|| names::draw(&config)),
            config,
            history,
            previous: previous.cloned().map(Box::new),
            streams,
            text: String::new(),
        };
        offer.lay_out();
        offer.text = offer.write(mid_id);
        Ok(offer)
    }

    /// A path keeps its key while it keeps its address (RFC 4568 section 7.1.4). A call that is
    /// encrypted stays so.
    fn keys(
        &self,
        (media, address): (MediaKind, SocketAddr),
        previous: Option<&Terms>,
        history: &History,
    ) -> Vec<(u32, Key)> {
        let path = previous.and_then(|terms| match history.leader {
            Some(leader) => (leader == media).then_some(&terms.video),
            None => terms.path_of(media),
        });
        let line = history.lines.iter().find(|it| it.stream == Some(media));
        let kept = path
            .filter(|it| it.local == address)
            .and_then(|it| it.keys());
        if let Some(keys) = kept {
            return vec![(
                line.and_then(|it| it.key_tag).unwrap_or(1),
                keys.send.clone(),
            )];
        }
        let in_use = previous
            .into_iter()
            .flat_map(Terms::paths)
            .find_map(|it| it.keys());
        let suites = in_use
            .map(|keys| vec![keys.send.suite()])
            .or(self.suites.clone());
        let keys = suites.into_iter().flatten().map(Key::generate);
        (1..).zip(keys).collect()
    }
}

impl Offer {
    /// The SDP to send to the peer.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn offered(&self, media: MediaKind) -> Option<&Offered> {
        self.streams.iter().find(|stream| stream.media == media)
    }

    /// Gives each stream its line: the one that it has, or a closed one of its kind, or a new one.
    fn lay_out(&mut self) {
        let has_dtls = (self.previous.iter()).any(|it| it.video.security == Security::External);
        let lines = &mut self.history.lines;
        let dtls = lines.iter().find(|it| has_dtls && it.stream.is_some());
        let is_webrtc = self.local.stack == Stack::WebRtc;
        let dtls = (dtls.map(|line| line.protocol.clone()))
            .or(is_webrtc.then(|| "UDP/TLS/RTP/SAVPF".into()));
        for (media, kind) in STREAMS {
            let open = lines.iter().position(|line| line.stream == Some(media));
            let Some(offered) = self.streams.iter().find(|it| it.media == media) else {
                open.into_iter()
                    .for_each(|place| lines[place].stream = None);
                continue;
            };
            let secure = if offered.keys.is_empty() { "" } else { "S" };
            let mut protocol = dtls.clone().unwrap_or(format!("RTP/{secure}AVP"));
            let had_key = |place: &usize| lines[*place].key_tag.is_some() || dtls.is_some();
            if let Some(place) = open.filter(|place| offered.keys.is_empty() || had_key(place)) {
                protocol.clone_from(&lines[place].protocol);
            }
            let is_spare = |it: &Line| it.stream.is_none() && it.kind.eq_ignore_ascii_case(kind);
            let place = open.or(lines.iter().position(is_spare));
            let is_free = |mid: &String| lines.iter().all(|it| it.mid.as_ref() != Some(mid));
            let mut mids = [kind.into()]
                .into_iter()
                .chain((0..).map(|it| format!("{it}")));
            // A browser takes a closed line back only under a new name (RFC 8829 section 5.2.2).
            let mid = match if is_webrtc { open } else { place } {
                Some(place) => lines[place].mid.clone(),
                None => (mids.find(is_free)).filter(|_| lines.iter().all(|it| it.mid.is_some())),
            };
            let line = Line {
                kind: kind.into(),
                protocol,
                formats: offered.formats[0].number.to_string(),
                mid,
                stream: Some(media),
                key_tag: None,
            };
            match place {
                Some(place) => lines[place] = line,
                None => lines.push(line),
            }
        }
    }

    fn write(&self, mid_id: ExtensionId) -> String {
        let History {
            lines,
            leader,
            version,
            ..
        } = &self.history;
        let mid_id = leader.map(|_| mid_id);
        let draft = |line: &Line| {
            let mut draft = match line.stream.and_then(|media| self.offered(media)) {
                Some(offered) => self.draft(line, offered, mid_id),
                None => Draft::closing(line),
            };
            line.mid.iter().for_each(|mid| draft.add("mid", mid));
            draft
        };
        let is_bundled = |line: &&Line| leader.is_some() && line.stream.is_some();
        let mut bundled = Vec::from_iter(lines.iter().filter(is_bundled));
        bundled.sort_by_key(|line| line.stream != *leader);
        let mids = Vec::from_iter(bundled.iter().filter_map(|line| line.mid.as_deref()));
        let ip = self.local.address.ip();
        description(version, ip, ip, &mids, lines.iter().map(draft).collect())
    }

    fn draft(&self, line: &Line, offered: &Offered, mid_id: Option<ExtensionId>) -> Draft {
        let (config, port) = (&self.config, offered.address.port());
        let mut draft = Draft::new(&line.kind, port, &line.protocol, &offered.formats);
        let has_feedback = FEEDBACK.iter().any(|(it, _)| config.features.has(*it));
        if has_feedback && line.protocol.ends_with("AVP") {
            // Their numbers count across sections (RFC 5939 section 3.4.2).
            let number = if offered.media == MediaKind::Video {
                1
            } else {
                2
            };
            draft.add("tcap", format!("{number} {}F", line.protocol));
            draft.add("pcfg", format!("{number} t={number}"));
        }
        (mid_id.iter()).for_each(|id| names::add_mid_extension(&mut draft, *id));
        if self.local.rtcp_mux {
            draft.add_line("rtcp-mux");
        }
        if config.features.has(Feature::ReducedSize) {
            draft.add_line("rtcp-rsize");
        }
        draft.add_ecn(config, Initiation::Rtp);
        (offered.keys.iter()).for_each(|(tag, key)| draft.add_key(*tag, key));
        self.local.add_attributes(&mut draft);
        if let (MediaKind::Audio, Some(audio)) = (offered.media, &config.audio) {
            draft.add_direction(audio.direction);
            if self.local.stack == Stack::WebRtc && self.offered(MediaKind::Video).is_some() {
                draft.add_audio_feedback(
                    config.features,
                    config.video.transport_cc_id,
                    &offered.formats,
                );
            }
            names::add_audio(&mut draft, &self.local, config, &self.sources);
            return draft;
        }
        let with_codec = |it: &Format| Some((self.local.video_codec_of(it)?, it.clone()));
        let (codecs, formats): (Vec<_>, Vec<_>) =
            offered.formats.iter().filter_map(with_codec).unzip();
        // No limit is the highest.
        let rates =
            (codecs.iter().zip(&formats)).map(|(it, of)| level::limits(config, *it, of).rate);
        let level = rates
            .collect::<Option<Vec<_>>>()
            .and_then(|it| it.into_iter().max());
        if self.local.states_max_rate() {
            draft.add_max_rate(config, level);
        }
        draft.add_video(config, &formats);
        draft.add_send_time(self.history.send_time_id);
        names::add_video(&mut draft, &self.local, config, &self.sources);
        draft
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
