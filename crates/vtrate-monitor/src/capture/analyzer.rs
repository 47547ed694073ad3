//! Sorts the datagrams of a capture into streams.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use vtrate_units::{ClockRate, Ssrc, TimeDelta, Timestamp, secs};

use super::track::Track;
use super::{Datagram, Feedback, Report, Rtp, Sdp, Stream, StreamId, StreamKind, feedback};
use crate::{Config, ConfigError, Event, IntraRule};

/// Unproven streams in each of two generations. When the younger is full the older is dropped.
const MAX_CANDIDATES: usize = 4096;
/// Packets in which a candidate must prove to be RTP, or start over.
const PROBATION: usize = 12;
/// The latest streams between two hosts that a retransmission or feedback is checked against.
const MAX_NEIGHBOURS: usize = 32;
/// Streams whose payloads are kept at one time, to decode their parity: about 1 MB each.
const MAX_REBUILDERS: usize = 64;
/// A stream that has been silent for this long gives up its place among them.
const ENDED_AFTER: TimeDelta = secs(10);

/// How the video streams of a capture are rated.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The settings of each monitor, apart from the two below.
    pub monitor: Config,
    /// The intra rule. Unless this names a size rule, clear payloads are read and other streams
    /// get [`IntraRule::Peak`].
    pub intra: Option<IntraRule>,
    /// The clock rate. Default: from SDP, else 90 kHz.
    pub clock_rate: Option<ClockRate>,
    /// A description of the call. It overrules any that SIP messages in the capture carry.
    pub sdp: Sdp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
    pub(super) ssrc: Ssrc,
}

/// Finds the RTP streams among datagrams and rates them, in bounded memory.
///
/// [`push`](Self::push) and [`finish`](Self::finish) report each frame and interval of each video
/// stream to a callback, in that stream's order.
#[derive(Debug, Default)]
pub struct Analyzer {
    options: Options,
    signalled: Sdp,
    start: Option<Timestamp>,
    tracks: Vec<Track>,
    by_key: HashMap<Key, StreamId>,
    by_hosts: HashMap<(IpAddr, IpAddr), Vec<StreamId>>,
    by_ssrc: HashMap<Ssrc, Vec<StreamId>>,
    candidates: [HashMap<Key, Box<Track>>; 2],
    rebuilding: Vec<StreamId>,
    overflowed: bool,
}

impl Analyzer {
    /// The most streams in one capture. Later ones are left out.
    pub const MAX_STREAMS: usize = 4096;

    /// An analyzer that has seen nothing.
    pub fn new(options: Options) -> Result<Self, ConfigError> {
        options.monitor.check()?;
        options.intra.as_ref().map_or(Ok(()), IntraRule::check)?;
        Ok(Self {
            options,
            ..Self::default()
        })
    }

    /// Takes the next datagram of the capture.
    pub fn push(&mut self, datagram: &Datagram<'_>, on_event: &mut impl FnMut(StreamId, &Event)) {
        self.start.get_or_insert(datagram.arrival);
        if let Some(rtp) = Rtp::parse(datagram) {
            let key = Key {
                source: datagram.source,
                destination: datagram.destination,
                ssrc: rtp.ssrc,
            };
            self.push_rtp(&key, &rtp, on_event);
        } else if is_sip(datagram.data) {
            self.signalled.add(&String::from_utf8_lossy(datagram.data));
        } else {
            if feedback::announces_parity(datagram) {
                self.expect_parity(datagram);
            }
            feedback::messages(datagram, |about, message| {
                self.count(datagram, about, message)
            });
        }
    }

    /// Ends every stream.
    pub fn finish(mut self, on_event: &mut impl FnMut(StreamId, &Event)) -> Report {
        (0..self.tracks.len()).for_each(|index| self.settle(StreamId(index), on_event));
        let finish = |(index, track): (usize, Track)| {
            track.finish(&mut |event| on_event(StreamId(index), event))
        };
        Report {
            streams: self.tracks.into_iter().enumerate().map(finish).collect(),
            start: self.start.unwrap_or_default(),
            overflowed: self.overflowed,
        }
    }

