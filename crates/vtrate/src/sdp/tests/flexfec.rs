//! FlexFEC is listed only on request, and agreed only with another stack.

use vtrate_proto::{FlexFecConfig, Parity};
use vtrate_units::millis;

use super::*;

fn asking(change: impl FnOnce(&mut Config)) -> Local {
    end(5000, |config| {
        config.video.flexfec = Some(FlexFecConfig::default());
        change(config);
    })
}

fn browser_with_flexfec() -> String {
    let lines = "a=rtpmap:49 flexfec-03/90000\na=fmtp:49 repair-window=200000\na=rtpmap:103";
    (BROWSER.replace("102 103", "102 103 49")).replace("a=rtpmap:103", lines)
}

fn assert_names_its_source(text: &str, terms: &Terms) {
    let sources = terms.negotiated().sources.unwrap();
    let (video, parity) = (sources.video.0, sources.parity.unwrap().0);
    assert!(text.contains(&format!("a=ssrc-group:FEC-FR {video} {parity}\r\n")));
    assert!(text.contains(&format!("a=ssrc:{parity} cname:")));
}

#[test]
fn an_answer_takes_the_peers_number_and_window() {
    let (answer, terms) = asking(|_| {}).answer(&browser_with_flexfec()).unwrap();
    assert!(answer.contains("a=rtpmap:49 flexfec-03/90000\r\na=fmtp:49 repair-window=200000\r\n"));
    assert_names_its_source(&answer, &terms);
    let agreed = terms.config.video.flexfec.unwrap();
    assert_eq!(
        (agreed.payload_type.get(), agreed.repair_window),
        (49, millis(200))
    );
}

#[test]
fn an_offer_lists_it_and_the_answer_decides() {
    let stranger = asking(|config| config.features = config.features.without(Feature::Announce));
    for (callee, is_agreed) in [
        (stranger, true),
        (asking(|_| {}), false),
        (plain(6000), false),
    ] {
        let offer = asking(|_| {}).offer().unwrap();
        let text = offer.text().to_owned();
        assert!(
            text.contains(" flexfec-03/90000\r\n") && text.contains(" repair-window=10000000\r\n")
        );
        let terms = offer.accept(&callee.answer(&text).unwrap().0).unwrap();
        assert_names_its_source(&text, &terms);
        assert_eq!(terms.config.video.flexfec.is_some(), is_agreed);
    }
}

#[test]
fn an_end_that_would_send_none_names_none() {
    for local in [
        plain(5000),
        asking(|config| config.parity = Parity::Off),
        asking(|config| config.repair = Repair::Nack),
        asking(|config| config.video.direction = Direction::RecvOnly),
    ] {
        let (answer, terms) = local.answer(&browser_with_flexfec()).unwrap();
        for text in [local.offer().unwrap().text(), &answer] {
            assert!(
                !text.contains("flexfec") && !text.contains("FEC-FR"),
                "{text}"
            );
        }
        assert_eq!(terms.config.video.flexfec, None);
    }
}

#[test]
fn it_outlasts_a_hold() {
    let (local, offer) = (asking(|_| {}), browser_with_flexfec());
    let (_, before) = local.answer(&offer).unwrap();
    let (_, held) = local.on_hold().answer_again(&before, &offer).unwrap();
    assert_eq!(
        held.config.video.flexfec.unwrap(),
        before.config.video.flexfec.unwrap()
    );
}
