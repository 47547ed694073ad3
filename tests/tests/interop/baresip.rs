//! baresip, a SIP phone that sends a report every five seconds and asks for no rate.

use std::time::{Duration, Instant};
use std::{fs, thread};

use tempfile::TempDir;
use vtrate::Config;
use vtrate::sdp::{AudioCodec, Local};
use vtrate::units::{Bitrate, DataSize, TimeDelta, assert_within, kbps, millis, secs};
use vtrate_rtcp::Packet;
use vtrate_tests::program::Program;

use crate::rig::{End, FAR, Host, Loss, NEAR, Network, SipCall};

const SIP_PORT: u16 = 5060;
/// Each rate of the link, and when it ends.
const STEPS: [(Bitrate, TimeDelta); 3] = [
    (kbps(1200.0), secs(35)),
    (kbps(400.0), secs(65)),
    (kbps(1200.0), secs(105)),
];

/// A phone that answers at once, and decodes our video without showing it.
fn baresip(host: &Host, home: &TempDir) -> Program {
    let modules =
        ["g711", "aubridge", "avcodec", "fakevideo"].map(|name| format!("module {name}.so\n"));
    let config = format!(
        "module_path /usr/lib/baresip/modules\nnet_interface {FAR}\nsip_listen {FAR}:{SIP_PORT}\n\
         dns_server {FAR}:53\naudio_source aubridge,in\naudio_player aubridge,out\n\
         audio_alert aubridge,ring\nvideo_source fakevideo,none\nvideo_display fakevideo,none\n\
         video_size 176x144\nvideo_fps 5\n{}module_tmp account.so\nmodule_app menu.so\n",
        modules.concat()
    );
    fs::write(home.path().join("config"), config).unwrap();
    let account = format!("<sip:phone@{FAR}>;regint=0;answermode=auto\n");
    fs::write(home.path().join("accounts"), account).unwrap();
    let program = host.start(&format!("baresip -4 -f {}", home.path().display()));
    host.wait_for_port(SIP_PORT);
    program
}

/// What the kernel's counters say of about one second.
#[derive(Debug)]
struct Second {
    ends: TimeDelta,
    length: TimeDelta,
    link: Bitrate,
    crossed: DataSize,
    queue: TimeDelta,
}

fn step_the_link(host: &Host) -> Vec<Second> {
    let (start, mut seconds) = (Instant::now(), Vec::new());
    let (mut then, mut before) = (TimeDelta::ZERO, DataSize::ZERO);
    for (link, until) in STEPS {
        let bottleneck = host.limit(link);
        while then < until {
            thread::sleep(Duration::from_secs(1));
            let ((passed, queue), ends) = (bottleneck.counters(), start.elapsed().into());
            seconds.push(Second {
                ends,
                length: ends - then,
                link,
                crossed: passed - before,
                queue,
            });
            (then, before) = (ends, passed);
        }
    }
    seconds
}

#[test]
#[ignore = "needs root, iproute2 and baresip"]
fn its_reports_alone_take_the_rate_up_down_and_up_again() {
    let (network, home) = (Network::new(), TempDir::new().unwrap());
    let _baresip = baresip(&network.far, &home);
    // It takes no call without audio.
    let local =
        Local::new(Config::default(), (NEAR, 5000).into()).with_audio_codecs(&[AudioCodec::pcmu()]);
    let offer = local.offer().unwrap();
    let phone = ("phone", (FAR, SIP_PORT).into());
    let call = SipCall::place(&network.near, (NEAR, SIP_PORT).into(), phone, offer.text());
    let terms = offer.accept(&call.answer).unwrap();
    let ours = End::start(&network.near, &terms, Loss::None).with_camera();

    let seconds = step_the_link(&network.near);
    let fast = |it: &&Second| it.crossed / it.length >= kbps(900.0);
    let started = seconds
        .iter()
        .find(fast)
        .map_or(TimeDelta::MAX, |it| it.ends);
    let queued = seconds.iter().filter(|it| it.queue > millis(300));
    let queued: TimeDelta = queued.map(|it| it.length).sum();
    let capacity: DataSize = seconds.iter().map(|it| it.link * it.length).sum();
    let used = seconds.iter().map(|it| it.crossed).sum::<DataSize>() / capacity;
    println!("900k after {started}, over 300 ms queued for {queued}, {used:.2} of the link used");
    // Each bound leaves room for one report that a busy machine spoils.
    assert_within!(started, secs(9)..secs(27));
    assert_within!(queued, secs(1)..=secs(20));
    assert_within!(used, 0.6..0.95);

    // What the simulator's model of it assumes.
    let mut reports = Vec::new();
    for (time, packet) in ours.received().rtcp {
        match packet {
            Packet::SenderReport { .. } => reports.push(time),
            Packet::Cnames(_) | Packet::Pli { .. } | Packet::App { .. } => {}
            other => panic!("it sent {other:?}"),
        }
    }
    assert_within!(reports.len(), 19..=23);
}
