//! Two `PeerConnection`s over real UDP.

use std::time::Duration;

use tokio::time::timeout;
use vtrate::sdp::{self, AudioCodec, Local};
use vtrate::webrtc::{Error, IceConfig, IceServer, PeerConnection};
use vtrate::{Config, Direction, EncodedFrame, Event, MediaKind, Session, VideoCodec};

/// Far longer than any step needs.
const PATIENCE: Duration = Duration::from_secs(120);

fn local() -> Local {
    let local = Local::new(Config::default(), "127.0.0.1:0".parse().unwrap());
    local.with_audio_codecs(&[AudioCodec::opus()])
}

fn bind(local: Local) -> PeerConnection {
    PeerConnection::bind(local, IceConfig::default()).unwrap()
}

fn exchange(offerer: &PeerConnection, answerer: &PeerConnection) -> [sdp::Terms; 2] {
    let (answer, terms) = answerer.answer(&offerer.offer().unwrap()).unwrap();
    [offerer.accept(&answer).unwrap(), terms]
}

async fn connect(ends: [&PeerConnection; 2]) -> [Session; 2] {
    let (near, far) = tokio::join!(ends[0].connect(), ends[1].connect());
    [near.unwrap(), far.unwrap()]
}

/// Sends frames that end in `mark` until one of each stream has arrived.
async fn carries(from: &Session, to: &Session, mark: u8) {
    let send = async {
        loop {
            if let Some(budget) = from.frame_budget() {
                let data = vec![0, 0, 0, 1, 0x65, 0x88, mark];
                _ = from.send_video(EncodedFrame::new(data, budget.kind, from.now()));
            }
            _ = from.send_audio(vec![0xfc, mark], from.now());
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let receive = async {
        let (mut has_video, mut has_audio) = (false, false);
        while !(has_video && has_audio) {
            match to.next_event().await.expect("the call goes on") {
                Event::Video(frame) => has_video |= frame.data.last() == Some(&mark),
                Event::Audio(frame) => has_audio |= frame.data[..] == [0xfc, mark],
                _ => {}
            }
        }
    };
    tokio::select! {
        () = send => {}
        done = timeout(PATIENCE, receive) => done.expect("frames arrive"),
    }
}

fn without_candidates(sdp: &str) -> String {
    let lines = sdp.split_inclusive('\n');
    lines
        .filter(|line| !line.starts_with("a=candidate"))
        .collect()
}

#[tokio::test]
async fn a_call_carries_both_streams_both_ways_and_ends_at_both_ends() {
    let (near, far) = (bind(local()), bind(local()));
    exchange(&near, &far);
    let [caller, callee] = connect([&near, &far]).await;
    carries(&caller, &callee, 1).await;
    carries(&callee, &caller, 2).await;
    assert!(matches!(near.connect().await, Err(Error::AlreadyStarted)));
    // The session keeps its connection.
    drop(near);
    carries(&caller, &callee, 3).await;

    caller.close().await.unwrap();
    timeout(PATIENCE, far.closed()).await.unwrap().unwrap();
    while callee.next_event().await.is_some() {}
    callee.close().await.unwrap();
    assert!(matches!(far.offer(), Err(Error::Closed)));
}

#[tokio::test]
async fn an_offer_has_what_a_browser_needs() {
    let near = bind(local().with_video_codecs(&[VideoCodec::H264, VideoCodec::Vp8]));
    near.gathered().await.unwrap();
    let offer = near.offer().unwrap();
    let count = |part| offer.matches(part).count();
    assert_eq!(count("a=group:BUNDLE audio video\r"), 1, "{offer}");
    for in_both in [
        " 9 UDP/TLS/RTP/SAVPF ",
        "a=fingerprint:sha-256 ",
        "a=setup:actpass",
        "a=rtcp-mux\r",
        "sdes:mid",
        "a=msid:vtrate ",
        " 127.0.0.1 ",
        "a=end-of-candidates",
    ] {
        assert_eq!(count(in_both), 2, "{in_both} in {offer}");
    }
    assert_eq!(
        [count("a=crypto"), count("a=tcap"), count("VP8/")],
        [0, 0, 1]
    );
}

#[tokio::test]
async fn a_trickled_candidate_connects_whether_it_comes_before_or_after_the_offer() {
    for is_early in [true, false] {
        let (near, far) = (bind(local()), bind(local()));
        let offer = near.offer().unwrap();
        let candidate = offer
            .lines()
            .find(|it| it.starts_with("a=candidate"))
            .unwrap();
        let trickle = || far.add_candidate(&candidate[2..]).unwrap();
        is_early.then(trickle);
        let (answer, _) = far.answer(&without_candidates(&offer)).unwrap();
        near.accept(&without_candidates(&answer)).unwrap();
        (!is_early).then(trickle);
        let [caller, callee] = connect([&near, &far]).await;
        carries(&caller, &callee, 1).await;
        assert_eq!(near.next_candidate().await, None);
    }
}

#[tokio::test]
async fn later_offers_restart_ice_from_either_side_and_hold_the_call() {
    let (near, far) = (bind(local()), bind(local()));
    exchange(&near, &far);
    let [caller, callee] = connect([&near, &far]).await;
    for (mark, offerer, answerer) in [(1, &near, &far), (2, &far, &near)] {
        let before = [near.ufrag(), far.ufrag()];
        exchange(offerer, answerer);
        assert_eq!([near.ufrag(), far.ufrag()], before);
        offerer.restart_ice().unwrap();
        exchange(offerer, answerer);
        assert!(near.ufrag() != before[0] && far.ufrag() != before[1]);
        carries(&caller, &callee, mark).await;
    }
    near.set_local(local().with_direction(MediaKind::Video, Direction::Inactive));
    exchange(&near, &far)[1].try_apply(&callee).unwrap();
    assert_eq!(callee.frame_budget(), None);
    near.set_local(local());
    exchange(&near, &far)[1].try_apply(&callee).unwrap();
    carries(&callee, &caller, 3).await;
}

#[tokio::test]
async fn a_fragment_restarts_ice_only_with_new_credentials() {
    let (near, far) = (bind(local()), bind(local()));
    let fragment = |sdp: &str| {
        let is_kept = |line: &&str| {
            ["a=ice-", "a=cand", "m=", "a=mid"]
                .iter()
                .any(|it| line.starts_with(it))
        };
        String::from_iter(sdp.split_inclusive('\n').filter(is_kept))
    };
    let first = fragment(&near.offer().unwrap());
    assert!(matches!(
        far.answer_fragment(&first),
        Err(Error::NotNegotiated)
    ));
    exchange(&near, &far);
    let before = far.ufrag();
    assert_eq!(far.answer_fragment(&first).unwrap(), None);
    assert_eq!(far.ufrag(), before);

    near.restart_ice().unwrap();
    let answer = far.answer_fragment(&fragment(&near.offer().unwrap()));
    let answer = answer.unwrap().unwrap();
    assert_ne!(far.ufrag(), before);
    assert!(
        answer.contains(&format!("a=mid:audio\r\na=ice-ufrag:{}\r\n", far.ufrag())),
        "{answer}"
    );
    assert!(answer.contains(" 127.0.0.1 "), "{answer}");
}

#[tokio::test]
async fn a_wrong_fingerprint_fails_the_call_at_the_client_and_at_the_server() {
    let other = bind(local()).offer().unwrap();
    let line = |sdp: &str| {
        sdp.lines()
            .find(|it| it.contains("fingerprint"))
            .unwrap()
            .to_owned()
    };
    let forged = |sdp: &str| sdp.replace(&line(sdp), &line(&other));

    let (near, far) = (bind(local()), bind(local()));
    near.accept(&far.answer(&forged(&near.offer().unwrap())).unwrap().0)
        .unwrap();
    assert!(matches!(far.connect().await, Err(Error::Fingerprint)));
    assert!(matches!(near.connect().await, Err(Error::Dtls { .. })));

    let (near, far) = (bind(local()), bind(local()));
    near.accept(&forged(&far.answer(&near.offer().unwrap()).unwrap().0))
        .unwrap();
    assert!(matches!(near.connect().await, Err(Error::Fingerprint)));
    assert!(matches!(far.connect().await, Err(Error::Dtls { .. })));

    let (near, far) = (bind(local()), bind(local()));
    exchange(&near, &far);
    assert!(matches!(
        far.answer(&forged(&near.offer().unwrap())),
        Err(Error::NewCertificate)
    ));
}

#[tokio::test]
async fn a_description_that_is_not_for_webrtc_is_refused_with_the_cause_and_changes_nothing() {
    let (near, far) = (bind(local()), bind(local()));
    assert!(matches!(near.accept("v=0"), Err(Error::NoOffer)));
    let offer = near.offer().unwrap();
    for (part, other, cause) in [
        ("a=fingerprint", "a=x", sdp::Error::NoFingerprint),
        ("sha-256", "md5", sdp::Error::NoFingerprint),
        ("a=ice-pwd", "a=x", sdp::Error::NoIceCredentials),
        (
            "a=ice-ufrag:",
            "a=ice-ufrag::",
            sdp::Error::NoIceCredentials,
        ),
        ("a=rtcp-mux", "a=x", sdp::Error::NotBundled),
    ] {
        let refusal = far.answer(&offer.replace(part, other)).unwrap_err();
        assert_eq!(refusal.to_string(), cause.to_string(), "{part}");
    }
    let (answer, _) = far.answer(&offer).unwrap();
    let refusal = near.accept(&answer.replace("a=group", "a=x"));
    assert!(matches!(refusal, Err(Error::Sdp(sdp::Error::NotBundled))));
    near.accept(&answer).unwrap();
    connect([&near, &far]).await;

    // Without a bundle, one stream can still have the connection.
    let (_, terms) = bind(local())
        .answer(&offer.replace("a=group", "a=x"))
        .unwrap();
    assert!(terms.has_video() && terms.audio_codec.is_none());
}

#[tokio::test]
async fn a_lite_end_receives_and_never_agrees_to_send() {
    let server = PeerConnection::bind(local(), IceConfig::default().lite()).unwrap();
    let client = bind(local());
    exchange(&client, &server);
    let [encoder, recorder] = connect([&client, &server]).await;
    carries(&encoder, &recorder, 1).await;
    assert_eq!(recorder.frame_budget(), None);
    recorder.send_audio("sound", recorder.now()).unwrap();
    carries(&encoder, &recorder, 2).await;
    assert_eq!(recorder.stats().sent.audio.packets, 0);
    assert_eq!(server.offer().unwrap().matches("a=recvonly").count(), 2);
}

#[tokio::test]
async fn a_silent_turn_server_is_named() {
    let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let uri = format!("turn:{}", silent.local_addr().unwrap());
    let server = uri
        .parse::<IceServer>()
        .unwrap()
        .with_credentials("me", "secret");
    let config = IceConfig::default().with_server(server).relay_only();
    assert!(!format!("{config:?}").contains("secret"));
    let error = PeerConnection::bind(local(), config)
        .unwrap()
        .gathered()
        .await;
    assert_eq!(
        error.unwrap_err().to_string(),
        format!("this end has no ICE candidate: {uri}: no answer")
    );
}

#[test]
fn server_uris_are_read_or_refused() {
    let read = |uri: &str| uri.parse::<IceServer>().ok().map(|it| it.to_string());
    assert_eq!(read("STUN:Example.org").unwrap(), "stun:example.org:3478");
    assert_eq!(read("turn:[::1]").unwrap(), "turn:[::1]:3478");
    assert_eq!(
        read("turn:192.0.2.1:80?transport=udp").unwrap(),
        "turn:192.0.2.1:80"
    );
    for bad in [
        "",
        "example.org",
        "turns:a",
        "turn:a?transport=tcp",
        "stun:",
        "stun:a:0",
        "stun:::1",
        "stun://a",
    ] {
        assert_eq!(read(bad), None, "{bad}");
    }
}
