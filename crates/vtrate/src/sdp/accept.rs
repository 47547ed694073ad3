//! From an offer of this end and the peer's answer to the terms.

use vtrate_proto::{AudioFormat, MediaKind, VideoFormat};
use vtrate_units::PayloadType;

use super::choice::{AudioChoice, Role, VideoChoice};
use super::format::Format;
use super::local::Stack;
use super::offer::Offered;
use super::read::{Description, Section};
use super::{Error, Offer, Path, Security, Terms, names};
use crate::srtp::Keys;

impl Offer {
    /// Settles the call from the peer's answer. This end sends the answer's first format, and receives
    /// all that it lists.
    pub fn accept(self, answer: &str) -> Result<Terms, Error> {
        let (local, peer) = (&self.local, Description::parse(answer)?);
        let choice = local.choose(&peer, Role::Answer)?;
        let (main, apart) = local.carriers(&peer, &choice);
        let mut history = self.history.clone();
        history.note_peers(&peer);
        let mut tags = Vec::new();
        let mut path = |carrier: Section<'_>| {
            let media = choice.stream_of(carrier).or(choice.stream_of(choice.main));
            let media = media.ok_or(Error::NoAddress)?;
            let (path, tag) = self.path(media, carrier)?;
            tags.push((media, tag));
            Ok::<_, Error>(path)
        };
        let paths = (path(main)?, apart.map(path).transpose()?);
        for line in &mut history.lines {
            let is_it =
                |it: &Section<'_>| line.stream.is_some() && choice.stream_of(*it) == line.stream;
            match peer.sections().find(is_it) {
                Some(section) if section.protocol() == line.protocol.clone() + "F" => {
                    line.protocol.push('F');
                }
                Some(_) => {}
                None => line.stream = None,
            }
            let own = tags.iter().find(|(media, _)| Some(*media) == line.stream);
            line.key_tag = own.or(tags.first()).and_then(|(_, tag)| *tag);
        }
        let is_bundled = history.leader.is_some() && !peer.bundle(choice.main).is_empty();
        history.leader = choice
            .stream_of(main)
            .filter(|_| is_bundled && apart.is_none());

