//! Sessions over real sockets on the loopback interface.

use std::net::{SocketAddr, UdpSocket};

use vtrate::units::{assert_within, mbps, millis, secs};
use vtrate::*;

use crate::support::{Viewer, film, pass, socket, until};

fn start(socket: UdpSocket, peer: impl Into<Peer>) -> Session {
    Session::builder(Config::default())
        .start(UdpTransport::new(socket, peer).unwrap())
        .unwrap()
}

fn pair(host: &str, peer: impl Fn(SocketAddr) -> Peer) -> [Session; 2] {
    let ((near, near_address), (far, far_address)) = (socket(host), socket(host));
    [
        start(near, peer(far_address)),
        start(far, peer(near_address)),
    ]
}

async fn video_flows_both_ways(ends: [Session; 2]) {
    let _cameras = ends.each_ref().map(film);
    for viewer in ends.each_ref().map(Viewer::of) {
        assert_eq!(viewer.sees(20).await[0].kind, FrameKind::Key);
    }
    until(|| ends.iter().all(|end| end.stats().rtt.is_some())).await;
    for end in ends {
        assert_eq!(end.transport_stats(), TransportStats::default());
    }
}

fn above(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port() + 1)
}

#[tokio::test]
async fn a_call_works_over_ipv4() {
    video_flows_both_ways(pair("127.0.0.1", Peer::new)).await;
}

#[tokio::test]
#[ignore = "needs ::1, which some containers lack"]
async fn a_call_works_over_ipv6_and_counts_its_larger_header() {
    video_flows_both_ways(pair("::1", Peer::new)).await;
    let (socket, address) = socket("::1");
    assert_eq!(
        UdpTransport::new(socket, address)
            .unwrap()
            .overhead()
            .bytes(),
        48
    );
}

#[tokio::test]
async fn a_call_works_with_rtcp_on_its_own_port() {
    video_flows_both_ways(pair("127.0.0.1", |rtp| {
        Peer::new(rtp).with_rtcp(above(rtp))
    }))
    .await;
}

#[tokio::test]
async fn batched_datagrams_arrive_one_by_one_and_whole() {
    let mut config = Config::default();
    config.batch_window = millis(20);
    config.limits = RateLimits::new(mbps(3.0), mbps(3.0), mbps(3.0)).unwrap();
    let ((near, near_address), (far, far_address)) = (socket("127.0.0.1"), socket("127.0.0.1"));
    let far = start(far, near_address);
    let near = Session::builder(config)
        .start(UdpTransport::new(near, far_address).unwrap())
        .unwrap();
    let (_camera, viewer) = (film(&near), Viewer::of(&far));
    viewer.sees(20).await;
    let received = far.stats().received;
    assert_eq!(
        (received.lost, received.malformed, received.stray),
        (0, 0, 0)
    );
    assert_within!(
        received.video.size.bytes() as u64 / received.video.packets,
        500..=1228
    );
}

#[tokio::test]
async fn audio_can_have_its_own_port() {
    let mut config = Config::default();
    config.audio = Some(AudioConfig::default());
    let sockets = [(); 4].map(|()| socket("127.0.0.1"));
    let mut peers = sockets
        .each_ref()
        .map(|(_, address)| *address)
        .into_iter()
        .cycle()
        .skip(2);
    let [a, b, c, d] =
        sockets.map(|(socket, _)| UdpTransport::new(socket, peers.next().unwrap()).unwrap());
    let [near, far] = [a.with_audio(b), c.with_audio(d)]
        .map(|ports| Session::builder(config.clone()).start(ports).unwrap());
    let (_camera, viewer) = (film(&near), Viewer::of(&far));
    until(|| {
        near.send_audio(&b"twenty milliseconds"[..], near.now())
            .unwrap();
        viewer.count(
            |event| matches!(event, Event::Audio(frame) if frame.data == "twenty milliseconds"),
        ) > 20
    })
    .await;
    viewer.sees(5).await;
    assert_eq!(far.stats().received.stray, 0);
}

