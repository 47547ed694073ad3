//! Session timers (RFC 4028).

use crate::mock::Mock;
use crate::program::Program;

const TAKES_UPDATE: &str = "Allow: INVITE, ACK, BYE, UPDATE\r\n";

#[test]
fn a_caller_raises_its_interval_after_422_and_refreshes_by_update() {
    let (mut phone, mut mock, first) = Mock::dialled("--session-expires 2s");
    assert_eq!(
        (first.get("Session-Expires"), first.get("Supported")),
        ("2", "timer")
    );
    mock.respond(
        &first,
        "422 Session Interval Too Small",
        "Min-SE: 6\r\n",
        "",
    );
    let second = mock.expect("INVITE");
    assert_eq!(
        (second.get("Session-Expires"), second.get("Min-SE")),
        ("6", "6")
    );
    let granted = format!("Session-Expires: 6;refresher=uac\r\n{TAKES_UPDATE}");
    mock.accept(&second, &granted, &mock.sdp("sendrecv"));
    for _ in 0..2 {
        let refresh = mock.grants("UPDATE", &granted);
        assert_eq!(
            (refresh.get("Session-Expires"), refresh.body()),
            ("6;refresher=uac", "")
        );
    }
    mock.hang_up(&mut phone);
}

#[test]
fn a_callee_says_422_to_a_short_interval() {
    let (mut phone, address) = Program::answering("");
    let mut mock = Mock::towards(address);
    let asks = |time| format!("Supported: timer\r\nSession-Expires: {time};refresher=uac\r\n");
    assert_eq!(
        mock.invite(&asks(89), &mock.sdp("sendrecv"), 422)
            .get("Min-SE"),
        "90"
    );
    let ok = mock.invite(&asks(90), &mock.sdp("sendrecv"), 200);
    assert_eq!(
        (ok.get("Session-Expires"), ok.get("Require")),
        ("90;refresher=uac", "timer")
    );
    mock.hang_up(&mut phone);
}

#[test]
fn a_callee_refreshes_by_invite_for_a_peer_that_knows_no_timers() {
    let (mut phone, address) = Program::answering("");
    let mut mock = Mock::towards(address);
    let ok = mock.invite("Session-Expires: 6\r\n", &mock.voice("sendrecv"), 200);
    assert_eq!(
        (ok.get("Session-Expires"), ok.get("Require")),
        ("6;refresher=uas", "")
    );
    let refresh = mock.expect("INVITE");
    assert!(refresh.body().contains("m=audio") && !refresh.body().contains("m=video"));
    mock.accept(&refresh, "", &mock.voice("sendrecv"));
    mock.hang_up(&mut phone);
}

#[test]
fn a_call_lasts_while_the_peer_refreshes_it_and_no_longer() {
    let (mut phone, address) = Program::answering("--session-expires 6s");
    let mut mock = Mock::towards(address);
    let asks = "Supported: timer\r\nSession-Expires: 6;refresher=uac\r\n";
    mock.invite(asks, &mock.voice("sendrecv"), 200);
    for _ in 0..10 {
        std::thread::sleep(std::time::Duration::from_millis(450));
        mock.request("UPDATE", asks, "", 200);
    }
    mock.grants("BYE", "");
    phone.fails("timeout", "session timer");
}

#[test]
fn a_refresh_that_gets_no_answer_ends_the_call() {
    let (mut phone, mut mock, invite) = Mock::dialled("");
    let granted = format!("Session-Expires: 2;refresher=uac\r\n{TAKES_UPDATE}");
    mock.accept(&invite, &granted, &mock.sdp("sendrecv"));
    mock.grants("BYE", "");
    phone.fails("timeout", "session timer");
}
