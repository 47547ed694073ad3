//! The side that answers.

use vtrate_proto::{Feature, Negotiated};

use super::codec::Format;
use super::read::{Description, Section};
use super::terms::{AudioChoice, VideoChoice};
use super::write::{Draft, Version, description};
use super::{Error, Local, Path, Security, Terms, names, rtcp};
use crate::srtp::{Key, Keys};

impl Local {
    /// Settles a call from the peer's offer, and gives the SDP to send back.
    ///
    /// One video and one audio section are taken; any others are declined.
    pub fn answer(&self, offer: &str) -> Result<(String, Terms), Error> {
        self.answer_after(None, offer)
    }

    /// Answers a later offer in a running call, such as one that puts it on hold.
    ///
    /// If the new paths equal the `previous` ones, the call goes on after [`Terms::apply`].
    /// Otherwise it has to be started again, and this end's keys in the answer are new.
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
        let (video, mut audio) = (self.choose_video(&peer)?, self.choose_audio(&peer));
        // An encrypted call carries nothing in the clear.
        let has_key = |section: Section<'_>| section.keys().next().is_some();
        if let (carrier, Some(own)) = self.carriers(&peer, &video, audio.as_ref()) {
            audio.take_if(|_| has_key(carrier) && !has_key(own));
        }
        let (video_carrier, audio_carrier) = self.carriers(&peer, &video, audio.as_ref());

        let path = |address, carrier, before: Option<&Path>| {
            let path = self.path(address, carrier, self.security(carrier, before)?)?;
            Ok::<_, Error>(path.through_hold(before))
        };
        let mut video_path = path(
            self.address,
            video_carrier,
            previous.map(|terms| &terms.video),
        )?;
        let audio_before = previous.and_then(|terms| terms.audio.as_ref());
        let mut audio_path = audio_carrier
            .map(|carrier| path(self.audio_address(), carrier, audio_before))
            .transpose()?;
        // A call that starts again counts its packets from the start, which the old keys have seen.
        if previous.is_some_and(|it| (&it.video, &it.audio) != (&video_path, &audio_path)) {
            (audio_path.iter_mut().chain([&mut video_path])).for_each(Path::renew_key);
        }
        let version = previous.map_or_else(Version::first, |terms| terms.version.next());
        let sources = previous.and_then(|terms| terms.config.negotiated?.sources);
        let sources = sources.unwrap_or_else(|| names::draw(&config));
        let mut terms = Terms::new(
            config,
            version,
            (&video, video_path),
            (audio.as_ref(), audio_path),
        );
        terms.config.check()?;
        let beside = audio.as_ref().filter(|_| terms.audio.is_none());
        let mid = names::mid_extension(video.section, beside.map(|audio| audio.section));
        let is_bundled = self.rtcp_mux && !peer.bundle(video.section).is_empty();
        terms.name(sources, mid.filter(|_| is_bundled));

        let draft = |section: Section<'_>| {
            let mut draft = match &audio {
                _ if section.index == video.section.index => {
                    self.video_answer(&terms, &video, video_carrier)
                }
                Some(audio) if section.index == audio.section.index => {
                    self.audio_answer(&terms, audio, audio_carrier.unwrap_or(video_carrier))
                }
                _ => Draft::declining(section.media),
            };
            section
                .mid()
                .into_iter()
                .for_each(|mid| draft.add("mid", mid));
            draft
        };
        let mut bundled = vec![video.section];
        bundled.extend(
            audio
                .as_ref()
                .filter(|_| terms.audio.is_none())
                .map(|audio| audio.section),
        );
        bundled.retain(|section| self.rtcp_mux && !peer.bundle(*section).is_empty());
        bundled.sort_by_key(|section| section.index != video_carrier.index);
        let mids: Vec<_> = bundled.iter().filter_map(|section| section.mid()).collect();
        let ip = self.address.ip();
        Ok((
            description(version, ip, ip, &mids, peer.sections().map(draft).collect()),
            terms,
        ))
    }

    /// Takes the first offered key of an allowed suite, even on a plain profile (RFC 8643).
    pub(super) fn security(
        &self,
        offered: Section<'_>,
        before: Option<&Path>,
    ) -> Result<Security, Error> {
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
        let was_secure = earlier.is_some_and(|security| *security != Security::Plain);
        match offered.protocol().contains("SAVP") {
            true if offered.has("fingerprint") => Ok(Security::External),
            true => Err(Error::NoCommonSuite),
            false if self.suites.is_some() || was_secure => Err(Error::Unencrypted),
            false => Ok(Security::Plain),
        }
    }

    fn video_answer(
        &self,
        terms: &Terms,
        offered: &VideoChoice<'_>,
        carrier: Section<'_>,
    ) -> Draft {
        let number = offered.format.number;
        let mut formats = vec![Format::video(
            number,
            offered.codec,
            self.h264_profile.answering(&offered.format),
        )];
        formats.extend(
            terms
                .config
                .video
                .rtx
                .map(|rtx| Format::rtx(rtx.receive, number)),
        );
        let (protocol, choice) = offered.section.feedback_alternative().unzip();
        let protocol = protocol.unwrap_or(offered.section.protocol());
        let mut draft = Draft::new("video", terms.video.local.port(), &protocol, &formats);
        choice.iter().for_each(|choice| draft.add("acfg", choice));
        self.add_path(&mut draft, terms, &terms.video, carrier);
        (terms.ecn.iter()).for_each(|initiation| draft.add_ecn(&terms.config, *initiation));
        draft.add_video(&terms.config, &formats[..1]);
        let agreed = Negotiated::of(&terms.config);
        rtcp::answer(&mut draft, agreed.video_rtcp);
        (agreed.mid.iter()).for_each(|mid| names::add_mid_extension(&mut draft, mid.id));
        (agreed.sources.iter()).for_each(|it| names::add_video(&mut draft, &terms.config, it));
        draft
    }

    fn audio_answer(
        &self,
        terms: &Terms,
        offered: &AudioChoice<'_>,
        carrier: Section<'_>,
    ) -> Draft {
        let path = terms.audio.as_ref().unwrap_or(&terms.video);
        let formats = [offered.codec.format(offered.format.number)];
        let mut draft = Draft::new(
            "audio",
            path.local.port(),
            &offered.section.protocol(),
            &formats,
        );
        self.add_path(&mut draft, terms, path, carrier);
        if let Some(initiation) = terms.ecn.filter(|_| offered.section.ecn().is_some()) {
            draft.add_ecn(&terms.config, initiation);
        }
        terms
            .config
            .audio
            .iter()
            .for_each(|audio| draft.add_direction(audio.direction));
        let agreed = Negotiated::of(&terms.config);
        rtcp::answer(&mut draft, agreed.audio_rtcp);
        let mid = agreed.mid.filter(|mid| mid.audio.is_some());
        (mid.iter()).for_each(|mid| names::add_mid_extension(&mut draft, mid.id));
        (agreed.sources.iter()).for_each(|it| names::add_audio(&mut draft, &terms.config, it));
        draft
    }

    fn add_path(&self, draft: &mut Draft, terms: &Terms, path: &Path, carrier: Section<'_>) {
        if path.peer_rtcp.is_none() {
            draft.add_line("rtcp-mux");
        }
        if terms.config.features.has(Feature::ReducedSize) && carrier.has("rtcp-rsize") {
            draft.add_line("rtcp-rsize");
        }
        if let Security::Sdes(keys) = &path.security
            && let Some((tag, _)) = carrier.keys().find(|(_, key)| *key == keys.receive)
        {
            draft.add_key(tag, &keys.send);
        }
        self.add_attributes(draft);
    }
}