    fn push_rtp(&mut self, key: &Key, rtp: &Rtp<'_>, on_event: &mut impl FnMut(StreamId, &Event)) {
        let known = self.by_key.get(key).copied();
        let may_be = |kind| known.is_none_or(|id| self.tracks[id.0].may_be(kind));
        let protected = may_be(StreamKind::Parity)
            .then(|| self.protected_stream(key, rtp))
            .flatten();
        let may_repeat = may_be(StreamKind::Rtx);
        let original = may_repeat.then(|| self.repeated_stream(key, rtp)).flatten();
        let track = match known {
            Some(id) => &mut self.tracks[id.0],
            None => candidate(&mut self.candidates, key, rtp),
        };
        // A candidate holds its packets back, so only a known stream has events.
        track.push(rtp, &mut |event| {
            known.into_iter().for_each(|id| on_event(id, event))
        });
        original.into_iter().for_each(|id| track.note_repeat(id));
        protected.into_iter().for_each(|id| track.note_parity(id));
        let protects = track.stream.repairs.filter(|_| track.mostly_parity());
        let (repairs, due) = (original.filter(|_| track.mostly_repeats()), track.is_due());
        match known {
            Some(id) if due => self.settle(id, on_event),
            Some(_) => {}
            None if track.is_plausible() => self.admit(key),
            None if track.sampled() >= PROBATION => drop(self.candidates[0].remove(key)),
            None => {}
        }
        if let Some(id) = protects {
            if self.tracks[id.0].can_read(rtp) {
                self.keep_payloads(id, rtp.packet.arrival);
            }
            self.tracks[id.0].push_parity(rtp, &mut |event| on_event(id, event));
        } else if let Some(id) = repairs {
            self.tracks[id.0].push_repair(rtp, &mut |event| on_event(id, event));
        }
    }

    /// The first parity covers packets that came before it, so keeping starts at the announcement.
    fn expect_parity(&mut self, announcement: &Datagram<'_>) {
        let (one, other) = (announcement.source, announcement.destination);
        let videos: Vec<_> = (self
            .neighbours(one, other)
            .chain(self.neighbours(other, one)))
        .filter(|id| self.tracks[id.0].rebuilder.is_none() && self.tracks[id.0].looks_like_video())
        .collect();
        (videos.into_iter()).for_each(|id| self.keep_payloads(id, announcement.arrival));
    }

    fn keep_payloads(&mut self, id: StreamId, now: Timestamp) {
        let has_ended = |track: &Track| now - track.last_heard() > ENDED_AFTER;
        let track = &self.tracks[id.0];
        if track.rebuilder.is_some() || track.stream.truncated || has_ended(track) {
            return;
        }
        self.rebuilding.retain(|id| {
            let track = &mut self.tracks[id.0];
            if has_ended(track) {
                track.rebuilder = None;
            }
            track.rebuilder.is_some()
        });
        if self.rebuilding.len() < MAX_REBUILDERS {
            self.rebuilding.push(id);
            self.tracks[id.0].rebuilder = Some(Box::default());
        }
    }

    fn protected_stream(&self, key: &Key, rtp: &Rtp<'_>) -> Option<StreamId> {
        self.neighbours(key.source, key.destination).find(|id| {
            let track = &self.tracks[id.0];
            track.stream.ssrc != key.ssrc
                && !track.seems_to_repair()
                && track.is_protected_by(key, rtp)
        })
    }

    fn neighbours(
        &self,
        source: SocketAddr,
        destination: SocketAddr,
    ) -> impl Iterator<Item = StreamId> {
        let ids = self.by_hosts.get(&(source.ip(), destination.ip()));
        ids.into_iter()
            .flatten()
            .rev()
            .take(MAX_NEIGHBOURS)
            .copied()
    }

