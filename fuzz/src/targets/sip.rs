//! SIP: a message that is taken holds no header that could end its line early.

use crate::Outcome;

pub(crate) fn check(input: &[u8]) -> Outcome {
    let messages = vtrate_sip::read_all(input);
    for message in &messages {
        let text = String::from_utf8_lossy(message);
        let (head, _) = text.split_once("\r\n\r\n").expect("its head ends");
        let mut fields = head.split("\r\n").skip(1);
        assert!(fields.all(|it| !it.contains(['\r', '\n'])));
    }
    Outcome::accepted_if(!messages.is_empty())
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let common = "Via: SIP/2.0/UDP [::1]:5060;branch=z9hG4bK1;rport, SIP/2.0/TCP h\r\n\
                  f: \"A, \\\"<a>\" <sip:%23a@example.com>;tag=1\r\nTo: sip:b@192.0.2.1;tag=2\r\n\
                  Call-ID: 1@h\r\nCSeq: 7 INVITE\r\nRecord-Route: <sip:p;lr>,\r\n <sip:q:5070>\r\n\
                  Contact: <sip:a@[::1]:5062;transport=tcp>;expires=60\r\n";
    let invite = format!(
        "INVITE sip:b@h SIP/2.0\r\n{common}Session-Expires: 90;refresher=uac\r\nl: 5\r\n\r\nv=0\r\n"
    );
    let challenge = format!(
        "SIP/2.0 407 Who\r\n{common}Proxy-Authenticate: Digest realm=\"r\", nonce=\"n\", \
         qop=\"auth,auth-int\", algorithm=SHA-256, stale=true\r\nContent-Length: 0\r\n\r\n"
    );
    let both = format!("{invite}{challenge}");
    [invite, challenge, both].map(Vec::from).into()
}
