//! The side that answers.

use vtrate_proto::{Feature, MediaKind};

use super::choice::{AudioChoice, Choice, Role, VideoChoice};
use super::format::Format;
use super::history::{History, Line};
use super::local::Stack;
use super::read::{Description, Section};
use super::write::{Draft, description};
use super::{Error, Local, Path, Security, Terms, feedback, flexfec, level, names, rtcp};
use crate::srtp::{Key, Keys};

/// The section that gives the main stream its address, and the one that gives audio another.
type Carriers<'a> = (Section<'a>, Option<Section<'a>>);

impl Local {
    /// Settles a call from the peer's offer, and gives the SDP to send back.
    ///
    /// One video and one audio section are taken, each with one codec. Any others are declined, and so
    /// is a stream with no common codec, unless it is the only one.
    pub fn answer(&self, offer: &str) -> Result<(String, Terms), Error> {
        self.answer_after(None, offer)
    }

    /// Answers a later offer in a running call, such as one that puts it on hold. The call follows
    /// after [`Terms::try_apply`]. After an error it goes on under the `previous` terms.
    #[doc(alias("re-INVITE", "renegotiate"))]
    pub fn answer_again(&self, previous: &Terms, offer: &str) -> Result<(String, Terms), Error> {
        self.answer_after(Some(previous), offer)
    }

    fn answer_after(
        &self,
        previous: Option<&Terms>,
        offer: &str,
    ) -> Result<(String, Terms), Error> {
        let config = self.config_for_call()?;
        self.check_reachable()?;
        let peer = Description::parse(offer)?;
        let mut choice = self.choose(&peer, Role::Offer)?;
        // An encrypted call carries nothing in the clear, and ICE only one bundle.
        if let (video, Some(audio)) = self.carriers(&peer, &choice) {
            let must_encrypt = self.suites.is_some() || previous.is_some_and(is_secure);
            match (video.has_key(), audio.has_key()) {
                _ if self.stack == Stack::WebRtc => choice.decline(MediaKind::Audio),
                (true, false) => choice.decline(MediaKind::Audio),
                (false, true) if must_encrypt => choice.decline(MediaKind::Video),
                _ => {}
            }
        }
        let carriers = self.carriers(&peer, &choice);
        let paths = self.paths(previous, &choice, carriers)?;
        let is_bundled = self.rtcp_mux && !peer.bundle(choice.main).is_empty();
        let mut history = History::after(previous);
        history.note_peers(&peer);
        history.leader = (choice.stream_of(carriers.0)).filter(|_| is_bundled && paths.1.is_none());

        let sources = previous.and_then(|terms| terms.negotiated().sources);
        let sources = sources.unwrap_or_else(|| names::draw(&config));
        let mut terms = Terms::new((self, config), &choice, paths, history);
        terms.config.check()?;
        let beside = choice.audio.as_ref().filter(|_| terms.audio.is_none());
        let beside = beside.map(|audio| audio.section);
        let video = choice.video.as_ref().filter(|_| is_bundled);
        terms.name(
            sources,
            video.and_then(|it| names::mid_extension(it.section, beside)),
        );

        let (drafts, lines) = (peer.sections())
            .map(|section| self.answer_section(&mut terms, section, &choice, carriers))
            .unzip();
        terms.history.lines = lines;
        let mut bundled = vec![choice.main];
        bundled.extend(beside.filter(|audio| audio.index != choice.main.index));
        bundled.retain(|section| self.rtcp_mux && !peer.bundle(*section).is_empty());
        bundled.sort_by_key(|section| section.index != carriers.0.index);
        let mids = Vec::from_iter(bundled.iter().filter_map(|section| section.mid()));
        let ip = self.address.ip();
        Ok((
            description(&terms.history.version, ip, ip, &mids, drafts),
            terms,
        ))
    }

