//! SIP URIs, as far as they say where to send.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use crate::header::parameter;

const USUAL_PORT: u16 = 5060;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Protocol {
    Udp,
    Tcp,
}

impl Protocol {
    /// What a URI needs to name it.
    pub(crate) fn uri_parameter(self) -> &'static str {
        match self {
            Self::Udp => "",
            Self::Tcp => ";transport=tcp",
        }
    }
}

/// A `sip:` URI with no password in it. It is sent as it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uri {
    text: String,
    user: Option<String>,
    /// In lower case, and an IPv6 address in brackets.
    host: String,
    port: Option<u16>,
    protocol: Option<Protocol>,
}

impl FromStr for Uri {
    /// It never quotes the text, which may hold a password.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "a SIP address looks like sip:alice@example.com or sip:192.0.2.1:5060";
        let (scheme, rest) = text.split_once(':').ok_or(FORM)?;
        if scheme.eq_ignore_ascii_case("sips") {
            return Err("sips: needs TLS, which this phone does not speak");
        }
        let fits = |it: char| it.is_ascii_graphic() && !"<>\"\\".contains(it);
        if !scheme.eq_ignore_ascii_case("sip") || !rest.chars().all(fits) {
            return Err(FORM);
        }
        let (user, rest) = match rest.rsplit_once('@') {
            Some((user, _)) if user.contains(':') => {
                return Err("a password belongs in a file, not in the address");
            }
            Some(("", _)) => return Err(FORM),
            Some((user, rest)) => (Some(user.to_owned()), rest),
            None => (None, rest),
        };
        let (place, parameters) = rest.split_once(';').unwrap_or((rest, ""));
        let (host, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((host, port)) => (host, Some(port.parse().map_err(|_| FORM)?)),
            None => (place, None),
        };
        let is_host = match host.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
            Some(address) => address.parse::<Ipv6Addr>().is_ok(),
            None => (host.chars()).all(|it| it.is_ascii_alphanumeric() || "-._".contains(it)),
        };
        if !is_host || host.is_empty() || port == Some(0) {
            return Err(FORM);
        }
        let protocol = match parameter(parameters, "transport") {
            None => None,
            Some(name) if name.eq_ignore_ascii_case("udp") => Some(Protocol::Udp),
            Some(name) if name.eq_ignore_ascii_case("tcp") => Some(Protocol::Tcp),
            Some(_) => return Err("the transport must be udp or tcp"),
        };
        Ok(Self {
            text: text.into(),
            user,
            host: host.to_ascii_lowercase(),
            port,
            protocol,
        })
    }
}

impl Uri {
    /// The part before the `@`.
    pub fn user(&self) -> Option<&str> {
        self.user.as_deref()
    }

    /// The user with `%XX` read, as a digest names it.
    pub(crate) fn login(&self) -> String {
        let mut parts = self.user().unwrap_or_default().split('%');
        let mut login = Vec::from(parts.next().unwrap_or_default());
        for part in parts {
            let escaped = part.split_at_checked(2);
            match escaped.and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest))) {
                Some((byte, rest)) => login.extend([byte].into_iter().chain(rest.bytes())),
                None => login.extend([b'%'].into_iter().chain(part.bytes())),
            }
        }
        String::from_utf8_lossy(&login).replace(char::is_control, "")
    }

    pub(crate) fn protocol(&self) -> Protocol {
        self.protocol.unwrap_or(Protocol::Udp)
    }

    /// The host, without brackets, and the port.
    pub(crate) fn place(&self) -> (&str, u16) {
        let host = self.host.trim_matches(['[', ']']);
        (host, self.port.unwrap_or(USUAL_PORT))
    }

    pub(crate) fn ip(&self) -> Option<IpAddr> {
        self.place().0.parse().ok()
    }

    /// Whether it names the host of `server`, and no other port or protocol.
    pub(crate) fn is_at(&self, server: &Self) -> bool {
        self.host == server.host
            && self.port.is_none_or(|port| port == server.place().1)
            && self.protocol.is_none_or(|it| it == server.protocol())
    }

    /// The URI with no parameters, for `From` and `To`.
    pub(crate) fn identity(&self) -> String {
        let user = self.user().map(|user| format!("{user}@"));
        format!("sip:{}{}", user.unwrap_or_default(), self.host_and_port())
    }

    /// The URI with no user, to which REGISTER goes.
    pub(crate) fn server(&self) -> String {
        let protocol = self.protocol().uri_parameter();
        format!("sip:{}{protocol}", self.host_and_port())
    }

    fn host_and_port(&self) -> String {
        let port = self.port.map(|port| format!(":{port}"));
        format!("{}{}", self.host, port.unwrap_or_default())
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_says_where_to_send_and_stays_as_written() {
        let text = "sip:a%40b;isub=1@[::1]:5070;Transport=TCP;x";
        let uri: Uri = text.parse().unwrap();
        assert_eq!(
            (uri.place(), uri.protocol()),
            (("::1", 5070), Protocol::Tcp)
        );
        assert_eq!(
            (uri.login(), uri.to_string()),
            ("a@b;isub=1".into(), text.into())
        );
        let uri: Uri = "sip:[::1]".parse().unwrap();
        assert_eq!(
            (uri.place(), uri.protocol()),
            (("::1", 5060), Protocol::Udp)
        );
    }

    #[test]
    fn what_cannot_be_dialled_is_refused() {
        let texts = "alice@h sip: sip:@h sip:a@ sip:a:secret@h sip:h:0 sip:h:65536 sip:::1 sips:h \
                     tel:1 sip:h;transport=tls sip:a>@h sip:a\r\n@h";
        for text in texts.split(' ') {
            assert!(text.parse::<Uri>().is_err(), "{text}");
        }
    }
}
