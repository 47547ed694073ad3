//! Later offers that change formats, streams, addresses and keys, with no restart.

use std::hash::{BuildHasher, RandomState};
use std::net::{SocketAddr, UdpSocket};

use vtrate::sdp::{AudioCodec, Local, Terms};
use vtrate::units::{assert_within, kbps, millis, secs};
use vtrate::*;

use crate::network::{Network, phone, rate};
use crate::support::{Task, Viewer, film, pass, talk, until};

/// One end, which films and talks all the time.
struct End {
    session: Session,
    terms: Terms,
    viewer: Viewer,
    _devices: [Task; 2],
}

impl End {
    fn new(session: Session, terms: Terms) -> Self {
        Self {
            viewer: Viewer::of(&session),
            _devices: [film(&session), talk(&session)],
            session,
            terms,
        }
    }

    fn follow(&mut self, terms: Terms) {
        terms.try_apply(&self.session).unwrap();
        self.terms = terms;
    }

    /// The video and the audio frames so far.
    fn frames(&self) -> [usize; 2] {
        [
            self.viewer.count(|it| matches!(it, Event::Video(_))),
            self.viewer.count(|it| matches!(it, Event::Audio(_))),
        ]
    }
}

fn call(caller: &Local, callee: &Local, start: impl Fn(&Terms) -> Session) -> [End; 2] {
    let offer = caller.offer().unwrap();
    let (answer, answered) = callee.answer(offer.text()).unwrap();
    [offer.accept(&answer).unwrap(), answered].map(|terms| End::new(start(&terms), terms))
}

/// The first end offers, and has the answer 30 ms after the second.
async fn exchange([offerer, answerer]: &mut [End; 2], offering: &Local, answering: &Local) {
    let offer = offering.offer_again(&offerer.terms).unwrap();
    let (answer, terms) = answering
        .answer_again(&answerer.terms, offer.text())
        .unwrap();
    answerer.follow(terms);
    pass(millis(30)).await;
    offerer.follow(offer.accept(&answer).unwrap());
}

/// How many video and audio frames each end plays in the next two seconds.
async fn played(ends: &[End; 2]) -> [[usize; 2]; 2] {
    let before = [0, 1].map(|end| ends[end].frames());
    pass(secs(2)).await;
    [0, 1].map(|end| [0, 1].map(|media| ends[end].frames()[media] - before[end][media]))
}

async fn assert_both_play(ends: &[End; 2]) {
    for [video, audio] in played(ends).await {
        assert_within!(video, 40..70);
        assert_within!(audio, 90..110);
    }
}

