//! The frames of one stream of a capture, with their H.264 data, as often as they are asked for.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, bail};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use bytes::Bytes;
use vtrate_align::StreamFrame;
use vtrate_monitor::Event;
use vtrate_monitor::capture::{
    Analyzer, Datagram, Format, Options, Reader, Rebuilder, Rtp, Stream, StreamId, StreamKind,
};
use vtrate_proto::VideoCodec;
use vtrate_proto::payload::{self, PayloadFormat};
use vtrate_units::Ssrc;

use super::flags::SsrcName;
use crate::analyze::input::{Capture, read_sdp};

/// Packets that may wait for the monitor to finish their frames. Past this the oldest are dropped.
const MAX_WAITING: usize = 8192;

/// A capture that has been read once, and the stream that was picked from it.
pub(super) struct Source {
    file: File,
    options: Options,
    id: StreamId,
    pub(super) stream: Stream,
    repairs: Vec<Stream>,
    /// From the session description, in Annex B form.
    parameter_sets: Vec<u8>,
}

impl Source {
    pub(super) fn open(
        path: &Path,
        ssrc: Option<&SsrcName>,
        sdp: Option<&Path>,
        warnings: &mut Vec<String>,
    ) -> anyhow::Result<Self> {
        let (mut options, mut parameter_sets) = (Options::default(), Vec::new());
        if let Some(path) = sdp {
            let (sdp, text) = read_sdp(path)?;
            (options.sdp, parameter_sets) = (sdp, described_sets(&text));
        }
        let mut capture = Capture::open(path)?;
        let file = match capture.size {
            Some(_) => File::open(path)?,
            None => {
                copy(&mut capture.input).with_context(|| format!("cannot copy {}", capture.name))?
            }
        };
        capture.input = Box::new(Pass::over(&file)?);
        let name = capture.name.clone();
        let (report, found) = capture.analyze(Analyzer::new(options.clone())?, &mut |_, _| ())?;
        warnings.extend(found);
        let videos = || {
            (0..)
                .map(StreamId)
                .zip(&report.streams)
                .filter(|(_, it)| it.kind == StreamKind::Video)
        };
        let wanted = videos().filter(|(_, it)| ssrc.is_none_or(|ssrc| ssrc.names(it.ssrc)));
        let Some((id, stream)) = wanted.max_by_key(|(_, it)| it.summary.packets) else {
            let named = ssrc.map_or(String::new(), |ssrc| format!(" with SSRC {}", ssrc.0));
            bail!("{name} has no video stream{named}; vtrate analyze lists its streams");
        };
        if ssrc.is_none() && videos().count() > 1 {
            warnings.push(format!(
                "{name} has {} video streams; --ssrc picks another than {}",
                videos().count(),
                stream.ssrc
            ));
        }
        let repairs = report
            .streams
            .iter()
            .filter(|it| it.repairs == Some(id))
            .cloned()
            .collect();
        Ok(Self {
            file,
            options,
            id,
            stream: stream.clone(),
            repairs,
            parameter_sets,
        })
    }

    /// The first reading has already said where and why the capture ends.
    pub(super) fn frames(&self) -> Frames<'_> {
        let open = || {
            Some((
                Reader::new(Pass::over(&self.file).ok()?).ok()?,
                Analyzer::new(self.options.clone()).ok()?,
            ))
        };
        let store = Store {
            source: self,
            format: payload::built_in(VideoCodec::H264),
            waiting: VecDeque::new(),
            rebuilder: (self.repairs.iter().any(|it| it.kind == StreamKind::Parity))
                .then(Rebuilder::default),
            preamble: self.parameter_sets.clone(),
            ready: VecDeque::new(),
        };
        Frames {
            reading: open(),
            store,
        }
    }
}

fn copy(input: &mut impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(input, &mut file).map(|_| file)
}

/// The units of `sprop-parameter-sets` (RFC 6184, section 8.1).
fn described_sets(sdp: &str) -> Vec<u8> {
    let lists = sdp
        .split([';', ' ', '\r', '\n'])
        .filter_map(|word| word.strip_prefix("sprop-parameter-sets="));
    let units = lists.flat_map(|list| list.split(',')).filter_map(|unit| {
        BASE64_STANDARD_NO_PAD
            .decode(unit.trim_end_matches('='))
            .ok()
    });
    units
        .flat_map(|unit| [0, 0, 0, 1].into_iter().chain(unit))
        .collect()
}

