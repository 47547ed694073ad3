//! The words that the terminal, the JSON and the HTML report share.

use vtrate_align::{Doubt, Match, Method, Verdict};
use vtrate_media::Video;
use vtrate_units::Share;

use super::Alignment;
use crate::analyze::text::{freezes, labelled, title};

pub(super) fn verdict(picture: &Match) -> &'static str {
    match picture.verdict {
        Verdict::Frame(_) => "matched",
        Verdict::Foreign => "foreign",
        _ => "unsure",
    }
}

pub(super) fn summary(shown: &Video, alignment: &Alignment) -> String {
    format!(
        "{}\n{}",
        headline(shown, alignment),
        labelled(facts(alignment))
    )
}

pub(super) fn headline(
    shown: &Video,
    Alignment {
        stream, summary, ..
    }: &Alignment,
) -> String {
    let video = stream.ssrc;
    match summary.doubt() {
        None => format!("{}, as shown in {shown}", title(stream)),
        Some(Doubt::OtherVideo) => format!("No match: {shown} does not show video {video}"),
        Some(Doubt::TooShort) => {
            format!("No match: too short to tell whether {shown} shows video {video}")
        }
        Some(Doubt::BeyondMaxOffset) => {
            format!("No match: {shown} does not start within --max-offset of video {video}")
        }
        Some(_) => format!("No match: unsure whether {shown} shows video {video}"),
    }
}

/// What keeps the result from being sure, and what would help.
pub(super) fn caution(alignment: &Alignment) -> Option<String> {
    let (method, length) = (alignment.method, alignment.length.secs());
    let least = method.least_length();
    let needs = format!("the {method} method needs {least} or more");
    Some(match alignment.summary.doubt() {
        None if alignment.length < least => {
            format!("a recording of {length:.1}s is too short to rely on: {needs}")
        }
        Some(Doubt::TooShort) if alignment.length < least => {
            format!("a recording of {length:.1}s is too short: {needs}")
        }
        Some(Doubt::TooShort) => format!("the captured stream is too short: {needs}"),
        Some(Doubt::Still) => "too little moves in the recording to tell frames apart".into(),
        Some(Doubt::WeakEvidence) => {
            "the evidence is too weak to tell this video from another; a longer recording, or one with more motion, gives more".into()
        }
        Some(Doubt::BeyondMaxOffset) => {
            "the recording fits later in the stream; raise --max-offset".into()
        }
        _ => return None,
    })
}

pub(super) fn facts(alignment: &Alignment) -> impl Iterator<Item = [String; 2]> {
    let it = &alignment.summary;
    let pictures = format!(
        "{}: {} matched, {} unsure, {} not of the stream",
        it.pictures(),
        it.matched,
        it.unsure,
        it.foreign
    );
    let mut facts = vec![
        ("Method", alignment.method.to_string()),
        ("Pictures", pictures),
    ];
    if let Some((offset, score)) = alignment.offset.zip(it.score()) {
        let side = if offset.secs() < 0.0 {
            "before"
        } else {
            "into"
        };
        let by_device = match it.freezes {
            0 => String::new(),
            _ => format!("; {} not explained by the packets", it.device_freezes),
        };
        let damaged = format!(
            "{} pictures ({:.1})",
            it.damaged,
            Share::of(it.damaged, it.matched)
        );
        let [least, most, last] = [it.least_delay, it.most_delay, it.final_delay]
            .map(|delay| delay.millis().round() as i64);
        facts.extend([
            (
                "Score",
                match alignment.method {
                    Method::Headers => format!(
                        "{:.0} of 100, from freezes and all possible damage",
                        score.floor()
                    ),
                    _ => format!(
                        "{:.0} of 100, from freezes and visible damage",
                        score.floor()
                    ),
                },
            ),
            (
                "Offset",
                format!(
                    "the recording starts {:.3}s {side} the stream",
                    offset.abs().secs()
                ),
            ),
            (
                "Frames",
                format!("{} shown, {} skipped", it.frames_shown, it.frames_skipped),
            ),
            (
                "Freezes",
                freezes(it.freezes, it.frozen, it.longest_freeze) + &by_device,
            ),
            match alignment.method {
                Method::Headers => ("Damage", format!("possible in {damaged}")),
                _ => (
                    "Visible damage",
                    format!("{damaged}, {:.1} of the area shown", it.visible_area()),
                ),
            },
            (
                "Display delay",
                format!("{least:+}ms to {most:+}ms from its start, {last:+}ms at the end"),
            ),
        ]);
    }
    facts.into_iter().map(|(label, fact)| [label.into(), fact])
}
