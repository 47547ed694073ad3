//! What happens to a datagram between the endpoint and the transport: SRTP, latching, and telling the
//! endpoint of failures.

use std::io;
use std::task::{Context, Poll, ready};

use vtrate_proto::{Config, Discard, Endpoint, KeepAlive, MediaKind, Overhead, Transmit};
use vtrate_units::{Ssrc, TimeDelta, Timestamp};

use super::Change;
use super::latch::Latch;
use crate::srtp::{Keyring, Keys, Recency, Rejected};
use crate::transport::os_error;
use crate::{Datagram, Error, Incoming, Latched, Peer, Route, Transport, TransportStats};

/// Bytes in a batch: under the largest datagram.
const MAX_BATCH: usize = 60_000;

/// Why the transport did not take a datagram, where the endpoint can do something about it.
#[derive(Clone, Copy)]
enum Refusal {
    Full,
    TooLarge,
}

/// The endpoint, and the counts that the app reads beside its own.
pub(super) struct Upper<'a> {
    pub(super) endpoint: &'a mut Endpoint,
    pub(super) stats: &'a mut TransportStats,
}

pub(super) struct Wire {
    transport: Box<dyn Transport>,
    keys: Keyring,
    /// Where the terms have the call travel, if it has any.
    pub(super) routes: Option<Vec<Route>>,
    /// What the settings say, which the transport may add to.
    overhead: Overhead,
    keep_alive: KeepAlive,
    latch: Latch,
    /// `None` if each datagram goes on its own.
    batch: Option<Vec<Transmit>>,
    /// The endpoint hears of these after each round of sending.
    refused: Vec<(Refusal, Transmit)>,
}

impl Wire {
    pub(super) fn new(
        transport: Box<dyn Transport>,
        config: &Config,
        keys: Option<&Keys>,
        audio_keys: Option<&Keys>,
    ) -> Self {
        Self {
            transport,
            overhead: config.overhead,
            keep_alive: config.keep_alive,
            latch: Latch::default(),
            refused: Vec::new(),
            batch: (!config.batch_window.is_zero()).then(Vec::new),
            keys: Keyring::new(keys, audio_keys),
            routes: None,
        }
    }

    /// The endpoint's settings for this transport.
    pub(super) fn settings(&self) -> (Overhead, KeepAlive) {
        let overhead = match self.overhead {
            Overhead::PerPacket(_) => {
                Overhead::PerPacket(self.transport.overhead() + self.keys.overhead())
            }
            other => other,
        };
        match self.keep_alive {
            KeepAlive::Rtcp => (overhead, self.transport.keep_alive()),
            other => (overhead, other),
        }
    }

    /// Takes a fixed SSRC under its key now, so that a reuse fails the start and not each packet.
    pub(super) fn claim(&mut self, media: MediaKind, ssrc: Ssrc) -> Result<(), Error> {
        (self.keys.claim(media, ssrc)).map_err(|_| Error::KeyReused(ssrc))
    }

    /// All that can fail comes first.
    pub(super) fn renegotiate(
        &mut self,
        now: Timestamp,
        change: Change<'_>,
        upper: Upper<'_>,
    ) -> Result<(), Error> {
        change.config.check()?;
        let (settings, mut has_moved) = (self.settings(), false);
        if let Some(after) = change.routes {
            let before = self.routes.as_deref().or(change.earlier_routes);
            if let Some(before) = before.filter(|before| **before != after) {
                self.transport.set_routes(before, &after)?;
                // A stream that comes or goes leaves the others on their path.
                let pairs = || {
                    after
                        .iter()
                        .flat_map(|new| before.iter().map(move |old| (old, new)))
                };
                let kept = || pairs().filter(|(old, new)| old.local == new.local);
                has_moved = kept().count() == 0 || kept().any(|(old, new)| old.peer != new.peer);
                (upper.stats.latched).take_if(|_| has_moved);
            }
            self.routes = Some(after);
        }
        self.keys.replace(now, change.keys, change.audio_keys);
        upper.endpoint.renegotiate(now, change.config)?;
        if has_moved || self.settings() != settings {
            self.on_moved(now, upper.endpoint);
        }
        Ok(())
    }

