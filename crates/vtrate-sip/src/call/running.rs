//! A call that has been answered, until its BYE.

use std::collections::VecDeque;
use std::pin::Pin;

use rsipstack::sip::{Method, Request, Response};
use tokio::time::{Instant, sleep_until, timeout};

use super::offers::{self, Retry, Sent};
use super::requests::{self, Unconfirmed};
use super::{Context, GRACE, info};
use crate::dialog::{Ack, Dialog, Draft, Exchange};
use crate::header::Fields;
use crate::session_timer::{Proposal, Timer};
use crate::stack::Arrival;
use crate::{Ending, Error};

/// ACKs that are kept for repeating, which also bounds the forks that are hung up on.
const MAX_ACKS: usize = 16;

pub(super) type Pending<'a, T> = Option<Pin<Box<dyn Future<Output = T> + 'a>>>;

/// The state that [`offers`] and [`requests`] work on.
pub(super) struct Call<'a> {
    pub(super) context: Context<'a>,
    pub(super) dialog: &'a Dialog,
    /// If this end called: the dialog before any answer, and the INVITE.
    pub(super) placed: Option<(&'a Dialog, Request)>,
    /// This end's INVITE or UPDATE that is on its way.
    pub(super) sending: Pending<'a, Sent>,
    /// Whether that holds an offer.
    pub(super) offering: bool,
    pub(super) retry: Retry,
    pub(super) unconfirmed: Option<Unconfirmed>,
    pub(super) peer_sequence: Option<u32>,
    pub(super) peer_takes_update: bool,
    pub(super) proposal: Proposal,
    pub(super) refresh_at: Option<Instant>,
    pub(super) expires_at: Option<Instant>,
    acks: VecDeque<Ack>,
}

impl<'a> Call<'a> {
    pub(super) fn new(context: Context<'a>, dialog: &'a Dialog, proposal: Proposal) -> Self {
        Self {
            context,
            dialog,
            placed: None,
            sending: None,
            offering: false,
            retry: Retry::default(),
            unconfirmed: None,
            peer_sequence: None,
            peer_takes_update: false,
            proposal,
            refresh_at: None,
            expires_at: None,
            acks: VecDeque::new(),
        }
    }

    /// Runs the call if it has `started` well, and ends it with a BYE unless the peer has.
    pub(super) async fn run(mut self, started: Result<(), Error>) -> Result<Ending, Error> {
        let (context, dialog) = (self.context, self.dialog);
        let ending = match started {
            Ok(()) => tokio::select! {
                ending = self.talk() => ending,
                never = info::ask_for_keyframes(context, dialog) => never,
            },
            Err(error) => Err(error),
        };
        (context.on_end)();
        if !matches!(ending, Ok(Ending::PeerHungUp)) {
            if ending.is_ok() {
                let _ = timeout(GRACE, self.wait_for_ack()).await;
            }
            let bye = Draft::new(Method::Bye);
            let bye = context.while_unavailable(dialog.send(context.stack, &bye));
            let _ = timeout(GRACE, bye).await;
        }
        ending
    }

    /// BYE must not overtake the 2xx (RFC 3261 section 15).
    async fn wait_for_ack(&mut self) {
        while self.unconfirmed.is_some() {
            if let Arrival::Ack(ack) = self.context.stack.next().await {
                self.unconfirmed.take_if(|_| self.dialog.owns(&ack));
            }
        }
    }

