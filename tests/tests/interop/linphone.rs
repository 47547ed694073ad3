//! Linphone's media engine, which speaks TMMBR both ways.

use std::time::Instant;

use vtrate::sdp::Local;
use vtrate::units::{Bitrate, TimeDelta, assert_within, kbps, millis, secs};
use vtrate::{Config, RateLimits};
use vtrate_rtcp::Packet;
use vtrate_tests::program::Program;

use crate::rig::{Crossings, End, FAR, Loss, NEAR, Network, PATIENCE, wait_until};

/// Starts both ends. `mediastream` has no signalling, so the offer says what its flags do.
fn call(network: &Network, config: Config, loss: Loss, flags: &str) -> (End, Program) {
    let offer = format!(
        "v=0\nc=IN IP4 {FAR}\nm=video 6000 RTP/AVPF 102\na=rtpmap:102 H264/90000\n\
         a=fmtp:102 profile-level-id=42801F; packetization-mode=1\n\
         a=rtcp-fb:* ccm tmmbr\na=rtcp-fb:102 nack pli\na=rtcp-fb:102 ccm fir\n"
    );
    let (_, terms) = Local::new(config, (NEAR, 5000).into())
        .answer(&offer)
        .unwrap();
    let line = format!(
        "mediastream --local 6000 --remote {NEAR}:5000 --payload 102 --bitrate 1000000 --width 640 --height 480 \
         --camera \"Mire:_Mire_(synthetic_moving_picture)\" --video-display-filter MSExtDisplay --verbose {flags}"
    );
    let linphone = network.far.start(&line);
    network.far.wait_for_port(6001);
    (
        End::start(&network.near, &terms, loss)
            .with_camera()
            .with_viewer(),
        linphone,
    )
}

/// The times and rates of the TMMBRs, and of the TMMBNs.
fn limits(crossings: &Crossings) -> [Vec<(Instant, Bitrate)>; 2] {
    let (mut requests, mut notifications) = (Vec::new(), Vec::new());
    for (time, packet) in &crossings.rtcp {
        match packet {
            Packet::Tmmbr { limits, .. } => {
                requests.extend(limits.iter().map(|limit| (*time, limit.rate)))
            }
            Packet::Tmmbn { limits, .. } => {
                notifications.extend(limits.iter().map(|limit| (*time, limit.rate)))
            }
            _ => {}
        }
    }
    [requests, notifications]
}

#[test]
#[ignore = "needs root, iproute2 and mediastream"]
fn each_side_decodes_and_it_follows_our_requests_down_and_up() {
    let network = Network::new();
    // Our own video is only there to be decoded.
    let mut config = Config::default();
    config.receive_limits = Some(config.limits);
    config.limits = config.limits.capped(kbps(400.0));
    let (ours, mut linphone) = call(&network, config, Loss::None, "");
    let (wide, narrow) = (kbps(2000.0), kbps(300.0));
    // Its test picture takes over 500k only at full size, to which it returns ten seconds
    // after the last request.
    let at_full_rate = |utilization: f64| wide * utilization > kbps(500.0);
    network
        .far
        .limit(wide)
        .settles(secs(60), |window| at_full_rate(window.utilization));
    network.far.limit(narrow).settles(secs(10), |window| {
        (0.5..0.99).contains(&window.utilization) && window.mean_delay < millis(100)
    });
    let [requests, _] = limits(&ours.sent());
    assert_within!(requests.last().unwrap().1, kbps(150.0)..kbps(450.0));
    network
        .far
        .limit(wide)
        .settles(secs(60), |window| at_full_rate(window.utilization));

    let ([requests, _], [_, confirmed]) = (limits(&ours.sent()), limits(&ours.received()));
    assert!(
        confirmed.iter().any(|(_, rate)| *rate < narrow),
        "{requests:?} {confirmed:?}"
    );
    assert!(
        confirmed
            .iter()
            .all(|(_, rate)| requests.iter().any(|(_, asked)| asked == rate))
    );

    let stats = ours.session.stats();
    linphone.stop();
    let log = linphone.log();
    // Its decoder reports how many pictures it puts out, every five seconds.
    let rates: Vec<f64> = log
        .lines()
        .filter_map(|line| line.split_once("decoder: FPS=")?.1.parse().ok())
        .collect();
    println!(
        "{} TMMBRs, {} TMMBNs; we decoded {} pictures; it decoded {rates:?} a second",
        requests.len(),
        confirmed.len(),
        ours.pictures()
    );
    assert!(log.contains("Frame size: 512x288") && rates.iter().any(|rate| *rate > 15.0));
    assert!(ours.pictures() > 100 && ours.pictures() as u64 * 10 > stats.received.frames_shown * 9);
    assert_eq!(stats.received.malformed, 0, "its STUN packets are no fault");
}

#[test]
#[ignore = "needs root, iproute2 and mediastream"]
fn we_obey_its_request_and_confirm_it() {
    let network = Network::new();
    let mut config = Config::default();
    config.limits = RateLimits::new(kbps(150.0), kbps(900.0), kbps(900.0)).unwrap();
    // With other news, we would drain the queue before it has noticed.
    let (ours, _linphone) = call(&network, config, Loss::AllButRequests, "--rc advanced");
    wait_until("its pictures arrive", PATIENCE, || ours.pictures() > 40);

    let link = kbps(600.0);
    network.near.limit(link);
    let request = || {
        limits(&ours.received())[0]
            .iter()
            .copied()
            .find(|(_, rate)| *rate < link)
    };
    let noticed = wait_until("it asks for less than the link has", secs(60), || {
        request().is_some()
    });
    let (asked_at, asked) = request().unwrap();
    let answer = || {
        limits(&ours.sent())[1]
            .iter()
            .copied()
            .find(|(_, rate)| *rate == asked)
    };
    wait_until("we confirm", secs(2), || answer().is_some());
    println!(
        "it asked for {asked} after {noticed}; confirmed in {}",
        TimeDelta::from(answer().unwrap().0 - asked_at)
    );

    let drained = network
        .near
        .limit(link)
        .settles(secs(15), |window| window.mean_delay < millis(10));
    let rate = ours.session.stats().rate;
    let highest = limits(&ours.received())[0]
        .iter()
        .filter(|(time, _)| *time >= asked_at)
        .map(|(_, rate)| *rate)
        .max();
    assert_within!(
        link * drained.utilization,
        asked * 0.6..highest.unwrap() * 1.1
    );
    assert!(
        rate.peer_limit.is_some_and(|limit| rate.target <= limit),
        "{rate:?}"
    );
}
