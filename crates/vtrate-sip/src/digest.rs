//! Answers challenges for a password (RFC 3261 section 22, RFC 8760).

use std::fmt;

use rsipstack::sip::headers::auth::{Algorithm, AuthQop};
use rsipstack::sip::typed::tokenizers::AuthTokenizer;
use rsipstack::sip::{DigestGenerator, Header, Request, Response};
use rsipstack::transaction::random_text;

use crate::Error;
use crate::header::{self, Fields, field};

/// Each kind of challenge, and the header that answers it.
const KINDS: [(&str, &str); 2] = [
    ("WWW-Authenticate", "Authorization"),
    ("Proxy-Authenticate", "Proxy-Authorization"),
];
/// Enough for a proxy and a server that each call one nonce stale.
const MAX_ROUNDS: usize = 4;

/// A password, which cannot be printed.
#[derive(Clone)]
pub struct Password(String);

impl From<&str> for Password {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Credentials {
    pub(crate) user: String,
    pub(crate) password: Password,
}

#[derive(Debug)]
pub(crate) struct Challenge {
    realm: String,
    nonce: String,
    opaque: Option<String>,
    algorithm: Algorithm,
    /// Whether it asks for `qop=auth`.
    counts: bool,
    stale: bool,
    uses: u8,
}

impl Challenge {
    /// `None` if it cannot be answered. rsipstack's own reader refuses a list in `qop`, and SHA-256.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let parts = AuthTokenizer::parse(text).ok()?;
        let get = |name: &str| {
            let found = (parts.params.iter()).find(|(key, _)| key.eq_ignore_ascii_case(name));
            found.map(|(_, value)| *value)
        };
        let algorithm = match get("algorithm").unwrap_or("MD5") {
            name if name.eq_ignore_ascii_case("MD5") => Algorithm::Md5,
            name if name.eq_ignore_ascii_case("SHA-256") => Algorithm::Sha256,
            _ => return None,
        };
        let counts = get("qop").map(|list| list.split(',').any(|it| it.trim() == "auth"));
        (parts.scheme.eq_ignore_ascii_case("Digest") && counts != Some(false)).then_some(Self {
            realm: get("realm")?.into(),
            nonce: get("nonce")?.into(),
            opaque: get("opaque").map(Into::into),
            algorithm,
            counts: counts.is_some(),
            stale: get("stale").is_some_and(|it| it.eq_ignore_ascii_case("true")),
            uses: 0,
        })
    }

    fn answer(&mut self, who: &Credentials, request: &Request, cnonce: &str) -> String {
        self.uses = self.uses.saturating_add(1);
        let (nc, uri) = (self.uses, &request.uri);
        let qop = self.counts.then(|| AuthQop::Auth {
            cnonce: cnonce.into(),
            nc,
        });
        let digest = DigestGenerator {
            username: &who.user,
            password: &who.password.0,
            nonce: &self.nonce,
            uri,
            realm: &self.realm,
            method: &request.method,
            qop: qop.as_ref(),
            algorithm: self.algorithm,
        };
        let algorithm = match self.algorithm {
            Algorithm::Md5 => "MD5",
            _ => "SHA-256",
        };
        let user = who.user.replace('\\', r"\\").replace('"', r#"\""#);
        let (realm, nonce, response) = (&self.realm, &self.nonce, digest.compute());
        let mut text = format!(
            r#"Digest username="{user}", realm="{realm}", nonce="{nonce}", uri="{uri}", response="{response}", algorithm={algorithm}"#
        );
        text.extend(qop.map(|_| format!(r#", qop=auth, nc={nc:08x}, cnonce="{cnonce}""#)));
        text.extend(self.opaque.as_ref().map(|it| format!(r#", opaque="{it}""#)));
        text
    }
}

/// The challenges that one request has met on its tries.
#[derive(Debug)]
pub(crate) struct Login {
    who: Option<Credentials>,
    met: Vec<(&'static str, Challenge)>,
    rounds: usize,
}

impl Login {
    pub(crate) fn new(who: Option<Credentials>) -> Self {
        Self {
            who,
            met: Vec::new(),
            rounds: 0,
        }
    }

    /// Takes in a 401 or a 407. After `Ok` another try is worth it.
    pub(crate) fn challenged(&mut self, response: &Response, peer: &str) -> Result<(), Error> {
        let (peer, status) = (peer.to_owned(), header::status(response));
        if self.who.is_none() {
            return Err(Error::NeedsPassword { peer, status });
        }
        self.rounds += 1;
        let (mut any_known, mut any_new) = (false, false);
        for (asks, answers) in KINDS {
            // A server lists its algorithms best first (RFC 8760 section 2.3).
            let Some(new) = response.all(asks).find_map(Challenge::parse) else {
                continue;
            };
            let same = |(kind, old): &(_, Challenge)| *kind == answers && old.realm == new.realm;
            let before = self.met.iter().position(same).map(|it| self.met.remove(it));
            (any_known, any_new) = (true, any_new || before.is_none() || new.stale);
            self.met.push((answers, new));
        }
        match (any_known, any_new && self.rounds <= MAX_ROUNDS) {
            (false, _) => Err(Error::UnknownChallenge { peer }),
            (true, false) => Err(Error::WrongPassword { peer, status }),
            (true, true) => Ok(()),
        }
    }

    pub(crate) fn was_tried(&self) -> bool {
        !self.met.is_empty()
    }

    pub(crate) fn answers(&mut self, request: &Request) -> Vec<Header> {
        let Some(who) = &self.who else {
            return Vec::new();
        };
        let answer = |(name, challenge): &mut (&str, Challenge)| {
            field(name, challenge.answer(who, request, &random_text(16)))
        };
        self.met.iter_mut().map(answer).collect()
    }
}

/// The credentials in `request`, which its ACK repeats (RFC 3261 section 13.2.2.4).
pub(crate) fn credentials_in(request: &Request) -> impl Iterator<Item = Header> {
    let named = |(_, name)| request.all(name).map(move |value| field(name, value));
    KINDS.into_iter().flat_map(named)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(challenge: &str) -> Option<String> {
        let who = Credentials {
            user: "bob".into(),
            password: "zanzibar".into(),
        };
        let request = "INVITE sip:bob@biloxi.com SIP/2.0\r\n\r\n"
            .try_into()
            .unwrap();
        let text = format!(
            r#"Digest realm="biloxi.com", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093"{challenge}"#
        );
        Some(Challenge::parse(&text)?.answer(&who, &request, "0a4f113b"))
    }

    /// The digests are from Python's hashlib.
    #[test]
    fn digests_match_another_implementation() {
        for (challenge, digest) in [
            ("", "bf57e4e0d0bffc0fbaedce64d59add5e"),
            (
                r#", qop="auth-int, auth""#,
                "89eb0059246c02b2f6ee02c7961d5ea3",
            ),
            (
                ", qop=auth, algorithm=SHA-256",
                "b3b5a6c69453abafaab9ae4dccdac90a076b6c80615d5f3498e7433b6e93bf4f",
            ),
        ] {
            assert!(answer(challenge).unwrap().contains(digest), "{challenge}");
        }
    }

    #[test]
    fn unknown_algorithms_are_left_unanswered() {
        assert_eq!(answer(", algorithm=AKAv1-MD5"), None);
        assert_eq!(answer(r#", qop="auth-int""#), None);
    }
}
