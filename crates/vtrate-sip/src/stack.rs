//! Requests and responses through rsipstack's transactions, which repeat what is lost.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use rsipstack::sip::{
    HasHeaders, Header, HeadersExt, Method, Request, Response, SipMessage, StatusCode, Version,
    prelude::ToTypedHeader,
};
use rsipstack::transaction::endpoint::{EndpointInnerRef, EndpointOption};
use rsipstack::transaction::key::{TransactionKey, TransactionRole};
use rsipstack::transaction::{EndpointBuilder, Transaction};
use tokio::sync::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use crate::Error;
use crate::header::{self, Fields, field};
use crate::uri::{Protocol, Uri};
use crate::wire::{Flow, Inbox, Wire};

pub(crate) const SOFTWARE: &str = concat!("vtrate/", env!("CARGO_PKG_VERSION"));
/// Responses that are kept for repeating. Only the peer of the call gets any kept.
const MAX_TRANSACTIONS: usize = 256;
/// How long an INVITE may ring before it is cancelled, as a proxy's Timer C allows.
const RING_LIMIT: Duration = Duration::from_secs(180);

/// A request that no transaction has seen before.
#[derive(Debug)]
pub(crate) struct Incoming {
    pub(crate) request: Request,
    /// Where responses go.
    pub(crate) flow: Flow,
    pub(crate) source: SocketAddr,
}

impl Incoming {
    /// A response with `tag` in its `To`, unless the request has one there.
    pub(crate) fn response(&self, code: u16, tag: &str) -> Response {
        let request = &self.request;
        let mut fields = Vec::new();
        for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
            fields.extend(request.all(name).map(|value| match name {
                "To" if request.tag(name).is_none() => field(name, format!("{value};tag={tag}")),
                _ => field(name, value),
            }));
        }
        fields.extend([field("Server", SOFTWARE), field("Content-Length", 0)]);
        Response {
            status_code: StatusCode::from(code),
            wire_reason: None,
            version: Version::V2,
            headers: fields.into(),
            body: Vec::new(),
        }
    }
}

/// A message that is the dialog's business.
#[derive(Debug)]
pub(crate) enum Arrival {
    Request(Incoming),
    Ack(Request),
    /// A 2xx to an INVITE that has had one: the ACK was lost, or a second phone picked up.
    LateSuccess(Response),
}

pub(crate) struct Stack {
    pub(crate) wire: Wire,
    /// How long a request waits for a response, and a 2xx for its ACK.
    pub(crate) patience: Duration,
    inbox: Mutex<Inbox>,
    endpoint: EndpointInnerRef,
    tags: RandomState,
    _timers: JoinSet<()>,
}

impl Stack {
    pub(crate) async fn bind(address: SocketAddr, patience: Duration) -> Result<Self, Error> {
        let bound = Wire::bind(address).await;
        let (wire, inbox) = bound.map_err(|cause| Error::Listen { address, cause })?;
        // Its own timeouts look like a peer's 408, so they are set to come after ours.
        let option = EndpointOption {
            t1x64: patience + Duration::from_secs(1),
            timerc: RING_LIMIT + patience * 2,
            auto_ack_2xx: false,
            ..EndpointOption::default()
        };
        let mut builder = EndpointBuilder::new();
        let endpoint = builder
            .with_user_agent(SOFTWARE)
            .with_option(option)
            .build();
        let (endpoint, mut timers) = (endpoint.inner, JoinSet::new());
        let shared = endpoint.clone();
        timers.spawn(async move { shared.process_timer().await });
        Ok(Self {
            wire,
            patience,
            inbox: Mutex::new(inbox),
            endpoint,
            tags: RandomState::new(),
            _timers: timers,
        })
    }

    /// The next message for the layer above. Transactions get theirs only while this is polled.
    /// It is cancel safe, but for a repeat that the peer will ask for again.
    pub(crate) async fn next(&self) -> Arrival {
        loop {
            let Some((message, flow)) = self.inbox.lock().await.recv().await else {
                return std::future::pending().await;
            };
            let line = header::quote(&message.start_line());
            tracing::debug!(from = %flow.peer, ?line, "SIP");
            let arrival = match message {
                SipMessage::Request(request) => self.sort_request(request, flow).await,
                SipMessage::Response(response) => self.sort_response(response, flow).await,
            };
            if let Some(arrival) = arrival {
                return arrival;
            }
        }
    }

