//! The result of one call, for people and for scripts.

use vtrate_sim::summary::{Delays, Link, Step, Summary};
use vtrate_sim::{Outcome, Report};
use vtrate_units::{Share, TimeDelta};

use crate::flags::CallFlags;
use crate::live::describe_quality;
use crate::terminal;

/// More steps than this are left to the JSON.
const MAX_STEPS: usize = 12;

/// A label and what stands beside it.
type Row = [String; 2];

/// Writes `--json` and `--report`, and prints the figures.
pub(crate) fn publish(outcome: &Outcome, flags: &CallFlags) -> anyhow::Result<()> {
    let summary = &outcome.summary;
    let (title, rows) = (title(summary), rows(summary));
    let json = flags
        .json
        .as_ref()
        .map_or(Ok(()), |json| json.write_json(summary));
    if let Some(output) = &flags.report {
        let mut report = Report::new(&title);
        report.table(["Figure", "Value"], &rows).plots(&[outcome]);
        output.write(report.finish())?;
    }
    let lines = rows
        .iter()
        .map(|[label, value]| format!("\n  {label:<17}{value}"));
    terminal::print(terminal::plain(title) + &lines.collect::<String>()).and(json)
}

fn title(
    Summary {
        labels, duration, ..
    }: &Summary,
) -> String {
    format!(
        "{}: {:.1} s, controller {}, repair {}{}, encoder {}, seed {}",
        labels.scenario,
        duration.secs(),
        labels.controller,
        labels.repair_mode,
        if labels.no_fec { " without parity" } else { "" },
        labels.encoder,
        labels.seed
    )
}

fn rows(summary: &Summary) -> Vec<Row> {
    let mut rows = link_rows(&summary.forward);
    if summary.labels.instant_repair {
        let share = instant_repair(summary.repair.instant_share);
        rows.push(["Instant repair".into(), share]);
    }
    if let Some(link) = &summary.return_link {
        rows.push(["Return link".into(), String::new()]);
        rows.extend(link_rows(link));
    }
    if summary.flows.len() > 1 {
        rows.extend(summary.flows.iter().map(|flow| {
            let (rate, on_time) = (flow.rate.kbps(), percent(flow.media.on_time_share));
            let (age, frozen) = (
                ms(flow.media.picture_age.mean),
                percent(flow.media.frozen_share),
            );
            [
                format!("Flow {} {}", flow.flow, flow.direction),
                format!(
                    "mean picture age {age}, {frozen} frozen, {rate:.0} kbit/s, {on_time} on time"
                ),
            ]
        }));
    }
    rows
}

fn link_rows(link: &Link) -> Vec<Row> {
    let (frames, packets, repair) = (link.frames, link.packets, &link.repair);
    let mut rows = Vec::new();
    macro_rules! row {
        ($label:expr, $($value:tt)*) => { rows.push([$label.into(), format!($($value)*)]) };
    }
    let age = link.picture_age;
    row!("Picture age", "mean {}, {}", ms(age.mean), spread(age));
    row!(
        "Frozen",
        "{} of the time; longest gap {}",
        percent(link.frozen_share),
        ms(link.longest_freeze)
    );
    row!(
        "Shown",
        "{} of the captures, {:.0} kbit/s",
        percent(Share::of(frames.shown, frames.captured)),
        link.shown_goodput.kbps()
    );
    if let Some(score) = link.quality_score {
        row!("Quality", "{}", describe_quality(score));
    }
    let (used, padding) = (percent(link.utilization), percent(link.padding_share));
    row!(
        "Utilization",
        "{used} of {:.0} kbit/s; {padding} of it padding",
        link.capacity.kbps()
    );
    row!(
        "On time",
        "{} of the captures, {:.0} kbit/s",
        percent(link.on_time_share),
        link.on_time_goodput.kbps()
    );
    row!("Queue delay", "{}", spread(link.queue_delay));
    row!("Frame delay", "{}", spread(link.frame_delay));
    row!("Display delay", "{}", spread(link.display_delay));
    row!(
        "Frames",
        "{} captured, {} skipped, {} shown, {} damaged, {} key, {} recovery",
        frames.captured,
        frames.skipped,
        frames.shown,
        frames.damaged,
        frames.keyframes,
        frames.recoveries
    );
    row!(
        "Packets",
        "{} sent, {} lost, {} resent, {} parity",
        packets.sent,
        packets.lost,
        packets.retransmitted,
        packets.parity
    );
    if packets.marked > 0 {
        let share = percent(Share::of(packets.marked, packets.sent));
        row!("ECN", "{} packets marked, {share}", packets.marked);
    }
    if packets.lost + packets.retransmitted + packets.parity > 0 {
        let (per, residual) = (
            percent(repair.error_rate),
            percent(repair.residual_error_rate),
        );
        row!(
            "Repair",
            "{} of the video resends, {} parity; PER {per}, residual {residual}",
            percent(repair.share),
            percent(repair.parity_share)
        );
        row!(
            "Schemes 0 to 3",
            "{}",
            repair.schemes.map(percent).join(", ")
        );
    }
    if let Some(psnr) = link.psnr_db {
        let shown = if psnr.shown.is_nan() {
            "none".into()
        } else {
            format!("{:.2} dB", psnr.shown)
        };
        row!("PSNR", "{:.2} dB all, {shown} shown", psnr.all);
    }
    if let Some(audio) = &link.audio {
        row!(
            "Audio",
            "{} sent, {} lost; p95 offset from video {}",
            audio.sent,
            audio.lost,
            ms(audio.video_offset.p95)
        );
    }
    if let Some(index) = link.fairness {
        row!("Fairness", "Jain's index {index:.3}");
    }
    if let Some(tcp) = &link.tcp {
        row!(
            "TCP",
            "{:.0} kbit/s; media got {:.2} times its fair share",
            tcp.rate.kbps(),
            tcp.media_fair_share
        );
    }
    for step in link.steps.iter().take(MAX_STEPS) {
        row!(
            format!("At {:.1} s", step.at.secs()),
            "{} to {}: {}",
            step.from,
            step.to,
            answer(step)
        );
    }
    if let more @ 1.. = link.steps.len().saturating_sub(MAX_STEPS) {
        row!("Later", "{more} more steps, which --json lists");
    }
    rows
}

/// How much of a call instant repair ran for, and what it lacked if that is not nearly all.
pub(crate) fn instant_repair(share: Share) -> String {
    // A call's first captures come before its path and its peer are known.
    let needs = match share.get() < 0.9 {
        true => {
            "; it needs adaptive repair, mirroring, a peer that knows it, and a round trip within a frame"
        }
        false => "",
    };
    format!("on {} of the captures{needs}", percent(share))
}

fn answer(step: &Step) -> String {
    let took = |what: &str, time: Option<TimeDelta>| match time {
        Some(time) => format!("{what} in {:.2} s", time.secs()),
        None => format!("never {what}"),
    };
    match step.peak_delay {
        Some(peak) => format!("peak delay {}, {}", ms(peak), took("drained", step.drain)),
        None if step.regain.is_none() && !step.within_reach => "beyond the maximum rate".into(),
        None => took("regained", step.regain),
    }
}

fn spread(delays: Delays) -> String {
    format!(
        "median {}, p95 {}, max {}",
        ms(delays.p50),
        ms(delays.p95),
        ms(delays.max)
    )
}

fn ms(time: TimeDelta) -> String {
    if time == TimeDelta::MAX {
        "-".into()
    } else {
        format!("{:.0} ms", time.millis())
    }
}

fn percent(share: Share) -> String {
    format!("{:.1}%", share.get() * 100.0)
}
