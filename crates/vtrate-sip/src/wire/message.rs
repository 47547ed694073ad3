//! From bytes to a message that has all that the layers above rely on.

use rsipstack::sip::{HasHeaders, HeadersExt, SipMessage, Version};
use rsipstack::transaction::key::{TransactionKey, TransactionRole};

/// The most that UDP carries, and what RFC 3261 section 18.1.1 asks every end to take.
pub(crate) const MAX_MESSAGE: usize = 65_535;
const BLANK_LINE: &[u8] = b"\r\n\r\n";

/// Nobody can tell where the next message of a stream starts.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Broken;

/// The length of the first message in a stream, once all of it is there.
pub(crate) fn length(stream: &[u8]) -> Result<Option<usize>, Broken> {
    let Some(head) = head(stream) else {
        return (stream.len() < MAX_MESSAGE).then_some(None).ok_or(Broken);
    };
    let total = head.len().saturating_add(body_length(head)?.unwrap_or(0));
    match total <= MAX_MESSAGE {
        true => Ok((total <= stream.len()).then_some(total)),
        false => Err(Broken),
    }
}

/// `None` if it is malformed.
pub(crate) fn parse(data: &[u8]) -> Option<SipMessage> {
    let data = data.trim_ascii_start();
    let head = head(data)?;
    let body = &data[head.len()..];
    let body = body.get(..body_length(head).ok()?.unwrap_or(body.len()))?;
    // rsipstack would stop at a name in Latin-1.
    let mut message = SipMessage::try_from(&*String::from_utf8_lossy(head)).ok()?;
    // Values are copied into responses, where a stray CR could pass for the end of a line.
    let mut texts = (message.headers().iter()).flat_map(|it| [it.name(), it.value()]);
    let is_clean = texts.all(|text| !text.contains(['\r', '\0']));
    drop(texts);
    let method = message.cseq_header().ok()?.method().ok()?;
    let is_sound = match &mut message {
        SipMessage::Request(request) => {
            request.body = body.into();
            (request.method, request.version) == (method, Version::V2)
                && TransactionKey::from_request(request, TransactionRole::Server).is_ok()
        }
        SipMessage::Response(response) => {
            response.body = body.into();
            (100..700).contains(&response.status_code.code())
                && TransactionKey::from_response(response, TransactionRole::Client).is_ok()
        }
    };
    (is_clean && is_sound && message.to_header().ok()?.tag().is_ok()).then_some(message)
}

/// The start line and the headers, with the blank line.
fn head(data: &[u8]) -> Option<&[u8]> {
    let end = data.array_windows::<4>().position(|it| it == BLANK_LINE)?;
    Some(&data[..end + BLANK_LINE.len()])
}

fn body_length(head: &[u8]) -> Result<Option<usize>, Broken> {
    let head = String::from_utf8_lossy(head);
    let mut fields = head.lines().filter_map(|line| line.split_once(':'));
    let is_it = |name: &str| {
        (["Content-Length", "l"].iter()).any(|it| it.eq_ignore_ascii_case(name.trim_end()))
    };
    let stated = fields.find(|(name, _)| is_it(name));
    (stated.map(|(_, value)| value.trim().parse().map_err(|_| Broken))).transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: &str = "INFO sip:h SIP/2.0\r\nv: SIP/2.0/UDP h;branch=z9hG4bK1\r\n\
                        f: <sip:a@h>;tag=1\r\nt: <sip:b@h>\r\ni: 1\r\nCSeq: 1 INFO\r\n";

    fn body(rest: &str) -> Option<Vec<u8>> {
        match parse(format!("{HEAD}{rest}").as_bytes())? {
            SipMessage::Request(request) => Some(request.body),
            SipMessage::Response(response) => Some(response.body),
        }
    }

    #[test]
    fn a_datagram_holds_at_least_the_body_that_it_states() {
        assert_eq!(body("\r\nabc"), Some(b"abc".into()));
        assert_eq!(body("l: 2\r\n\r\nabc"), Some(b"ab".into()));
        assert_eq!(body("l: 4\r\n\r\nabc"), None);
        assert_eq!(body("l: -1\r\n\r\nabc"), None);
    }

    #[test]
    fn a_stream_is_cut_by_stated_lengths_up_to_the_limit() {
        let of = |rest: &str| length(format!("{HEAD}{rest}").as_bytes());
        assert_eq!(of("l: 2\r\n\r\nabc"), Ok(Some(HEAD.len() + 10)));
        assert_eq!(of("l: 4\r\n\r\nabc"), Ok(None));
        assert_eq!(of("l: 65535\r\n\r\n"), Err(Broken));
        assert_eq!(of(&format!("l: {}\r\n\r\n", usize::MAX)), Err(Broken));
        assert_eq!(of(&"x".repeat(MAX_MESSAGE)), Err(Broken));
    }
}
