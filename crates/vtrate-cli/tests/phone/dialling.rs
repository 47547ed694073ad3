//! The phone calls a scripted peer.

use std::net::TcpListener;

use crate::mock::{Message, Mock, section};
use crate::program::Program;

#[test]
fn the_invite_and_the_ack_are_repeated_and_bye_comes_at_the_duration() {
    let (mut phone, mut mock, invite) = Mock::dialled("--duration 5s");
    assert!(
        section(&invite, "audio").contains(" RTP/AVP 0 8 "),
        "{}",
        invite.0
    );
    assert_eq!(mock.expect_again("INVITE"), invite);
    let [ok, ack] = mock.accept(&invite, "", &mock.sdp("sendrecv"));
    mock.send(&ok);
    assert_eq!(mock.expect_again("ACK"), ack);
    assert_eq!(mock.grants("BYE", "").get("To"), ok.get("To"));
    assert!(phone.ends("duration")["duration_s"].as_f64() >= Some(5.0));
}

#[test]
fn a_refusal_is_one_line_and_its_words_stay_text() {
    let (mut phone, mut mock, invite) = Mock::dialled("");
    mock.respond(&invite, "180 Ringing", "", "");
    mock.respond(&invite, "603 Go \x1b[2Jaway\u{9b}", "", "");
    assert_eq!(mock.expect("ACK").get("Via"), invite.get("Via"));
    phone.fails_in_one_line("refused", "603 Go \u{fffd}[2Jaway\u{fffd}");
}

#[test]
fn silence_is_a_timeout_whichever_limit_comes_first() {
    for flags in ["--sip-timeout 1s", "--duration 500ms"] {
        let (mut phone, _mock, _) = Mock::dialled(flags);
        phone.fails_in_one_line("timeout", "no answer");
    }
}

#[test]
fn a_connection_that_is_closed_unanswered_is_named() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let mut phone = Program::phone(&format!("--dial sip:{address};transport=tcp"));
    let (mut stream, _) = listener.accept().unwrap();
    std::io::Read::read_exact(&mut stream, &mut [0]).unwrap();
    drop(stream);
    phone.fails_in_one_line("unreachable", "closed the connection");
}

#[test]
fn ctrl_c_cancels_a_call_that_rings() {
    let (mut phone, mut mock, invite) = Mock::dialled("");
    mock.respond(&invite, "180 Ringing", "", "");
    phone.interrupt();
    let cancel = mock.grants("CANCEL", "");
    assert_eq!(
        (cancel.get("Via"), cancel.sequence()),
        (invite.get("Via"), invite.sequence())
    );
    mock.respond(&invite, "487 Request Terminated", "", "");
    phone.ends("interrupt");
}

#[test]
fn an_answer_that_crosses_the_cancel_gets_a_bye() {
    let (mut phone, mut mock, invite) = Mock::dialled("");
    mock.respond(&invite, "180 Ringing", "", "");
    phone.enter("hangup");
    mock.grants("CANCEL", "");
    mock.accept(&invite, "", &mock.sdp("sendrecv"));
    mock.grants("BYE", "");
    phone.ends("hung-up");
    assert_eq!(mock.drain(), [0, 0]);
}

#[test]
fn an_answer_of_no_use_is_confirmed_and_hung_up_on() {
    let (mut phone, mut mock, invite) = Mock::dialled("--srtp");
    mock.accept(&invite, "", &mock.sdp("sendrecv"));
    mock.grants("BYE", "");
    phone.fails_in_one_line("error", "requires SRTP");
}

#[test]
fn requests_follow_the_recorded_route_to_the_contact_as_it_was_written() {
    let (mut phone, mock, invite) = Mock::dialled("");
    let mut proxy = Mock::new();
    let routes = [
        format!("<sip:{};lr;x=%41>", proxy.address),
        format!("<sip:{};lr>", mock.address),
    ];
    let contact = format!("sip:%23a;b@{}", mock.address);
    let fields = format!(
        "Record-Route: {}, {}\r\nContact: <{contact}>\r\n",
        routes[1], routes[0]
    );
    mock.respond(&invite, "200 OK", &fields, &mock.sdp("sendrecv"));
    let ack = proxy.expect("ACK");
    phone.enter("hangup");
    for request in [ack, proxy.grants("BYE", "")] {
        assert!(request.line().ends_with(&format!(" {contact} SIP/2.0")));
        assert_eq!(request.all("Route"), routes);
    }
    phone.ends("hung-up");
}

#[test]
fn a_second_phone_that_picks_up_is_hung_up_on() {
    let (mut phone, mut mock, invite) = Mock::dialled("");
    let [ok, _] = mock.accept(&invite, "", &mock.sdp("sendrecv"));
    mock.send(&Message(ok.0.replace("tag=mock", "tag=fork")));
    assert!(mock.expect("ACK").get("To").ends_with("tag=fork"));
    assert!(mock.grants("BYE", "").get("To").ends_with("tag=fork"));
    mock.hang_up(&mut phone);
}
