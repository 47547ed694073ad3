mod ecn;
mod estimator;
mod flexfec;
mod formats;
mod later;
mod limits;
mod names;
mod profiles;
mod rtcp;

use std::net::SocketAddr;

use vtrate_proto::{
    AudioConfig, Config, Direction, Feature, Features, LossHandling, MirrorVersion, Repair,
    VideoCodec,
};
use vtrate_units::{assert_within, kbps};

use super::*;
use crate::srtp::Suite;

/// In the style of a desk phone: no bundle, clashing payload types, feedback on a plain profile.
const PHONE: &str = include_str!("../samples/phone.sdp");

/// In the style of a browser before it has ICE candidates.
const BROWSER: &str = include_str!("../samples/browser.sdp");

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn end(port: u16, change: impl FnOnce(&mut Config)) -> Local {
    let mut config = Config::default();
    config.audio = Some(AudioConfig::default());
    change(&mut config);
    Local::new(config, SocketAddr::from(([192, 0, 2, 1], port)))
}

fn plain(port: u16) -> Local {
    end(port, |_| {})
}

fn exchange(caller: &Local, callee: &Local) -> (Terms, Terms) {
    let offer = caller.offer().unwrap();
    let (answer, callee_terms) = callee.answer(offer.text()).unwrap();
    (offer.accept(&answer).unwrap(), callee_terms)
}

/// Each description draws its own SSRCs and CNAME.
fn unnamed(mut config: Config) -> Config {
    config.negotiated.as_mut().unwrap().sources.take().unwrap();
    config
}

fn media_lines(text: &str) -> Vec<&str> {
    text.lines().filter(|line| line.starts_with("m=")).collect()
}

fn refusal(offer: &str) -> String {
    let camera = end(5000, |config| config.audio = None);
    camera.answer(offer).unwrap_err().to_string()
}

#[test]
fn two_vtrate_ends_bundle_and_agree_on_everything() {
    let (caller, callee) = exchange(&plain(5000).with_srtp(), &plain(6000));
    assert_eq!(
        unnamed(caller.config.clone()),
        unnamed(callee.config.clone())
    );
    assert_eq!(
        caller.config.features,
        Features::ALL.without(Feature::TransportCc)
    );
    assert_eq!(
        (caller.config.limits, &caller.config.video),
        (Config::default().limits, &Config::default().video)
    );
    assert_eq!(
        (caller.video.peer.port(), callee.video.peer.port()),
        (6000, 5000)
    );
    assert_eq!(
        (caller.video.peer_rtcp, caller.audio, callee.audio),
        (None, None, None)
    );
    let (Security::Sdes(near), Security::Sdes(far)) =
        (caller.video.security, callee.video.security)
    else {
        panic!()
    };
    assert_eq!((&near.send, &near.receive), (&far.receive, &far.send));
    assert!(near.send != near.receive && near.send.suite() == Suite::AesGcm128);
}

#[test]
fn without_rtcp_mux_each_stream_has_two_ports_and_its_own_keys() {
    let (caller, callee) = exchange(&plain(5000).with_srtp(), &plain(6000).without_rtcp_mux());
    for (terms, base) in [(&caller, 6000), (&callee, 5000)] {
        let audio = terms.audio.as_ref().unwrap();
        let ports =
            [&terms.video, audio].map(|path| [path.peer.port(), path.peer_rtcp.unwrap().port()]);
        assert_eq!(ports, [[base, base + 1], [base + 2, base + 3]]);
        assert_ne!(audio.security, terms.video.security);
    }
}

#[test]
fn only_what_both_sides_have_is_used() {
    let mirror = |version: u8| LossHandling::Mirror(MirrorVersion(version.try_into().unwrap()));
    let caller = end(5000, |config| config.video.on_loss = mirror(1));
    let callee = end(6000, |config| {
        config.features = Features::ALL.without(Feature::Ccfb).without(Feature::Tmmbr);
        config.receive_limits = Some(config.limits.capped(kbps(700.0)));
        (config.repair, config.audio) = (Repair::None, None);
        (config.video.direction, config.video.on_loss) = (Direction::RecvOnly, mirror(2));
    });
    let config = exchange(&caller, &callee).0.config;
    let missing: Vec<_> = Features::ALL
        .iter()
        .filter(|feature| !config.features.has(*feature))
        .collect();
    assert_eq!(missing, [Feature::Tmmbr, Feature::Nack, Feature::Ccfb]);
    assert_eq!(
        (config.limits.max(), config.receive_limits.unwrap().max()),
        (kbps(700.0), kbps(2500.0))
    );
    assert_eq!((config.video.rtx, config.audio), (None, None));
    assert_eq!(
        (config.video.direction, config.video.on_loss),
        (Direction::SendOnly, LossHandling::Freeze)
    );
    assert_eq!(exchange(&caller, &caller).0.config.video.on_loss, mirror(1));
}

