//! No restart of a call uses a key stream again.

use std::collections::HashSet;
use std::io;
use std::sync::mpsc;
use std::task::{Context, Poll};

use vtrate::sdp::{Local, Path, Security, Terms};
use vtrate::srtp::{Key, Keys, Suite};
use vtrate::units::{Ssrc, secs};
use vtrate::*;

use crate::support::{film, pass};

const FIXED: Ssrc = Ssrc(0x1234);

/// Keeps what is sent, and receives nothing.
struct Tap(mpsc::Sender<Transmit>);

impl Transport for Tap {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        self.0.send(transmit.clone()).map_err(io::Error::other)
    }

    fn poll_receive(&mut self, _: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        Poll::Pending
    }
}

/// Films for two seconds, and gives the SSRC and the index of each SRTCP packet under AES-GCM.
async fn srtcp_indexes(builder: SessionBuilder) -> Result<Vec<[Bytes; 2]>, Error> {
    let (tap, sent) = mpsc::channel();
    let session = builder.start(Tap(tap))?;
    let _camera = film(&session);
    pass(secs(2)).await;
    session.close().await?;
    let rtcp = sent.try_iter().filter(|packet| packet.kind.is_rtcp());
    let index = |Transmit { data, .. }| [data.slice(4..8), data.slice(data.len() - 4..)];
    Ok(rtcp.map(index).collect())
}

fn fixed() -> Config {
    let mut config = Config::default();
    config.video.ssrc = Some(FIXED);
    config
}

/// The addresses only go into SDP.
fn local(config: Config, port: u16) -> Local {
    Local::new(config, ([127, 0, 0, 1], port).into()).with_srtp()
}

fn offer(port: u16) -> String {
    let offer = local(Config::default(), port).offer().unwrap();
    offer.text().into()
}

fn sending_key(path: &Path) -> String {
    let Security::Sdes(keys) = &path.security else {
        panic!("{path:?} is not encrypted")
    };
    keys.send.reveal()
}

#[tokio::test(start_paused = true)]
async fn a_restart_after_an_offer_with_another_key_or_address_has_a_new_key() {
    let (callee, first) = (local(fixed(), 6000), offer(5000));
    let moved = first.replace("m=video 5000", "m=video 5010");
    let mut last: Option<Terms> = None;
    let mut used = HashSet::new();
    for offer in [&first, &moved, &first, &offer(5000)] {
        let (answer, terms) = match &last {
            None => callee.answer(offer).unwrap(),
            Some(previous) => callee.answer_again(previous, offer).unwrap(),
        };
        let key = sending_key(&terms.video);
        assert!(answer.contains(&key));
        let indexes = srtcp_indexes(terms.session().unwrap()).await.unwrap();
        assert!(indexes.len() > 2);
        assert!((indexes.into_iter()).all(|index| used.insert((key.clone(), index))));
        last = Some(terms);
    }
}

#[test]
fn a_repeated_offer_or_a_hold_keeps_the_path_and_its_key() {
    let (callee, first) = (local(fixed(), 6000), offer(5000));
    let (_, terms) = callee.answer(&first).unwrap();
    let no_address = first.replace("c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0");
    for offer in [&first, &first.replace("sendrecv", "inactive"), &no_address] {
        let (_, again) = callee.answer_again(&terms, offer).unwrap();
        assert_eq!(again.video, terms.video);
        assert_eq!(again.config.video.direction.sends(), *offer == first);
    }
}

#[tokio::test(start_paused = true)]
async fn a_fixed_ssrc_cannot_start_twice_with_one_key() {
    let (_, terms) = local(fixed(), 6000).answer(&offer(5000)).unwrap();
    srtcp_indexes(terms.session().unwrap()).await.unwrap();
    let again = srtcp_indexes(terms.session().unwrap()).await;
    assert!(matches!(again, Err(Error::KeyReused(FIXED))), "{again:?}");

    let key: Key = sending_key(&terms.video).parse().unwrap();
    drop(terms);
    let keys = Keys::new(key, Key::generate(Suite::AesGcm128));
    let with = |config| srtcp_indexes(Session::builder(config).keys(keys.clone()));
    assert!(matches!(with(fixed()).await, Err(Error::KeyReused(FIXED))));
    let drawn = [with(Config::default()).await, with(Config::default()).await];
    let [one, other] = drawn.map(|indexes| HashSet::<_>::from_iter(indexes.unwrap()));
    assert!(!one.is_empty() && one.is_disjoint(&other));
}

#[tokio::test(start_paused = true)]
async fn two_streams_cannot_share_an_ssrc_and_a_key() {
    let mut config = fixed();
    config.audio.get_or_insert_default().ssrc = Some(FIXED);
    let keys = || {
        Keys::new(
            Key::generate(Suite::AesGcm128),
            Key::generate(Suite::AesGcm128),
        )
    };
    let keyed = || Session::builder(config.clone()).keys(keys());
    let shared = srtcp_indexes(keyed()).await;
    assert!(matches!(shared, Err(Error::KeyReused(FIXED))));
    srtcp_indexes(keyed().audio_keys(keys())).await.unwrap();
}

#[test]
fn a_player_under_the_files_key_draws_its_ssrc() {
    let streamer = local(Config::default(), 5000);
    let (file, _) = streamer.for_player(([127, 0, 0, 1], 6000).into()).unwrap();
    let terms = local(fixed(), 6000).as_player(&file, ([127, 0, 0, 1], 5000).into());
    assert_eq!(terms.unwrap().config.video.ssrc, None);
}