    pub(super) fn set_transport(
        &mut self,
        now: Timestamp,
        transport: Box<dyn Transport>,
        upper: Upper<'_>,
    ) {
        (self.transport, upper.stats.latched) = (transport, None);
        self.on_moved(now, upper.endpoint);
    }

    pub(super) fn set_peer(
        &mut self,
        now: Timestamp,
        (media, peer): (MediaKind, Peer),
        upper: Upper<'_>,
    ) -> Result<(), Error> {
        self.transport.set_peer(media, peer)?;
        upper.stats.latched = None;
        self.on_moved(now, upper.endpoint);
        Ok(())
    }

    fn on_moved(&self, now: Timestamp, endpoint: &mut Endpoint) {
        let (overhead, keep_alive) = self.settings();
        endpoint.handle_move(now, overhead, keep_alive);
    }

    /// Sends what is due, but no more than `most`. Returns how many datagrams that were.
    pub(super) fn transmit(&mut self, now: Timestamp, most: usize, upper: Upper<'_>) -> usize {
        let Upper { endpoint, stats } = upper;
        let outgoing = std::iter::from_fn(|| endpoint.poll_transmit(now)).take(most);
        let count = outgoing.map(|transmit| self.send(transmit, stats)).count();
        self.flush(stats);
        for (refusal, mut transmit) in self.refused.drain(..) {
            match refusal {
                Refusal::Full => endpoint.handle_refused(now, &transmit),
                Refusal::TooLarge => {
                    (transmit.data).truncate(
                        transmit
                            .data
                            .len()
                            .saturating_sub(self.keys.overhead().bytes()),
                    );
                    endpoint.handle_too_large(now, &transmit);
                }
            }
        }
        count
    }

    fn send(&mut self, mut transmit: Transmit, stats: &mut TransportStats) {
        match self.keys.protect(transmit.media, &transmit.data) {
            None => {}
            Some(Ok(sealed)) => transmit.data = sealed,
            Some(Err(error)) => {
                count_unsent(&io::Error::other(error), 1, stats);
                return;
            }
        }
        if (self.batch.as_ref()).is_some_and(|batch| !can_join(batch, &transmit)) {
            self.flush(stats);
        }
        if let Some(batch) = &mut self.batch {
            batch.push(transmit);
        } else if let Err(error) = self.transport.send(&transmit) {
            (self.refused).extend(count_unsent(&error, 1, stats).map(|why| (why, transmit)));
        }
    }

    fn flush(&mut self, stats: &mut TransportStats) {
        let Some(batch) = self.batch.as_mut().filter(|batch| !batch.is_empty()) else {
            return;
        };
        let error = self.transport.send_batch(batch).err();
        match error.and_then(|error| count_unsent(&error, batch.len(), stats)) {
            Some(Refusal::Full) => {
                (self.refused).extend(batch.drain(..).map(|it| (Refusal::Full, it)))
            }
            // The last may be shorter, and would have passed.
            Some(why) => self
                .refused
                .extend(batch.drain(..).take(1).map(|it| (why, it))),
            None => batch.clear(),
        }
    }

