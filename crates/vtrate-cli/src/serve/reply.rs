//! Reading a request, and the forms of a response.

use std::fmt::Display;
use std::future::poll_fn;
use std::pin::Pin;
use std::time::Duration;

use hyper::body::{Body, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderName, HeaderValue};
use hyper::{HeaderMap, Request, Response, StatusCode};

use crate::terminal;

/// A browser's offer with every codec that it has takes under 10 kB.
const MAX_BODY: usize = 64 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) const JSON: &str = "application/json";

pub(super) struct Reply(pub(super) Box<Response<String>>);

impl Reply {
    pub(super) fn empty(status: StatusCode) -> Self {
        let mut response = Response::default();
        *response.status_mut() = status;
        Self(Box::new(response))
    }

    pub(super) fn new(status: StatusCode, media_type: &str, body: String) -> Self {
        let mut reply = Self::empty(status).with(CONTENT_TYPE, media_type);
        *reply.0.body_mut() = body;
        reply
    }

    pub(super) fn json(value: &serde_json::Value) -> Self {
        Self::new(StatusCode::OK, JSON, value.to_string())
    }

    /// A value that no header can hold is left out.
    pub(super) fn with(mut self, name: HeaderName, value: &str) -> Self {
        if let Ok(value) = HeaderValue::from_str(value) {
            self.0.headers_mut().insert(name, value);
        }
        self
    }
}

/// An error status, with its cause as one line of plain text.
pub(super) struct Refusal(pub(super) Reply);

impl Refusal {
    pub(super) fn new(status: StatusCode, cause: impl Display) -> Self {
        let line = terminal::plain(cause) + "\n";
        Self(Reply::new(status, "text/plain; charset=utf-8", line))
    }

    pub(super) fn with(self, name: HeaderName, value: &str) -> Self {
        Self(self.0.with(name, value))
    }
}

pub(super) fn text_of(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// The body, which must be text of `media_type`.
pub(super) async fn read(
    request: &mut Request<Incoming>,
    media_type: &str,
) -> Result<String, Refusal> {
    let given = text_of(request.headers(), CONTENT_TYPE).and_then(|it| it.split(';').next());
    if !given.is_some_and(|it| it.trim().eq_ignore_ascii_case(media_type)) {
        let cause = format!("the Content-Type must be {media_type}");
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, cause));
    }
    let Ok(bytes) = tokio::time::timeout(BODY_TIMEOUT, collect(request.body_mut())).await else {
        let cause = format!("the body did not arrive within {BODY_TIMEOUT:?}");
        return Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, cause));
    };
    String::from_utf8(bytes?)
        .map_err(|_| Refusal::new(StatusCode::BAD_REQUEST, "the body is not UTF-8"))
}

async fn collect(body: &mut Incoming) -> Result<Vec<u8>, Refusal> {
    let mut bytes = Vec::new();
    // A body that states its length is refused unread.
    while body.size_hint().lower().saturating_add(bytes.len() as u64) <= MAX_BODY as u64 {
        match poll_fn(|cx| Pin::new(&mut *body).poll_frame(cx)).await {
            Some(Ok(frame)) => bytes.extend(frame.into_data().unwrap_or_default()),
            Some(Err(error)) => return Err(Refusal::new(StatusCode::BAD_REQUEST, error)),
            None => return Ok(bytes),
        }
    }
    let cause = format!("the body is over the limit of {MAX_BODY} bytes");
    Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, cause))
}