#[test]
fn a_phone_gets_its_best_common_format_and_a_line_for_each_section() {
    let (answer, terms) = plain(5000).answer(PHONE).unwrap();
    assert_eq!(
        media_lines(&answer),
        [
            "m=audio 5002 RTP/AVP 96 101",
            "m=video 5000 RTP/AVP 98",
            "m=application 0 UDP/BFCP *"
        ]
    );
    assert!(answer.contains("packetization-mode=1;profile-level-id=42800d\r\n"));
    assert!(
        !answer.contains("BUNDLE") && !answer.contains("rtcp-mux") && !answer.contains("x-vtrate")
    );
    assert_eq!(
        terms.config.features,
        [Feature::Tmmbr, Feature::Pli].into_iter().collect()
    );
    let video_rate = terms.negotiated().peer_max_video_rate.unwrap();
    assert_within!(video_rate, kbps(525.0)..kbps(535.0));
    // The call's maximum adds room for audio, whose section names no bandwidth.
    assert_eq!(terms.config.limits.max(), video_rate + kbps(96.0));
    assert_eq!(terms.video.peer_rtcp, Some(address("192.0.2.6:9100")));
    assert_eq!(terms.audio.unwrap().peer, address("192.0.2.5:7078"));
    assert_eq!(terms.audio_codec.unwrap().parameters(), "useinbandfec=1");
    assert_eq!(terms.peer_h264_profile.map(H264Profile::level), Some(13));
}

#[test]
fn a_mobile_phones_alternative_with_feedback_is_picked() {
    let capabilities = "a=tcap:3 RTP/SAVPF RTP/AVPF\na=pcfg:1 t=4 a=1\na=pcfg:2 t=3|4";
    let (answer, _) = plain(5000)
        .answer(&PHONE.replace("a=x-vendor-thing", capabilities))
        .unwrap();
    assert_eq!(media_lines(&answer)[1], "m=video 5000 RTP/AVPF 98");
    assert!(answer.contains("a=acfg:2 t=4\r\n"));
}

#[test]
fn a_room_systems_camera_is_taken_and_its_slides_are_declined() {
    let extras = "m=video 9200 RTP/AVP 96\na=rtpmap:96 H264/90000\na=content:slides\na=\n\
        m=application 9300 UDP/UDT/IX\nm=video";
    let (answer, terms) = plain(5000)
        .answer(&PHONE.replace("m=video", extras))
        .unwrap();
    assert_eq!(
        media_lines(&answer)[1..4],
        [
            "m=video 0 RTP/AVP 96",
            "m=application 0 UDP/UDT/IX *",
            "m=video 5000 RTP/AVP 98"
        ]
    );
    assert_eq!(terms.video.peer.port(), 9078);
}

#[test]
fn the_apps_codecs_decide_the_choice() {
    let local = plain(5000)
        .with_h264_profile(H264Profile::new(0x64, 0, 31))
        .with_audio_codecs(&[AudioCodec::g722(), AudioCodec::pcma()]);
    let (answer, terms) = local.answer(PHONE).unwrap();
    assert_eq!(
        media_lines(&answer)[..2],
        ["m=audio 5002 RTP/AVP 8 101", "m=video 5000 RTP/AVP 96"]
    );
    assert_eq!(terms.config.audio.unwrap().clock_rate.hertz(), 8000);
    let only_mode_0 = PHONE.replace("34 96 97 98", "97");
    assert_eq!(
        plain(5000)
            .answer(&only_mode_0)
            .unwrap()
            .1
            .config
            .video
            .codec,
        VideoCodec::H264SingleNal
    );
}

#[test]
fn a_browser_gets_a_bundle_and_is_never_answered_in_the_clear() {
    let (answer, terms) = plain(5000)
        .with_attribute("setup:active")
        .answer(BROWSER)
        .unwrap();
    assert_eq!(
        media_lines(&answer)[..2],
        [
            "m=audio 5000 UDP/TLS/RTP/SAVPF 111",
            "m=video 5000 UDP/TLS/RTP/SAVPF 102 103"
        ]
    );
    assert!(answer.contains("a=group:BUNDLE 0 1\r\n") && answer.contains("a=setup:active\r\n"));
    let expected = [
        Feature::Remb,
        Feature::TransportCc,
        Feature::Fir,
        Feature::Nack,
        Feature::ReducedSize,
    ];
    assert_eq!(terms.config.features, expected.into_iter().collect());
    assert_eq!(terms.session().unwrap_err(), Error::NeedsDtls);
    let video = terms.config.video;
    assert_eq!(
        (video.transport_cc_id.get(), video.direction),
        (5, Direction::SendRecv)
    );
    assert_eq!(
        (terms.video.security, terms.audio),
        (Security::External, None)
    );
}

