//! Turns the notes taken during a call into its figures.

use vtrate_units::{DataSize, Share, TimeDelta, Timestamp, secs};

use super::summary::{Audio, Flow, Link, Media, Psnr, Repair, Tcp};
use super::{Sample, jain};
use crate::measure::{Bins, LinkLog, StreamLog, Tally};

/// Fairness is judged on the second half of each period of at least this length in which neither
/// the link's rate nor the set of streams changes.
const SETTLED_PERIOD: TimeDelta = secs(15);

/// Completes a stream's samples with its link's, and drops those after `end`.
pub(super) fn join_samples(stream: &mut StreamLog, link: &LinkLog, end: Timestamp) {
    let bins = Bins { end, ..link.bins };
    stream.samples.truncate(bins.count());
    let mut earlier = Sample::default();
    for (index, (sample, bin)) in stream.samples.iter_mut().zip(&link.series).enumerate() {
        let span = bins.span(index);
        sample.time = span.start.since_origin()..span.end.since_origin();
        sample.capacity = link.capacity(span);
        (sample.carried, sample.tcp, sample.queue_delay) = (bin.carried, bin.tcp, bin.wait);
        if sample.reason.is_none() && stream.plan.is_active(sample.time.start) {
            sample.hold_state(&earlier);
        }
        earlier.hold_state(sample);
    }
}

pub(super) fn link(log: &LinkLog, streams: &[&StreamLog], duration: TimeDelta) -> Link {
    let bins = Bins {
        end: Timestamp::at(duration),
        ..log.bins
    };
    let series = &log.series[..bins.count()];
    let capacity = log.capacity(Timestamp::ZERO..bins.end);
    let carried: DataSize = series.iter().map(|bin| bin.carried).sum();
    let padding: DataSize = streams.iter().map(|stream| stream.tally.padding).sum();
    let tcp: DataSize = series.iter().map(|bin| bin.tcp).sum();
    let steps = log.steps(duration);
    Link {
        utilization: Share::new(carried / capacity),
        padding_share: Share::new(padding / carried),
        capacity: capacity / duration,
        queue_delay: log.waits.delays(),
        media: media(streams, duration),
        fairness: fairness(streams, steps.iter().map(|step| step.at), duration),
        tcp: (!tcp.is_zero()).then(|| Tcp {
            rate: tcp / duration,
            media_fair_share: fair_share(log, streams),
        }),
        steps,
    }
}

pub(super) fn flow(stream: &StreamLog, duration: TimeDelta) -> Flow {
    let active = || {
        stream
            .samples
            .iter()
            .filter(|sample| stream.plan.is_active(sample.time.start))
    };
    let crossed: DataSize = active().map(|sample| sample.crossed).sum();
    Flow {
        flow: stream.flow,
        direction: stream.way,
        rate: crossed / active().map(Sample::length).sum::<TimeDelta>(),
        media: media(&[stream], duration),
    }
}

fn media(streams: &[&StreamLog], duration: TimeDelta) -> Media {
    let mut tally = Tally::default();
    let [mut video, mut repairs, mut parity, mut other, mut feedback] = [DataSize::ZERO; 5];
    let (mut instant, mut planned) = (0, 0);
    for StreamLog {
        tally: own,
        stats: [sender, viewer],
        ..
    } in streams
    {
        tally.merge(own);
        instant += sender.repair.instant_captures;
        planned += sender.sent.frames + sender.sent.frames_dropped + sender.sent.frames_skipped;
        video += sender.sent.video.size;
        repairs += sender.sent.repairs.size;
        parity += sender.sent.parity.size;
        other += sender.sent.audio.size + sender.sent.padding.size;
        feedback += viewer.sent.feedback.size;
    }
    let all_video = video + repairs + parity;
    Media {
        picture_age: tally.picture_ages.delays(),
        frozen_share: Share::new(tally.frozen / tally.watched),
        shown_goodput: tally.shown / duration,
        on_time_goodput: tally.on_time / duration,
        on_time_share: Share::of(tally.frames.on_time, tally.frames.captured),
        frame_delay: tally.frame_delays.delays(),
        display_delay: tally.display_delays.delays(),
        longest_freeze: tally.longest_freeze,
        frames: tally.frames,
        packets: tally.packets,
        feedback_share: Share::new(feedback / (all_video + other)),
        repair: Repair {
            schemes: tally
                .schemes
                .map(|count| Share::of(count, tally.schemes.iter().sum())),
            error_rate: Share::new(tally.error_rate.get().unwrap_or_default()),
            residual_error_rate: Share::new(tally.residual_error_rate.get().unwrap_or_default()),
            share: Share::new(repairs / all_video),
            parity_share: Share::new(parity / all_video),
            instant_share: Share::of(instant, planned),
        },
        quality_score: (streams.iter())
            .filter_map(|stream| stream.stats[1].received.quality.score())
            .min_by(f64::total_cmp),
        psnr_db: tally.psnr_all.get().map(|all| Psnr {
            all,
            shown: tally.psnr_shown.get().unwrap_or(f64::NAN),
        }),
        audio: (tally.audio_sent > 0).then(|| Audio {
            sent: tally.audio_sent,
            lost: tally.audio_sent - tally.audio_played,
            dropped: tally.audio_dropped,
            delay: tally.audio_delays.delays(),
            video_offset: tally.offsets.delays(),
        }),
    }
}

fn fairness(
    streams: &[&StreamLog],
    steps: impl Iterator<Item = TimeDelta>,
    duration: TimeDelta,
) -> Option<f64> {
    let plans = streams.iter().map(|stream| &stream.plan);
    let lives = plans.flat_map(|plan| {
        plan.pauses
            .iter()
            .flatten()
            .copied()
            .chain([plan.start, plan.stop])
    });
    let mut edges: Vec<_> = lives.chain(steps).map(|edge| edge.min(duration)).collect();
    edges.sort_unstable();
    let periods = edges
        .array_windows()
        .filter(|[from, to]| *to - *from >= SETTLED_PERIOD);
    let indices = periods.filter_map(|&[from, to]| {
        let settled = (from + to) / 2.0..to;
        let active = streams
            .iter()
            .filter(|stream| stream.plan.is_active(settled.start));
        jain(active.map(|stream| super::within(&stream.samples, &settled)))
    });
    indices.min_by(f64::total_cmp)
}

fn fair_share(log: &LinkLog, streams: &[&StreamLog]) -> f64 {
    let [mut got, mut due] = [DataSize::ZERO; 2];
    for (index, bin) in log.series.iter().enumerate() {
        let samples = streams.iter().filter_map(|stream| {
            stream
                .samples
                .get(index)
                .filter(|sample| stream.plan.is_active(sample.time.start))
        });
        let flows = samples.clone().count() as f64 + f64::from(bin.connections);
        for sample in samples {
            got += sample.crossed;
            due += sample.capacity / flows;
        }
    }
    got / due
}
