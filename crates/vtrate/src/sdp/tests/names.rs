//! `ssrc`, `ssrc-group` and the MID extension.

use vtrate_proto::Negotiated;
use vtrate_units::Ssrc;

use super::*;

const MID: &str = "urn:ietf:params:rtp-hdrext:sdes:mid";

#[test]
fn both_descriptions_name_the_ssrcs_that_the_call_will_use() {
    let offer = end(5000, |config| config.video.ssrc = Some(Ssrc(42)))
        .offer()
        .unwrap();
    let offered = offer.text().to_owned();
    let (answer, callee) = plain(6000).answer(&offered).unwrap();
    let caller = offer.accept(&answer).unwrap();
    for (text, terms) in [(&offered, &caller), (&answer, &callee)] {
        let named = Negotiated::of(&terms.config).sources.unwrap();
        let (audio, video) = text.split_once("m=video").unwrap();
        assert!(video.contains(&format!(
            "a=ssrc-group:FID {} {}\r",
            named.video.0, named.rtx.0
        )));
        for (section, ssrc) in [
            (audio, named.audio),
            (video, named.video),
            (video, named.rtx),
        ] {
            assert!(section.contains(&format!(
                "a=ssrc:{} cname:{}\r",
                ssrc.0,
                named.cname.as_str()
            )));
        }
    }
    assert!(offered.contains("FID 42 "));
    let (_, later) = plain(6000).answer_again(&callee, &offered).unwrap();
    assert_eq!(later.config, callee.config);
    let watcher = end(5000, |config| {
        (config.video.direction, config.audio) = (Direction::RecvOnly, None)
    });
    assert!(!watcher.offer().unwrap().text().contains("a=ssrc"));
}

#[test]
fn a_bundle_gets_the_mid_extension_if_both_sides_have_it() {
    let mid = |terms: &Terms| {
        let mid = Negotiated::of(&terms.config).mid?;
        Some((
            mid.id.get(),
            mid.video.as_str().to_owned(),
            mid.audio?.as_str().to_owned(),
        ))
    };
    let (caller, callee) = exchange(&plain(5000), &plain(6000));
    assert_eq!(
        [mid(&caller), mid(&callee)],
        [(); 2].map(|()| Some((4, "video".into(), "audio".into())))
    );

    let offer = plain(5000).offer().unwrap();
    let renumbered = offer
        .text()
        .replace(&format!("extmap:4 {MID}"), &format!("extmap:9 {MID}"));
    let (answer, terms) = plain(6000).answer(&renumbered).unwrap();
    assert_eq!(
        (
            mid(&terms).unwrap().0,
            answer.matches(&format!("extmap:9 {MID}")).count()
        ),
        (9, 2)
    );
    assert_eq!(
        mid(&offer.accept(&answer.replace(MID, "urn:other")).unwrap()),
        None
    );
    let (answer, terms) = plain(6000)
        .answer(&renumbered.replace("a=group", "a=x"))
        .unwrap();
    assert_eq!((mid(&terms), answer.contains(MID)), (None, false));
}

#[test]
fn an_end_that_offers_no_bundle_still_takes_one() {
    let (apart, usual) = (plain(5000).without_bundle(), plain(6000));
    let offer = apart.offer().unwrap();
    assert!(!offer.text().contains("BUNDLE") && !offer.text().contains(MID));
    let (answer, _) = usual.answer(offer.text()).unwrap();
    let audio = offer.accept(&answer).unwrap().audio.unwrap();
    assert_eq!((audio.local.port(), audio.peer.port()), (5002, 6002));
    let (_, terms) = apart.answer(usual.offer().unwrap().text()).unwrap();
    assert!(terms.audio.is_none() && terms.audio_codec.is_some());
}