#[tokio::test]
async fn a_receiver_may_start_late_and_start_again() {
    // While the port is closed, the kernel answers each packet with an ICMP error.
    let ((near, near_address), (_, far_address)) = (socket("127.0.0.1"), socket("127.0.0.1"));
    let near = start(near, far_address);
    let _camera = film(&near);
    for _ in 0..2 {
        pass(millis(700)).await;
        let far = Session::connect(Config::default(), far_address, near_address).unwrap();
        assert_eq!(Viewer::of(&far).sees(20).await[0].kind, FrameKind::Key);
        far.close().await.unwrap();
    }
    near.close().await.unwrap();
}

#[test]
fn a_sender_may_crash_and_start_again() {
    let runtime = || {
        tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap()
    };
    let ((_, near_address), (far, far_address)) = (socket("127.0.0.1"), socket("127.0.0.1"));
    runtime().block_on(async {
        let viewer = Viewer::of(&start(far, near_address));
        for run in 1..=2 {
            let (crash, crashed) = tokio::sync::oneshot::channel::<()>();
            // The runtime goes down under the session, so no goodbye leaves.
            let sender = tokio::task::spawn_blocking(move || {
                runtime().block_on(async {
                    let near =
                        Session::connect(Config::default(), near_address, far_address).unwrap();
                    let camera = film(&near);
                    let _ = crashed.await;
                    (near, camera)
                })
            });
            until(|| viewer.count(|event| matches!(event, Event::PeerJoined(_))) == run).await;
            viewer.take_frames();
            viewer.sees(20).await;
            drop(crash);
            let (near, _) = sender.await.unwrap();
            assert!(near.close().await.is_err());
        }
    });
}

#[tokio::test]
async fn a_stranger_is_counted_and_not_heard() {
    let ((near, near_address), (far, far_address)) = (socket("127.0.0.1"), socket("127.0.0.1"));
    let (far, stranger) = (
        start(far, near_address),
        start(socket("127.0.0.1").0, far_address),
    );
    let (_intruder, viewer) = (film(&stranger), Viewer::of(&far));
    until(|| far.transport_stats().strangers >= 10).await;
    assert_eq!(far.stats().received.video.packets, 0);

    let _camera = film(&start(near, far_address));
    viewer.sees(20).await;
    stranger.close().await.unwrap();
    viewer.sees(10).await;
    assert_eq!(
        viewer.count(|event| matches!(event, Event::PeerJoined(_) | Event::PeerLeft)),
        1
    );
}

#[tokio::test]
async fn any_source_port_hears_a_peer_that_sends_from_elsewhere() {
    let ((_listening, peer), (far, far_address)) = (socket("127.0.0.1"), socket("127.0.0.1"));
    let far = start(far, Peer::new(peer).with_any_source_port());
    let _camera = film(&start(socket("127.0.0.1").0, far_address));
    Viewer::of(&far).sees(3).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_datagram_that_waited_in_the_socket_tells_its_age() {
    let ((near, near_address), (far, far_address)) = (socket("127.0.0.1"), socket("127.0.0.1"));
    let mut far = UdpTransport::new(far, near_address).unwrap();
    let mut age_after = async |wait| {
        near.send_to(b"late", far_address).unwrap();
        pass(wait).await;
        match std::future::poll_fn(|cx| far.poll_receive(cx)).await {
            Ok(Incoming::Datagram(datagram)) => datagram.age,
            _ => panic!("no datagram"),
        }
    };
    // The kernel turns stamping on in the background. Until then a datagram is stamped as it is read.
    for _ in 0..300 {
        if age_after(millis(100)).await >= millis(50) {
            break;
        }
    }
    assert_within!(age_after(millis(300)).await, millis(200)..secs(30));
}

#[tokio::test]
async fn a_bad_address_is_refused_with_its_cause() {
    let (_taken, in_use) = socket("127.0.0.1");
    let refusal = |local: &str, peer: &str| {
        let peer: SocketAddr = peer.parse().unwrap();
        Session::connect(Config::default(), local.parse().unwrap(), peer)
            .unwrap_err()
            .to_string()
    };
    assert!(
        refusal(&in_use.to_string(), "127.0.0.1:9").starts_with(&format!("cannot bind {in_use}"))
    );
    assert!(refusal("127.0.0.1:0", "127.0.0.1:0").contains("a port other than zero"));
    assert!(refusal("127.0.0.1:0", "[::1]:9").contains("one is IPv4 and the other IPv6"));
}
