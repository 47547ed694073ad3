//! Two vtrate ends across a router, with a small MTU at the sender or behind the router.

use std::net::SocketAddr;

use vtrate::Config;
use vtrate::sdp::Local;
use vtrate::units::assert_within;

use crate::rig::{End, Host, Loss, PATIENCE, wait_until};

/// Gives the largest packet that the sender ends up with, and how many its system has refused.
fn call_with([own_mtu, far_mtu]: [u32; 2]) -> (usize, u64) {
    let [near, router, far] = [(); 3].map(|()| Host::new());
    for (host, net, mtu) in [(&near, "192.0.2", own_mtu), (&far, "198.51.100", far_mtu)] {
        let device = format!("to{}", &net[..3]);
        router.connect(&device, host);
        router.run(&format!("ip address add {net}.1/24 dev {device}"));
        router.run(&format!("ip link set {device} up mtu {mtu}"));
        host.run(&format!("ip address add {net}.2/24 dev wire"));
        host.run(&format!("ip link set wire up mtu {mtu}"));
        host.run(&format!("ip route add default via {net}.1"));
    }
    router.within(|| std::fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap());
    let local =
        |address: &str| Local::new(Config::default(), address.parse::<SocketAddr>().unwrap());
    let offer = local("192.0.2.2:5000").with_srtp().offer().unwrap();
    let (answer, far_terms) = local("198.51.100.2:6000").answer(offer.text()).unwrap();
    let viewer = End::start(&far, &far_terms, Loss::None).with_viewer();
    let sender = End::start(&near, &offer.accept(&answer).unwrap(), Loss::None).with_camera();
    let max_packet = || sender.session.stats().sent.max_packet.bytes();
    wait_until("packets shrink", PATIENCE, || max_packet() < 1200);
    let before = viewer.pictures();
    wait_until("pictures follow", PATIENCE, || {
        viewer.pictures() > before + 60
    });
    (max_packet(), sender.session.transport_stats().too_large)
}

#[test]
#[ignore = "needs root and iproute2"]
fn packets_shrink_to_the_senders_own_interface() {
    let (size, refused) = call_with([1100, 1500]);
    assert_within!(size, 880..=1056);
    assert_within!(refused, 1..=10);
}

#[test]
#[ignore = "needs root and iproute2"]
fn packets_shrink_to_what_a_routers_icmp_names() {
    assert_eq!(call_with([1500, 1000]), (1000 - 28 - 16, 0));
}
