//! Where ICE gets its candidates.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use super::Error;

/// RFC 8489 section 18.6.
const DEFAULT_PORT: u16 = 3478;

/// Where ICE gets its candidates. By default from this host's own addresses alone.
#[derive(Clone, Debug, Default)]
pub struct IceConfig {
    pub(super) servers: Vec<IceServer>,
    pub(super) policy: Policy,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Policy {
    #[default]
    All,
    RelayOnly,
    Lite,
}

impl IceConfig {
    /// Adds a STUN or a TURN server, up to 8 in all.
    #[must_use]
    pub fn with_server(mut self, server: IceServer) -> Self {
        self.servers.push(server);
        self
    }

    /// Goes through TURN servers only, so that the peer does not learn this host's address.
    #[must_use]
    pub fn relay_only(mut self) -> Self {
        self.policy = Policy::RelayOnly;
        self
    }

    /// Answers checks and sends none (ICE lite, RFC 8445 section 2.5), in place of [`Self::relay_only`].
    /// It is for a server that only receives, from encoders such as FFmpeg that answer no checks.
    ///
    /// The peer's own check then stands for its consent, and anything that it sends renews that. A peer
    /// could forge its address, so such an end agrees only to receive.
    #[must_use]
    pub fn lite(mut self) -> Self {
        self.policy = Policy::Lite;
        self
    }
}

/// A STUN or a TURN server, reached by UDP. It parses from a URI such as `stun:example.org` or
/// `turn:192.0.2.1:3478?transport=udp` (RFC 7064, RFC 7065). The password is never printed.
#[derive(Clone, PartialEq, Eq)]
pub struct IceServer {
    pub(super) service: Service,
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) username: String,
    pub(super) password: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Service {
    Stun,
    Turn,
}

impl IceServer {
    /// What a TURN server wants to be told.
    #[must_use]
    pub fn with_credentials(self, username: &str, password: &str) -> Self {
        Self {
            username: username.into(),
            password: password.into(),
            ..self
        }
    }
}

impl FromStr for IceServer {
    type Err = Error;

    fn from_str(uri: &str) -> Result<Self, Error> {
        let uri = uri.trim().to_ascii_lowercase();
        let (service, rest) = match uri.split_once(':') {
            Some(("stun", rest)) => (Service::Stun, rest),
            Some(("turn", rest)) => (Service::Turn, rest),
            _ => return Err(Error::ServerAddress),
        };
        let rest = rest.strip_suffix("?transport=udp").unwrap_or(rest);
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|port| *port != 0)),
            None => (rest, Some(DEFAULT_PORT)),
        };
        let is_name = |host: &&str| {
            (1..=253).contains(&host.len())
                && (host.bytes()).all(|it| it.is_ascii_alphanumeric() || b"-._".contains(&it))
        };
        let in_brackets = host.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
        let host = (in_brackets.filter(|it| it.parse::<Ipv6Addr>().is_ok()))
            .or(Some(host).filter(is_name));
        Ok(Self {
            service,
            host: host.ok_or(Error::ServerAddress)?.into(),
            port: port.ok_or(Error::ServerAddress)?,
            username: String::new(),
            password: String::new(),
        })
    }
}

impl fmt::Display for IceServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = match self.service {
            Service::Stun => "stun",
            Service::Turn => "turn",
        };
        match self.host.contains(':') {
            true => write!(f, "{scheme}:[{}]:{}", self.host, self.port),
            false => write!(f, "{scheme}:{}:{}", self.host, self.port),
        }
    }
}

impl fmt::Debug for IceServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IceServer({self})")
    }
}