#[test]
fn a_bundle_moves_to_the_video_port_if_audio_is_declined() {
    let offer = BROWSER
        .replace("audio 9 ", "audio 7000 ")
        .replace("video 9 ", "video 7002 ");
    let port = |local: Local| local.answer(&offer).unwrap().1.video.peer.port();
    assert_eq!(port(plain(5000)), 7000);
    assert_eq!(port(end(5000, |config| config.audio = None)), 7002);
}

#[test]
fn the_way_a_file_was_saved_makes_no_difference() {
    let settle = |text: &str| {
        plain(5000)
            .answer(text)
            .map(|(_, terms)| (unnamed(terms.config), terms.video))
            .unwrap()
    };
    for saved in [
        PHONE.replace('\n', "\r\n"),
        PHONE.replace('\n', "\r"),
        format!("\u{feff}\n{}\0", PHONE.replace('\n', " \n\n\t")),
        PHONE.to_uppercase(),
        PHONE.to_lowercase().replace(' ', "  "),
    ] {
        assert_eq!(settle(&saved), settle(PHONE), "{saved}");
    }
}

#[test]
fn an_answer_may_number_a_format_differently() {
    let answer = "v=0\nc=IN IP4 192.0.2.5\nm=audio 0 RTP/AVP 0\nm=video 9078 RTP/AVPF 120 121\n\
        a=rtpmap:120 H264/90000\na=rtpmap:121 rtx/90000\na=fmtp:121 apt=120\n";
    let config = plain(5000).offer().unwrap().accept(answer).unwrap().config;
    let numbers = [config.video.payload_type, config.video.rtx.unwrap()]
        .map(|both| [both.send.get(), both.receive.get()]);
    assert_eq!((numbers, config.audio), ([[120, 98], [121, 99]], None));
}

#[test]
fn a_hold_keeps_the_paths_and_stops_the_sending() {
    let (local, offer) = (plain(5000), plain(6000).with_srtp().offer().unwrap());
    let (_, first) = local.answer(offer.text()).unwrap();
    let (answer, held) = local
        .answer_again(&first, &offer.text().replace("sendrecv", "sendonly"))
        .unwrap();
    assert_eq!(
        (&held.video, held.config.video.direction),
        (&first.video, Direction::RecvOnly)
    );
    assert!(answer.contains(" 2 IN IP4 192.0.2.1\r\n") && answer.contains("a=recvonly"));
    assert_eq!(local.answer_again(&first, PHONE), Err(Error::Unencrypted));

    for old_style in [
        PHONE.replace("c=IN IP4 192.0.2.5", "c=IN IP4 0.0.0.0"),
        PHONE.replace("AS:1024", "AS:0"),
    ] {
        assert_eq!(
            local.answer(&old_style).unwrap().1.config.video.direction,
            Direction::RecvOnly
        );
    }
}

#[test]
fn srtp_is_never_dropped_and_keys_never_print() {
    let secure = plain(5000).with_srtp();
    assert_eq!(secure.answer(PHONE), Err(Error::Unencrypted));
    assert_eq!(
        secure.offer().unwrap().accept(PHONE),
        Err(Error::Unencrypted)
    );

    let key = "q6ur".repeat(10);
    let offer = |rest: &str| {
        format!(
            "v=0\nc=IN IP4 192.0.2.5\nm=video 9 RTP/SAVP 96\na=rtpmap:96 H264/90000\na=crypto:7 AES_CM_128_HMAC_SHA1_80 inline:{key}{rest}"
        )
    };
    for unusable in ["|2^20|1:4", " UNENCRYPTED_SRTP", " KDR=4", "q6ur"] {
        assert_eq!(secure.answer(&offer(unusable)), Err(Error::NoCommonSuite));
    }
    let (answer, terms) = secure.answer(&offer("|2^31 WSH=64")).unwrap();
    assert!(answer.contains("a=crypto:7 AES_CM_128_HMAC_SHA1_80 inline:"));
    let shown = format!("{answer} {terms:?} {:?}", secure.offer().unwrap());
    assert!(!shown.contains("q6ur") && shown.matches("inline:").count() == 1);
}

