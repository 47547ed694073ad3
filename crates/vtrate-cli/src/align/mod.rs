//! `vtrate align`.

mod flags;
mod frames;
mod json;
mod page;
mod stills;
mod text;

use vtrate_align::{AlignError, Aligner, Match, Method, Summary};
use vtrate_media::Video;
use vtrate_monitor::capture::Stream;
use vtrate_units::{FrameRate, TimeDelta};

pub(crate) use self::flags::Args;
use self::frames::Source;
use self::json::Json;
use self::page::Course;
use crate::{Usage, output, terminal};

/// What a run has found so far.
struct Alignment {
    stream: Stream,
    method: Method,
    summary: Summary,
    /// The first matched frame's time in the stream, less its picture's in the recording.
    offset: Option<TimeDelta>,
    /// The recording's length.
    length: TimeDelta,
    warnings: Vec<String>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    check(&args)?;
    let mut warnings = Vec::new();
    let source = Source::open(
        &args.capture,
        args.ssrc.as_ref(),
        args.sdp.as_deref(),
        &mut warnings,
    )?;
    let mut recording = args.shown.open_once()?;
    let mut aligner = Aligner::new(args.config(recording.frame_rate()), || source.frames())?;
    if let Some(cause) = aligner.undecodable() {
        warnings.push(format!("matching by headers alone, since {cause}"));
    }
    let mut alignment = Alignment {
        stream: source.stream.clone(),
        method: aligner.method(),
        summary: Summary::default(),
        offset: None,
        length: TimeDelta::ZERO,
        warnings,
    };
    let mut next = recording.next_picture()?;
    next.iter()
        .try_for_each(|first| aligner.region(first).map(drop))?;

    let mut json = args.json.as_ref().map(Json::start).transpose()?;
    let mut course = args.report.as_ref().map(|_| Course::default());
    let mut take = |matches: &[Match], course: &mut Option<Course>| {
        for it in matches {
            alignment.add(it);
            json.iter_mut().for_each(|json| json.add(it));
            course.iter_mut().for_each(|course| course.add(it));
        }
    };
    let (bar, mut failure) = (terminal::progress("Pictures", None), None);
    while let Some(picture) = next {
        if let Some(course) = course
            .as_mut()
            .filter(|_| aligner.method() != Method::Headers)
        {
            course.stills.hold(&picture, aligner.region(&picture)?);
        }
        take(aligner.push(&picture)?, &mut course);
        bar.inc(1);
        next = recording.next_picture().unwrap_or_else(|error| {
            failure = Some(format!(
                "only the first {} pictures were read: {error}",
                bar.position()
            ));
            None
        });
    }
    take(&aligner.finish(), &mut course);
    drop(bar);

    alignment.warnings.extend(failure);
    alignment.warnings.extend(text::caution(&alignment));
    for warning in &alignment.warnings {
        terminal::note(format_args!("warning: {warning}"));
    }
    json.map_or(Ok(()), |json| json.finish(&alignment))?;
    if let Some((report, course)) = args.report.as_ref().zip(course) {
        report.write(course.render(&args.shown, &alignment)?)?;
    }
    terminal::print(text::summary(&args.shown, &alignment))
}

fn check(args: &Args) -> anyhow::Result<()> {
    let usage = |error: AlignError| Usage(error.to_string());
    args.config(FrameRate::DEFAULT).check().map_err(usage)?;
    match &args.shown {
        Video::Pattern => Err(Usage(
            "the pattern never ends, so it cannot be the recording".into(),
        ))?,
        Video::Stdin if args.capture == *"-" => {
            Err(Usage("only one input can come from stdin".into()))?
        }
        _ => {}
    }
    let inputs = [Some(&*args.capture), args.shown.path(), args.sdp.as_deref()];
    output::check(
        inputs.into_iter().flatten(),
        args.json.iter().chain(&args.report),
    )
}

impl Alignment {
    fn add(&mut self, picture: &Match) {
        self.summary.add(picture);
        self.length = picture.at + picture.duration;
        self.offset = self
            .offset
            .or(picture.matched().map(|it| it.frame.at - picture.at));
    }
}
