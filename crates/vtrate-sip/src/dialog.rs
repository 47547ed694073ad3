//! A series of requests to one peer (RFC 3261 section 12): a call, or a registration.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;

use rsipstack::sip::{self, Header, Method, Request, Response, Version};
use rsipstack::transaction::random_text;

use crate::Error;
use crate::digest::{self, Credentials, Login};
use crate::header::{self, Address, Fields, field};
use crate::stack::{Incoming, SOFTWARE, Stack, attach};
use crate::uri::{Protocol, Uri};
use crate::wire::Flow;

/// A request, less what the dialog adds.
#[derive(Debug)]
pub(crate) struct Draft {
    pub(crate) method: Method,
    pub(crate) fields: Vec<Header>,
    /// Its type and its text.
    pub(crate) body: Option<(&'static str, String)>,
}

impl Draft {
    pub(crate) fn new(method: Method) -> Self {
        Self {
            method,
            fields: Vec::new(),
            body: None,
        }
    }
}

/// A request's last try, and its final response.
#[derive(Debug)]
pub(crate) struct Exchange {
    pub(crate) request: Request,
    pub(crate) response: Response,
}

impl Exchange {
    pub(crate) fn code(&self) -> u16 {
        self.response.status_code.code()
    }

    pub(crate) fn succeeded(&self) -> bool {
        self.code() < 300
    }

    pub(crate) fn refusal(&self, what: &'static str) -> Error {
        let mut status = header::status(&self.response);
        let elsewhere = self.response.list("Contact").next();
        if let Some(contact) = elsewhere.filter(|_| self.code() < 400) {
            status += &format!("; try {}", header::quote(Address::parse(contact).uri));
        }
        let peer = header::quote(&self.request.uri.to_string());
        Error::Refused { peer, what, status }
    }
}

/// Which way requests go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Routing {
    /// Where the peer's headers say, unless a connection to it is open.
    Stated,
    /// The way that the dialog began, as for a peer behind a NAT.
    Latched,
}

/// Its parts change in cells, since several requests may be on their way.
#[derive(Clone, Debug)]
pub(crate) struct Dialog {
    call_id: String,
    /// The values of `From` and `To` in this end's requests.
    local: String,
    remote: String,
    pub(crate) tag: String,
    user: String,
    target: RefCell<String>,
    routes: Vec<String>,
    flow: RefCell<Flow>,
    pub(crate) routing: Routing,
    sequence: Cell<u32>,
    pub(crate) credentials: Option<Credentials>,
}

impl Dialog {
    /// One that this end starts, as `user`, from and to two URIs.
    pub(crate) fn outgoing(user: &str, [from, to]: [&str; 2], target: String, flow: Flow) -> Self {
        let tag = random_text(12);
        Self {
            call_id: random_text(24),
            local: format!("<{from}>;tag={tag}"),
            remote: format!("<{to}>"),
            tag,
            user: user.into(),
            target: target.into(),
            routes: Vec::new(),
            flow: flow.into(),
            routing: Routing::Latched,
            sequence: Cell::new(0),
            credentials: None,
        }
    }

    /// The one that a 2xx to this one's INVITE sets up.
    pub(crate) fn confirmed_by(&self, response: &Response) -> Self {
        let mut routes = Vec::from_iter(response.list("Record-Route").map(String::from));
        routes.reverse();
        let dialog = Self {
            remote: response.first("To").into(),
            routes,
            ..self.clone()
        };
        dialog.retarget(response);
        dialog
    }

    /// The one that a 2xx to the peer's INVITE sets up.
    pub(crate) fn incoming(user: &str, invite: &Incoming) -> Self {
        let (request, tag) = (&invite.request, random_text(12));
        let dialog = Self {
            call_id: request.first("Call-ID").into(),
            local: format!("{};tag={tag}", request.first("To")),
            remote: request.first("From").into(),
            tag,
            user: user.into(),
            target: format!("sip:{}", invite.flow.peer).into(),
            routes: request.list("Record-Route").map(String::from).collect(),
            flow: invite.flow.clone().into(),
            routing: Routing::Stated,
            sequence: Cell::new(0),
            credentials: None,
        };
        dialog.retarget(request);
        dialog
    }

    pub(crate) fn retarget(&self, message: &impl Fields) {
        let contact = message.list("Contact").next().map(Address::parse);
        let is_one_word = |it: &Address<'_>| it.uri.chars().all(|it| it.is_ascii_graphic());
        if let Some(contact) = contact.filter(|it| it.uri.contains(':') && is_one_word(it)) {
            self.target.replace(contact.uri.into());
        }
    }

    /// Takes up the connection that the peer has come back on.
    pub(crate) fn heard_over(&self, flow: &Flow) {
        if !self.flow.borrow().is_open() {
            self.flow.replace(flow.clone());
        }
    }