#[test]
fn plain_audio_beside_encrypted_video_is_declined() {
    let key = format!(
        "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{}",
        "q6ur".repeat(10)
    );
    let (answer, terms) = plain(5000)
        .answer(&PHONE.replace("a=x-vendor-thing", &key))
        .unwrap();
    assert!(answer.contains("m=audio 0 ") && matches!(terms.video.security, Security::Sdes(_)));
    assert_eq!((terms.audio, terms.config.audio), (None, None));
}

#[test]
fn each_refusal_names_its_cause() {
    assert_eq!(
        refusal(&PHONE.replace("34 96 97 98", "34 96")),
        "no common video codec: the peer has #34, H264 (profile 640028, mode 1); \
         this end has H264 (profile 42e01f, mode 1), H264 (profile 42e01f, mode 0)"
    );
    for (offer, cause) in [
        (format!("My phone\n{PHONE}"), "first line must be v=0"),
        (PHONE.replace("AS:1024", "AS:1,5"), "line 5"),
        (
            PHONE.replace("video 9078", "video 0"),
            "no open video section",
        ),
        (
            PHONE.replace("c=IN IP4 192.0.2.5", "c=IN IP4 phone.example"),
            "names are not looked up",
        ),
        (
            PHONE.replace("c=IN IP4 192.0.2.5", "c=IN IP6 2001:db8::5"),
            "different IP versions",
        ),
        (
            PHONE.to_owned() + &"a=x\n".repeat(MAX_LEN / 4),
            "over the limit",
        ),
        (
            PHONE.to_owned() + &"m=text 0 RTP/AVP 0\n".repeat(64),
            "over the limit",
        ),
    ] {
        assert!(
            refusal(&offer).contains(cause),
            "{cause}: {}",
            refusal(&offer)
        );
    }
    let wildcard = address("0.0.0.0:5000");
    assert_eq!(
        Local::new(Config::default(), wildcard).offer().unwrap_err(),
        Error::UnusableAddress(wildcard)
    );
    assert_eq!(
        plain(5000).with_attribute("a\r\nm=b").offer().unwrap_err(),
        Error::ControlCharacter
    );
    assert_eq!(
        plain(5000).with_srtp_suites(&[]).offer().unwrap_err(),
        Error::NothingToOffer
    );
}

#[test]
fn a_player_is_told_its_own_ports() {
    let (text, terms) = plain(5000).for_player(address("192.0.2.9:7000")).unwrap();
    assert_eq!(
        media_lines(&text),
        ["m=video 7000 RTP/AVP 96", "m=audio 7002 RTP/AVP 111"]
    );
    assert!(text.contains("c=IN IP4 192.0.2.9\r\n"));
    assert_eq!(
        (terms.config.features, terms.video.peer_rtcp),
        (Features::NONE, Some(address("192.0.2.9:7001")))
    );
}

#[test]
fn a_player_listens_where_the_description_says_and_with_its_key() {
    let (text, sender) = plain(5000)
        .with_srtp()
        .for_player(address("192.0.2.9:7000"))
        .unwrap();
    let text = text.replace(
        "packetization-mode=1",
        "packetization-mode=1; sprop-parameter-sets=Z0IA,aM4=",
    );
    let player = plain(1).as_player(&text, sender.video.local).unwrap();
    assert_eq!(
        player.parameter_sets(),
        [0, 0, 0, 1, 0x67, 0x42, 0, 0, 0, 0, 1, 0x68, 0xce]
    );
    assert_eq!(player.config.video.direction, Direction::RecvOnly);
    for (ours, theirs) in [
        (player.video, sender.video),
        (player.audio.unwrap(), sender.audio.unwrap()),
    ] {
        assert_eq!(
            (ours.local, ours.peer, ours.security),
            (theirs.peer, theirs.local, theirs.security)
        );
    }
}

#[test]
fn shuffled_words_give_an_error_or_an_answer_that_reads_back() {
    let mut random = fastrand::Rng::with_seed(1);
    let (local, mut answered) = (plain(5000), 0);
    for _ in 0..3000 {
        let original = random.choice([PHONE, BROWSER]).unwrap();
        let mut words: Vec<_> = original.split_inclusive([' ', '\n', ':', '=']).collect();
        for _ in 0..random.usize(1..6) {
            let (from, to) = (random.usize(..words.len()), random.usize(..words.len()));
            words[to] = words[from];
        }
        if let Ok((answer, terms)) = local.answer(&words.concat()) {
            assert_eq!(
                local
                    .answer(&answer.replace("SAVP", "AVP"))
                    .unwrap()
                    .1
                    .config
                    .video
                    .codec,
                terms.config.video.codec
            );
            answered += 1;
        }
    }
    assert_within!(answered, 300..2700);
}
