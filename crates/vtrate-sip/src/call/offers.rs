//! This end's INVITEs and UPDATEs: the app's changes, and session refreshes.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use rsipstack::sip::{Method, Response};
use tokio::time::Instant;

use super::running::Call;
use super::{SDP, abilities, text};
use crate::dialog::{Dialog, Draft, Exchange};
use crate::header::{Fields, seconds};
use crate::session_timer::Proposal;
use crate::stack::Stack;
use crate::{Error, Notice};

/// After so many tries in a row, "not now" counts as "no".
const MAX_TRIES: u32 = 5;
/// The longest `Retry-After` of a peer that is busy with another offer (RFC 3261 section 14.2).
const MAX_PAUSE: Duration = Duration::from_secs(10);
const LEAST_PAUSE: Duration = Duration::from_millis(500);

/// How a request fared, and the session interval that it ended up asking for.
pub(super) type Sent = (Result<Exchange, Error>, Proposal);

#[derive(Debug, Default)]
pub(super) struct Retry {
    not_before: Option<Instant>,
    tries: u32,
}

/// Sends an INVITE or an UPDATE, again with a longer session interval if one is asked for.
pub(super) async fn send<F: Future<Output = ()>>(
    (stack, dialog): (&Stack, &Dialog),
    (method, offer): (Method, Option<String>),
    proposal: &mut Proposal,
    give_up: impl Fn() -> F,
    on_progress: &impl Fn(&Response),
) -> Result<Exchange, Error> {
    let mut draft = Draft::new(method);
    draft.body = offer.map(|offer| (SDP, offer));
    let mut tries = 0;
    loop {
        draft.fields = [abilities(), proposal.fields()].concat();
        let exchange = (dialog.send_until(stack, &draft, &give_up, on_progress)).await?;
        tries += 1;
        if !(exchange.code() == 422 && proposal.raise(&exchange.response) && tries < MAX_TRIES) {
            return Ok(exchange);
        }
    }
}

/// When [`start`] is due. Only one exchange runs at a time (RFC 3261 section 14.1).
pub(super) fn next_start(call: &Call<'_>) -> Option<Instant> {
    if call.sending.is_some() || call.unconfirmed.is_some() {
        return None;
    }
    let due = match call.context.app.borrow().has_changes() {
        true => Instant::now(),
        false => call.refresh_at?,
    };
    Some(due.max(call.retry.not_before.unwrap_or(due)))
}

pub(super) fn start(call: &mut Call<'_>) -> Result<(), Error> {
    let (stack, dialog, mut proposal) = (call.context.stack, call.dialog, call.proposal);
    let mut app = call.context.app.borrow_mut();
    // An UPDATE refreshes the session without touching the media (RFC 4028 section 7.4).
    let request = match call.peer_takes_update && !app.has_changes() {
        true => (Method::Update, None),
        false => {
            let offer = app.offer(dialog.local_address(stack)?.ip());
            (Method::Invite, Some(offer.map_err(Error::Media)?))
        }
    };
    call.offering = request.1.is_some();
    call.sending = Some(Box::pin(async move {
        let never = std::future::pending;
        let outcome = send((stack, dialog), request, &mut proposal, never, &|_| ()).await;
        (outcome, proposal)
    }));
    Ok(())
}

pub(super) async fn on_final(call: &mut Call<'_>, (outcome, proposal): Sent) -> Result<(), Error> {
    let offered = std::mem::take(&mut call.offering);
    let tries = std::mem::take(&mut call.retry).tries + 1;
    call.proposal.minimum = call.proposal.minimum.max(proposal.minimum);
    let refusal = match outcome {
        Ok(exchange) if exchange.succeeded() => {
            let answer = offered.then(|| text(&exchange.response.body));
            return call.on_success(&exchange, answer).await;
        }
        // The peer is gone, or knows the call no more (RFC 3261 section 12.2.1.2).
        Ok(exchange) if matches!(exchange.code(), 408 | 481) => {
            return Err(exchange.refusal("to go on with the call"));
        }
        Err(error @ (Error::Timeout { .. } | Error::Unreachable { .. })) => return Err(error),
        Ok(exchange) => match pause(call, &exchange).filter(|_| tries < MAX_TRIES) {
            Some(pause) => {
                let not_before = Some(Instant::now() + pause);
                call.retry = Retry { not_before, tries };
                None
            }
            None => Some(exchange.refusal("the change")),
        },
        Err(error) => Some(error),
    };
    if offered {
        call.context.app.borrow_mut().withdraw();
    }
    if let Some(refusal) = refusal {
        // A refresh that has failed is tried again halfway to the end.
        let now = Instant::now();
        if let Some((due, end)) = call.refresh_at.as_mut().zip(call.expires_at) {
            *due = (*due).max(now + ((end - now) / 2).max(LEAST_PAUSE));
        }
        call.peer_takes_update &= offered;
        if offered {
            call.context.notice(Notice::ChangesRefused(refusal));
        }
    }
    Ok(())
}

/// How long to wait, if the peer has only said "not now".
fn pause(call: &Call<'_>, exchange: &Exchange) -> Option<Duration> {
    // In steps of 10 ms, and the end that called waits longer (RFC 3261 section 14.1).
    let random = |steps: u64| RandomState::new().hash_one(()) % steps * 10;
    match exchange.code() {
        491 if call.placed.is_some() => Some(Duration::from_millis(2100 + random(191))),
        491 => Some(Duration::from_millis(random(201))),
        500 => seconds(exchange.response.first("Retry-After")).filter(|it| *it <= MAX_PAUSE),
        _ => None,
    }
}