/// One of several readers of a file, each at a place of its own.
struct Pass {
    file: File,
    place: u64,
}

impl Pass {
    fn over(file: &File) -> io::Result<Self> {
        file.try_clone().map(|file| Self { file, place: 0 })
    }
}

impl Read for Pass {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.seek(SeekFrom::Start(self.place))?;
        self.file
            .read(buffer)
            .inspect(|count| self.place += *count as u64)
    }
}

pub(super) struct Frames<'a> {
    reading: Option<(Reader<'static>, Analyzer)>,
    store: Store<'a>,
}

impl Iterator for Frames<'_> {
    type Item = StreamFrame;

    fn next(&mut self) -> Option<StreamFrame> {
        let store = &mut self.store;
        while store.ready.is_empty() {
            let (reader, analyzer) = self.reading.as_mut()?;
            let read = reader.next_record(|datagram| {
                store.keep(datagram);
                analyzer.push(datagram, &mut |id, event| store.complete(id, event));
            });
            if let Some((_, analyzer)) = self.reading.take_if(|_| !matches!(read, Ok(true))) {
                analyzer.finish(&mut |id, event| store.complete(id, event));
            }
        }
        store.ready.pop_front()
    }
}

/// Keeps payloads until the monitor reports their frame.
struct Store<'a> {
    source: &'a Source,
    format: Box<dyn PayloadFormat>,
    waiting: VecDeque<Waiting>,
    /// Present if the stream has parity.
    rebuilder: Option<Rebuilder>,
    /// What goes before the first frame.
    preamble: Vec<u8>,
    ready: VecDeque<StreamFrame>,
}

struct Waiting {
    timestamp: u32,
    sequence: u16,
    payload: Bytes,
}

fn hold(waiting: &mut VecDeque<Waiting>, rtp: &Rtp<'_>) {
    if waiting.len() == MAX_WAITING {
        waiting.pop_front();
    }
    waiting.push_back(Waiting {
        timestamp: rtp.packet.timestamp,
        sequence: rtp.packet.sequence,
        payload: Bytes::copy_from_slice(rtp.payload),
    });
}

impl Store<'_> {
    fn keep(&mut self, datagram: &Datagram<'_>) -> Option<()> {
        let (stream, rtp) = (&self.source.stream, Rtp::parse(datagram)?);
        let key = |it: &Stream| -> (Ssrc, SocketAddr, SocketAddr) {
            (it.ssrc, it.source, it.destination)
        };
        let is_of = |it: &Stream| key(it) == (rtp.ssrc, datagram.source, datagram.destination);
        let repair = self.source.repairs.iter().find(|it| is_of(it));
        let mut hold = |rtp: &Rtp<'_>| hold(&mut self.waiting, rtp);
        let rtp = match repair.map(|it| it.kind) {
            _ if stream.format != Some(Format::H264) || stream.truncated => return None,
            None if is_of(stream) && rtp.payload_type == stream.payload_type => rtp,
            Some(StreamKind::Parity) => {
                self.rebuilder.as_mut()?.push_parity(&rtp, hold);
                return Some(());
            }
            Some(_) => rtp.original()?,
            None => return None,
        };
        hold(&rtp);
        self.rebuilder.as_mut()?.push(&rtp, hold);
        Some(())
    }

    fn complete(&mut self, id: StreamId, event: &Event) {
        let (true, Event::Frame(frame)) = (id == self.source.id, event) else {
            return;
        };
        let mut packets: Vec<_> = self
            .waiting
            .iter()
            .filter(|it| it.timestamp == frame.rtp_timestamp)
            .collect();
        let base = packets.first().map_or(0, |first| first.sequence);
        packets.sort_by_key(|it| it.sequence.wrapping_sub(base) as i16);
        packets.dedup_by_key(|it| it.sequence);
        let (mut payloads, mut expected) = (Vec::new(), None);
        for packet in packets {
            if expected
                .replace(packet.sequence.wrapping_add(1))
                .is_some_and(|it| it != packet.sequence)
            {
                payloads.push(None);
            }
            payloads.push(Some(packet.payload.clone()));
        }
        self.waiting
            .retain(|it| it.timestamp != frame.rtp_timestamp);
        let mut data = std::mem::take(&mut self.preamble);
        data.extend(self.format.depacketize(&payloads));
        self.ready.push_back(StreamFrame::new(*frame, data));
    }
}