    /// Gives the endpoint the next datagram, or counts it.
    pub(super) fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        clock: impl FnOnce() -> Timestamp,
        upper: Upper<'_>,
    ) -> Poll<io::Result<()>> {
        let (incoming, now) = (ready!(self.transport.poll_receive(cx)), clock());
        let Upper { endpoint, stats } = upper;
        let opened = match incoming {
            Ok(Incoming::Datagram(datagram)) => self.open(now, datagram).map(|(it, _)| Some(it)),
            Ok(Incoming::Candidate(datagram)) => self.consider(now, datagram, endpoint, stats),
            Ok(Incoming::Stranger) => Ok(None),
            Ok(Incoming::MaxDatagram(size)) => {
                endpoint.handle_max_packet(now, size - self.keys.overhead());
                return Poll::Ready(Ok(()));
            }
            Ok(Incoming::Moved) => {
                self.on_moved(now, endpoint);
                return Poll::Ready(Ok(()));
            }
            Ok(Incoming::Closed) => {
                endpoint.close(now);
                return Poll::Ready(Ok(()));
            }
            Err(error) if os_error::comes_from_icmp(&error) => {
                stats.unreachable += 1;
                return Poll::Ready(Ok(()));
            }
            Err(error) => return Poll::Ready(Err(error)),
        };
        match opened {
            Ok(Some(datagram)) => {
                (self.latch).on_packet(now, &datagram, self.transport.keep_alive());
                let arrival = now - datagram.age.max(TimeDelta::ZERO);
                endpoint.handle_datagram_with_ecn(
                    arrival,
                    datagram.media,
                    datagram.ecn,
                    datagram.data,
                );
            }
            Ok(None) => {
                stats.strangers += 1;
                endpoint.handle_discarded(Discard::OtherAddress);
            }
            Err(Rejected::Malformed) => stats.malformed += 1,
            Err(Rejected::Replayed | Rejected::KeyReused) => stats.replayed += 1,
            Err(Rejected::Forged | Rejected::TooManyStreams) => {
                stats.forged += 1;
                endpoint.handle_discarded(Discard::WrongKey);
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Moves to where a datagram came from, if it shows that the peer has. `None` if it is a stranger's.
    fn consider(
        &mut self,
        now: Timestamp,
        datagram: Datagram,
        endpoint: &mut Endpoint,
        stats: &mut TransportStats,
    ) -> Result<Option<Datagram>, Rejected> {
        let (datagram, recency) = self.open(now, datagram)?;
        let moves = recency != Some(Recency::Overtaken)
            && (self.latch).moves(now, &datagram, self.transport.keep_alive());
        let latched = moves.then(|| self.transport.latch());
        if let Some(Latched::Port(address) | Latched::Host(address)) = latched {
            tracing::debug!(%address, "the peer has moved");
            stats.latched = Some(address);
        } else if recency.is_none() {
            return Ok(None);
        }
        if let Some(Latched::Host(_)) = latched {
            self.on_moved(now, endpoint);
        }
        // An authentic packet is used in any case: its twin from the peer would be a replay.
        Ok(Some(datagram))
    }

    /// The datagram in the clear. It has a recency if it was authenticated.
    fn open(
        &mut self,
        now: Timestamp,
        mut datagram: Datagram,
    ) -> Result<(Datagram, Option<Recency>), Rejected> {
        let Some(opened) = self.keys.open(now, datagram.media, &datagram.data) else {
            return Ok((datagram, None));
        };
        let recency;
        (datagram.data, recency) = opened?;
        Ok((datagram, Some(recency)))
    }
}

/// The rules of [`Transport::send_batch`], which are those of UDP segmentation offload.
fn can_join(batch: &[Transmit], next: &Transmit) -> bool {
    batch.first().zip(batch.last()).is_none_or(|(first, last)| {
        let length = first.data.len();
        (first.kind, first.media, first.ecn) == (next.kind, next.media, next.ecn)
            && last.data.len() == length
            && next.data.len() <= length
            && batch.len() < (MAX_BATCH / length).min(64)
    })
}

fn count_unsent(
    error: &io::Error,
    datagrams: usize,
    stats: &mut TransportStats,
) -> Option<Refusal> {
    let before = stats.unsent;
    (stats.unsent, stats.send_error) = (before + datagrams as u64, Some(error.kind()));
    // Each time that the count has doubled.
    if before.leading_zeros() != stats.unsent.leading_zeros() {
        tracing::warn!(%error, so_far = stats.unsent, "a datagram could not be sent");
    }
    if os_error::is_too_large(error) {
        stats.too_large += datagrams as u64;
        return Some(Refusal::TooLarge);
    }
    os_error::is_full(error).then_some(Refusal::Full)
}
