//! Copies a session's datagrams to a capture file, as they are on the wire.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::task::{Context, Poll, ready};
use std::time::{Instant, SystemTime};

use vtrate::{Bytes, Incoming, KeepAlive, Latched, MediaKind, Peer, Transmit, Transport};
use vtrate_units::{DataSize, Ecn, TimeDelta};

use super::Worker;
use crate::output::Output;
use crate::pcap::Pcap;
use crate::terminal;

/// Packets that may wait for the file: a minute at 2.5 Mbit/s. More are left out of it.
const BACKLOG: usize = 16_384;

/// The two ends of one kind of packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ends {
    pub(crate) local: SocketAddr,
    pub(crate) peer: SocketAddr,
}

/// The addresses that a capture shows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Route {
    pub(crate) rtp: Ends,
    pub(crate) rtcp: Ends,
}

impl Route {
    pub(crate) fn new(local: SocketAddr, peer: Peer) -> Self {
        let above = SocketAddr::new(local.ip(), local.port().wrapping_add(1));
        let ends = |local, peer| Ends { local, peer };
        let rtp = ends(local, peer.rtp());
        let rtcp = peer.rtcp().map_or(rtp, |peer| ends(above, peer));
        Self { rtp, rtcp }
    }

    /// For real ports that differ from run to run: the same two as in a capture of `vtrate sim`.
    pub(crate) fn nominal() -> Self {
        let [peer, local] = [5004, 5006].map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
        Self::new(local, peer.into())
    }

    fn ends(&mut self, data: &[u8]) -> &mut Ends {
        match self.rtcp.local != self.rtp.local && vtrate_rtcp::is_rtcp(data) {
            true => &mut self.rtcp,
            false => &mut self.rtp,
        }
    }
}

enum Way {
    Sent,
    Received,
}

struct Packet {
    at: Instant,
    from: SocketAddr,
    to: SocketAddr,
    ecn: Ecn,
    data: Bytes,
}

pub(crate) struct Tap<T> {
    transport: T,
    route: Route,
    /// That of audio with ports of its own.
    audio_route: Option<Route>,
    /// The latest datagram from another address. It is copied only if the peer turns out to be there.
    candidate: Option<vtrate::Datagram>,
    file: Option<SyncSender<Packet>>,
    left_out: u64,
}

impl<T> Tap<T> {
    /// The worker has finished the file once the session has ended.
    pub(crate) fn new(
        transport: T,
        route: Route,
        output: Option<&Output>,
    ) -> anyhow::Result<(Self, Worker)> {
        let pcap = output.map(Pcap::create).transpose()?;
        let (file, packets) = mpsc::sync_channel(pcap.as_ref().map_or(0, |_| BACKLOG));
        let tap = Self {
            transport,
            route,
            audio_route: None,
            candidate: None,
            file: pcap.is_some().then_some(file),
            left_out: 0,
        };
        let work = move || pcap.map_or(Ok(()), |pcap| record(pcap, &packets));
        Ok((tap, Worker::spawn(work)))
    }

    pub(crate) fn with_audio(mut self, route: Option<Route>) -> Self {
        self.audio_route = route;
        self
    }

    fn ends(&mut self, media: Option<MediaKind>, data: &[u8]) -> &mut Ends {
        let audio = (self.audio_route.as_mut()).filter(|_| media == Some(MediaKind::Audio));
        audio.unwrap_or(&mut self.route).ends(data)
    }

    fn copy_received(&mut self, it: &vtrate::Datagram) {
        self.copy((Way::Received, it.media), it.age, it.ecn, &it.data);
    }

    fn copy(
        &mut self,
        (way, media): (Way, Option<MediaKind>),
        age: TimeDelta,
        ecn: Ecn,
        data: &Bytes,
    ) {
        let Ends { local, peer } = *self.ends(media, data);
        let Some(file) = &self.file else { return };
        let now = Instant::now();
        let at = now.checked_sub(age.into()).unwrap_or(now);
        let (from, to) = match way {
            Way::Sent => (local, peer),
            Way::Received => (peer, local),
        };
        let data = data.clone();
        if let Err(TrySendError::Full(_)) = file.try_send(Packet {
            at,
            from,
            to,
            ecn,
            data,
        }) {
            self.left_out += 1;
        }
    }
}

impl<T> Drop for Tap<T> {
    fn drop(&mut self) {
        if self.left_out > 0 {
            let count = self.left_out;
            terminal::note(format_args!(
                "warning: the capture was written too slowly and lacks {count} packets"
            ));
        }
    }
}

impl<T: Transport> Transport for Tap<T> {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        self.transport.send(transmit)?;
        let way = (Way::Sent, Some(transmit.media));
        self.copy(way, TimeDelta::ZERO, transmit.ecn, &transmit.data);
        Ok(())
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        let incoming = ready!(self.transport.poll_receive(cx))?;
        match &incoming {
            Incoming::Datagram(it) => self.copy_received(it),
            Incoming::Candidate(datagram) => self.candidate = Some(datagram.clone()),
            _ => {}
        }
        Poll::Ready(Ok(incoming))
    }

    fn overhead(&self) -> DataSize {
        self.transport.overhead()
    }

    fn keep_alive(&self) -> KeepAlive {
        self.transport.keep_alive()
    }

    fn set_routes(
        &mut self,
        before: &[vtrate::Route],
        after: &[vtrate::Route],
    ) -> Result<(), vtrate::Error> {
        self.transport.set_routes(before, after)?;
        // One that has stayed may have latched.
        for new in after.iter().filter(|route| !before.contains(route)) {
            let route = Route::new(new.local, new.peer);
            match new.media {
                Some(MediaKind::Audio) => self.audio_route = Some(route),
                Some(_) => self.route = route,
                None => (self.route, self.audio_route) = (route, None),
            }
        }
        Ok(())
    }

    fn latch(&mut self) -> Latched {
        let latched = self.transport.latch();
        if let Latched::Port(address) | Latched::Host(address) = latched
            && let Some(it) = self.candidate.take()
        {
            self.ends(it.media, &it.data).peer = address;
            self.copy_received(&it);
        }
        latched
    }
}

fn record(mut pcap: Pcap, packets: &Receiver<Packet>) -> anyhow::Result<()> {
    let (start, since_1970) = (
        Instant::now(),
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
    );
    let mut latest = start;
    pcap.flush()?;
    while let Ok(first) = packets.recv() {
        for Packet {
            at,
            from,
            to,
            ecn,
            data,
        } in [first].into_iter().chain(packets.try_iter())
        {
            latest = latest.max(at);
            pcap.write((since_1970 + (latest - start)).into(), from, to, ecn, &data)?;
        }
        pcap.flush()?;
    }
    Ok(())
}
