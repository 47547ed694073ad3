//! A call that changes its socket or its peer's address, and what the system says of the path.

use std::net::UdpSocket;

use vtrate::control::Reason;
use vtrate::srtp::{Key, Keys, Suite};
use vtrate::units::{assert_within, kbps, mbps};
use vtrate::*;

use crate::support::{Viewer, film, socket, until};

#[tokio::test]
async fn an_encrypted_call_goes_on_from_a_new_socket_and_starts_its_rate_afresh() {
    for latches in [true, false] {
        let [
            (near, near_address),
            (far, far_address),
            (modem, modem_address),
        ] = [(); 3].map(|()| socket("127.0.0.1"));
        let [one, other] = [Suite::AesGcm128; 2].map(Key::generate);
        let start = |keys, socket, peer: Peer| {
            let transport = UdpTransport::new(socket, peer).unwrap();
            Session::builder(Config::default())
                .keys(keys)
                .start(transport)
                .unwrap()
        };
        let peer = Peer::new(near_address);
        let peer = if latches { peer.with_latching() } else { peer };
        let far = start(Keys::new(one.clone(), other.clone()), far, peer);
        let near = start(Keys::new(other, one), near, far_address.into());
        let (_cameras, viewers) = ([&near, &far].map(film), [&near, &far].map(Viewer::of));
        until(|| near.stats().rate.target > mbps(1.0)).await;

        near.set_transport(UdpTransport::new(modem, far_address).unwrap())
            .unwrap();
        let rate = near.stats().rate;
        assert_eq!((rate.target, rate.reason), (kbps(150.0), Reason::Starting));
        UdpSocket::bind(near_address).expect("the old port is free");
        if !latches {
            far.set_peer(MediaKind::Video, modem_address).unwrap();
            assert_eq!(far.stats().rate.reason, Reason::Starting);
        }
        for viewer in &viewers {
            viewer.take_frames();
            viewer.sees(30).await;
            assert_eq!(
                viewer.count(|it| matches!(it, Event::PeerJoined(_) | Event::PeerLeft)),
                1
            );
        }
        until(|| near.stats().rate.target > mbps(1.0)).await;
    }
}

#[tokio::test]
async fn a_peer_that_the_sockets_cannot_serve_is_refused_with_its_cause() {
    let [(own, _), (_peer, address)] = [(); 2].map(|()| socket("127.0.0.1"));
    let transport = UdpTransport::new(own, address).unwrap();
    let session = Session::builder(Config::default())
        .start(transport)
        .unwrap();
    let refusal = |peer: Peer| {
        session
            .set_peer(MediaKind::Video, peer)
            .unwrap_err()
            .to_string()
    };
    assert!(refusal(Peer::new(address).with_rtcp(address)).contains("a new transport"));
    assert!(refusal(Peer::new("[::1]:9".parse().unwrap())).contains("IPv6"));
    session.close().await.unwrap();
    assert_eq!(refusal(Peer::new(address)), "the call has ended");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_closed_port_at_the_peer_is_counted_and_costs_no_packet() {
    let [(own, _), (peer, address)] = [(); 2].map(|()| socket("127.0.0.1"));
    // A socket that is connected elsewhere holds the port, and the kernel answers as if it were closed.
    peer.connect(address).unwrap();
    let transport = UdpTransport::new(own, address).unwrap();
    let session = Session::builder(Config::default())
        .start(transport)
        .unwrap();
    let _camera = film(&session);
    until(|| session.transport_stats().unreachable >= 20).await;
    assert_eq!(session.transport_stats().unsent, 0);
    assert_within!(session.stats().sent.video.packets, 5..);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn every_packet_of_a_batching_call_has_the_dscp_on_both_ports() {
    use std::io::IoSliceMut;
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};

    let [(own, _), (rtp, address)] = [(); 2].map(|()| socket("127.0.0.1"));
    let rtcp = UdpSocket::bind((address.ip(), address.port() + 1)).unwrap();
    let peer = Peer::new(address).with_rtcp(rtcp.local_addr().unwrap());
    let mut config = Config::default();
    config.batch_window = vtrate::units::millis(20);
    config.limits = RateLimits::new(mbps(2.0), mbps(2.0), mbps(2.0)).unwrap();
    let transport = UdpTransport::new(own, peer)
        .unwrap()
        .with_dscp(Dscp::AF41)
        .unwrap();
    let _camera = film(&Session::builder(config).start(transport).unwrap());
    for (socket, count) in [(rtp, 100), (rtcp, 3)] {
        setsockopt(&socket, sockopt::IpRecvTos, &true).unwrap();
        let (mut seen, mut data, mut control) = (0, [0; 1500], [0; 64]);
        until(|| {
            let (mut parts, flags) = ([IoSliceMut::new(&mut data)], MsgFlags::MSG_DONTWAIT);
            if let Ok(got) =
                recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), flags)
            {
                let marks = Vec::from_iter(got.cmsgs().unwrap());
                assert_eq!(marks, [ControlMessageOwned::Ipv4Tos(34 << 2)]);
                seen += 1;
            }
            seen == count
        })
        .await;
    }
}