        let mut terms = Terms::new((local, self.config.clone()), &choice, paths, history);
        let beside = choice.audio.as_ref().filter(|_| apart.is_none());
        let video = choice.video.as_ref().filter(|_| is_bundled);
        let mid =
            video.and_then(|it| names::mid_extension(it.section, beside.map(|it| it.section)));
        terms.name(self.sources, mid);
        if let Some((ours, theirs)) = self.offered(MediaKind::Video).zip(choice.video.as_ref()) {
            self.number_video(&mut terms, ours, theirs);
        }
        if let Some((ours, theirs)) = self.offered(MediaKind::Audio).zip(choice.audio.as_ref()) {
            self.number_audio(&mut terms, ours, theirs);
        }
        terms.config.check()?;
        Ok(terms)
    }

    /// The path of the stream whose section `carrier` answers, and the tag of its key.
    fn path(&self, media: MediaKind, carrier: Section<'_>) -> Result<(Path, Option<u32>), Error> {
        let offered = self.offered(media).ok_or(Error::NoAddress)?;
        let previous = self.previous.as_deref();
        let had_dtls = self.local.stack == Stack::WebRtc
            || previous.is_some_and(|it| it.video.security == Security::External);
        let is_secure = carrier.protocol().contains("SAVP");
        let keys = carrier.keys().find_map(|(tag, theirs)| {
            let (_, ours) = offered.keys.iter().find(|(own, _)| *own == tag)?;
            (ours.suite() == theirs.suite()).then(|| (tag, Keys::new(ours.clone(), theirs)))
        });
        let (security, tag) = match keys {
            Some((tag, keys)) => (Security::Sdes(keys), Some(tag)),
            None if is_secure && had_dtls && carrier.has("fingerprint") => {
                (Security::External, None)
            }
            None if self.local.stack == Stack::WebRtc => return Err(Error::NoFingerprint),
            None if is_secure => return Err(Error::NoCommonSuite),
            None if offered.keys.is_empty() && !had_dtls => (Security::Plain, None),
            None => return Err(Error::Unencrypted),
        };
        let path = self.local.path(offered.address, carrier, security)?;
        let before = previous.and_then(|terms| terms.path_of(media));
        Ok((path.through_hold(before, previous), tag))
    }

    /// Each side receives on the numbers that it wrote itself (RFC 3264 section 5.1). Some phones send
    /// on those of their answer, which are taken too unless this end has given them a meaning.
    fn receives_on(
        &self,
        ours: &Offered,
        answered: PayloadType,
        is_it: impl Fn(&Format) -> bool,
    ) -> (PayloadType, Option<PayloadType>) {
        let same = ours.formats.iter().filter(|format| is_it(format));
        // An answer that keeps our number has picked that very format.
        let own = same.map(|it| it.number).min_by_key(|it| *it != answered);
        let own = own.unwrap_or(answered);
        let is_spare =
            (self.history.formats.iter()).all(|(_, it)| it.number != answered) && answered != own;
        (own, is_spare.then_some(answered))
    }

    fn number_video(&self, terms: &mut Terms, ours: &Offered, theirs: &VideoChoice<'_>) {
        let (video, mut formats) = (&mut terms.config.video, Vec::<VideoFormat>::new());
        let mut taken = Vec::new();
        for answered in [&theirs.first].into_iter().chain(&theirs.others) {
            let is_it = |it: &Format| self.local.video_codec_of(it) == Some(answered.codec);
            let (own, spare) = self.receives_on(ours, answered.format.number, is_it);
            let rtx = answered.rtx.filter(|_| self.config.video.rtx.is_some());
            let rtx = rtx.map(|number| self.receives_on(ours, number, |it| it.repairs(own)));
            let numbers = [
                (Some(own), rtx.map(|it| it.0)),
                (spare, rtx.and_then(|it| it.1)),
            ];
            for (number, rtx) in numbers {
                let Some(number) = number.filter(|it| !taken.contains(it)) else {
                    continue;
                };
                taken.push(number);
                let mut format = VideoFormat::new(answered.codec, number);
                format.rtx = rtx.filter(|it| !taken.contains(it));
                taken.extend(format.rtx);
                formats.push(format);
            }
        }
        let first = formats.remove(0);
        video.payload_type.receive = first.payload_type;
        video.rtx = video.rtx.zip(first.rtx).map(|(mut both, receive)| {
            both.receive = receive;
            both
        });
        video.also_receives = formats;
    }

    fn number_audio(&self, terms: &mut Terms, ours: &Offered, theirs: &AudioChoice<'_>) {
        let Some(audio) = &mut terms.config.audio else {
            return;
        };
        let mut formats = Vec::<(PayloadType, super::AudioCodec)>::new();
        for (answered, (_, codec)) in theirs.formats().zip(&terms.audio_formats) {
            let is_it = |it: &Format| answered.codec.matches(it);
            let (own, spare) = self.receives_on(ours, answered.format.number, is_it);
            for number in [own].into_iter().chain(spare) {
                if formats.iter().all(|(taken, _)| *taken != number) {
                    formats.push((number, codec.clone()));
                }
            }
        }
        audio.payload_type.receive = formats[0].0;
        let others = formats[1..].iter();
        audio.also_receives = others
            .map(|(it, codec)| AudioFormat::new(*it, codec.clock_rate()))
            .collect();
        if let Some(dtmf) = &mut audio.dtmf {
            let is_it = |it: &Format| it.is_dtmf() && it.clock_rate == dtmf.clock_rate;
            dtmf.payload_type.receive = self.receives_on(ours, dtmf.payload_type.send, is_it).0;
        }
        let is_taken = |number| formats.iter().any(|(taken, _)| *taken == number);
        audio
            .dtmf
            .take_if(|dtmf| is_taken(dtmf.payload_type.receive));
        terms.audio_formats = formats;
    }
}