    async fn sort_request(&self, mut request: Request, mut flow: Flow) -> Option<Arrival> {
        let source = flow.peer;
        let port = note_source(&mut request, source)?;
        if flow.protocol() == Protocol::Udp {
            flow.peer.set_port(port);
        }
        let key = TransactionKey::from_request(&request, TransactionRole::Server).ok()?;
        if request.method == Method::Ack {
            self.pass_on(request.clone(), &flow).await;
            return Some(Arrival::Ack(request));
        }
        let finished = self.endpoint.finished_transactions.get(&key).flatten();
        if request.method == Method::Cancel || self.endpoint.transactions.contains_key(&key) {
            self.pass_on(request, &flow).await;
        } else if let Some(response) = finished {
            let _ = flow.send(response).await;
        } else {
            return Some(Arrival::Request(Incoming {
                request,
                flow,
                source,
            }));
        }
        None
    }

    async fn sort_response(&self, response: Response, flow: Flow) -> Option<Arrival> {
        let key = TransactionKey::from_response(&response, TransactionRole::Client).ok()?;
        let is_invite = response.cseq_header().ok()?.method().ok()? == Method::Invite;
        if self.endpoint.transactions.contains_key(&key) {
            self.pass_on(response, &flow).await;
            // Its transaction may have to end before the next message is sorted.
            tokio::task::yield_now().await;
        } else if is_invite && (200..300).contains(&response.status_code.code()) {
            return Some(Arrival::LateSuccess(response));
        } else if response.status_code.code() >= 300 {
            let ack = self.endpoint.finished_transactions.get(&key).flatten()?;
            let _ = flow.send(ack).await;
        }
        None
    }

    async fn pass_on(&self, message: impl Into<SipMessage>, flow: &Flow) {
        let (connection, source) = (flow.connection.clone(), flow.peer.into());
        let _ = (self
            .endpoint
            .on_received_message(message.into(), connection, &source))
        .await;
    }

    /// Responds and keeps nothing, so that strangers cost no memory (RFC 3261 section 8.2.7).
    pub(crate) async fn dismiss(&self, incoming: &Incoming, code: u16, fields: Vec<Header>) {
        let tag = self.tags.hash_one(incoming.request.first("Call-ID"));
        let mut response = incoming.response(code, &format!("{tag:x}"));
        response.headers.extend(fields);
        let _ = incoming.flow.send(response).await;
    }

    /// Responds, again when the request is repeated, and for an INVITE until the ACK comes.
    pub(crate) async fn respond(&self, incoming: Incoming, response: Response) {
        let (Incoming { request, flow, .. }, stats) = (incoming, self.endpoint.get_stats());
        let key = TransactionKey::from_request(&request, TransactionRole::Server).ok();
        let has_room = stats.running_transactions + stats.finished_transactions < MAX_TRANSACTIONS;
        let Some(key) = key.filter(|_| has_room) else {
            return drop(flow.send(response).await);
        };
        let (endpoint, connection) = (self.endpoint.clone(), Some(flow.connection));
        let mut transaction = Transaction::new_server(key, request, endpoint, connection);
        transaction.destination = Some(flow.peer.into());
        if transaction.respond(response).await.is_ok() {
            tokio::spawn(async move { while transaction.receive().await.is_some() {} });
        }
    }

