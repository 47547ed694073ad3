//! Two sessions joined by a path that delays packets and loses some by chance.

use std::io;
use std::task::{Context, Poll};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{Duration, Instant, sleep_until};
use vtrate::*;

const ONE_WAY: Duration = Duration::from_millis(50);
const LOSS: f64 = 0.05;

struct End {
    to_path: UnboundedSender<(Instant, Transmit)>,
    incoming: UnboundedReceiver<Datagram>,
}

impl Transport for End {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        let sent = (Instant::now() + ONE_WAY, transmit.clone());
        self.to_path.send(sent).map_err(io::Error::other)
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        match self.incoming.poll_recv(cx) {
            Poll::Ready(Some(datagram)) => Poll::Ready(Ok(Incoming::Datagram(datagram))),
            _ => Poll::Pending,
        }
    }
}

/// Whether a receiver can tell audio from video by the port.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ports {
    Shared,
    Separate,
}

/// Starts both. What `meddle` makes of each packet on its way to the second arrives in its place.
pub(crate) fn connect(
    [near, far]: [SessionBuilder; 2],
    ports: Ports,
    meddle: impl FnMut(&Transmit) -> Vec<Bytes> + Send + 'static,
) -> [Session; 2] {
    let (from_near, at_far) = one_way(1, ports, meddle);
    let (from_far, at_near) = one_way(2, ports, |packet| vec![packet.data.clone()]);
    [(near, from_near, at_near), (far, from_far, at_far)]
        .map(|(builder, to_path, incoming)| builder.start(End { to_path, incoming }).unwrap())
}

fn one_way(
    seed: u64,
    ports: Ports,
    mut meddle: impl FnMut(&Transmit) -> Vec<Bytes> + Send + 'static,
) -> (
    UnboundedSender<(Instant, Transmit)>,
    UnboundedReceiver<Datagram>,
) {
    let ((entry, mut on_path), (exit, arrived)) =
        (unbounded_channel::<(_, Transmit)>(), unbounded_channel());
    let mut random = fastrand::Rng::with_seed(seed);
    tokio::spawn(async move {
        while let Some((due, packet)) = on_path.recv().await {
            sleep_until(due).await;
            if random.f64() < LOSS {
                continue;
            }
            for data in meddle(&packet) {
                let mut datagram = Datagram::new(data);
                datagram.media = (ports == Ports::Separate).then_some(packet.media);
                // The session may have ended.
                let _ = exit.send(datagram);
            }
        }
    });
    (entry, arrived)
}
