//! What each URL does: the page, WHIP (RFC 9725), WHEP, and the page's own requests.

use std::rc::Rc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{self, HeaderName};
use hyper::{Method, Request, StatusCode};

use super::call::{Call, Kind};
use super::connections::Client;
use super::controls::Controls;
use super::reply::{self, JSON, Refusal, Reply, text_of};
use super::{Server, page};
use crate::call::Ended;

const SDP: &str = "application/sdp";
const FRAGMENT: &str = "application/trickle-ice-sdpfrag";
/// How long a DELETE waits for the call's files, so that its sender finds them complete.
const FINISHING: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
enum Resource<'a> {
    Page,
    /// What the page must know before it calls.
    Setup,
    Endpoint(Kind),
    /// These three by the call's id.
    Session(&'a str),
    Controls(&'a str),
    Samples(&'a str),
}

impl<'a> Resource<'a> {
    fn at(path: &'a str) -> Option<Self> {
        let parts = Vec::from_iter(path.trim_matches('/').splitn(4, '/'));
        Some(match parts[..] {
            [""] => Self::Page,
            ["setup"] => Self::Setup,
            ["whep"] => Self::Endpoint(Kind::Whep),
            ["whip"] => Self::Endpoint(Kind::Whip),
            ["echo"] => Self::Endpoint(Kind::Echo),
            ["calls", id] => Self::Session(id),
            ["calls", id, "controls"] => Self::Controls(id),
            ["calls", id, "samples"] => Self::Samples(id),
            _ => return None,
        })
    }

    fn methods(self) -> &'static str {
        match self {
            Self::Page | Self::Setup | Self::Samples(_) => "GET, HEAD, OPTIONS",
            Self::Endpoint(_) => "GET, HEAD, OPTIONS, POST",
            Self::Session(_) => "DELETE, GET, HEAD, OPTIONS, PATCH",
            Self::Controls(_) => "OPTIONS, POST",
        }
    }
}

pub(super) async fn respond(
    server: &Rc<Server>,
    client: &Client,
    request: Request<Incoming>,
) -> Reply {
    let (routed, origin) = match server.guard.check_origin(request.headers()) {
        Ok(origin) => (route(server, client, request).await, origin),
        Err(refusal) => (Err(refusal), None),
    };
    let reply = (routed.unwrap_or_else(|refusal| refusal.0))
        .with(header::CACHE_CONTROL, "no-store")
        .with(header::REFERRER_POLICY, "no-referrer")
        .with(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    let Some(origin) = origin else { return reply };
    let headers = "Authorization, Content-Type, If-Match";
    reply
        .with(header::ACCESS_CONTROL_ALLOW_ORIGIN, &origin)
        .with(header::ACCESS_CONTROL_ALLOW_METHODS, "DELETE, PATCH, POST")
        .with(header::ACCESS_CONTROL_ALLOW_HEADERS, headers)
        .with(header::ACCESS_CONTROL_EXPOSE_HEADERS, "ETag, Location")
}

async fn route(
    server: &Rc<Server>,
    client: &Client,
    mut request: Request<Incoming>,
) -> Result<Reply, Refusal> {
    let uri = request.uri().clone();
    let resource = Resource::at(uri.path());
    let method = match request.method() {
        &Method::HEAD => Method::GET,
        other => other.clone(),
    };
    // A browser's preflight cannot carry the token, and the page holds no secret.
    let is_open = method == Method::OPTIONS
        || (method == Method::GET && matches!(resource, None | Some(Resource::Page)));
    if !is_open {
        server.guard.check_token(request.headers())?;
        client.has_shown_token.set(true);
    }
    let Some(resource) = resource else {
        let cause = "there is nothing here; try /, /whep or /whip";
        return Err(Refusal::new(StatusCode::NOT_FOUND, cause));
    };
    match (method, resource) {
        (Method::OPTIONS, _) => Ok(options(resource)),
        (Method::GET, Resource::Page) => Ok(page::reply()),
        (Method::GET, Resource::Setup) => Ok(Reply::json(&server.studio.describe())),
        (Method::GET, Resource::Endpoint(_)) => Ok(Reply::empty(StatusCode::NO_CONTENT)),
        (Method::POST, Resource::Endpoint(kind)) => {
            let offer = reply::read(&mut request, SDP).await?;
            let (call, answer) = Call::start(server, client, kind, &offer).await?;
            Ok(Reply::new(StatusCode::CREATED, SDP, answer)
                .with(header::LOCATION, &format!("/calls/{}", call.id))
                .with(header::ETAG, &entity_tag(&call))
                .with(HeaderName::from_static("accept-patch"), FRAGMENT))
        }
        (Method::GET, Resource::Session(id)) => {
            find(server, id).map(|_| Reply::empty(StatusCode::NO_CONTENT))
        }
        (Method::PATCH, Resource::Session(id)) => patch(&*find(server, id)?, request).await,
        (Method::DELETE, Resource::Session(id)) => {
            let call = find(server, id)?;
            call.hang_up.set(Ended::PeerHungUp);
            let _ = tokio::time::timeout(FINISHING, call.over.wait()).await;
            Ok(Reply::empty(StatusCode::OK))
        }
        (Method::POST, Resource::Controls(id)) => {
            let call = find(server, id)?;
            let controls = Controls::read(&reply::read(&mut request, JSON).await?)?;
            controls.apply(&call);
            Ok(Reply::empty(StatusCode::NO_CONTENT))
        }
        (Method::GET, Resource::Samples(id)) => {
            let from = (uri.query()).and_then(|it| it.strip_prefix("from=")?.parse().ok());
            let samples = find(server, id)?.samples.borrow().since(from.unwrap_or(0));
            Ok(Reply::json(&samples))
        }
        _ => {
            let cause = format!("this URL takes {}", resource.methods());
            Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, cause)
                .with(header::ALLOW, resource.methods()))
        }
    }
}

