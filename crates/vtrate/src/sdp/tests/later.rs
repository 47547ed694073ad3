//! Later offers, from either side.

use vtrate_proto::MediaKind;

use super::*;

fn origin(text: &str) -> [u64; 2] {
    let line = text.lines().find(|line| line.starts_with("o=")).unwrap();
    [1, 2].map(|place| line.split(' ').nth(place).unwrap().parse().unwrap())
}

/// The offer's text, and the new terms of the offerer and of the answerer.
fn again(offerer: (&Local, &Terms), answerer: (&Local, &Terms)) -> (String, Terms, Terms) {
    let offer = offerer.0.offer_again(offerer.1).unwrap();
    let text = offer.text().to_owned();
    let (answer, answered) = answerer.0.answer_again(answerer.1, &text).unwrap();
    (text, offer.accept(&answer).unwrap(), answered)
}

#[test]
fn the_version_rises_with_every_description_even_one_that_is_refused() {
    let (answer, terms) = plain(5000).answer(PHONE).unwrap();
    let [refused, next] = [(); 2].map(|()| plain(5000).offer_again(&terms).unwrap());
    let (last, _) = plain(5000).answer_again(&terms, PHONE).unwrap();
    let [id, _] = origin(&answer);
    let origins = [&answer, refused.text(), next.text(), &last].map(origin);
    assert_eq!(origins, [1, 2, 3, 4].map(|version| [id, version]));
}

#[test]
fn a_later_offer_keeps_the_lines_and_numbers_of_the_phones_offer() {
    let local = plain(5000).with_audio_codecs(&[AudioCodec::opus(), AudioCodec::pcmu()]);
    let (_, terms) = local.answer(PHONE).unwrap();
    let offer = local.on_hold().offer_again(&terms).unwrap();
    assert_eq!(
        media_lines(offer.text()),
        [
            "m=audio 5002 RTP/AVP 96 0 103 101",
            "m=video 5000 RTP/AVP 98 99 100 102",
            "m=application 0 UDP/BFCP *"
        ]
    );
    let text = offer.text();
    assert!(text.contains(
        "a=fmtp:98 level-asymmetry-allowed=1;packetization-mode=1;profile-level-id=42800d"
    ));
    assert_eq!(text.matches("a=inactive").count(), 2);
    assert!(
        !text.contains("BUNDLE") && !text.contains("a=mid"),
        "{text}"
    );
}

#[test]
fn a_hold_and_a_resume_from_either_side_keep_paths_and_keys() {
    for callee in [plain(6000), plain(6000).without_rtcp_mux()] {
        let caller = plain(5000).with_srtp();
        let (near, far) = exchange(&caller, &callee);
        let paths = |terms: &Terms| (terms.video.clone(), terms.audio.clone());
        for (one, other) in [
            ((&caller, &near), (&callee, &far)),
            ((&callee, &far), (&caller, &near)),
        ] {
            let (_, held, holding) = again((&one.0.clone().on_hold(), one.1), other);
            assert_eq!(
                [&held, &holding].map(|it| it.negotiated().audio),
                [Direction::Inactive; 2]
            );
            let (_, resumed, resuming) = again((one.0, &held), (other.0, &holding));
            assert_eq!(
                (paths(&resumed), &resumed.config),
                (paths(one.1), &one.1.config)
            );
            assert_eq!(
                (paths(&resuming), &resuming.config),
                (paths(other.1), &other.1.config)
            );
        }
    }
}

#[test]
fn video_comes_and_goes_on_one_line_and_leaves_the_voices_path_alone() {
    let (caller, callee) = (plain(5000).with_srtp(), plain(6000));
    let (mut near, mut far) = exchange(&caller.clone().without_video(), &callee);
    let voice = [near.video.clone(), far.video.clone()];
    for local in [callee.clone(), callee.clone().without_video(), callee] {
        let text;
        (text, far, near) = again((&local, &far), (&caller, &near));
        let port = if local.has(MediaKind::Video) { 6000 } else { 0 };
        let lines = media_lines(&text);
        assert!(
            lines.len() == 2 && lines[1].starts_with(&format!("m=video {port} RTP/SAVP")),
            "{text}"
        );
        assert_eq!([&near, &far].map(|it| it.has_video()), [port != 0; 2]);
        assert_eq!(
            [&near, &far].map(|it| it.path_of(MediaKind::Audio).unwrap().clone()),
            voice
        );
        assert!(near.paths().all(|path| path.keys().is_some()));
    }
}

#[test]
fn a_new_address_brings_new_keys_on_both_sides() {
    let (caller, callee) = (plain(5000).with_srtp(), plain(6000));
    let (near, far) = exchange(&caller, &callee);
    let (_, moved, followed) = again((&plain(7000), &near), (&callee, &far));
    assert_eq!(followed.video.peer.port(), 7000);
    for (before, after) in [(near, moved), (far, followed)] {
        assert_ne!(
            before.video.keys().unwrap().send,
            after.video.keys().unwrap().send
        );
    }
}

#[test]
fn plain_video_cannot_join_an_encrypted_call() {
    let offer = plain(6000).with_srtp().without_video().offer().unwrap();
    let (_, voice) = plain(5000).answer(offer.text()).unwrap();
    let with_video = format!(
        "{}m=video 6000 RTP/AVP 96\na=rtpmap:96 H264/90000\n",
        offer.text()
    );
    let (answer, terms) = plain(5000).answer_again(&voice, &with_video).unwrap();
    assert!(answer.contains("m=video 0 ") && terms.video == voice.video);

    let in_its_place = with_video.replace("audio 6002", "audio 0");
    assert_eq!(
        plain(5000).answer_again(&voice, &in_its_place),
        Err(Error::Unencrypted)
    );
    let later = plain(5000).offer_again(&voice).unwrap();
    assert_eq!(later.accept(PHONE), Err(Error::Unencrypted));
}
