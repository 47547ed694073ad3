//! The peer's candidates (RFC 8839 section 5.1).

use std::net::IpAddr;

use is::Candidate;

use crate::webrtc::Error;

/// A browser's has under 200 bytes.
const MAX_LEN: usize = 1024;

/// `None` for one that is valid but of no use here: one for TCP or for RTCP, or one with a name. A peer
/// that hides behind an mDNS name is found by the checks that it sends.
pub(in crate::webrtc) fn read_candidate(text: &str) -> Result<Option<Candidate>, Error> {
    let text = text.trim();
    let text = text.strip_prefix("a=").unwrap_or(text);
    if text.is_empty() || text == "end-of-candidates" {
        return Ok(None);
    }
    let words = Vec::from_iter(text.split_whitespace().take(8));
    let [name, _, protocol, _, host, _, "typ", _] = words[..] else {
        return Err(Error::Candidate);
    };
    if !name.starts_with("candidate:") || text.len() > MAX_LEN {
        return Err(Error::Candidate);
    }
    let is_unicast = host
        .parse()
        .is_ok_and(|ip: IpAddr| match ip.to_canonical() {
            IpAddr::V4(ip) => !ip.is_multicast() && !ip.is_broadcast(),
            ip => !ip.is_multicast(),
        });
    if !is_unicast || !protocol.eq_ignore_ascii_case("udp") {
        return Ok(None);
    }
    // Of the optional parts only the generation's name matters.
    let mut rest = text.split_whitespace().skip(8);
    let ufrag = rest.position(|it| it == "ufrag").and(rest.next());
    let plain = format!("{name} {} udp {}", words[1], words[3..].join(" "));
    let mut candidate = Candidate::from_sdp_string(&plain).map_err(|_| Error::Candidate)?;
    ufrag.into_iter().for_each(|it| candidate.set_ufrag(it));
    Ok((words[1] == "1").then_some(candidate))
}
