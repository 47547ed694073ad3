//! A scripted peer calls the phone.

use crate::mock::{Message, Mock, section};
use crate::program::{MEDIA, Program, camera};

#[test]
fn the_200_is_repeated_and_a_repeated_invite_or_a_late_cancel_changes_nothing() {
    let (mut phone, address) = Program::answering("");
    let mut mock = Mock::towards(address);
    let route = format!("Record-Route: <sip:{};lr>\r\n", mock.address);
    let invite = mock.write("INVITE", &route, &mock.sdp("sendrecv"));
    let ok = mock.exchange(&invite, 200);
    assert!(ok.0.contains(&route));
    mock.send(&invite);
    assert_eq!(mock.expect_again("SIP/2.0"), ok);
    let cancel = invite.0.replace("INVITE sip", "CANCEL sip");
    mock.exchange(&Message(cancel.replace("1 INVITE", "1 CANCEL")), 200);
    mock.ack("");

    let update = mock.write("UPDATE", "", &mock.sdp("sendonly"));
    let ok = mock.exchange(&update, 200);
    mock.send(&update);
    while mock.expect_again("SIP/2.0") != ok {}
    mock.hang_up(&mut phone);
    assert!(!mock.got("SIP/2.0 486") && !mock.got("SIP/2.0 500"));
}

#[test]
fn a_missing_ack_ends_the_call_with_a_bye() {
    let (mut phone, address) = Program::answering("--sip-timeout 2s");
    let mut mock = Mock::towards(address);
    mock.request("INVITE", "", &mock.sdp("sendrecv"), 200);
    mock.grants("BYE", "");
    phone.fails("timeout", "ACK");
}

#[test]
fn an_invite_with_no_offer_gets_one() {
    let (mut phone, address) = Program::answering(MEDIA);
    let mut mock = Mock::towards(address);
    for _ in 0..2 {
        let ok = mock.request("INVITE", "", "", 200);
        assert!(section(&ok, "video").contains("H264") && section(&ok, "audio").contains("PCMA"));
        mock.ack(&mock.sdp("sendrecv"));
        mock.gets_media();
    }
    mock.hang_up(&mut phone);
}

#[test]
fn what_starts_no_call_is_answered_and_the_phone_waits_on() {
    let (mut phone, address) = Program::answering("");
    let mut mock = Mock::towards(address);
    let offer = mock.voice("sendrecv");
    assert!(
        mock.request("OPTIONS", "", "", 200)
            .get("Allow")
            .contains("UPDATE")
    );
    mock.request("BYE", "", "", 481);
    mock.request("CANCEL", "", "", 481);
    mock.request("SUBSCRIBE", "", "", 405);
    mock.invite("", &offer.replace("RTP/AVP 8", "RTP/AVP 18"), 488);
    mock.invite("", "no SDP", 488);
    mock.invite("Content-Type: text/plain\r\n", "hello", 415);
    assert_eq!(
        mock.invite("Require: 100rel\r\n", &offer, 420)
            .get("Unsupported"),
        "100rel"
    );
    assert_eq!(section(&mock.invite("", &offer, 200), "video"), "");
    mock.hang_up(&mut phone);
}

#[test]
fn only_allowed_addresses_may_call() {
    for (allowed, code) in [
        ("192.0.2.1,::1", 403),
        ("192.0.2.1 --allow 127.0.0.0/8", 200),
    ] {
        let (_phone, address) = Program::answering(&format!("--allow {allowed}"));
        let mut mock = Mock::towards(address);
        mock.request("OPTIONS", "", "", code);
        mock.invite("", &mock.sdp("sendrecv"), code);
    }
}

#[test]
fn a_phone_that_nobody_calls_ends_at_its_duration() {
    let result = Program::phone("--duration 200ms").ends("duration");
    assert_eq!(result["peer"], serde_json::Value::Null);
}

#[test]
fn a_callers_name_stays_text() {
    let (mut phone, address) = Program::answering("-v --report call.html");
    let mut mock = Mock::towards(address);
    mock.us = format!("\"\x1b[2J<script>alert(1)</script>\" {}", mock.us);
    mock.invite("", &mock.sdp("sendrecv"), 200);
    let result = mock.hang_up(&mut phone);
    assert!(result["peer"].as_str().unwrap().contains("<script>"));
    assert!(phone.log().contains("[2J<script>") && !phone.log().contains("\x1b[2J"));
    let page = phone.file("call.html");
    assert!(page.contains("&lt;script&gt;alert") && !page.contains("<script>alert"));
}

#[test]
fn what_a_piped_camera_saw_before_the_call_is_not_sent() {
    let mut phone = Program::phone("--video -");
    phone.feed(&camera((352, 288), 15));
    let mut mock = Mock::towards(phone.address());
    mock.invite("", &mock.sdp("sendrecv"), 200);
    phone.end_input();
    mock.grants("BYE", "");
    // Three are read ahead, and one or two are on their way there.
    assert!(phone.ends("end-of-video")["sent"]["frames"].as_u64() <= Some(5));
}
