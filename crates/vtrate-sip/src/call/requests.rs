//! The peer's requests in a call.

use rsipstack::sip::{Method, Request, Response};
use tokio::time::Instant;

use super::running::Call;
use super::{Refusal, SDP, abilities, check_extensions, info, text};
use crate::header::{Fields, field};
use crate::session_timer::{Timer, TooShort};
use crate::stack::{Incoming, attach};
use crate::{Ending, Error, Notice};

/// A 2xx to an INVITE that waits for its ACK.
#[derive(Debug)]
pub(super) struct Unconfirmed {
    sequence: u32,
    pub(super) deadline: Instant,
    /// Whether it holds an offer, so that the ACK brings the answer.
    offers: bool,
}

/// Responds to a request of the call's dialog, which may end it.
pub(super) async fn on_request(call: &mut Call<'_>, incoming: Incoming) -> Option<Ending> {
    let (request, context) = (&incoming.request, call.context);
    let plain = |(code, fields): Refusal| {
        let mut response = incoming.response(code, &call.dialog.tag);
        response.headers.extend(fields);
        response
    };
    call.dialog.heard_over(&incoming.flow);
    let in_order = call.peer_sequence <= Some(request.sequence());
    call.peer_sequence = call.peer_sequence.max(Some(request.sequence()));
    let response = match request.method {
        // RFC 3261 section 12.2.2.
        _ if !in_order => plain((500, Vec::new())),
        Method::Bye => plain((200, Vec::new())),
        Method::Options => plain((200, abilities())),
        Method::Info => plain(info::read(context, request)),
        Method::Invite | Method::Update => {
            let mut refused = plain((500, Vec::new()));
            grant(call, &incoming).unwrap_or_else(|((code, fields), cause)| {
                if code == 488 {
                    context.notice(Notice::OfferDeclined(cause));
                }
                refused.status_code = code.into();
                refused.headers.extend(fields);
                refused
            })
        }
        _ => plain((405, abilities())),
    };
    let ends = in_order && request.method == Method::Bye;
    context.stack.respond(incoming, response).await;
    ends.then_some(Ending::PeerHungUp)
}

/// The 2xx to an INVITE or an UPDATE, or a refusal and its cause, which leave the call as it was.
pub(super) fn grant(
    call: &mut Call<'_>,
    incoming: &Incoming,
) -> Result<Response, (Refusal, String)> {
    let (request, context, dialog) = (&incoming.request, call.context, call.dialog);
    let (offer, is_invite) = (text(&request.body), request.method == Method::Invite);
    check_extensions(request)?;
    if offer.is_some() && !request.has_type(SDP) {
        return Err(((415, abilities()), "its body is not SDP".into()));
    }
    let awaits_answer = call.offering || call.unconfirmed.as_ref().is_some_and(|it| it.offers);
    if awaits_answer && (is_invite || offer.is_some()) {
        return Err(((491, Vec::new()), "both ends made an offer at once".into()));
    }
    let timer = Timer::grant(request, context.settings.session_interval);
    let timer = timer.map_err(|TooShort(least)| {
        let refusal = (422, vec![field("Min-SE", least.as_secs())]);
        (refusal, "its session interval is too short".into())
    })?;
    let failed = |error: Error| ((500, Vec::new()), error.to_string());
    let contact = dialog.contact(context.stack).map_err(failed)?;
    let local = dialog.local_address(context.stack).map_err(failed)?.ip();
    let mut app = context.app.borrow_mut();
    let sdp = match &offer {
        Some(offer) => Some(app.answer(local, offer).map_err(unacceptable)?),
        None if is_invite => Some(app.offer(local).map_err(|it| failed(Error::Media(it)))?),
        None => None,
    };

    let mut response = incoming.response(200, &dialog.tag);
    let routes = request.all("Record-Route");
    let mut fields = Vec::from_iter(routes.map(|route| field("Record-Route", route)));
    fields.push(field("Contact", format!("<{contact}>")));
    fields.extend(abilities());
    fields.extend(timer.iter().flat_map(|it| it.response_fields(request)));
    response.headers.extend(fields);
    if let Some(sdp) = sdp {
        response.body = attach(&mut response, SDP, &sdp);
    }
    dialog.retarget(request);
    call.peer_sequence = Some(request.sequence());
    call.note_abilities(request);
    call.proposal.raise(request);
    call.restart_timer(timer);
    if is_invite {
        call.unconfirmed = Some(Unconfirmed {
            sequence: request.sequence(),
            deadline: Instant::now() + context.stack.patience,
            offers: offer.is_none(),
        });
    }
    Ok(response)
}

fn unacceptable(cause: String) -> (Refusal, String) {
    let fits = |it: &char| (' '..='~').contains(it) && !matches!(it, '"' | '\\');
    let words: String = cause.chars().filter(fits).take(200).collect();
    let warning = field("Warning", format!("399 vtrate \"{words}\""));
    ((488, vec![warning]), cause)
}

pub(super) fn on_ack(call: &mut Call<'_>, ack: &Request) -> Result<(), Error> {
    let is_it = |it: &mut Unconfirmed| it.sequence == ack.sequence() && call.dialog.owns(ack);
    match call.unconfirmed.take_if(is_it) {
        Some(confirmed) if confirmed.offers => call.accept(text(&ack.body)),
        _ => Ok(()),
    }
}
