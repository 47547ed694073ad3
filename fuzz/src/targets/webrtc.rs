//! WebRTC's signalling: any text as an offer, an answer, a fragment, a candidate and a server's URI.
//! What is taken is never plain RTP, and an error is one line.

use vtrate::Config;
use vtrate::sdp::{AudioCodec, Local, Security};
use vtrate::webrtc::{Error, IceConfig, IceServer, PeerConnection};

use crate::Outcome;

fn offer() -> String {
    let lines = "a=setup:actpass\na=ice-pwd:0123456789abcdefghijkl\na=ice-ufrag:";
    include_str!("samples/browser.sdp").replace("a=ice-ufrag:", lines)
}

pub(crate) fn check(input: &[u8]) -> Outcome {
    let text = String::from_utf8_lossy(input);
    // The runtime never runs, so no check goes to an address in the text.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.expect("tokio starts");
    let _inside = runtime.enter();
    let bind = || {
        let local = Local::new(Config::default(), ([127, 0, 0, 1], 0).into());
        PeerConnection::bind(
            local.with_audio_codecs(&[AudioCodec::opus()]),
            IceConfig::default(),
        )
        .expect("a loopback port is free")
    };

    let (answerer, offerer, running) = (bind(), bind(), bind());
    offerer.offer().expect("the defaults can be offered");
    running
        .answer(&offer())
        .expect("a browser's offer is taken");
    let answered = answerer.answer(&text).map(|(answer, terms)| {
        assert_eq!(
            (&terms.video.security, &terms.audio),
            (&Security::External, &None)
        );
        assert_lines(&answer);
        let before = answerer.ufrag();
        answerer
            .answer(&text)
            .expect("the same offer is taken again");
        assert_eq!(answerer.ufrag(), before);
        answerer.offer().iter().for_each(|it| assert_lines(it));
    });
    let accepted = offerer.accept(&text).map(|terms| {
        assert_eq!(
            (&terms.video.security, &terms.audio),
            (&Security::External, &None)
        );
    });
    let server = text.parse::<IceServer>().map(|server| {
        assert_eq!(server.to_string().parse().ok(), Some(server));
    });
    let outcomes = [
        answered,
        accepted,
        server,
        running.add_candidate(&text),
        running
            .answer(&text)
            .map(|(answer, _)| assert_lines(&answer)),
    ];
    let fragment = running.answer_fragment(&text);
    fragment.iter().flatten().for_each(|it| assert_lines(it));
    let errors = outcomes.iter().filter_map(|it| it.as_ref().err());
    for message in errors.chain(fragment.as_ref().err()).map(Error::to_string) {
        assert!(
            message.len() < 1000 && !message.contains(char::is_control),
            "{message:?}"
        );
    }
    Outcome::accepted_if(outcomes.iter().any(Result::is_ok) || matches!(fragment, Ok(Some(_))))
}

fn assert_lines(sdp: &str) {
    assert!(!sdp.replace("\r\n", "").contains(['\r', '\n']), "{sdp}");
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let candidate =
        "candidate:1 1 UDP 2122260223 192.0.2.7 5004 typ srflx raddr ::1 rport 9 ufrag new1";
    let fragment = format!(
        "a=ice-ufrag:new1\r\na=ice-pwd:{}\r\nm=audio 9 RTP/AVP 0\r\na=mid:0\r\na={candidate}\r\n",
        "p".repeat(22)
    );
    let answer = offer().replace(
        "a=setup:actpass",
        &format!("a=setup:active\na=ice-lite\na={candidate}"),
    );
    let texts = [
        &offer(),
        &answer,
        &fragment,
        candidate,
        "turn:[2001:db8::1]:80?transport=udp",
    ];
    texts.map(Into::into).into()
}
