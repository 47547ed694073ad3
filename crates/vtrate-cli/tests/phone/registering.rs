//! A scripted registrar and proxy.

use md5::{Digest, Md5};

use crate::mock::{Message, Mock};
use crate::program::{PASSWORD, Program};

fn start(flags: &str) -> (Program, Mock) {
    let mock = Mock::new();
    let account = format!(
        "--register sip:alice@{} --password-file password",
        mock.address
    );
    let flags = flags.replace("REGISTRAR", &mock.address.to_string());
    (Program::phone(&format!("{account} {flags}")), mock)
}

/// Refuses the next such request with a 401 or a 407.
fn challenge(mock: &mut Mock, method: &str, code: u16, more: &str) -> Message {
    let request = mock.expect(method);
    let name = if code == 401 { "WWW" } else { "Proxy" };
    let fields = format!(
        "{name}-Authenticate: Digest realm=\"r\", nonce=\"n\", algorithm=AKAv1-MD5\r\n\
         {name}-Authenticate: Digest realm=\"r\", nonce=\"n\", qop=\"auth,auth-int\"{more}\r\n"
    );
    mock.respond(&request, &format!("{code} Who Is It"), &fields, "");
    request
}

/// Checks the digest in the header `name`, and returns it.
#[track_caller]
fn check(request: &Message, name: &str) -> String {
    let get = |key: &str| {
        let (_, rest) = request.get(name).split_once(&format!(" {key}=")).unwrap();
        rest.split(',').next().unwrap().trim_matches('"').to_owned()
    };
    let hash =
        |text: String| String::from_iter(Md5::digest(text).iter().map(|it| format!("{it:02x}")));
    let words = Vec::from_iter(request.line().split(' '));
    let (secret, what) = (
        hash(format!("alice:r:{PASSWORD}")),
        hash(words[..2].join(":")),
    );
    let digest = hash(format!(
        "{secret}:n:{}:{}:auth:{what}",
        get("nc"),
        get("cnonce")
    ));
    assert_eq!(
        [get("username"), get("uri"), get("response")],
        ["alice", words[1], &digest]
    );
    digest
}

#[test]
fn it_registers_renews_takes_a_call_and_leaves_with_no_trace_of_the_password() {
    let (mut phone, mut mock) = start("-v --report call.html --pcap call.pcap");
    let first = challenge(&mut mock, "REGISTER", 401, "");
    let short = format!(
        "Contact: <sip:other@192.0.2.1>;expires=900, {};expires=2\r\nExpires: 900\r\n",
        first.get("Contact")
    );
    let digest = check(&mock.grants("REGISTER", &short), "Authorization");
    let renewal = mock.grants("REGISTER", "Expires: 900\r\n");
    assert_eq!(
        (renewal.get("Call-ID"), renewal.sequence()),
        (first.get("Call-ID"), 3)
    );

    assert!(
        mock.invite("", &mock.sdp("sendrecv"), 200)
            .get("Contact")
            .contains("sip:alice@")
    );
    mock.request("BYE", "", "", 200);
    challenge(&mut mock, "REGISTER", 401, "");
    let last = mock.grants("REGISTER", "");
    assert_eq!(
        (last.get("Expires"), last.get("Contact")),
        ("0", first.get("Contact"))
    );
    phone.ends("peer-hung-up");
    for name in ["log", "result.json", "call.html", "call.pcap"] {
        let text = phone.file(name);
        assert!(
            !text.is_empty() && !text.contains("sesame") && !text.contains(&digest),
            "{name}"
        );
    }
}

#[test]
fn a_call_answers_both_a_proxys_and_a_servers_challenge() {
    let (mut phone, mut mock) = start("--dial sip:bob@REGISTRAR");
    mock.grants("REGISTER", "");
    challenge(&mut mock, "INVITE", 407, "");
    challenge(&mut mock, "INVITE", 401, "");
    challenge(&mut mock, "INVITE", 401, ", stale=true");
    let invite = mock.expect("INVITE");
    assert!(invite.get("From").starts_with("<sip:alice@"));
    check(&invite, "Proxy-Authorization");
    check(&invite, "Authorization");
    let [_, ack] = mock.accept(&invite, "", &mock.sdp("sendrecv"));
    assert_eq!(
        ack.get("Proxy-Authorization"),
        invite.get("Proxy-Authorization")
    );
    phone.enter("hangup");
    challenge(&mut mock, "BYE", 407, "");
    check(&mock.grants("BYE", ""), "Proxy-Authorization");
    phone.ends("hung-up");
}

#[test]
fn a_wrong_password_is_tried_once_and_named() {
    let (mut phone, mut mock) = start("");
    challenge(&mut mock, "REGISTER", 401, "");
    challenge(&mut mock, "REGISTER", 401, "");
    phone.fails_in_one_line("unauthorized", "wrong user name or password");
}

#[test]
fn a_missing_password_is_named() {
    let mut mock = Mock::new();
    let mut phone = Program::phone(&format!("--dial sip:{}", mock.address));
    challenge(&mut mock, "INVITE", 407, "");
    phone.fails_in_one_line("unauthorized", "asks for a password");
}

#[test]
fn a_silent_registrar_is_a_timeout() {
    for flags in ["--sip-timeout 1s", "--duration 1s"] {
        let (mut phone, _mock) = start(flags);
        phone.fails_in_one_line("timeout", "no answer");
    }
}

#[test]
fn a_time_that_is_too_brief_is_raised_and_a_failed_renewal_is_tried_again() {
    let (mut phone, mut mock) = start("");
    let first = mock.expect("REGISTER");
    mock.respond(
        &first,
        "423 Interval Too Brief",
        "Min-Expires: 7200\r\n",
        "",
    );
    assert_eq!(
        mock.grants("REGISTER", "Expires: 2\r\n").get("Expires"),
        "7200"
    );
    let renewal = mock.expect("REGISTER");
    mock.respond(&renewal, "503 Service Unavailable", "", "");
    phone.says("503");
    mock.grants("REGISTER", "");
    phone.interrupt();
    assert_eq!(mock.grants("REGISTER", "").get("Expires"), "0");
    phone.ends("interrupt");
}
