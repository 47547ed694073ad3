//! Parity under SRTP, at 5% loss and a round trip of 100 ms, in paused time.

use std::sync::mpsc;

use vtrate::sdp::{Local, Security};
use vtrate::srtp::{Key, Keys, Srtp, Suite};
use vtrate::units::{assert_within, millis, secs};
use vtrate::*;

use crate::lossy::{Ports, connect};
use crate::support::{Viewer, film, pass};

const HEADER: usize = 12;

struct Setup {
    builders: [SessionBuilder; 2],
    ports: Ports,
    /// The viewer's keys for video.
    keys: Keys,
}

fn with_audio() -> Config {
    let mut config = Config::default();
    config.audio = Some(AudioConfig::default());
    config
}

fn keyed() -> Setup {
    let [ours, theirs] = [(); 2].map(|()| Key::generate(Suite::AesGcm128));
    let keys = [
        Keys::new(ours.clone(), theirs.clone()),
        Keys::new(theirs, ours),
    ];
    Setup {
        builders: (keys.clone()).map(|keys| Session::builder(with_audio()).keys(keys)),
        ports: Ports::Shared,
        keys: keys[1].clone(),
    }
}

/// The addresses only go into SDP.
fn negotiated(ports: Ports) -> Setup {
    let [caller, callee] = [5000, 6000].map(|port| {
        let local = Local::new(with_audio(), ([127, 0, 0, 1], port).into()).with_srtp();
        match ports {
            Ports::Shared => local,
            Ports::Separate => local.without_rtcp_mux(),
        }
    });
    let offer = caller.offer().unwrap();
    let (answer, far) = callee.answer(offer.text()).unwrap();
    let near = offer.accept(&answer).unwrap();
    assert_eq!(far.audio.is_some(), ports == Ports::Separate);
    let Security::Sdes(keys) = far.video.security.clone() else {
        panic!("the video is not encrypted")
    };
    Setup {
        builders: [near, far].map(|terms| terms.session().unwrap()),
        ports,
        keys,
    }
}

/// What the viewer's end made of a call of 600 captures.
struct Outcome {
    received: ReceivedStats,
    transport: TransportStats,
    /// The parity that the path did not lose, as it was sent.
    parity: Vec<Bytes>,
}

/// Each parity packet arrives as what `meddle` makes of it.
async fn call(setup: Setup, meddle: fn(&Bytes) -> Vec<Bytes>) -> Outcome {
    let (tap, parity) = mpsc::channel();
    let [near, far] = connect(setup.builders, setup.ports, move |packet| {
        match packet.kind {
            PacketKind::Parity => {
                let _ = tap.send(packet.data.clone());
                meddle(&packet.data)
            }
            _ => vec![packet.data.clone()],
        }
    });
    let (camera, viewer) = (film(&near), Viewer::of(&far));
    for _ in 0..1000 {
        near.send_audio(&b"a word"[..], near.now()).unwrap();
        pass(millis(20)).await;
    }
    drop(camera);
    pass(secs(2)).await;
    // This also checks every byte of each frame, rebuilt ones among them.
    assert_within!(viewer.take_frames().len(), 500..=601);
    let received = far.stats().received;
    assert_within!(received.audio.packets, 900..1000);
    assert_eq!([received.malformed, received.stray], [0, 0]);
    Outcome {
        received,
        transport: far.transport_stats(),
        parity: parity.try_iter().collect(),
    }
}

/// With one bit changed, in the timestamp, the payload or the tag.
fn altered(packet: &Bytes) -> Bytes {
    let mut data = packet.to_vec();
    let place = [7, HEADER, data.len() / 2, data.len() - 1][usize::from(data[3] % 4)];
    data[place] ^= 1;
    data.into()
}

async fn only_true_parity_rebuilds(setup: Setup) {
    let mut srtp = Srtp::new(&setup.keys);
    let outcome = call(setup, |it| vec![altered(it), it.clone(), it.clone()]).await;
    let count = outcome.parity.len() as u64;
    assert_within!(count, 200..2000);
    assert_within!(
        outcome.received.rebuilt as f64 / outcome.received.lost as f64,
        0.6..1.1
    );
    assert_eq!(
        [outcome.transport.forged, outcome.transport.replayed],
        [count; 2]
    );
    for sealed in &outcome.parity {
        let clear = srtp.unprotect(sealed).unwrap();
        // The fourth byte of a parity payload repeats the low byte of its sequence number.
        let mid = usize::from(clear[0] & 0x10 != 0) * (4 + 4 * usize::from(clear[HEADER + 3]));
        assert_eq!(clear[HEADER + mid + 3], clear[3]);
        assert_ne!(clear[HEADER + mid..], sealed[HEADER + mid..clear.len()]);
    }
}

#[tokio::test(start_paused = true)]
async fn parity_is_sealed_and_rebuilds_packets_under_the_apps_keys() {
    only_true_parity_rebuilds(keyed()).await;
}

#[tokio::test(start_paused = true)]
async fn parity_is_sealed_and_rebuilds_packets_with_audio_bundled() {
    only_true_parity_rebuilds(negotiated(Ports::Shared)).await;
}

#[tokio::test(start_paused = true)]
async fn parity_is_sealed_and_rebuilds_packets_with_audio_on_its_own_port() {
    only_true_parity_rebuilds(negotiated(Ports::Separate)).await;
}

#[tokio::test(start_paused = true)]
async fn altered_parity_rebuilds_nothing() {
    let outcome = call(keyed(), |it| vec![altered(it)]).await;
    assert_within!(outcome.transport.forged, 20..2000);
    assert_eq!(outcome.transport.forged, outcome.parity.len() as u64);
    assert_eq!(outcome.received.rebuilt, 0);
}
