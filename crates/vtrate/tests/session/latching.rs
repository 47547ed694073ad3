//! A peer whose packets come from another address than it was said to have.

use std::net::{SocketAddr, UdpSocket};

use vtrate::srtp::{Key, Keys, Srtp, Suite};
use vtrate::*;

use crate::support::{Viewer, film, socket, until};

fn rtp(ssrc: u32, seq: u16) -> Vec<u8> {
    let time = u32::from(seq) * 3000;
    [
        &[0x80, 0x80 | 96][..],
        &seq.to_be_bytes(),
        &time.to_be_bytes(),
        &ssrc.to_be_bytes(),
        &[0x67, 0x42],
    ]
    .concat()
}

const REPORT: &[u8] = &[0x80, 201, 0, 1, 0, 0, 0, 7];

/// A session, and three sockets of which it is told that the first is the peer.
struct Scene {
    session: Session,
    address: SocketAddr,
    sockets: [(UdpSocket, SocketAddr); 3],
    /// Of the packets that were sent to the session.
    count: u64,
}

impl Scene {
    fn new(keys: Option<Keys>, peer: fn(Peer) -> Peer) -> Self {
        let ((own, address), sockets) =
            (socket("127.0.0.1"), [(); 3].map(|()| socket("127.0.0.1")));
        let builder = keys
            .into_iter()
            .fold(Session::builder(Config::default()), SessionBuilder::keys);
        let transport = UdpTransport::new(own, peer(Peer::new(sockets[0].1))).unwrap();
        let session = builder.start(transport).unwrap();
        Self {
            session,
            address,
            sockets,
            count: 0,
        }
    }

    /// Sends RTP from a socket, waits until it has been dealt with, and gives the socket latched to.
    async fn send(&mut self, from: usize, packet: &[u8]) -> Option<usize> {
        self.sockets[from].0.send_to(packet, self.address).unwrap();
        self.count += 1;
        until(|| {
            let (below, received) = (
                self.session.transport_stats(),
                self.session.stats().received,
            );
            received.video.packets + below.strangers + below.forged + below.replayed >= self.count
        })
        .await;
        let latched = self.session.transport_stats().latched?;
        self.sockets
            .iter()
            .position(|(_, address)| *address == latched)
    }

    async fn hears_from_the_session(&self, at: usize) {
        let socket = &self.sockets[at].0;
        socket.set_nonblocking(true).unwrap();
        until(|| socket.recv(&mut [0; 1500]).is_ok()).await;
    }

    fn has_heard_nothing(&self, at: usize) -> bool {
        let socket = &self.sockets[at].0;
        socket.set_nonblocking(true).unwrap();
        socket.recv(&mut [0; 1500]).is_err()
    }
}

#[tokio::test]
async fn under_srtp_only_a_new_authentic_packet_moves_the_peer() {
    for suite in [Suite::AesGcm128, Suite::AesCm128Sha1_80] {
        let [ours, theirs, other] = [suite; 3].map(Key::generate);
        let mut peer = Srtp::new(&Keys::new(theirs.clone(), ours.clone()));
        let mut outsider = Srtp::new(&Keys::new(other, ours.clone()));
        let mut scene = Scene::new(Some(Keys::new(ours, theirs)), Peer::with_latching);
        let sealed = Vec::from_iter((0..6).map(|seq| peer.protect(&rtp(7, seq)).unwrap()));
        let reports = [(); 2].map(|()| peer.protect(REPORT).unwrap());
        scene.sockets[0]
            .0
            .send_to(&reports[1], scene.address)
            .unwrap();
        for seq in [0, 2] {
            assert_eq!(scene.send(0, &sealed[seq]).await, None);
        }

        // A report that the peer's own has overtaken, and then the replay of that one.
        scene.sockets[2]
            .0
            .send_to(&reports[0], scene.address)
            .unwrap();
        let mut altered = sealed[3].to_vec();
        altered[3] += 1;
        let forged = outsider.protect(&rtp(7, 3)).unwrap();
        let overtaken = &sealed[1];
        for packet in [&reports[1][..], &sealed[2], &altered, &forged, overtaken] {
            assert_eq!(scene.send(2, packet).await, None);
        }
        let refused = scene.session.transport_stats();
        assert_eq!((refused.replayed, refused.forged), (2, 2));

        assert_eq!(scene.send(1, &sealed[4]).await, Some(1));
        assert_eq!(
            scene.send(0, &sealed[3]).await,
            Some(1),
            "a straggler from the old port"
        );
        assert_eq!(scene.send(2, &sealed[4]).await, Some(1));
        scene.hears_from_the_session(1).await;
        assert!(scene.has_heard_nothing(2));
    }
}

#[tokio::test]
async fn without_keys_the_running_stream_moves_the_peer_only_if_asked_for() {
    let strict: fn(Peer) -> Peer = |peer| peer;
    let settings = [
        (strict, None),
        (Peer::with_latching, Some(1)),
        (Peer::with_any_source_port, Some(1)),
    ];
    for (setting, latched) in settings {
        let mut scene = Scene::new(None, setting);
        scene.send(0, &rtp(7, 100)).await;
        for packet in [rtp(8, 101), rtp(7, 100), rtp(7, 30_000)] {
            assert_eq!(scene.send(2, &packet).await, None);
        }
        assert_eq!(scene.send(1, &rtp(7, 101)).await, latched);
        scene.hears_from_the_session(latched.unwrap_or(0)).await;
        assert!(scene.has_heard_nothing(2));
    }
}

#[tokio::test]
async fn a_viewer_behind_a_nat_gets_video_by_its_keep_alive_with_rtcp_apart() {
    let apart =
        |rtp: SocketAddr| Peer::new(rtp).with_rtcp(SocketAddr::new(rtp.ip(), rtp.port() + 1));
    let [(near, near_address), (far, _), (_unread, signalled)] =
        [(); 3].map(|()| socket("127.0.0.1"));
    let _unread_rtcp = UdpSocket::bind((signalled.ip(), signalled.port() + 1)).unwrap();
    let start = |socket, peer| {
        Session::builder(Config::default())
            .start(UdpTransport::new(socket, peer).unwrap())
            .unwrap()
    };
    let near = start(near, apart(signalled).with_latching());
    let (_camera, far) = (film(&near), start(far, apart(near_address)));
    Viewer::of(&far).sees(20).await;
    until(|| near.stats().rtt.is_some()).await;
}
