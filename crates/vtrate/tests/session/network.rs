//! Phones on a network in paused time, where a packet arrives only if its port is open.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::Instant;
use vtrate::sdp::{Local, Path, Terms};
use vtrate::units::{Bitrate, DataSize, TimeDelta, bytes, millis};
use vtrate::*;

const DELAY: TimeDelta = millis(15);

/// A packet as it left.
#[derive(Clone)]
pub(crate) struct Sent {
    pub(crate) at: Instant,
    pub(crate) from: SocketAddr,
    pub(crate) packet: Transmit,
}

#[derive(Default)]
struct State {
    ports: HashMap<SocketAddr, (UnboundedSender<Datagram>, Option<MediaKind>)>,
    sent: Vec<Sent>,
    /// Every so many packets, one is lost.
    loses_one_in: Option<usize>,
}

#[derive(Clone, Default)]
pub(crate) struct Network(Arc<Mutex<State>>);

impl Network {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub(crate) fn lose_one_in(&self, count: usize) {
        self.state().loses_one_in = Some(count);
    }

    /// What has left since the last call.
    pub(crate) fn take_sent(&self) -> Vec<Sent> {
        std::mem::take(&mut self.state().sent)
    }

    pub(crate) fn start(&self, terms: &Terms) -> Session {
        let (inbox, incoming) = unbounded_channel();
        let mut sockets = Sockets {
            network: self.clone(),
            routes: Vec::new(),
            inbox,
            incoming,
            count: 0,
        };
        let route = |media, path: &Path| (media, path.local, Peer::from(path));
        sockets.open(match &terms.audio {
            None => vec![route(None, &terms.video)],
            Some(audio) => vec![
                route(Some(MediaKind::Video), &terms.video),
                route(Some(MediaKind::Audio), audio),
            ],
        });
        terms.session().unwrap().start(sockets).unwrap()
    }
}

/// The rate of `packets` with UDP and IPv4, which left within `span`.
pub(crate) fn rate<'a>(packets: impl Iterator<Item = &'a Sent>, span: TimeDelta) -> Bitrate {
    packets
        .map(|it| bytes(it.packet.data.len() + 28))
        .sum::<DataSize>()
        / span
}

/// RTCP is not told from RTP: both go to the RTP port.
struct Sockets {
    network: Network,
    routes: Vec<(Option<MediaKind>, SocketAddr, Peer)>,
    inbox: UnboundedSender<Datagram>,
    incoming: UnboundedReceiver<Datagram>,
    count: usize,
}

impl Sockets {
    fn open(&mut self, routes: Vec<(Option<MediaKind>, SocketAddr, Peer)>) {
        let ports = &mut self.network.state().ports;
        for (_, local, _) in std::mem::replace(&mut self.routes, routes) {
            ports.remove(&local);
        }
        for (media, local, _) in &self.routes {
            assert!(ports.insert(*local, (self.inbox.clone(), *media)).is_none());
        }
    }
}

impl Transport for Sockets {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        let mut routes = self.routes.iter();
        let route = routes.find(|(media, ..)| media.is_none_or(|it| it == transmit.media));
        let (_, from, peer) = *route.unwrap();
        let (at, packet) = (Instant::now(), transmit.clone());
        let mut state = self.network.state();
        state.sent.push(Sent { at, from, packet });
        self.count += 1;
        if state
            .loses_one_in
            .is_some_and(|every| self.count.is_multiple_of(every))
        {
            return Ok(());
        }
        let (network, mut datagram) = (self.network.clone(), Datagram::new(transmit.data.clone()));
        tokio::spawn(async move {
            tokio::time::sleep(DELAY.into()).await;
            if let Some((inbox, media)) = network.state().ports.get(&peer.rtp()) {
                datagram.media = *media;
                let _closed = inbox.send(datagram);
            }
        });
        Ok(())
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        match self.incoming.poll_recv(cx) {
            Poll::Ready(Some(datagram)) => Poll::Ready(Ok(Incoming::Datagram(datagram))),
            _ => Poll::Pending,
        }
    }

    fn set_routes(&mut self, _: &[Route], after: &[Route]) -> Result<(), Error> {
        self.open(
            after
                .iter()
                .map(|it| (it.media, it.local, it.peer))
                .collect(),
        );
        Ok(())
    }
}

/// An end with video and G.711 at `192.0.2.host`.
pub(crate) fn phone(host: u8) -> Local {
    Local::new(Config::default(), ([192, 0, 2, host], 5000).into())
        .with_audio_codecs(&[sdp::AudioCodec::pcmu()])
}
