//! Which streams and formats a call gets.

use vtrate_proto::{ExtensionId, PayloadTypes};
use vtrate_units::{ClockRate, PayloadType};

use super::*;

const START: &str = "v=0\nc=IN IP4 192.0.2.9\n";

fn amr(parameters: &str) -> AudioCodec {
    AudioCodec::new("AMR-WB", ClockRate::new(16_000).unwrap(), 1).with_parameters(parameters)
}

#[test]
fn an_offer_without_usable_video_is_a_voice_call() {
    let (voice, _) = PHONE.split_once("m=video").unwrap();
    for (offer, local) in [
        (voice.to_owned(), plain(5000)),
        (PHONE.replace("video 9078", "video 0"), plain(5000)),
        (PHONE.replace("34 96 97 98", "34"), plain(5000)),
        (PHONE.to_owned(), plain(5000).without_video()),
    ] {
        let (answer, terms) = local.answer(&offer).unwrap();
        let lines = media_lines(&answer);
        assert_eq!(lines.len(), media_lines(&offer).len());
        assert_eq!(lines[0], "m=audio 5002 RTP/AVP 96 101");
        assert!(
            lines[1..].iter().all(|line| line.contains(" 0 ")),
            "{answer}"
        );
        assert!(!terms.has_video() && terms.audio.is_none());
        assert_eq!(terms.video.peer, address("192.0.2.5:7078"));
    }
    let (caller, callee) = exchange(&plain(5000), &plain(6000).without_video());
    assert!(!caller.has_video() && caller.video.peer == callee.video.local);
}

#[test]
fn a_call_with_no_stream_is_refused_with_the_cause() {
    let (voice, _) = PHONE.split_once("m=video").unwrap();
    let local = plain(5000).with_audio_codecs(&[AudioCodec::g722()]);
    assert_eq!(
        local.answer(voice).unwrap_err().to_string(),
        "no common audio codec: the peer has OPUS, PCMU, PCMA, telephone-event; this end has G722"
    );
    let camera = PHONE.replace("audio 7078", "audio 0");
    assert_eq!(local.without_video().answer(&camera), Err(Error::NoAudio));
    let nothing = end(5000, |config| config.audio = None).without_video();
    assert!(nothing.offer().unwrap_err().to_string().contains("neither"));
}

#[test]
fn an_offer_suits_phones_without_avpf_and_gets_feedback_from_the_others() {
    for (local, profile) in [(plain(5000), "AVP"), (plain(5000).with_srtp(), "SAVP")] {
        let offer = local.offer().unwrap();
        let profile = format!(" RTP/{profile} ");
        assert!(
            media_lines(offer.text())
                .iter()
                .all(|it| it.contains(&profile))
        );
        let (answer, _) = plain(6000).answer(offer.text()).unwrap();
        assert!(media_lines(&answer).iter().all(|it| it.contains("AVPF ")));
        assert!(
            offer
                .accept(&answer)
                .unwrap()
                .config
                .features
                .has(Feature::Ccfb)
        );
    }
    let bare =
        format!("{START}m=audio 0 RTP/AVP 0\nm=video 7000 RTP/AVP 96\na=rtpmap:96 H264/90000\n");
    let features = |answer: &str| {
        plain(5000)
            .offer()
            .unwrap()
            .accept(answer)
            .unwrap()
            .config
            .features
    };
    assert_eq!(features(&bare), Features::NONE);
    assert!(features(&(bare + "a=rtcp-fb:* nack pli")).has(Feature::Pli));
}

#[test]
fn the_answers_first_format_is_sent_and_all_are_received() {
    let local = plain(5000)
        .with_video_codecs(&[VideoCodec::H264, VideoCodec::Vp8])
        .with_audio_codecs(&[AudioCodec::pcmu(), AudioCodec::pcma()]);
    let answer = format!(
        "{START}m=audio 7002 RTP/AVP 8 0 120\na=rtpmap:120 telephone-event/8000\n\
         m=video 7000 RTP/AVP 98 110\na=rtpmap:98 VP8/90000\n\
         a=rtpmap:110 H264/90000\na=fmtp:110 packetization-mode=1\n"
    );
    let terms = local.offer().unwrap().accept(&answer).unwrap();
    let (video, audio) = (&terms.config.video, terms.config.audio.as_ref().unwrap());
    assert_eq!(
        (video.codec, video.payload_type.send.get()),
        (VideoCodec::Vp8, 98)
    );
    let others = video
        .also_receives
        .iter()
        .map(|it| (it.codec, it.payload_type.get()));
    assert_eq!(
        Vec::from_iter(others),
        [96, 110].map(|it| (VideoCodec::H264, it))
    );

    assert_eq!(terms.audio_codec, Some(AudioCodec::pcma()));
    let [pcmu, theirs, ours] = [0, 120, 101].map(PayloadType::from_wire);
    assert_eq!(audio.also_receives[0].payload_type, pcmu);
    assert_eq!(terms.audio_codec_of(pcmu), Some(&AudioCodec::pcmu()));
    assert_eq!(terms.audio_codec_of(ours), None);
    let dtmf = audio.dtmf.unwrap().payload_type;
    assert_eq!(
        dtmf,
        PayloadTypes {
            send: theirs,
            receive: ours
        }
    );
}