    /// The main stream's path, and that of audio beside it.
    fn paths(
        &self,
        previous: Option<&Terms>,
        choice: &Choice<'_>,
        (main, apart): Carriers<'_>,
    ) -> Result<(Path, Option<Path>), Error> {
        let [video_address, audio_address] = self.addresses(previous);
        let had = |media| previous.and_then(|terms| terms.path_of(media));
        let is_shared = choice.video.is_some() && choice.audio.is_some() && apart.is_none();
        let (address, before) = match (had(MediaKind::Video), had(MediaKind::Audio)) {
            // Audio that has shared the video's port stays on it.
            (Some(video), Some(audio)) if choice.video.is_none() && video == audio => {
                (video_address, Some(audio))
            }
            (_, audio) if choice.video.is_none() => (audio_address, audio),
            (None, Some(audio)) if is_shared => (audio_address, Some(audio)),
            (video, _) => (video_address, video),
        };
        let path = |address, carrier, before: Option<&Path>| {
            let path = self.path(address, carrier, self.security(carrier, before, previous)?)?;
            let mut path = path.through_hold(before, previous);
            // RFC 4568 section 7.1.4.
            if before.is_some_and(|before| *before != path) {
                path.renew_key();
            }
            Ok::<_, Error>(path)
        };
        let mut main = path(address, main, before)?;
        let apart = apart.map(|carrier| path(audio_address, carrier, had(MediaKind::Audio)));
        let mut apart = apart.transpose()?;
        // An app may start a video call again when a path changes. That counts its packets from the
        // start, which none of the old keys may see.
        let with_video = previous.filter(|terms| terms.has_video() && choice.video.is_some());
        if with_video.is_some_and(|it| (&it.video, &it.audio) != (&main, &apart)) {
            apart
                .iter_mut()
                .chain([&mut main])
                .for_each(Path::renew_key);
        }
        Ok((main, apart))
    }

    /// Takes the first offered key of an allowed suite, even on a plain profile (RFC 8643).
    pub(super) fn security(
        &self,
        offered: Section<'_>,
        before: Option<&Path>,
        call: Option<&Terms>,
    ) -> Result<Security, Error> {
        if self.stack == Stack::WebRtc {
            return (offered.has("fingerprint").then_some(Security::External))
                .ok_or(Error::NoFingerprint);
        }
        let allowed = |key: &Key| {
            self.suites
                .as_ref()
                .is_none_or(|suites| suites.contains(&key.suite()))
        };
        let earlier = before.map(|path| &path.security);
        if let Some((_, theirs)) = offered.keys().find(|(_, key)| allowed(key)) {
            let ours = match earlier {
                Some(Security::Sdes(keys)) if keys.send.suite() == theirs.suite() => {
                    keys.send.clone()
                }
                _ => Key::generate(theirs.suite()),
            };
            return Ok(Security::Sdes(Keys::new(ours, theirs)));
        }
        let was_secure = match earlier {
            Some(security) => *security != Security::Plain,
            None => call.is_some_and(is_secure),
        };
        match offered.protocol().contains("SAVP") {
            true if offered.has("fingerprint") => Ok(Security::External),
            true => Err(Error::NoCommonSuite),
            false if self.suites.is_some() || was_secure => Err(Error::Unencrypted),
            false => Ok(Security::Plain),
        }
    }

    fn answer_section(
        &self,
        terms: &mut Terms,
        section: Section<'_>,
        choice: &Choice<'_>,
        (main, apart): Carriers<'_>,
    ) -> (Draft, Line) {
        let mut line = Line::of(section);
        line.stream = choice.stream_of(section);
        let (mut draft, carrier) = match (line.stream, &choice.video, &choice.audio) {
            (Some(MediaKind::Video), Some(video), _) => (self.video_answer(terms, video), main),
            (Some(MediaKind::Audio), _, Some(audio)) => {
                (self.audio_answer(terms, audio), apart.unwrap_or(main))
            }
            _ => (Draft::closing(&line), section),
        };
        if let Some(path) = line.stream.and_then(|media| terms.path_of(media)) {
            line.protocol = section.answered_protocol();
            (section.feedback_alternative().iter()).for_each(|(_, it)| draft.add("acfg", it));
            if path.peer_rtcp.is_none() {
                draft.add_line("rtcp-mux");
            }
            if terms.config.features.has(Feature::ReducedSize) && carrier.has("rtcp-rsize") {
                draft.add_line("rtcp-rsize");
            }
            if let Some(keys) = path.keys() {
                let mut offered = carrier.keys();
                line.key_tag = offered.find_map(|(tag, key)| (key == keys.receive).then_some(tag));
                (line.key_tag.iter()).for_each(|tag| draft.add_key(*tag, &keys.send));
            }
            self.add_attributes(&mut draft);
        }
        line.mid.iter().for_each(|mid| draft.add("mid", mid));
        (draft, line)
    }

