//! Reads header values in place. Addresses are never rewritten: a peer must find its own again.

use std::time::Duration;

use rsipstack::sip::{HasHeaders, Header, HeadersExt, Response, headers};

/// The most of a peer's text that is passed on.
const MAX_QUOTED: usize = 120;

pub(crate) fn field(name: &str, value: impl ToString) -> Header {
    headers::make_header(name, value.to_string())
}

/// The start of a peer's text.
pub(crate) fn quote(text: &str) -> String {
    text.chars().take(MAX_QUOTED).collect()
}

/// The code and the peer's words for it.
pub(crate) fn status(response: &Response) -> String {
    let code = &response.status_code;
    let words = response.wire_reason.as_deref().unwrap_or(code.text());
    quote(format!("{} {words}", code.code()).trim_end())
}

pub(crate) trait Fields: HasHeaders + HeadersExt {
    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        let named = move |field: &&Header| field.name().eq_ignore_ascii_case(name);
        self.headers().iter().filter(named).map(Header::value)
    }

    /// Empty if there is none.
    fn first(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    /// The items of a header that may hold several, and may come several times.
    fn list(&self, name: &str) -> impl Iterator<Item = &str> {
        self.all(name).flat_map(|value| split(value, ','))
    }

    fn lists(&self, name: &str, item: &str) -> bool {
        self.list(name).any(|it| it.eq_ignore_ascii_case(item))
    }

    /// The tag of `From` or `To`.
    fn tag(&self, name: &str) -> Option<&str> {
        parameter(Address::parse(self.first(name)).parameters, "tag")
    }

    fn sequence(&self) -> u32 {
        (self.cseq_header().and_then(|it| it.seq())).unwrap_or_default()
    }

    fn has_type(&self, media_type: &str) -> bool {
        let stated = split(self.first("Content-Type"), ';').next();
        stated.is_some_and(|it| it.eq_ignore_ascii_case(media_type))
    }
}

impl<T: HasHeaders + HeadersExt> Fields for T {}

/// Tells of each character in turn whether it stands outside a quoted string.
fn unquoted() -> impl FnMut(char) -> bool {
    let (mut quoted, mut escaped) = (false, false);
    move |next| {
        if !std::mem::take(&mut escaped) {
            escaped = quoted && next == '\\';
            quoted ^= next == '"';
        }
        !quoted
    }
}

/// The parts between each `separator` that is outside quotes and angle brackets.
pub(crate) fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut unquoted, mut bracketed) = (unquoted(), false);
    let parts = text.split_inclusive(move |next| {
        let outside = unquoted(next);
        if outside && matches!(next, '<' | '>') {
            bracketed = next == '<';
        }
        outside && !bracketed && next == separator
    });
    let parts = parts.map(move |part| part.strip_suffix(separator).unwrap_or(part).trim());
    parts.filter(|part| !part.is_empty())
}

/// The value of `;name=value`, which is empty for `;name`.
pub(crate) fn parameter<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    split(text, ';').find_map(|part| {
        let (key, value) = part.split_once('=').unwrap_or((part, ""));
        key.trim().eq_ignore_ascii_case(name).then(|| value.trim())
    })
}

/// The whole seconds that a value starts with.
pub(crate) fn seconds(text: &str) -> Option<Duration> {
    let digits = text.split(|it: char| !it.is_ascii_digit()).next()?;
    Some(Duration::from_secs(digits.parse::<u32>().ok()?.into()))
}

/// `"name" <uri>;parameters` or `uri;parameters` (RFC 3261 section 20.10).
#[derive(Debug, PartialEq)]
pub(crate) struct Address<'a> {
    name: &'a str,
    pub(crate) uri: &'a str,
    pub(crate) parameters: &'a str,
}

impl<'a> Address<'a> {
    pub(crate) fn parse(text: &'a str) -> Self {
        let mut unquoted = unquoted();
        let (name, rest, end) = match text.split_once(|it| unquoted(it) && it == '<') {
            Some((name, rest)) => (name, rest, '>'),
            None => ("", text, ';'),
        };
        let (uri, parameters) = rest.split_once(end).unwrap_or((rest, ""));
        Self {
            name: name.trim().trim_matches('"'),
            uri: uri.trim(),
            parameters,
        }
    }

    /// For people.
    pub(crate) fn describe(&self) -> String {
        match self.name {
            "" => quote(self.uri),
            name => format!("{} ({})", quote(self.uri), quote(name)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separators_in_names_and_uris_separate_nothing() {
        let text = r#""a, \"<b>\";tag=no" <sip:%23,1@h;tag=no>;Tag = yes, sip:c@h;tag=2"#;
        let addresses: Vec<_> = split(text, ',').map(Address::parse).collect();
        let read = addresses
            .iter()
            .map(|it| (it.uri, parameter(it.parameters, "tag")));
        assert_eq!(
            Vec::from_iter(read),
            [("sip:%23,1@h;tag=no", Some("yes")), ("sip:c@h", Some("2"))]
        );
    }

    #[test]
    fn seconds_fit_32_bits() {
        assert_eq!(seconds("90;refresher=uac"), Some(Duration::from_secs(90)));
        assert_eq!([seconds("-1"), seconds("99999999999")], [None, None]);
    }
}