    fn repeated_stream(&self, key: &Key, rtp: &Rtp<'_>) -> Option<StreamId> {
        let repeated = |id: &StreamId| {
            let track = &self.tracks[id.0];
            let itself =
                (track.stream.ssrc, track.stream.destination) == (key.ssrc, key.destination);
            !itself && !track.seems_to_repair() && track.is_repeated_by(key, rtp)
        };
        let has_media = !rtp.packet.payload.is_zero();
        has_media.then(|| self.neighbours(key.source, key.destination).find(repeated))?
    }

    fn admit(&mut self, key: &Key) {
        let track = self.candidates[0].remove(key);
        let id = StreamId(self.tracks.len());
        if id.0 == Self::MAX_STREAMS {
            self.overflowed = true;
        } else if let Some(track) = track {
            self.tracks.push(*track);
            self.by_key.insert(*key, id);
            self.by_hosts
                .entry((key.source.ip(), key.destination.ip()))
                .or_default()
                .push(id);
            self.by_ssrc.entry(key.ssrc).or_default().push(id);
        }
    }

    fn settle(&mut self, id: StreamId, on_event: &mut impl FnMut(StreamId, &Event)) {
        let hint = |stream: &Stream| {
            let (ports, payload_type) = (
                [stream.destination.port(), stream.source.port()],
                stream.payload_type,
            );
            (self.options.sdp.for_ports(ports, payload_type))
                .or_else(|| self.options.sdp.for_any_port(payload_type))
                .or_else(|| self.signalled.for_ports(ports, payload_type))
        };
        self.tracks[id.0].settle(&self.options, hint, &mut |event| on_event(id, event));
    }

    /// Gives a message to the stream that it names, on the leg that it came back along if there are
    /// several. One that names none goes to the largest likely video on that leg.
    fn count(&mut self, datagram: &Datagram<'_>, about: Option<Ssrc>, message: Feedback) {
        let nearness = |id: &StreamId| {
            let stream = &self.tracks[id.0].stream;
            let hosts = (stream.source.ip(), stream.destination.ip())
                == (datagram.destination.ip(), datagram.source.ip());
            // RTCP uses the port of its RTP, or the next.
            let near =
                |rtp: SocketAddr, rtcp: SocketAddr| rtcp.port().wrapping_sub(rtp.port()) <= 1;
            (
                hosts,
                near(stream.source, datagram.destination),
                near(stream.destination, datagram.source),
            )
        };
        let id = match about {
            Some(ssrc) => (self
                .by_ssrc
                .get(&ssrc)
                .into_iter()
                .flatten()
                .rev()
                .take(MAX_NEIGHBOURS)
                .copied())
            .max_by_key(nearness),
            None => (self.neighbours(datagram.destination, datagram.source))
                .filter(|id| self.tracks[id.0].looks_like_video())
                .max_by_key(|id| (nearness(id), self.tracks[id.0].media)),
        };
        if let Some(id) = id {
            self.tracks[id.0].stream.feedback.add(message);
        }
    }
}

/// Finds or makes a candidate, and moves it to the younger generation.
fn candidate<'a>(
    [young, old]: &'a mut [HashMap<Key, Box<Track>>; 2],
    key: &Key,
    rtp: &Rtp<'_>,
) -> &'a mut Track {
    if young.len() >= MAX_CANDIDATES {
        std::mem::swap(young, old);
        young.clear();
    }
    young.entry(*key).or_insert_with(|| {
        old.remove(key)
            .unwrap_or_else(|| Box::new(Track::new(key, rtp)))
    })
}

fn is_sip(data: &[u8]) -> bool {
    [&b"SIP/2.0 "[..], b"INVITE ", b"ACK ", b"UPDATE "]
        .iter()
        .any(|start| data.starts_with(start))
}