    fn video_answer(&self, terms: &mut Terms, offered: &VideoChoice<'_>) -> Draft {
        let (config, agreed) = (&terms.config, terms.negotiated());
        let mut formats = vec![self.video_answering(&offered.first)];
        let rtx = config.video.rtx.map(|rtx| rtx.receive);
        formats.extend(rtx.map(|rtx| Format::rtx(rtx, offered.first.format.number)));
        formats.extend((config.video.flexfec).map(|it| flexfec::format(it.payload_type, it)));
        terms.history.note_own(MediaKind::Video, &formats);

        let (port, protocol) = (
            terms.video.local.port(),
            offered.section.answered_protocol(),
        );
        let mut draft = Draft::new("video", port, &protocol, &formats);
        (terms.ecn.iter()).for_each(|initiation| draft.add_ecn(config, *initiation));
        let level = level::limits(config, offered.first.codec, &formats[0]).rate;
        let is_stated = offered.first.format.parameter("profile-level-id").is_some();
        if self.states_max_rate() {
            draft.add_max_rate(
                config,
                level.filter(|_| is_stated || !formats[0].is("H264")),
            );
        }
        draft.add_video(config, &formats[..1]);
        if self.stack == Stack::WebRtc {
            terms.history.send_time_id = offered.section.extension_id(feedback::SEND_TIME_URI);
            draft.add_send_time(terms.history.send_time_id);
        }
        rtcp::answer(&mut draft, agreed.video_rtcp);
        (agreed.mid.iter()).for_each(|mid| names::add_mid_extension(&mut draft, mid.id));
        (agreed.sources.iter()).for_each(|it| names::add_video(&mut draft, self, config, it));
        draft
    }

    fn audio_answer(&self, terms: &mut Terms, offered: &AudioChoice<'_>) -> Draft {
        let (config, agreed) = (&terms.config, terms.negotiated());
        let mut formats = vec![offered.first.codec.answering(&offered.first.format)];
        formats.extend((offered.dtmf.iter()).map(|it| Format::dtmf(it.number, it.clock_rate)));
        terms.history.note_own(MediaKind::Audio, &formats);

        let port = terms.audio.as_ref().unwrap_or(&terms.video).local.port();
        let mut draft = Draft::new(
            "audio",
            port,
            &offered.section.answered_protocol(),
            &formats,
        );
        if let Some(initiation) = terms.ecn.filter(|_| offered.section.ecn().is_some()) {
            draft.add_ecn(config, initiation);
        }
        if self.stack == Stack::WebRtc {
            let theirs = offered.section.features(offered.first.format.number);
            let mut common = feedback::common(config.features, theirs);
            if offered.section.twcc_id() != Some(config.video.transport_cc_id) {
                common = common.without(Feature::TransportCc);
            }
            draft.add_audio_feedback(common, config.video.transport_cc_id, &formats);
        }
        (config.audio.iter()).for_each(|audio| draft.add_direction(audio.direction));
        rtcp::answer(&mut draft, agreed.audio_rtcp);
        let mid = agreed.mid.filter(|mid| mid.audio.is_some());
        (mid.iter()).for_each(|mid| names::add_mid_extension(&mut draft, mid.id));
        (agreed.sources.iter()).for_each(|it| names::add_audio(&mut draft, self, config, it));
        draft
    }
}

fn is_secure(terms: &Terms) -> bool {
    terms.paths().all(|path| path.security != Security::Plain)
}
