//! What happens to a datagram between the endpoint and the transport: SRTP, and counting failures.

use std::io;
use std::task::{Context, Poll, ready};

use vtrate_proto::{Config, MediaKind, Transmit};
use vtrate_units::{DataSize, Ssrc};

use crate::srtp::{Keys, Rejected, Srtp};
use crate::{Datagram, Error, Incoming, Transport, TransportStats};

/// Bytes in a batch: under the largest datagram.
const MAX_BATCH: usize = 60_000;

/// `io::ErrorKind` has no name for it.
#[cfg(any(target_os = "linux", target_os = "android"))]
const ENOBUFS: i32 = nix::errno::Errno::ENOBUFS as i32;
/// Its number in Winsock, and on Apple's systems and the BSDs.
#[cfg(not(any(target_os = "linux", target_os = "android")))]
const ENOBUFS: i32 = if cfg!(windows) { 10_055 } else { 55 };

pub(super) struct Wire<T> {
    transport: T,
    srtp: Option<Box<Srtp>>,
    audio_srtp: Option<Box<Srtp>>,
    overhead: DataSize,
    /// `None` if each datagram goes on its own.
    batch: Option<Vec<Transmit>>,
    /// What the transport had no room for. The driver takes it after each round of sending.
    refused: Vec<Transmit>,
}

impl<T: Transport> Wire<T> {
    pub(super) fn new(
        transport: T,
        config: &Config,
        keys: Option<&Keys>,
        audio_keys: Option<&Keys>,
    ) -> Self {
        let tag = keys.map_or(DataSize::ZERO, |keys| keys.send.suite().overhead());
        Self {
            overhead: transport.overhead() + tag,
            transport,
            refused: Vec::new(),
            batch: (!config.batch_window.is_zero()).then(Vec::new),
            srtp: keys.map(Srtp::new).map(Box::new),
            audio_srtp: audio_keys.map(Srtp::new).map(Box::new),
        }
    }

    pub(super) fn overhead(&self) -> DataSize {
        self.overhead
    }

    /// Takes a fixed SSRC under its key now, so that a reuse fails the start and not each packet.
    pub(super) fn claim(&mut self, media: MediaKind, ssrc: Ssrc) -> Result<(), Error> {
        match self.srtp_for(Some(media)).map(|srtp| srtp.claim(ssrc)) {
            Some(Err(_)) => Err(Error::KeyReused(ssrc)),
            Some(Ok(_)) | None => Ok(()),
        }
    }

    /// Call [`Self::flush`] after the last of those that are due.
    pub(super) fn send(&mut self, mut transmit: Transmit, stats: &mut TransportStats) {
        if let Some(srtp) = self.srtp_for(Some(transmit.media)) {
            match srtp.protect(&transmit.data) {
                Ok(sealed) => transmit.data = sealed,
                Err(error) => return count_unsent(Err(io::Error::other(error)), 1, stats),
            }
        }
        if (self.batch.as_ref()).is_some_and(|batch| !can_join(batch, &transmit)) {
            self.flush(stats);
        }
        match &mut self.batch {
            Some(batch) => batch.push(transmit),
            None => {
                let sent = self.transport.send(&transmit);
                self.refused.extend(is_refusal(&sent).then_some(transmit));
                count_unsent(sent, 1, stats);
            }
        }
    }

    pub(super) fn flush(&mut self, stats: &mut TransportStats) {
        if let Some(batch) = self.batch.as_mut().filter(|batch| !batch.is_empty()) {
            let (sent, count) = (self.transport.send_batch(batch), batch.len());
            match is_refusal(&sent) {
                true => self.refused.append(batch),
                false => batch.clear(),
            }
            count_unsent(sent, count, stats);
        }
    }

    pub(super) fn take_refused(&mut self) -> impl Iterator<Item = Transmit> {
        self.refused.drain(..)
    }

    /// The next datagram in the clear, or `None` for one that was counted and dropped.
    pub(super) fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        stats: &mut TransportStats,
    ) -> Poll<io::Result<Option<Datagram>>> {
        let counter = match ready!(self.transport.poll_receive(cx)) {
            Ok(Incoming::Datagram(datagram)) => match self.open(datagram) {
                Ok(datagram) => return Poll::Ready(Ok(Some(datagram))),
                Err(Rejected::Malformed) => &mut stats.malformed,
                Err(Rejected::Replayed | Rejected::KeyReused) => &mut stats.replayed,
                Err(Rejected::Forged | Rejected::TooManyStreams) => &mut stats.forged,
            },
            Ok(Incoming::Stranger) => &mut stats.strangers,
            Err(error) if comes_from_icmp(&error) => &mut stats.unreachable,
            Err(error) => return Poll::Ready(Err(error)),
        };
        *counter += 1;
        Poll::Ready(Ok(None))
    }

    fn open(&mut self, mut datagram: Datagram) -> Result<Datagram, Rejected> {
        if let Some(srtp) = self.srtp_for(datagram.media) {
            datagram.data = srtp.unprotect(&datagram.data)?;
        }
        Ok(datagram)
    }

    fn srtp_for(&mut self, media: Option<MediaKind>) -> Option<&mut Srtp> {
        let own = (self.audio_srtp.as_deref_mut()).filter(|_| media == Some(MediaKind::Audio));
        own.or(self.srtp.as_deref_mut())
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

/// Whether a buffer or a queue on this host is full.
fn is_refusal(sent: &io::Result<()>) -> bool {
    sent.as_ref().is_err_and(|error| {
        error.kind() == io::ErrorKind::WouldBlock || error.raw_os_error() == Some(ENOBUFS)
    })
}

fn count_unsent(sent: io::Result<()>, datagrams: usize, stats: &mut TransportStats) {
    let Err(error) = sent else { return };
    let before = stats.unsent;
    stats.unsent += datagrams as u64;
    // Each time that the count has doubled.
    if before.leading_zeros() != stats.unsent.leading_zeros() {
        tracing::warn!(%error, so_far = stats.unsent, "a datagram could not be sent");
    }
}

/// These say nothing lasting: the peer may start late, and a route may come back.
fn comes_from_icmp(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    matches!(
        error.kind(),
        ConnectionRefused | ConnectionReset | HostUnreachable | NetworkUnreachable | NetworkDown
    )
}