    pub(crate) fn peer(&self) -> Address<'_> {
        Address::parse(&self.remote)
    }

    pub(crate) fn peer_tag(&self) -> Option<&str> {
        header::parameter(self.peer().parameters, "tag")
    }

    /// Whether a message has this dialog's Call-ID, and this end's tag in the header `ours`.
    pub(crate) fn began(&self, message: &impl Fields, ours: &str) -> bool {
        message.first("Call-ID") == self.call_id && message.tag(ours) == Some(&self.tag)
    }

    pub(crate) fn owns(&self, request: &Request) -> bool {
        self.began(request, "To") && request.tag("From") == self.peer_tag()
    }

    pub(crate) fn flow(&self) -> Flow {
        self.flow.borrow().clone()
    }

    pub(crate) fn local_address(&self, stack: &Stack) -> Result<SocketAddr, Error> {
        stack.local_address(&self.flow())
    }

    pub(crate) fn contact(&self, stack: &Stack) -> Result<String, Error> {
        let protocol = self.flow.borrow().protocol().uri_parameter();
        let address = self.local_address(stack)?;
        Ok(format!("sip:{}@{address}{protocol}", self.user))
    }

    /// Sends a request that is not to be cancelled.
    pub(crate) async fn send(&self, stack: &Stack, draft: &Draft) -> Result<Exchange, Error> {
        (self.send_until(stack, draft, std::future::pending, &|_| ())).await
    }

    /// Sends a request, again with a digest if one is asked for. See [`Stack::request`].
    pub(crate) async fn send_until<F: Future<Output = ()>>(
        &self,
        stack: &Stack,
        draft: &Draft,
        give_up: impl Fn() -> F,
        on_progress: &impl Fn(&Response),
    ) -> Result<Exchange, Error> {
        let mut login = Login::new(self.credentials.clone());
        loop {
            let flow = self.next_hop(stack).await?;
            self.sequence.update(|it| it + 1);
            let mut request = self.write(stack, draft, self.sequence.get(), &flow)?;
            request.headers.extend(login.answers(&request));
            let response = stack.request((&request, &flow), give_up(), on_progress);
            let response = response.await?;
            let peer = header::quote(&request.uri.to_string());
            match response.status_code.code() {
                401 | 407 => login.challenged(&response, &peer)?,
                // For a call, it may as well be the number that is forbidden.
                403 if login.was_tried() && draft.method == Method::Register => {
                    let status = header::status(&response);
                    return Err(Error::WrongPassword { peer, status });
                }
                _ => return Ok(Exchange { request, response }),
            }
        }
    }

    /// Confirms a 2xx to `invite`, and returns the ACK for repeating.
    pub(crate) async fn ack(&self, stack: &Stack, invite: &Request) -> Result<Ack, Error> {
        let flow = self.next_hop(stack).await?;
        let mut request = self.write(stack, &Draft::new(Method::Ack), invite.sequence(), &flow)?;
        (request.headers).extend(digest::credentials_in(invite).collect());
        let ack = Ack { request, flow };
        ack.send().await;
        Ok(ack)
    }

    async fn next_hop(&self, stack: &Stack) -> Result<Flow, Error> {
        let flow = self.flow();
        let stays = self.routing == Routing::Latched || flow.protocol() == Protocol::Tcp;
        let stated = match self.routes.first() {
            Some(route) => Address::parse(route).uri.parse::<Uri>(),
            None => self.target.borrow().parse(),
        };
        let usable = |uri: &Uri| !uri.ip().is_some_and(|ip| ip.is_unspecified());
        let Some(uri) = (stated.ok().filter(usable)).filter(|_| !(stays && flow.is_open())) else {
            return Ok(flow);
        };
        match stack.open(&uri).await {
            Ok(new) if flow.is_open() => Ok(new),
            Ok(new) => {
                self.flow.replace(new.clone());
                Ok(new)
            }
            // A phone may call itself by a name that nobody else knows.
            Err(_) if flow.is_open() => Ok(flow),
            Err(error) => Err(error),
        }
    }

    fn write(
        &self,
        stack: &Stack,
        draft: &Draft,
        sequence: u32,
        flow: &Flow,
    ) -> Result<Request, Error> {
        let (mut target, mut routes) = (self.target.borrow().clone(), self.routes.clone());
        // A strict router wants itself in the request line (section 12.2.1.1).
        let first = self.routes.first().map(|route| Address::parse(route).uri);
        if let Some(strict) = first.filter(|uri| header::parameter(uri, "lr").is_none()) {
            routes.remove(0);
            routes.push(format!("<{target}>"));
            target = strict.into();
        }
        let protocol = match flow.protocol() {
            Protocol::Udp => "UDP",
            Protocol::Tcp => "TCP",
        };
        let (address, branch) = (stack.local_address(flow)?, random_text(16));
        let via = format!("SIP/2.0/{protocol} {address};branch=z9hG4bK{branch};rport");
        let mut fields = vec![field("Via", via), field("Max-Forwards", 70)];
        fields.extend(routes.iter().map(|route| field("Route", route)));
        fields.extend([
            field("From", &self.local),
            field("To", &self.remote),
            field("Call-ID", &self.call_id),
            field("CSeq", format!("{sequence} {}", draft.method)),
            field("User-Agent", SOFTWARE),
        ]);
        if matches!(
            draft.method,
            Method::Invite | Method::Update | Method::Register
        ) {
            fields.push(field("Contact", format!("<{}>", self.contact(stack)?)));
        }
        fields.extend(draft.fields.iter().cloned());
        fields.push(field("Content-Length", 0));
        let mut request = Request {
            method: draft.method,
            uri: verbatim(target),
            version: Version::V2,
            headers: fields.into(),
            body: Vec::new(),
        };
        if let Some((media_type, text)) = &draft.body {
            request.body = attach(&mut request, media_type, text);
        }
        Ok(request)
    }
}

/// A URI that rsipstack writes as it is. One that it has parsed gets each `%` escaped again.
fn verbatim(text: String) -> sip::Uri {
    sip::Uri {
        host_with_port: sip::Domain(text).into(),
        ..sip::Uri::default()
    }
}

/// The ACK of a 2xx, which no transaction repeats.
#[derive(Debug)]
pub(crate) struct Ack {
    request: Request,
    flow: Flow,
}

impl Ack {
    pub(crate) fn confirms(&self, response: &Response) -> bool {
        self.request.sequence() == response.sequence()
            && self.request.tag("To") == response.tag("To")
    }

    pub(crate) async fn send(&self) {
        let _ = self.flow.send(self.request.clone()).await;
    }
}