fn options(resource: Resource<'_>) -> Reply {
    let reply = Reply::empty(StatusCode::OK).with(header::ALLOW, resource.methods());
    match resource {
        Resource::Endpoint(_) => reply.with(HeaderName::from_static("accept-post"), SDP),
        Resource::Session(_) => reply.with(HeaderName::from_static("accept-patch"), FRAGMENT),
        _ => reply,
    }
}

fn find(server: &Server, id: &str) -> Result<Rc<Call>, Refusal> {
    let call = server.calls.borrow().iter().find(|it| it.id == id).cloned();
    call.ok_or_else(|| {
        let cause = match server.results.borrow().why_ended(id) {
            Some(why) => format!("the call has ended: {why}"),
            None => "there is no such call".into(),
        };
        Refusal::new(StatusCode::NOT_FOUND, cause)
    })
}

/// It names the ICE session, so that a late PATCH cannot reach the one after a restart.
fn entity_tag(call: &Call) -> String {
    format!("\"{}\"", call.peer.ufrag())
}

/// Trickle ICE, or an ICE restart: RFC 9725 section 4.3.
async fn patch(call: &Call, mut request: Request<Incoming>) -> Result<Reply, Refusal> {
    let fragment = reply::read(&mut request, FRAGMENT).await?;
    let Some(tags) = text_of(request.headers(), header::IF_MATCH) else {
        let cause = "a PATCH needs If-Match: the call's ETag, or * for an ICE restart";
        return Err(Refusal::new(StatusCode::PRECONDITION_REQUIRED, cause));
    };
    // Some clients put the star in quotes.
    let matching = ["*", "\"*\"", &entity_tag(call)];
    if !tags.split(',').any(|tag| matching.contains(&tag.trim())) {
        let cause = "If-Match does not name the call's current ICE session";
        return Err(Refusal::new(StatusCode::PRECONDITION_FAILED, cause));
    }
    match call.peer.answer_fragment(&fragment) {
        Ok(None) => Ok(Reply::empty(StatusCode::NO_CONTENT)),
        Ok(Some(ours)) => {
            Ok(Reply::new(StatusCode::OK, FRAGMENT, ours).with(header::ETAG, &entity_tag(call)))
        }
        Err(error) => Err(Refusal::new(StatusCode::BAD_REQUEST, error)),
    }
}