    async fn talk(&mut self) -> Result<Ending, Error> {
        let (stack, controls) = (self.context.stack, self.context.controls);
        let mut dropping: Pending<'a, ()> = None;
        loop {
            let start_at = offers::next_start(self);
            tokio::select! {
                biased;
                () = controls.hung_up() => return Ok(Ending::HungUp),
                sent = finish(&mut self.sending) => offers::on_final(self, sent).await?,
                () = at(self.unconfirmed.as_ref().map(|it| it.deadline)) => return Err(Error::NoAck),
                () = at(self.expires_at) => return Err(Error::Expired),
                () = at(start_at) => offers::start(self)?,
                () = controls.changed.notified() => {}
                () = finish(&mut dropping) => {}
                arrival = stack.next() => match arrival {
                    Arrival::Request(incoming) if self.dialog.owns(&incoming.request) => {
                        if let Some(ending) = requests::on_request(self, incoming).await {
                            return Ok(ending);
                        }
                    }
                    Arrival::Request(incoming) => self.context.turn_away(&incoming).await,
                    Arrival::Ack(ack) => requests::on_ack(self, &ack)?,
                    Arrival::LateSuccess(response) => {
                        dropping = self.on_late_success(&response).await.or(dropping);
                    }
                },
            }
        }
    }

    /// Takes a 2xx to this end's INVITE or UPDATE, and the `answer` if that had an offer.
    pub(super) async fn on_success(
        &mut self,
        exchange: &Exchange,
        answer: Option<Option<String>>,
    ) -> Result<(), Error> {
        let Exchange { request, response } = exchange;
        self.dialog.retarget(response);
        self.note_abilities(response);
        self.restart_timer(Timer::granted(response));
        if request.method == Method::Invite {
            let ack = self.dialog.ack(self.context.stack, request).await?;
            self.keep(ack);
        }
        // A call that was answered as this end gave up gets no media.
        match answer.filter(|_| !self.context.controls.has_hung_up()) {
            Some(answer) => self.accept(answer),
            None => Ok(()),
        }
    }

    pub(super) fn accept(&self, answer: Option<String>) -> Result<(), Error> {
        let answer = answer.ok_or_else(|| Error::Media("the peer sent no SDP answer".into()))?;
        (self.context.app.borrow_mut().accept(&answer)).map_err(Error::Media)
    }

    pub(super) fn note_abilities(&mut self, message: &impl Fields) {
        if message.all("Allow").next().is_some() {
            self.peer_takes_update = message.lists("Allow", "UPDATE");
        }
    }

    pub(super) fn restart_timer(&mut self, timer: Option<Timer>) {
        let now = Instant::now();
        self.refresh_at = timer.and_then(Timer::refresh_after).map(|it| now + it);
        self.expires_at = timer.map(|timer| now + timer.give_up_after());
        self.proposal.refresher = timer.map(|timer| timer.refresher);
        self.proposal.interval = timer.map_or(self.proposal.interval, |timer| timer.interval);
    }

    /// Repeats an ACK. For a second phone that has picked up, returns the work of hanging up on it
    /// (RFC 3261 section 13.2.2.4).
    async fn on_late_success(&mut self, response: &Response) -> Pending<'a, ()> {
        let stack = self.context.stack;
        if !self.dialog.began(response, "From") {
            return None;
        }
        if let Some(ack) = self.acks.iter().find(|ack| ack.confirms(response)) {
            ack.send().await;
            return None;
        }
        let (early, invite) = self.placed.as_ref()?;
        let is_fork = response.tag("To") != self.dialog.peer_tag();
        if !is_fork || response.sequence() != invite.sequence() || self.acks.len() == MAX_ACKS {
            return None;
        }
        let fork = early.confirmed_by(response);
        let ack = timeout(GRACE, fork.ack(stack, invite)).await.ok()?.ok()?;
        self.keep(ack);
        Some(Box::pin(async move {
            let _ = fork.send(stack, &Draft::new(Method::Bye)).await;
        }))
    }

    fn keep(&mut self, ack: Ack) {
        self.acks.truncate(MAX_ACKS - 1);
        self.acks.push_front(ack);
    }
}

/// Waits for what is pending, or for ever. It is cancel safe.
async fn finish<T>(pending: &mut Pending<'_, T>) -> T {
    let Some(work) = pending else {
        return std::future::pending().await;
    };
    let done = work.await;
    *pending = None;
    done
}

async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => std::future::pending().await,
    }
}
