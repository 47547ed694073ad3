//! Narrows this end's settings to what the peer supports, by the rules that hold for offerer and
//! answerer alike.

use vtrate_proto::{
    Agreement, AudioConfig, AudioFormat, Config, Direction, DtmfConfig, Feature, Features,
    Inclusion, LossHandling, Negotiated, PayloadTypes, VideoFormat,
};

use super::choice::{AudioChoice, Choice, VideoChoice};
use super::feedback::{self, ORIENTATION_URI};
use super::names::MID_URI;
use super::read::{Scope, Section};
use super::{Local, bandwidth, flexfec, rtcp};

pub(super) fn narrow(local: &Local, config: &mut Config, choice: &Choice<'_>) {
    let video = (choice.video.as_ref()).map(|it| (it.section, it.first.format.number));
    let audio = (choice.audio.as_ref()).map(|it| (it.section, it.first.format.number));
    let budget = |(section, number)| rtcp::budget(section, number);
    let usable = |(section, number): (Section<'_>, _)| {
        rtcp::affordable(section.features(number), rtcp::budget(section, number))
    };
    // Reports do for a voice call. Per-packet feedback would take 10 kbit/s, as much as some codecs.
    config.features = feedback::common(config.features, video.map_or(Features::NONE, usable));
    config.agreement = Agreement::Negotiated;
    narrow_video(config, choice.video.as_ref());
    config.video.flexfec = video.and_then(|(section, _)| flexfec::agree(config, section));
    config.audio = (config.audio.take().zip(choice.audio.as_ref()))
        .map(|(ours, theirs)| narrow_audio(ours, theirs));

    config.negotiated = None;
    let mut negotiated = Negotiated::of(config);
    negotiated.video_rtcp = video.map(budget).unwrap_or_default();
    negotiated.audio_rtcp = audio.map(budget).unwrap_or_default();
    negotiated.max_packet_rate = video.and_then(|(it, number)| rtcp::max_packet_rate(it, number));
    if let Some(video) = &choice.video {
        negotiated.peer_decoder = local.peer_decoder(config, &video.first);
    }
    let (limits, is_unlimited) = (config.limits, !local.states_max_rate());
    bandwidth::limit(config, &mut negotiated, choice);
    (config.receive_limits).take_if(|_| is_unlimited && config.limits == limits);
    config.negotiated = Some(negotiated);
}

fn narrow_video(config: &mut Config, theirs: Option<&VideoChoice<'_>>) {
    let video = &mut config.video;
    let Some(theirs @ VideoChoice { section, first, .. }) = theirs else {
        (video.inclusion, video.direction) = (Inclusion::LeftOut, Direction::Inactive);
        return;
    };
    video.codec = first.codec;
    video.payload_type = first.format.number.into();
    video.also_receives = Vec::from_iter(theirs.others.iter().map(|other| {
        let mut format = VideoFormat::new(other.codec, other.format.number);
        format.rtx = video.rtx.and(other.rtx);
        format
    }));
    video.rtx = video.rtx.and(first.rtx).map(PayloadTypes::from);
    video.direction = common_direction(video.direction, *section);
    video.transport_cc_id = section.twcc_id().unwrap_or(video.transport_cc_id);
    let taken = [section.twcc_id(), section.extension_id(MID_URI)];
    let orientation = section.extension_id(ORIENTATION_URI);
    video.orientation_id =
        (video.orientation_id.and(orientation)).filter(|id| !taken.contains(&Some(*id)));
    // TWCC is not in use then, but would be looked for under its number.
    if video.orientation_id == Some(video.transport_cc_id) {
        video.transport_cc_id = super::numbers::other_extension(&[orientation, taken[1]]);
    }
    if let LossHandling::Mirror(version) = video.on_loss
        && !(config.features.has(Feature::Announce) && section.mirror() == Some(version))
    {
        video.on_loss = LossHandling::Freeze;
    }
}

fn narrow_audio(mut ours: AudioConfig, theirs: &AudioChoice<'_>) -> AudioConfig {
    ours.payload_type = theirs.first.format.number.into();
    ours.clock_rate = theirs.first.format.clock_rate;
    let others = theirs.others.iter().map(|other| &other.format);
    ours.also_receives =
        Vec::from_iter(others.map(|it| AudioFormat::new(it.number, it.clock_rate)));
    ours.dtmf = (theirs.dtmf.as_ref()).map(|it| DtmfConfig::new(it.number.into(), it.clock_rate));
    ours.direction = common_direction(ours.direction, theirs.section);
    ours
}

fn common_direction(ours: Direction, section: Section<'_>) -> Direction {
    // Two older ways to say "send me nothing" (RFC 3264 sections 5.1 and 8.4).
    let no_address = section
        .rtp_address()
        .is_ok_and(|peer| peer.ip().is_unspecified())
        && !section.has("ice-ufrag");
    let no_bandwidth = [Scope::Session, Scope::Media].into_iter().any(|scope| {
        section
            .bandwidth(scope, "AS", 1)
            .is_some_and(|rate| rate.is_zero())
    });
    let theirs = section.direction();
    let sends = ours.sends() && theirs.receives() && !no_address && !no_bandwidth;
    match (sends, ours.receives() && theirs.sends()) {
        (true, true) => Direction::SendRecv,
        (true, false) => Direction::SendOnly,
        (false, true) => Direction::RecvOnly,
        (false, false) => Direction::Inactive,
    }
}
