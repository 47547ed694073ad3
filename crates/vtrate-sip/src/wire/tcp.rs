//! TCP connections. One that misbehaves is closed, which ends no call.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rsipstack::transport::channel::ChannelConnection;
use rsipstack::transport::{SipConnection, TransportEvent};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{Notify, mpsc};
use tokio::time::timeout;

use super::{Delivery, Flow, canonical, deliver, message};

pub(super) const PING: &[u8] = b"\r\n\r\n";
const PONG: &[u8] = b"\r\n";
/// One more closes the oldest that no call or registration uses.
const MAX_CONNECTIONS: usize = 64;
/// Nothing is read while a write waits, so this also bounds what waits to be written.
const WRITE_LIMIT: Duration = Duration::from_secs(5);
/// For when the process has no descriptors left.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Keeps a connection from being closed to make room.
#[derive(Clone, Debug)]
pub(super) struct Lease(Arc<Link>);

#[derive(Debug)]
struct Link {
    writer: mpsc::UnboundedSender<TransportEvent>,
    ping: Arc<Notify>,
    stop: Arc<Notify>,
}

impl Lease {
    pub(super) fn is_open(&self) -> bool {
        !self.0.writer.is_closed()
    }

    pub(super) async fn closed(&self) {
        self.0.writer.closed().await;
    }

    pub(super) fn ping(&self) {
        self.0.ping.notify_one();
    }

    /// Apart from the list's own.
    fn is_held(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

pub(super) struct Connections {
    /// Oldest first.
    open: Mutex<Vec<Flow>>,
    delivery: Delivery,
}

impl Connections {
    pub(super) fn new(delivery: Delivery) -> Self {
        Self {
            open: Mutex::default(),
            delivery,
        }
    }

    pub(super) async fn accept(self: Arc<Self>, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => drop(self.add(stream, canonical(peer)).await),
                Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
            }
        }
    }

    /// The open connection to `peer`, or a new one.
    pub(super) async fn connect(&self, local: IpAddr, peer: SocketAddr) -> io::Result<Flow> {
        if let Some(flow) = self.list().iter().find(|flow| flow.peer == peer) {
            return Ok(flow.clone());
        }
        let socket = match peer {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.bind((local, 0).into())?;
        self.add(socket.connect(peer).await?, peer).await
    }

    pub(super) async fn close(&self) {
        let flows = std::mem::take(&mut *self.list());
        let leases = || flows.iter().filter_map(|flow| flow.lease.as_ref());
        leases().for_each(|lease| lease.0.stop.notify_one());
        for lease in leases() {
            lease.closed().await;
        }
    }

    fn list(&self) -> MutexGuard<'_, Vec<Flow>> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        open.retain(Flow::is_open);
        open
    }

    async fn add(&self, stream: TcpStream, peer: SocketAddr) -> io::Result<Flow> {
        stream.set_nodelay(true)?;
        let ((writer, outgoing), (_, unused)) =
            (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let channel =
            ChannelConnection::create_connection(unused, writer.clone(), peer.into(), None);
        let connection = SipConnection::Channel(channel.await.map_err(io::Error::other)?);
        let (ping, stop) = (Arc::default(), Arc::default());
        let link = Arc::new(Link { writer, ping, stop });

        let mut open = self.list();
        if open.len() >= MAX_CONNECTIONS {
            let is_spare = |flow: &Flow| flow.lease.as_ref().is_some_and(|it| !it.is_held());
            let oldest = open.iter().position(is_spare);
            let oldest = oldest.ok_or_else(|| io::Error::other("too many connections"))?;
            (open.remove(oldest).lease.iter()).for_each(|lease| lease.0.stop.notify_one());
        }
        let (weak, shared) = (Arc::downgrade(&link), connection.clone());
        let task = Task {
            stream,
            outgoing,
            ping: link.ping.clone(),
            stop: link.stop.clone(),
            delivery: self.delivery.clone(),
        };
        tokio::spawn(task.run(move || {
            Some(Flow {
                connection: shared.clone(),
                peer,
                lease: Some(Lease(weak.upgrade()?)),
            })
        }));
        let flow = Flow {
            connection,
            peer,
            lease: Some(Lease(link)),
        };
        open.push(flow.clone());
        Ok(flow)
    }
}

struct Task {
    stream: TcpStream,
    outgoing: mpsc::UnboundedReceiver<TransportEvent>,
    ping: Arc<Notify>,
    stop: Arc<Notify>,
    delivery: Delivery,
}

impl Task {
    /// Returns once the connection is of no more use.
    async fn run(mut self, flow: impl Fn() -> Option<Flow>) -> Option<()> {
        let (mut unread, mut chunk) = (Vec::new(), vec![0; 8192]);
        loop {
            let length = tokio::select! {
                biased;
                event = self.outgoing.recv() => {
                    if let TransportEvent::Incoming(message, ..) = event? {
                        self.write(&message.to_bytes()).await?;
                    }
                    continue;
                }
                () = self.stop.notified() => return None,
                () = self.ping.notified() => {
                    self.write(PING).await?;
                    continue;
                }
                read = self.stream.read(&mut chunk) => read.ok().filter(|it| *it > 0)?,
            };
            unread.extend(&chunk[..length]);
            if unread == PING {
                self.write(PONG).await?;
            }
            loop {
                unread.drain(..unread.len() - unread.trim_ascii_start().len());
                let Some(length) = message::length(&unread).ok()? else {
                    break;
                };
                deliver(&unread[..length], flow()?, &self.delivery).await;
                unread.drain(..length);
            }
            // The media shares this thread.
            tokio::task::yield_now().await;
        }
    }

    async fn write(&mut self, data: &[u8]) -> Option<()> {
        let written = timeout(WRITE_LIMIT, self.stream.write_all(data)).await;
        written.ok()?.ok()
    }
}
