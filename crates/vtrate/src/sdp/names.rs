//! How a description names streams: by SSRC (RFC 5576), and in a bundle by MID (RFC 9143).

use vtrate_proto::{Config, Direction, ExtensionId, Label, MidExtension, Sources};
use vtrate_units::Ssrc;

use super::Local;
use super::local::Stack;
use super::read::Section;
use super::write::Draft;
use crate::srtp::fill_random;

pub(super) const MID_URI: &str = "urn:ietf:params:rtp-hdrext:sdes:mid";

/// New names for this end's streams, but for the SSRCs that `config` fixes.
pub(super) fn draw(config: &Config) -> Sources {
    let word = || {
        let mut word = [0; 4];
        fill_random(&mut word);
        u32::from_ne_bytes(word)
    };
    let audio = config.audio.as_ref().and_then(|audio| audio.ssrc);
    let ssrcs = [config.video.ssrc, config.video.rtx_ssrc, audio];
    // RFC 7022 section 4.2: 96 random bits, in Base64.
    let mut bits = [0; 12];
    fill_random(&mut bits);
    let cname = base64::Engine::encode(&base64::engine::general_purpose::STANDARD, bits);
    let mut sources = Sources::new(
        ssrcs.map(|fixed| fixed.unwrap_or_else(|| Ssrc(word().max(2)))),
        Label::new(&cname).expect("Base64 makes 16 visible characters of 12 bytes"),
    );
    sources.parity = Some(Ssrc(word().max(2)));
    sources
}

/// WebRTC names a stream even while it is held. If its SSRC went and came back, Chromium would decode
/// it and show nothing.
fn is_named(local: &Local, direction: Direction) -> bool {
    direction.sends() || local.stack == Stack::WebRtc
}

/// RFC 4588 section 8.3 and RFC 5956 section 4.3: the groups say which SSRC repairs which.
pub(super) fn add_video(draft: &mut Draft, local: &Local, config: &Config, sources: &Sources) {
    if !is_named(local, config.video.direction) {
        return;
    }
    let rtx = config.video.rtx.map(|_| sources.rtx);
    let flexfec = config.video.flexfec.and(sources.parity);
    for (semantics, ssrc) in [("FID", rtx), ("FEC-FR", flexfec)] {
        if let Some(Ssrc(ssrc)) = ssrc {
            draft.add(
                "ssrc-group",
                format!("{semantics} {} {ssrc}", sources.video.0),
            );
        }
    }
    ([sources.video].into_iter().chain(rtx).chain(flexfec))
        .for_each(|ssrc| add_ssrc(draft, ssrc, sources));
}

pub(super) fn add_audio(draft: &mut Draft, local: &Local, config: &Config, sources: &Sources) {
    if config
        .audio
        .as_ref()
        .is_some_and(|it| is_named(local, it.direction))
    {
        add_ssrc(draft, sources.audio, sources);
    }
}

fn add_ssrc(draft: &mut Draft, ssrc: Ssrc, sources: &Sources) {
    draft.add(
        "ssrc",
        format!("{} cname:{}", ssrc.0, sources.cname.as_str()),
    );
}

pub(super) fn add_mid_extension(draft: &mut Draft, id: ExtensionId) {
    draft.add("extmap", format!("{} {MID_URI}", id.get()));
}

/// How packets name `video`, and `audio` in the same bundle, if the peer asks for that.
pub(super) fn mid_extension(
    video: Section<'_>,
    audio: Option<Section<'_>>,
) -> Option<MidExtension> {
    let id = (video.extension_id(MID_URI)).filter(|id| video.twcc_id() != Some(*id))?;
    let audio = audio.filter(|audio| audio.extension_id(MID_URI) == Some(id));
    let label = |section: Section<'_>| Label::new(section.mid()?);
    Some(MidExtension::new(id, label(video)?, audio.and_then(label)))
}
