//! Streams as the aligner takes them, and runs of it.

use std::collections::BTreeMap;

use vtrate_align::{Aligner, Config, Match, StreamFrame, Summary};
use vtrate_h264::{Decoder, Picture};
use vtrate_lab::{Clip, Coded, Encoder, Encoding, Playout, Screen, Transfer};
use vtrate_monitor::{Event, Monitor, Packet};
use vtrate_units::{FrameRate, Share, Timestamp, bytes, kbps};

/// `clip` in slices of 500 bytes, with an IDR frame every 40.
pub(crate) fn send(clip: &Clip) -> Transfer {
    Transfer::new(
        Encoding {
            encoder: Encoder::OpenH264,
            rate: kbps(500.0),
            period: 40,
            slice: Some(bytes(500)),
        }
        .encode(clip),
    )
}

/// The pictures that the built-in decoder makes of a stream, by the index of their frames.
pub(crate) fn decode(coded: &Coded) -> BTreeMap<usize, Vec<u8>> {
    let mut decoder = Decoder::new();
    let picture = |index| {
        Some((
            index,
            decoder
                .decode(&coded.annex_b(index))
                .ok()?
                .to_picture()
                .as_i420()
                .to_vec(),
        ))
    };
    (0..coded.frames.len()).filter_map(picture).collect()
}

/// What a device with the built-in decoder shows when these frames are due.
pub(crate) fn show(transfer: &Transfer, due: impl IntoIterator<Item = usize>) -> Screen {
    let received = transfer.received();
    Playout(due.into_iter().map(Some).collect()).screen(&received, &decode(&received))
}

pub(crate) fn frames(transfer: &Transfer) -> Vec<StreamFrame> {
    let (mut monitor, mut events, received) = (Monitor::default(), Vec::new(), transfer.received());
    for sent in &transfer.packets {
        if let Some(arrival) = sent.arrival {
            let packet = Packet::new(
                sent.header.sequence,
                sent.header.timestamp,
                bytes(sent.payload.len()),
                Timestamp::at(arrival),
            );
            events.extend_from_slice(monitor.push(packet.with_marker(sent.header.marker)));
        }
    }
    events.extend_from_slice(monitor.finish());
    let frame = |event| match event {
        Event::Frame(frame) => Some(StreamFrame::new(
            frame,
            received.annex_b(transfer.frame_of(frame.rtp_timestamp)),
        )),
        _ => None,
    };
    events.into_iter().filter_map(frame).collect()
}

pub(crate) struct Outcome {
    pub(crate) matches: Vec<Match>,
    /// The index of each picture's frame, where the match is sure.
    pub(crate) frames: Vec<Option<usize>>,
    pub(crate) summary: Summary,
}

pub(crate) fn align(
    transfer: &Transfer,
    recording: &Clip,
    configure: impl FnOnce(&mut Config),
) -> Outcome {
    let (frames, mut config) = (
        frames(transfer),
        Config::new(FrameRate::new(recording.rate, 1).unwrap()),
    );
    configure(&mut config);
    let (mut aligner, mut matches) = (
        Aligner::new(config, || frames.iter().cloned()).unwrap(),
        Vec::new(),
    );
    for samples in &recording.pictures {
        matches.extend_from_slice(
            aligner
                .push(&Picture::from_i420(recording.size, samples.clone()).unwrap())
                .unwrap(),
        );
    }
    matches.extend(aligner.finish());
    assert!(
        matches
            .iter()
            .map(|it| it.shown)
            .eq(0..recording.pictures.len() as u64)
    );
    let mut summary = Summary::default();
    matches.iter().for_each(|it| summary.add(it));
    let frames: Vec<_> = matches
        .iter()
        .map(|it| Some(transfer.frame_of(it.matched()?.frame.rtp_timestamp)))
        .collect();
    assert!(frames.iter().flatten().is_sorted(), "matches never go back");
    Outcome {
        matches,
        frames,
        summary,
    }
}

/// Hits and cases, by what is counted.
#[derive(Default)]
pub(crate) struct Tally(BTreeMap<String, [u64; 2]>);

impl Tally {
    pub(crate) fn count(&mut self, what: &str, cases: impl IntoIterator<Item = bool>) {
        let [hits, all] = self.0.entry(what.into()).or_default();
        cases
            .into_iter()
            .for_each(|hit| (*hits, *all) = (*hits + u64::from(hit), *all + 1));
    }

    pub(crate) fn share(&self, what: &str) -> Share {
        Share::of(self.0[what][0], self.0[what][1])
    }

    pub(crate) fn print(&self) {
        for (what, [hits, all]) in &self.0 {
            println!("{what}: {hits} of {all}, {:.2}", self.share(what));
        }
    }
}
