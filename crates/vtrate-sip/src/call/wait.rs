//! Waiting for a caller.

use rsipstack::sip::Method;

use super::running::Call;
use super::{Context, requests, user};
use crate::dialog::Dialog;
use crate::header::Fields;
use crate::register::Registration;
use crate::session_timer::Proposal;
use crate::stack::Arrival;
use crate::{Ending, Error, Notice};

/// Answers the first caller that it can, at once.
pub(super) async fn wait(
    context: Context<'_>,
    registration: Option<&Registration>,
) -> Result<Ending, Error> {
    loop {
        let arrival = tokio::select! {
            arrival = context.stack.next() => arrival,
            () = context.controls.hung_up() => return Ok(Ending::NoCall),
        };
        let Arrival::Request(incoming) = arrival else {
            continue;
        };
        let request = &incoming.request;
        let starts = request.method == Method::Invite && request.tag("To").is_none();
        if !(starts && context.admits(&incoming)) {
            context.turn_away(&incoming).await;
            continue;
        }
        let mut dialog = Dialog::incoming(user(registration), &incoming);
        dialog.routing = context.routing();
        dialog.credentials = registration.and_then(|it| it.credentials_for(&incoming.flow));
        let proposal = Proposal {
            interval: context.settings.session_interval,
            refresher: None,
            minimum: None,
        };
        let mut call = Call::new(context, &dialog, proposal);
        match requests::grant(&mut call, &incoming) {
            Ok(response) => {
                context.notice(Notice::Connected(dialog.peer().describe()));
                context.stack.respond(incoming, response).await;
                return call.run(Ok(())).await;
            }
            Err((refusal, cause)) => context.refuse(&incoming, refusal, cause).await,
        }
    }
}