    pub(crate) async fn open(&self, uri: &Uri) -> Result<Flow, Error> {
        let opened = timeout(self.patience, self.wire.open(uri)).await;
        (opened.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())))
            .map_err(|cause| unreachable(uri, cause))
    }

    pub(crate) fn local_address(&self, flow: &Flow) -> Result<SocketAddr, Error> {
        (self.wire.address_for(flow.peer)).map_err(|cause| unreachable(flow.peer, cause))
    }

    /// Sends a request and waits for its final response. An INVITE that has had a provisional one
    /// is cancelled once `give_up` is ready, and its final response still comes.
    pub(crate) async fn request(
        &self,
        (request, flow): (&Request, &Flow),
        give_up: impl Future<Output = ()>,
        on_progress: &impl Fn(&Response),
    ) -> Result<Response, Error> {
        let failed = |cause| unreachable(flow.peer, cause);
        let (start, is_invite) = (Instant::now(), request.method == Method::Invite);
        let mut transaction = self.start(request.clone(), flow).await.map_err(failed)?;
        let (mut give_up, mut deadline) = (pin!(give_up), start + self.patience);
        let (mut proceeding, mut cancel) = (false, None);
        let timed_out = |waited| Error::Timeout {
            method: request.method.to_string(),
            peer: header::quote(&request.uri.to_string()),
            waited,
        };
        let mut rang_out = false;
        loop {
            let may_cancel = proceeding && cancel.is_none();
            tokio::select! {
                biased;
                message = transaction.receive() => {
                    let Some(SipMessage::Response(response)) = message else {
                        return Err(timed_out(start.elapsed()));
                    };
                    match response.status_code.code() {
                        487 if rang_out => return Err(timed_out(RING_LIMIT)),
                        200.. => return Ok(response),
                        _ => on_progress(&response),
                    }
                    if is_invite && !std::mem::replace(&mut proceeding, true) {
                        deadline = start + RING_LIMIT;
                    }
                    continue;
                }
                () = &mut give_up, if may_cancel => {}
                () = sleep_until(deadline) => match may_cancel {
                    true => rang_out = true,
                    false => return Err(timed_out(deadline - start)),
                },
                // After a provisional response, the final one may come over a new connection.
                () = settled_close(flow), if !proceeding => {
                    return Err(failed(io::Error::other("it closed the connection")));
                }
            }
            let mut sent = self.start(cancel_of(request), flow).await.map_err(failed)?;
            let repeat = async move { while sent.receive().await.is_some() {} };
            cancel.insert(JoinSet::new()).spawn(repeat);
            deadline = Instant::now() + self.patience;
        }
    }

    async fn start(&self, request: Request, flow: &Flow) -> io::Result<Transaction> {
        let key = TransactionKey::from_request(&request, TransactionRole::Client);
        let (key, connection) = (key.map_err(io::Error::other)?, flow.connection.clone());
        tracing::debug!(to = %flow.peer, method = %request.method, "SIP");
        let mut transaction =
            Transaction::new_client(key, request, self.endpoint.clone(), Some(connection));
        transaction.destination = Some(flow.peer.into());
        transaction.send().await.map_err(io::Error::other)?;
        Ok(transaction)
    }
}

/// Waits until a flow has closed and what came over it has had time to be sorted.
async fn settled_close(flow: &Flow) {
    flow.closed().await;
    tokio::time::sleep(Duration::from_millis(500)).await;
}

fn unreachable(peer: impl ToString, cause: io::Error) -> Error {
    let peer = header::quote(&peer.to_string());
    Error::Unreachable { peer, cause }
}

/// RFC 3261 section 9.1.
fn cancel_of(invite: &Request) -> Request {
    let mut cancel = invite.clone();
    let kept = ["Via", "Max-Forwards", "Route", "From", "To", "Call-ID"];
    cancel.headers.retain(|it| kept.contains(&it.name()));
    let sequence = format!("{} CANCEL", invite.sequence());
    cancel.headers.push(field("CSeq", sequence));
    (cancel.method, cancel.body) = (Method::Cancel, Vec::new());
    cancel
}

/// Writes into the top `Via` where a request came from, and returns the port for responses over UDP
/// (RFC 3261 section 18.2, RFC 3581).
fn note_source(request: &mut Request, source: SocketAddr) -> Option<u16> {
    let stated = request.top_via_header().ok()?.typed().ok()?;
    let via = request.via_header_mut().ok()?;
    let mut hops: Vec<_> = header::split(via.value(), ',').map(String::from).collect();
    let top = hops.first_mut()?;
    let is_ours = |part: &&str| {
        ["rport", "received"]
            .iter()
            .any(|it| header::parameter(part, it).is_some())
    };
    let kept = header::split(top, ';').filter(|part| !is_ours(part));
    *top = format!(
        "{};received={}",
        Vec::from_iter(kept).join(";"),
        source.ip()
    );
    let port = match stated.rport() {
        Some(_) => {
            top.push_str(&format!(";rport={}", source.port()));
            source.port()
        }
        None => stated.sent_by().port.map_or(5060, |port| port.0),
    };
    via.replace(hops.join(", "));
    Some(port)
}

/// Gives a message its body.
pub(crate) fn attach(message: &mut impl HasHeaders, media_type: &str, text: &str) -> Vec<u8> {
    let fields = message.headers_mut();
    fields.push(field("Content-Type", media_type));
    fields.unique_push(field("Content-Length", text.len()));
    text.into()
}
