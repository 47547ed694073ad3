//! Calling out.

use std::cell::RefCell;

use rsipstack::sip::{Method, Response};
use tokio::time::sleep;

use super::running::Call;
use super::{Context, GRACE, SDP, offers, text, user};
use crate::dialog::Dialog;
use crate::header::Fields;
use crate::register::Registration;
use crate::session_timer::Proposal;
use crate::{Ending, Error, Notice, Uri};

pub(super) async fn dial(
    context: Context<'_>,
    uri: &Uri,
    registration: Option<&Registration>,
) -> Result<Ending, Error> {
    let (stack, controls) = (context.stack, context.controls);
    let flow = match registration.filter(|it| uri.is_at(&it.uri)) {
        Some(registration) => registration.flow(),
        None => tokio::select! {
            opened = context.while_unavailable(stack.open(uri)) => opened?,
            () = controls.hung_up() => return Ok(Ending::NoCall),
        },
    };
    let (local, user) = (stack.local_address(&flow)?, user(registration));
    let from = registration.map_or_else(|| format!("sip:{user}@{local}"), |it| it.uri.identity());
    let credentials = registration.and_then(|it| it.credentials_for(&flow));
    let mut early = Dialog::outgoing(user, [&from, &uri.identity()], uri.to_string(), flow);
    early.credentials = credentials;

    let offer = context.app.borrow_mut().offer(local.ip());
    let offer = offer.map_err(Error::Media)?;
    let mut proposal = Proposal {
        interval: context.settings.session_interval,
        refresher: None,
        minimum: None,
    };
    // Some gateways give their answer only with the ringing.
    let early_answer = RefCell::new(None);
    let on_progress = |response: &Response| {
        if response.status_code.code() == 180 {
            context.notice(Notice::Ringing);
        }
        if response.has_type(SDP) {
            early_answer.replace(text(&response.body));
        }
    };
    let invite = offers::send(
        (stack, &early),
        (Method::Invite, Some(offer)),
        &mut proposal,
        || controls.hung_up(),
        &on_progress,
    );
    let gave_up = async {
        controls.hung_up().await;
        sleep(GRACE).await;
    };
    let outcome = tokio::select! {
        outcome = context.while_unavailable(invite) => outcome,
        () = gave_up => return Ok(Ending::NoCall),
    };
    let exchange = match outcome {
        Ok(exchange) if exchange.succeeded() => exchange,
        _ if controls.has_hung_up() => return Ok(Ending::NoCall),
        outcome => return Err(outcome?.refusal("the call")),
    };

    early.routing = context.routing();
    let dialog = early.confirmed_by(&exchange.response);
    let mut call = Call::new(context, &dialog, proposal);
    call.placed = Some((&early, exchange.request.clone()));
    let answer = text(&exchange.response.body).or(early_answer.take());
    context.notice(Notice::Connected(dialog.peer().describe()));
    let started = call.on_success(&exchange, Some(answer)).await;
    call.run(started).await
}
