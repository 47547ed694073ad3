//! SDP: any text as an offer and as an answer, first or later. SRTP is never dropped.
//! An answer reads back, and an error is one line.

use vtrate::sdp::{AudioCodec, Error, Local, Security, Terms};
use vtrate::{Config, EcnMode, Feature, VideoCodec};

use crate::Outcome;

pub(crate) fn check(input: &[u8]) -> Outcome {
    let text = String::from_utf8_lossy(input);
    let amr = AudioCodec::new("AMR", AudioCodec::pcmu().clock_rate(), 1);
    let plain = Local::new(Config::default(), ([192, 0, 2, 1], 5000).into())
        .with_audio_codecs(&[AudioCodec::opus(), AudioCodec::pcmu(), amr])
        .with_video_codecs(&[
            VideoCodec::H264,
            VideoCodec::H264SingleNal,
            VideoCodec::H265,
        ])
        .with_orientation();
    let secure = plain.clone().with_srtp();
    let offer = secure.offer().expect("the defaults can be offered");
    let played = secure.as_player(&text, ([192, 0, 2, 2], 6000).into());
    for terms in [
        played,
        offer.accept(&text),
        secure.answer(&text).map(|(_, terms)| terms),
    ]
    .iter()
    .flatten()
    {
        assert!(securities(terms).all(|security| *security != Security::Plain));
        terms.config.check().expect("agreed settings are valid");
    }
    match plain.answer(&text) {
        Ok((answer, terms)) => {
            assert!(terms.parameter_sets().len() <= 2 * text.len());
            terms.config.check().expect("agreed settings are valid");
            assert!(terms.config.limits.max() <= Config::default().limits.max());
            assert!(
                !answer.replace("\r\n", "").contains(['\r', '\n']),
                "{answer}"
            );
            // ECN is sent only if it was answered, and answered only beside RFC 8888.
            let sends_ecn = terms.config.negotiated.and_then(|it| it.ecn) != Some(EcnMode::Off);
            let answers_ecn = answer.contains("\na=ecn-capable-rtp:");
            assert!(answers_ecn || !sends_ecn, "{answer}");
            assert!(terms.config.features.has(Feature::Ccfb) || !answers_ecn);
            let read_back = plain.answer(&answer).err();
            assert!(
                !matches!(
                    read_back,
                    Some(Error::Syntax(_) | Error::NotSdp | Error::NoVideo)
                ),
                "{answer}"
            );
            plain
                .answer_again(&terms, &text)
                .expect("the same offer is taken again");
            offer_again(&plain, &terms, &text);
            Outcome::Accepted
        }
        Err(error) => {
            let message = error.to_string();
            assert!(
                message.len() < 1000 && !message.contains(char::is_control),
                "{message:?}"
            );
            Outcome::Refused
        }
    }
}

/// This end's own later offer is well-formed whatever the peer wrote, and any text may answer it.
fn offer_again(local: &Local, terms: &Terms, text: &str) {
    let offer = match local.offer_again(terms) {
        Err(Error::NoPayloadType) => return,
        offer => offer.expect("a running call can be offered again"),
    };
    let own = offer.text();
    assert!(!own.replace("\r\n", "").contains(['\r', '\n']), "{own}");
    let read_back = local.answer(own).err();
    let is_malformed = matches!(read_back, Some(Error::Syntax(_) | Error::NotSdp));
    assert!(!is_malformed, "{own}");
    let is_secure = |terms: &Terms| securities(terms).all(|it| *it != Security::Plain);
    if let Ok(next) = offer.accept(text) {
        assert!(is_secure(&next) || !is_secure(terms));
    }
}

fn securities(terms: &Terms) -> impl Iterator<Item = &Security> {
    terms
        .audio
        .iter()
        .chain([&terms.video])
        .map(|path| &path.security)
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let phone = include_str!("samples/phone.sdp");
    let browser = include_str!("samples/browser.sdp");
    let own = format!(
        "a=x-vtrate:version=1;mirror=1\na=rtcp-fb:* ack ccfb\na=rtcp-xr:rcvr-rtt=all\na=sendonly\n\
         a=ecn-capable-rtp: ice,rtp mode=readonly; ect=1\n\
         a=tcap:1 RTP/SAVPF\na=pcfg:1 t=1\na=content:main\n\
         a=crypto:2 AES_CM_128_HMAC_SHA1_80 inline:{}|2^20 WSH=64\nm=audio",
        "seed".repeat(10)
    );
    let secure = phone
        .replace("RTP/AVP", "RTP/SAVP")
        .replace("m=audio", &own);
    let caller = Local::new(Config::default(), ([192, 0, 2, 3], 7000).into());
    let offer = caller.offer().expect("the defaults can be offered");
    // Without the line that is new in each offer.
    let own = offer.text().lines().filter(|line| !line.starts_with("o="));
    let own = own.collect::<Vec<_>>().join("\n");
    vec![phone.into(), browser.into(), secure.into(), own.into()]
}
