//! A UDP socket that reads in batches, with arrival times and ECN.

use std::cell::RefCell;
use std::io::{self, IoSliceMut, Write};
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use quinn_udp::{RecvMeta, UdpSocketState};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use vtrate_proto::Transmit;
use vtrate_units::Ecn;

use super::{Datagram, traffic_class};

/// Datagrams per system call, where the system can batch.
const BATCH: usize = if quinn_udp::BATCH_SIZE < 8 { 1 } else { 8 };
/// The largest datagram, or run of datagrams that the kernel joined.
const SLOT: usize = 1 << 16;
/// What the kernel may hold while the session's thread is busy: a second at 4 Mbit/s.
const KERNEL_BUFFER: usize = 512 << 10;
/// More than passes between the kernel's stamp on a datagram and its place in the socket.
const STAMP_LEAD: Duration = Duration::from_millis(100);

thread_local! {
    /// One for all sessions on a thread: nothing stays in it between calls.
    static SLOTS: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH * SLOT]);
}

#[derive(Debug)]
pub(crate) struct Socket {
    pub(crate) io: UdpSocket,
    pub(super) state: UdpSocketState,
    /// When it was last found empty.
    emptied: Instant,
}

impl Socket {
    pub(crate) fn new(socket: std::net::UdpSocket) -> io::Result<Self> {
        let state = UdpSocketState::new((&socket).into())?;
        #[cfg(any(target_os = "linux", target_os = "android"))]
        if let Err(error) = traffic_class::make_room_for_codepoints(&socket) {
            tracing::debug!(%error, "joined datagrams may lose their ECN codepoint");
        }
        if let Err(error) = state.set_recv_buffer_size((&socket).into(), KERNEL_BUFFER) {
            tracing::debug!(%error, "the socket keeps its default buffer");
        }
        Ok(Self {
            io: UdpSocket::from_std(socket)?,
            state,
            emptied: Instant::now(),
        })
    }

    pub(crate) fn send(&self, to: SocketAddr, contents: &[u8], ecn: Ecn) -> io::Result<()> {
        self.send_segments(to, contents, None, ecn)
    }

    /// One system call, which the kernel or the network card cuts into the datagrams.
    pub(super) fn send_joined(
        &self,
        to: SocketAddr,
        batch: &[Transmit],
        ecn: Ecn,
    ) -> io::Result<()> {
        SLOTS.with_borrow_mut(|memory| {
            let mut joined = io::Cursor::new(&mut memory[..]);
            (batch.iter()).try_for_each(|transmit| joined.write_all(&transmit.data))?;
            let contents = &joined.get_ref()[..joined.position() as usize];
            self.send_segments(
                to,
                contents,
                batch.first().map(|first| first.data.len()),
                ecn,
            )
        })
    }

    fn send_segments(
        &self,
        destination: SocketAddr,
        contents: &[u8],
        segment_size: Option<usize>,
        ecn: Ecn,
    ) -> io::Result<()> {
        let transmit = quinn_udp::Transmit {
            destination,
            ecn: traffic_class::to_quinn(ecn),
            contents,
            segment_size,
            src_ip: None,
        };
        self.state.try_send((&self.io).into(), &transmit)
    }

    /// Hands one batch to `take`: each datagram's source, the datagram, and when its age was taken.
    /// `WouldBlock` says that the socket is empty now.
    pub(crate) fn read(
        &mut self,
        mut take: impl FnMut(SocketAddr, Datagram, Instant),
    ) -> io::Result<()> {
        self.io.try_io(Interest::READABLE, || {
            let (read, wall_clock) = (Instant::now(), SystemTime::now());
            let count = read_batch(&self.io, &self.state, |meta, data| {
                let datagram = Datagram {
                    data: Bytes::copy_from_slice(data),
                    media: None,
                    age: age(meta.timestamp, wall_clock, read - self.emptied).into(),
                    ecn: traffic_class::from_quinn(meta.ecn),
                };
                take(meta.addr, datagram, read);
            })?;
            // A batch with room left has emptied the socket: no need for a call to learn that.
            if count == BATCH {
                return Ok(());
            }
            self.emptied = read;
            Err(io::ErrorKind::WouldBlock.into())
        })
    }
}

/// Hands each waiting datagram to `take`, and returns the number of slots that were filled.
fn read_batch(
    socket: &UdpSocket,
    state: &UdpSocketState,
    mut take: impl FnMut(&RecvMeta, &[u8]),
) -> io::Result<usize> {
    SLOTS.with_borrow_mut(|memory| {
        let mut chunks = memory.chunks_mut(SLOT);
        let mut slots = [(); BATCH].map(|()| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let mut metas = [RecvMeta::default(); BATCH];
        let count = state.recv(socket.into(), &mut slots, &mut metas)?;
        for (meta, slot) in metas.iter().zip(&slots).take(count) {
            slot[..meta.len]
                .chunks(meta.stride.max(1))
                .for_each(|data| take(meta, data));
        }
        Ok(count)
    })
}

/// How long a datagram has waited. The kernel stamps it with the wall clock, so an age that the
/// socket cannot have held it for means that the clock was set.
fn age(stamp: Option<Duration>, wall_clock: SystemTime, unread_for: Duration) -> Duration {
    let age = |stamp| {
        wall_clock
            .duration_since(SystemTime::UNIX_EPOCH + stamp)
            .ok()
    };
    let possible = |age: &Duration| *age <= unread_for + STAMP_LEAD;
    stamp.and_then(age).filter(possible).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wall_clock_that_was_set_gives_no_age() {
        let ms = Duration::from_millis;
        let read_at = |now| {
            age(
                Some(ms(5_000_000)),
                SystemTime::UNIX_EPOCH + ms(now),
                ms(30),
            )
        };
        assert_eq!(read_at(5_000_020), ms(20));
        assert_eq!([read_at(8_600_020), read_at(1_400_020)], [ms(0); 2]);
    }
}