#[tokio::test(start_paused = true)]
async fn other_codecs_take_over_under_the_same_ssrcs() {
    let (network, codecs) = (Network::default(), [AudioCodec::pcmu(), AudioCodec::opus()]);
    let callee = phone(2)
        .with_video_codecs(&[VideoCodec::H264, VideoCodec::Vp8, VideoCodec::H265])
        .with_audio_codecs(&codecs);
    let mut ends = call(&phone(1).with_srtp(), &callee, |it| network.start(it));
    pass(secs(2)).await;
    for (video, audio) in [
        (VideoCodec::Vp8, 1),
        (VideoCodec::H265, 0),
        (VideoCodec::H264, 1),
    ] {
        let caller =
            (phone(1).with_video_codecs(&[video])).with_audio_codecs(&codecs[audio..=audio]);
        exchange(&mut ends, &caller, &callee).await;
        assert_both_play(&ends).await;
        for end in &ends {
            assert_eq!(end.viewer.latest_video().codec, video);
            let heard = end.viewer.latest_audio().payload_type;
            assert_eq!(end.terms.audio_codec_of(heard), Some(&codecs[audio]));
            assert_eq!(end.viewer.count(|it| matches!(it, Event::PeerJoined(_))), 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_follows_a_new_address_with_new_keys() {
    for callee in [phone(2), phone(2).without_rtcp_mux()] {
        let network = Network::default();
        let mut ends = call(&phone(1).with_srtp(), &callee, |it| network.start(it));
        pass(secs(2)).await;
        let before = ends[1].terms.clone();
        exchange(&mut ends, &phone(3), &callee).await;
        assert_ne!(ends[1].terms.video.security, before.video.security);
        assert_both_play(&ends).await;
        let unsent = ends
            .each_ref()
            .map(|end| end.session.transport_stats().unsent);
        assert_eq!(unsent, [0; 2]);
    }
}

#[tokio::test(start_paused = true)]
async fn terms_that_were_replaced_can_be_applied_again() {
    let network = Network::default();
    let mut ends = call(&phone(1).with_srtp(), &phone(2), |it| network.start(it));
    pass(secs(1)).await;
    let first = ends.each_ref().map(|end| end.terms.clone());
    exchange(&mut ends, &phone(3), &phone(2)).await;
    pass(secs(3)).await;
    (ends.iter_mut().zip(first)).for_each(|(end, terms)| end.follow(terms));
    assert_both_play(&ends).await;
    assert_eq!(ends[0].session.transport_stats().unsent, 0);
}

#[tokio::test(start_paused = true)]
async fn a_call_gains_and_loses_each_stream_while_the_other_goes_on() {
    let network = Network::default();
    let (both, callee) = (phone(1).with_srtp(), phone(2));
    let (voice, mute) = (
        both.clone().without_video(),
        both.clone().with_audio_codecs(&[]),
    );
    let mut ends = call(&voice, &callee, |it| network.start(it));
    for (local, has) in [
        (&voice, [0, 1]),
        (&both, [1, 1]),
        (&mute, [1, 0]),
        (&both, [1, 1]),
        (&voice, [0, 1]),
        (&both, [1, 1]),
    ] {
        exchange(&mut ends, local, &callee).await;
        pass(millis(500)).await;
        network.take_sent();
        for [video, audio] in played(&ends).await {
            assert_within!(video, 50 * has[0]..=65 * has[0]);
            assert_within!(audio, 95 * has[1]..=105 * has[1]);
        }
        let sent = network.take_sent();
        let leaves = |media| usize::from(sent.iter().any(|it| it.packet.media == media));
        assert_eq!([MediaKind::Video, MediaKind::Audio].map(leaves), has);
    }
    let is_bad_news = |it: &Event| matches!(it, Event::PeerLeft | Event::NoPicture(_));
    assert_eq!(
        ends.each_ref().map(|end| end.viewer.count(is_bad_news)),
        [0; 2]
    );
    pass(secs(10)).await;
    assert_within!(
        ends[0].session.stats().rate.target,
        kbps(2300.0)..=kbps(2500.0)
    );
}

#[tokio::test(start_paused = true)]
async fn a_voice_call_carries_digits_and_ends_with_the_peers_goodbye() {
    let network = Network::default();
    let ends = call(&phone(1).without_video(), &phone(2), |it| network.start(it));
    let digit = DtmfDigit::try_from('#').unwrap();
    ends[0].session.send_dtmf(digit, millis(100)).unwrap();
    pass(secs(30)).await;
    let is_it = |it: &Event| matches!(it, Event::Dtmf { digit: got, .. } if *got == digit);
    assert_eq!(ends[1].viewer.count(is_it), 1);
    let sent = network.take_sent();
    let rtcp = sent.iter().filter(|it| it.packet.kind.is_rtcp());
    assert_within!(rate(rtcp, secs(30)) / 2.0, kbps(1.0)..kbps(3.2));

    ends[0].session.close().await.unwrap();
    pass(secs(1)).await;
    assert_eq!(ends[1].viewer.count(|it| *it == Event::PeerLeft), 1);
}

#[tokio::test(start_paused = true)]
async fn video_gets_its_own_bandwidth_beside_audio() {
    let (network, offer) = (Network::default(), phone(1).offer().unwrap());
    let narrow = (offer.text().replace("b=AS:2500", "b=AS:192"))
        .replace("ack ccfb", "other")
        .replace("transport-cc", "other")
        .replace("t=0 0", "b=AS:272\r\nt=0 0")
        .replace("a=rtpmap:0 ", "b=AS:80\r\na=rtpmap:0 ");
    let (answer, terms) = phone(2).answer(&narrow).unwrap();
    let (terms, from) = ([offer.accept(&answer).unwrap(), terms], [192, 0, 2, 2]);
    let _ends = terms.map(|terms| End::new(network.start(&terms), terms));
    pass(secs(10)).await;
    network.take_sent();
    pass(secs(10)).await;
    let sent = network.take_sent();
    let rtp = || {
        (sent.iter())
            .filter(|it| it.from.ip() == std::net::IpAddr::from(from) && !it.packet.kind.is_rtcp())
    };
    let video = rtp().filter(|it| it.packet.media == MediaKind::Video);
    assert_within!(rate(video, secs(10)), kbps(170.0)..=kbps(192.0));
    assert_within!(rate(rtp(), secs(10)), kbps(250.0)..=kbps(272.0));
}

/// An address on loopback whose port is free, as are the three above it. The system hands out ports of
/// this range only when asked for them.
fn four_ports() -> SocketAddr {
    let address = |port: u16| SocketAddr::from(([127, 0, 0, 1], port));
    let are_free = |first: &u16| (0..4).all(|step| UdpSocket::bind(address(first + step)).is_ok());
    let mut random = fastrand::Rng::with_seed(RandomState::new().hash_one(0));
    let mut drawn = std::iter::repeat_with(|| random.u16(3000..7000) * 4);
    address(drawn.find(are_free).unwrap())
}

async fn until_both_play(ends: &[End; 2], wanted: [usize; 2]) {
    for end in ends {
        let before = end.frames();
        until(|| (0..2).all(|media| end.frames()[media] >= before[media] + wanted[media])).await;
    }
}

#[tokio::test]
async fn udp_ports_are_bound_and_released_with_their_streams() {
    let local = |address| {
        let local = Local::new(Config::default(), address).with_srtp();
        local.with_audio_codecs(&[AudioCodec::pcmu()])
    };
    let [first, second, other] = [(); 3].map(|()| four_ports());
    let (caller, callee) = (local(first).without_rtcp_mux(), local(other));
    let mut ends = call(&caller.clone().without_video(), &callee, |it| {
        it.connect().unwrap()
    });
    until_both_play(&ends, [0, 10]).await;

    // A port that is taken leaves the call as it was.
    let taken = UdpSocket::bind((other.ip(), other.port() + 1)).unwrap();
    let offer = caller.offer_again(&ends[0].terms).unwrap();
    let (_, terms) = callee.answer_again(&ends[1].terms, offer.text()).unwrap();
    assert!(matches!(
        terms.try_apply(&ends[1].session),
        Err(Error::Bind { .. })
    ));
    until_both_play(&ends, [0, 10]).await;
    drop(taken);

    for next in [&caller, &local(second), &local(second).without_video()] {
        exchange(&mut ends, next, &callee).await;
        until_both_play(&ends, [10 * usize::from(ends[0].terms.has_video()), 10]).await;
    }
    let is_free =
        |start: SocketAddr, step| UdpSocket::bind((start.ip(), start.port() + step)).is_ok();
    let free = [first, second, other].map(|start| [0, 1, 2, 3].map(|step| is_free(start, step)));
    assert_eq!(free[0], [true; 4]);
    assert_eq!(
        [1, 2].map(|end| free[end].iter().filter(|it| !**it).count()),
        [1; 2]
    );
}