#[test]
fn audio_is_matched_by_the_parameters_that_change_its_payload() {
    let offer = format!(
        "{START}m=audio 7002 RTP/AVP 104 105 106 107 108\n\
         a=rtpmap:104 AMR-WB/16000\na=fmtp:104 mode-set=0,1,2\n\
         a=rtpmap:105 AMR-WB/16000\na=fmtp:105 octet-align=1; crc=1\n\
         a=rtpmap:106 amr-wb/16000/1\na=fmtp:106 max-red=0; Octet-Align=1\n\
         a=rtpmap:107 telephone-event/8000\na=rtpmap:108 telephone-event/16000\n"
    );
    let answered = |parameters| {
        let local = plain(5000).with_audio_codecs(&[amr(parameters)]);
        let (answer, _) = local.answer(&offer).ok()?;
        assert!(media_lines(&answer)[0].ends_with(" 108"), "{answer}");
        Some(
            answer
                .lines()
                .find(|it| it.starts_with("a=fmtp"))?
                .to_owned(),
        )
    };
    assert_eq!(
        answered("octet-align=1").unwrap(),
        "a=fmtp:106 octet-align=1"
    );
    assert_eq!(answered("").unwrap(), "a=fmtp:104 mode-set=0,1,2");
    assert_eq!(
        answered("mode-set=0,1,2,8").unwrap(),
        "a=fmtp:104 mode-set=0,1,2"
    );
    assert_eq!(answered("mode-set=8"), None);
    assert_eq!(answered("octet-align=1;robust-sorting=1"), None);
}

#[test]
fn h265_is_taken_in_the_main_profile_and_in_decoding_order() {
    let local = plain(5000).with_video_codecs(&[VideoCodec::H265, VideoCodec::H264]);
    let (caller, callee) = exchange(&local, &local.clone().with_h265_level(90));
    for terms in [caller, callee] {
        assert_eq!(terms.config.video.codec, VideoCodec::H265);
        let largest = terms.negotiated().peer_decoder.macroblocks.unwrap();
        assert_eq!(largest.get(), 960 * 576 / 256);
    }
    let offer = |parameters| {
        format!("{START}m=video 7000 RTP/AVP 99\na=rtpmap:99 H265/90000\na=fmtp:99 {parameters}\n")
    };
    let sets = offer("level-id=63; sprop-pps=RAE=; sprop-vps=QAE=; sprop-sps=QgE=");
    let (answer, terms) = local.answer(&sets).unwrap();
    assert!(
        answer.contains("a=fmtp:99 profile-id=1;level-id=63\r"),
        "{answer}"
    );
    let units = [0x40, 0x42, 0x44].map(|header| [0, 0, 0, 1, header, 1]);
    assert_eq!(terms.parameter_sets(), units.concat());
    for unusable in ["profile-id=2", "sprop-max-don-diff=2", "tx-mode=MRST"] {
        let refusal = local.answer(&offer(unusable));
        assert!(matches!(refusal, Err(Error::NoCommonCodec { .. })));
    }
}

#[test]
fn a_format_of_the_apps_own_is_agreed_by_its_name() {
    let own = |port| plain(port).with_custom_video_format("AV1", "profile=0");
    let offer = own(5000).offer().unwrap();
    assert!(
        offer
            .text()
            .contains("a=rtpmap:96 AV1/90000\r\na=fmtp:96 profile=0\r")
    );
    let (caller, callee) = exchange(&own(5000), &own(6000));
    assert_eq!(
        [caller, callee].map(|it| it.config.video.codec),
        [VideoCodec::Custom; 2]
    );
    assert_eq!(
        exchange(&own(5000), &plain(6000)).0.config.video.codec,
        VideoCodec::H264
    );

    for unnamed in [
        plain(5000).with_video_codecs(&[VideoCodec::Custom]),
        plain(5000).with_custom_video_format("AV1/1 x", ""),
    ] {
        assert_eq!(unnamed.offer().unwrap_err(), Error::UnnamedFormat);
    }
}

#[test]
fn orientation_is_agreed_only_if_both_apps_turn_pictures() {
    let turning = |port| plain(port).with_orientation();
    let agreed = |(caller, callee): (Terms, Terms)| {
        [caller, callee].map(|it| it.config.video.orientation_id)
    };
    assert_eq!(
        agreed(exchange(&turning(5000), &turning(6000))),
        [ExtensionId::new(13); 2]
    );
    assert_eq!(agreed(exchange(&turning(5000), &plain(6000))), [None; 2]);
    assert_eq!(agreed(exchange(&plain(5000), &turning(6000))), [None; 2]);

    // This phone has it under the number that TWCC usually gets.
    let offer = PHONE.replace("x-vendor-thing", "extmap:3 urn:3gpp:video-orientation");
    let (answer, terms) = turning(5000).answer(&offer).unwrap();
    let again = turning(5000).offer_again(&terms).unwrap();
    for text in [answer.as_str(), again.text()] {
        assert!(text.contains("a=extmap:3 urn:3gpp:video-orientation\r"));
        assert_eq!(text.matches("a=extmap:3 ").count(), 1);
    }
}
