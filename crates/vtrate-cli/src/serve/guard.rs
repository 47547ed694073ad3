//! Who may make a request: the token, and the origins of pages.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use hyper::header::{AUTHORIZATION, HOST, ORIGIN, WWW_AUTHENTICATE};
use hyper::http::uri::Authority;
use hyper::{HeaderMap, StatusCode, Uri};
use subtle::ConstantTimeEq;

use super::Args;
use super::reply::{Refusal, text_of};
use crate::Usage;

const MAX_TOKEN: usize = 1024;

/// It has no `Debug`, so that it cannot slip into a log.
pub(super) enum Token {
    Given(String),
    Random(String),
}

impl Token {
    pub(super) fn from_environment() -> Result<Self, Usage> {
        let Some(given) = std::env::var_os("VTRATE_TOKEN") else {
            return Ok(Self::Random(super::secret()));
        };
        let fits = |token: &String| {
            (1..=MAX_TOKEN).contains(&token.len()) && token.bytes().all(|it| it.is_ascii_graphic())
        };
        let token = given.into_string().ok().filter(fits);
        token.map(Self::Given).ok_or_else(|| {
            Usage(format!(
                "VTRATE_TOKEN must be 1 to {MAX_TOKEN} ASCII characters, with no space"
            ))
        })
    }

    /// The user knows a given one, and a log need not.
    pub(super) fn to_print(&self) -> Option<&str> {
        match self {
            Self::Given(_) => None,
            Self::Random(token) => Some(token),
        }
    }

    fn is(&self, other: &str) -> bool {
        let (Self::Given(token) | Self::Random(token)) = self;
        token.as_bytes().ct_eq(other.as_bytes()).into()
    }
}

/// A scheme, a host and perhaps a port, as a browser names them.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    text: String,
    host: String,
}

impl FromStr for Origin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let uri: Uri = text.to_ascii_lowercase().parse().ok()?;
            let (scheme, host) = (uri.scheme_str()?, uri.host()?);
            let port = match (scheme, uri.port_u16()) {
                ("http", None | Some(80)) | ("https", None | Some(443)) => String::new(),
                ("http" | "https", Some(port)) => format!(":{port}"),
                _ => return None,
            };
            (uri.path_and_query()? == "/" && !host.contains('*')).then(|| Self {
                text: format!("{scheme}://{host}{port}"),
                host: host.into(),
            })
        };
        read().ok_or("an origin is a scheme and a host, such as https://player.example:8443")
    }
}

pub(super) struct Guard {
    pub(super) token: Token,
    origins: Vec<Origin>,
    /// Beside IP addresses, the hosts that no stranger's DNS can point at this server.
    names: Vec<String>,
    is_loopback: bool,
}

impl Guard {
    pub(super) fn new(token: Token, address: SocketAddr, args: &Args) -> Self {
        let given = args.listen.iter().map(|it| it.host());
        let allowed = args.allow_origin.iter().map(|it| it.host.as_str());
        let names = given.chain(allowed).chain(["localhost"]);
        Self {
            token,
            names: names.map(str::to_ascii_lowercase).collect(),
            origins: args.allow_origin.clone(),
            is_loopback: address.ip().is_loopback(),
        }
    }

    /// Refuses the pages of other origins. Returns the request's origin if `--allow-origin` names it.
    pub(super) fn check_origin(&self, headers: &HeaderMap) -> Result<Option<String>, Refusal> {
        let host = text_of(headers, HOST).and_then(|it| it.parse::<Authority>().ok());
        let Some(host) = host else {
            let cause = "the request has no valid Host";
            return Err(Refusal::new(StatusCode::BAD_REQUEST, cause));
        };
        let forbid = |cause| Err(Refusal::new(StatusCode::FORBIDDEN, cause));
        // Under DNS rebinding a stranger's page has this server as its own origin, by its own name.
        let name = host.host().trim_matches(['[', ']']).to_ascii_lowercase();
        let is_known = name.parse::<IpAddr>().is_ok() || self.names.contains(&name);
        if !is_known && self.is_loopback {
            return forbid("this server is not known by that name; see --allow-origin");
        }
        // Browsers name the origin of every request that could change anything.
        if !headers.contains_key(ORIGIN) {
            return Ok(None);
        }
        match text_of(headers, ORIGIN).unwrap_or_default() {
            origin if self.origins.iter().any(|it| it.text == origin) => Ok(Some(origin.into())),
            origin if is_known && origin.eq_ignore_ascii_case(&format!("http://{host}")) => {
                Ok(None)
            }
            _ => forbid("pages of this origin may not use the server; see --allow-origin"),
        }
    }

    /// RFC 6750 sections 2.1 and 3.
    pub(super) fn check_token(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let given = text_of(headers, AUTHORIZATION).and_then(|it| it.split_once(' '));
        let (cause, challenge) = match given.filter(|it| it.0.eq_ignore_ascii_case("Bearer")) {
            Some((_, token)) if self.token.is(token.trim()) => return Ok(()),
            Some(_) => ("the token is wrong", r#"Bearer error="invalid_token""#),
            None => ("this needs `Authorization: Bearer TOKEN`", "Bearer"),
        };
        Err(Refusal::new(StatusCode::UNAUTHORIZED, cause).with(WWW_AUTHENTICATE, challenge))
    }
}
