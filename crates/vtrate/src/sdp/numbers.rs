//! The payload types and header extension numbers of an offer.

use vtrate_proto::{Config, ExtensionId, MediaKind};
use vtrate_units::{ClockRate, PayloadType};

use super::format::Format;
use super::history::History;
use super::{AudioCodec, Local, Terms, flexfec};

/// The numbers that browsers give the send time, the MID and the orientation.
const USUAL_SEND_TIME: ExtensionId = ExtensionId::new(2).unwrap();
const USUAL_MID: ExtensionId = ExtensionId::new(4).unwrap();
pub(super) const USUAL_ORIENTATION: ExtensionId = ExtensionId::new(13).unwrap();
/// Some phones take DTMF on no other.
const USUAL_DTMF: PayloadType = PayloadType::from_wire(101);
/// Numbers under this have a fixed meaning (RFC 3551 section 6).
const FIRST_UNASSIGNED: u8 = 35;

/// Hands out payload types. A format keeps the one that it has had in the call, and no number is
/// given twice, so that video and audio can share a port.
struct Numbering<'a> {
    history: &'a mut History,
    media: MediaKind,
    formats: Vec<Format>,
}

impl Numbering<'_> {
    /// Adds what `format` makes of a number, unless they have run out.
    fn add(
        &mut self,
        is_same: impl Fn(&Format) -> bool,
        wanted: Option<PayloadType>,
        format: impl FnOnce(PayloadType, Option<&Format>) -> Format,
    ) -> Option<PayloadType> {
        let is_new = |number: PayloadType| self.formats.iter().all(|it| it.number != number);
        let own = self.history.formats.iter().filter(|it| it.0 == self.media);
        let earlier = own
            .map(|it| &it.1)
            .find(|it| is_same(it) && is_new(it.number));
        let is_free = |number: &PayloadType| match number.get() {
            ..FIRST_UNASSIGNED => is_new(*number),
            _ => !self.history.has_listed(*number),
        };
        let dynamic = (96..128)
            .chain(FIRST_UNASSIGNED..64)
            .map(PayloadType::from_wire);
        let free = || wanted.into_iter().chain(dynamic).find(is_free);
        let number = earlier.map(|it| it.number).or_else(free)?;
        self.formats.push(format(number, earlier));
        self.history.note(number);
        Some(number)
    }

    fn finish(self) -> Vec<Format> {
        self.history.note_own(self.media, &self.formats);
        self.formats
    }
}

impl Local {
    /// The video formats to offer. The first has the numbers of `config`, if they are free.
    pub(super) fn video_formats(&self, config: &Config, history: &mut History) -> Vec<Format> {
        let (media, formats, video) = (MediaKind::Video, Vec::new(), &config.video);
        let mut numbering = Numbering {
            history,
            media,
            formats,
        };
        for (place, &codec) in self.video_codecs.iter().enumerate() {
            let wanted = |number| (place == 0).then_some(number);
            let is_same = |it: &Format| self.video_codec_of(it) == Some(codec);
            // The profile that was answered is part of what the number means.
            let format = |number, earlier: Option<&Format>| {
                (earlier.cloned()).unwrap_or_else(|| self.video_format(number, codec))
            };
            let number = numbering.add(is_same, wanted(video.payload_type.receive), format);
            if let Some((original, rtx)) = number.zip(video.rtx) {
                let format = |number, _: Option<&Format>| Format::rtx(number, original);
                numbering.add(|it| it.repairs(original), wanted(rtx.receive), format);
            }
        }
        if let Some(wanted) = video.flexfec.filter(|_| !numbering.formats.is_empty()) {
            let format = |number, _: Option<&Format>| flexfec::format(number, wanted);
            numbering.add(|it| it.is(flexfec::NAME), Some(wanted.payload_type), format);
        }
        numbering.finish()
    }

    /// The audio formats to offer, then DTMF for each of their clocks.
    pub(super) fn audio_formats(&self, config: &Config, history: &mut History) -> Vec<Format> {
        let (media, formats) = (MediaKind::Audio, Vec::new());
        let mut numbering = Numbering {
            history,
            media,
            formats,
        };
        let configured = config.audio.as_ref().map(|it| it.payload_type.receive);
        let mut clocks = Vec::<ClockRate>::new();
        for codec in &self.audio_codecs {
            let mut fixed = AudioCodec::with_fixed_numbers().into_iter();
            let fixed = fixed.find(|(number, fixed)| codec.matches(&fixed.format(*number)));
            let wanted = (fixed.map(|(number, _)| number))
                .or(configured.filter(|number| number.get() >= FIRST_UNASSIGNED));
            let format = |number, earlier: Option<&Format>| {
                earlier.map_or_else(|| codec.format(number), |it| codec.answering(it))
            };
            numbering.add(|it| codec.matches(it), wanted, format);
            clocks.extend(Some(codec.clock_rate()).filter(|it| !clocks.contains(it)));
        }
        // A phone that took DTMF on another clock than its audio's keeps it.
        let earlier = numbering.history.formats.iter().filter(|it| it.1.is_dtmf());
        for clock in Vec::from_iter(earlier.map(|it| it.1.clock_rate)) {
            clocks.extend(Some(clock).filter(|it| !clocks.contains(it)));
        }
        for clock in clocks {
            let is_same = |it: &Format| it.is_dtmf() && it.clock_rate == clock;
            numbering.add(is_same, Some(USUAL_DTMF), |number, _| {
                Format::dtmf(number, clock)
            });
        }
        numbering.finish()
    }
}

/// Gives the header extensions of an offer their numbers, and returns the MID's. One that is in use
/// keeps its number (RFC 8285 section 7).
pub(super) fn number_extensions(config: &mut Config, previous: Option<&Terms>) -> ExtensionId {
    let video = &mut config.video;
    let earlier = previous.map(|terms| &terms.config.video);
    let mut ids = [
        previous
            .and_then(|terms| terms.negotiated().mid)
            .map(|mid| mid.id),
        earlier.and_then(|it| it.orientation_id),
    ];
    let unused = |wanted, taken: &[Option<ExtensionId>]| match taken.contains(&Some(wanted)) {
        true => other_extension(taken),
        false => wanted,
    };
    let twcc = unused(earlier.unwrap_or(video).transport_cc_id, &ids);
    video.orientation_id =
        (video.orientation_id).map(|id| ids[1].unwrap_or(unused(id, &[ids[0], Some(twcc)])));
    (video.transport_cc_id, ids[1]) = (twcc, video.orientation_id);
    ids[0].unwrap_or(unused(USUAL_MID, &[ids[1], Some(twcc)]))
}

/// The number of `abs-send-time` in an offer that has the MID on `mid`, and the others of `config`.
pub(super) fn number_send_time(
    config: &Config,
    mid: ExtensionId,
    history: &History,
) -> ExtensionId {
    let video = &config.video;
    let taken = [Some(mid), Some(video.transport_cc_id), video.orientation_id];
    let wanted = history.send_time_id.unwrap_or(USUAL_SEND_TIME);
    match taken.contains(&Some(wanted)) {
        true => other_extension(&taken),
        false => wanted,
    }
}

/// A number that is not among the few that are `taken`.
pub(super) fn other_extension(taken: &[Option<ExtensionId>]) -> ExtensionId {
    let mut ids = (5..).map_while(ExtensionId::new);
    (ids.find(|id| !taken.contains(&Some(*id)))).unwrap_or(USUAL_MID)
}
