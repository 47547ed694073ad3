//! The profiles and parameter sets that cameras and phones state.

use super::*;

fn camera(formats: &[&str]) -> String {
    let numbers = String::from_iter((96..).zip(formats).map(|(number, _)| format!(" {number}")));
    let lines = (96..).zip(formats).map(|(number, parameters)| {
        format!(
            "a=rtpmap:{number} H264/90000\r\na=fmtp:{number} packetization-mode=1;{parameters}\r\n"
        )
    });
    let head = "v=0\r\no=- 1 1 IN IP4 192.0.2.7\r\ns=-\r\nc=IN IP4 192.0.2.7\r\nt=0 0\r\n";
    format!(
        "{head}m=video 6000 RTP/AVP{numbers}\r\n{}",
        String::from_iter(lines)
    )
}

/// Whether `local` takes the value in an offer, in an answer and in a player's file.
fn takes(local: &Local, value: &str) -> [bool; 3] {
    let text = camera(&[&format!("profile-level-id={value}")]);
    [
        local.answer(&text).is_ok(),
        local.offer().unwrap().accept(&text).is_ok(),
        local.as_player(&text, address("192.0.2.7:7000")).is_ok(),
    ]
}

fn decoding(profile: H264Profile) -> Local {
    plain(5000).with_h264_decoding(&[profile])
}

#[test]
fn the_app_says_which_profiles_it_decodes() {
    let ends = [
        plain(5000),
        decoding(H264Profile::MAIN),
        decoding(H264Profile::HIGH),
    ];
    for (value, expected) in [
        ("420029", [true, true, true]),
        ("4D401F", [false, true, true]),
        ("640028", [false, false, true]),
        ("640c1f", [false, false, true]),
        ("f4001f", [false, false, false]),
    ] {
        assert_eq!(
            ends.each_ref().map(|it| takes(it, value)),
            expected.map(|it| [it; 3]),
            "{value}"
        );
    }
}

#[test]
fn a_peer_that_could_not_decode_this_end_is_only_received_from() {
    let high = decoding(H264Profile::HIGH).with_h264_profile(H264Profile::HIGH);
    assert_eq!(takes(&high, "42e01f"), [false, false, true]);
    assert_eq!(takes(&high, "4d001f"), [false, false, true]);
    let intra_only = decoding(H264Profile::new(110, 0, 31));
    assert_eq!(takes(&intra_only, "6e101f"), [false, false, true]);

    let viewer = end(5000, |config| config.video.direction = Direction::RecvOnly);
    let viewer = viewer
        .with_h264_profile(H264Profile::HIGH)
        .with_h264_decoding(&[H264Profile::HIGH]);
    assert_eq!(takes(&viewer, "42e01f"), [true; 3]);
}

#[test]
fn an_answer_keeps_the_offered_profile_and_prefers_this_ends_own() {
    let (local, high) = (decoding(H264Profile::HIGH), "profile-level-id=640028");
    let (answer, _) = local.answer(&camera(&[high])).unwrap();
    assert!(answer.contains("profile-level-id=64001f"), "{answer}");
    let (_, terms) = local
        .answer(&camera(&[high, "profile-level-id=42e01f"]))
        .unwrap();
    assert_eq!(terms.config.video.payload_type.send.get(), 97);
}

#[test]
fn an_unreadable_profile_counts_as_unstated() {
    let profile = |parameters: &str| {
        plain(5000)
            .answer(&camera(&[parameters]))
            .unwrap()
            .1
            .peer_h264_profile
    };
    for value in [
        "", "4280D", "42", "42e01f00", "000000", "000001", "H264", "+4280d", "42 80 0d", "42é0d",
    ] {
        assert_eq!(takes(&plain(5000), value), [true; 3], "{value}");
        assert_eq!(
            profile(&format!("profile-level-id={value}")),
            profile(""),
            "{value}"
        );
    }
    for value in ["0x42e01f", "\"42E01F\""] {
        let expected = Some(H264Profile::CONSTRAINED_BASELINE);
        assert_eq!(profile(&format!("profile-level-id={value}")), expected);
    }
}

#[test]
fn parameter_sets_are_read_through_start_codes_quotes_and_spaces() {
    for value in [
        "Z0IK,aM4=",
        "AAAAAWdCCg==,AAABaM4=",
        "AAAAAWdCCgAAAAFozg==",
        "Z0IKAAAAAWjO",
        "\"Z0IK, aM4=\"",
        "Z0IK,aM5,",
    ] {
        let (_, terms) = plain(5000)
            .answer(&camera(&[&format!("sprop-parameter-sets={value}")]))
            .unwrap();
        let expected = [0, 0, 0, 1, 0x67, 0x42, 0x0a, 0, 0, 0, 1, 0x68, 0xce];
        assert_eq!(terms.parameter_sets(), expected, "{value}");
    }
}
