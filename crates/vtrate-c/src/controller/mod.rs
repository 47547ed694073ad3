//! The rate controller alone.

mod in_flight;
mod types;

use std::mem::MaybeUninit;

use vtrate_control::{Controller, Observation, PeerLimit};
use vtrate_units::Timestamp;

use self::in_flight::{InFlight, MAX_IN_FLIGHT};
pub use self::types::*;
use crate::choice::Unchecked;
use crate::common::*;
use crate::exclusive::Exclusive;
use crate::status::{DONE, Outcome, free, guard, vtrate_status};
use crate::versioned::{Out, read, read_all};

/// The limit of a peer that has lifted its limit.
pub const VTRATE_NO_LIMIT: u32 = 0xffff_ffff;

/// A rate controller for one call. Tell it of each packet that leaves and of all feedback, and ask
/// it before each frame and after feedback.
pub struct vtrate_controller(Exclusive<State>);

struct State {
    controller: Box<dyn Controller>,
    in_flight: InFlight,
    now: Timestamp,
}

impl State {
    fn observe(&mut self, now: Timestamp, observation: Observation<'_>) -> Outcome {
        self.now = now;
        self.controller.observe(now, &observation);
        DONE
    }
}

/// Runs `body` at `now_us`, or at the latest time so far.
fn at(
    controller: Option<&mut vtrate_controller>,
    now_us: i64,
    body: impl FnOnce(&mut State, Timestamp) -> Outcome,
) -> vtrate_status {
    Exclusive::guard(controller.map(|it| &mut it.0), "controller", |state| {
        body(state, time(now_us, "now_us")?.max(state.now))
    })
}

/// Makes a controller, which the app frees with vtrate_controller_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_controller_new(
    config: *const vtrate_controller_config,
    controller: Option<&mut MaybeUninit<*mut vtrate_controller>>,
) -> vtrate_status {
    guard(|| {
        let place = cleared(controller, "controller")?;
        // SAFETY: the header's rule for structs.
        let config = unsafe { read(config) }?.check()?;
        let state = State {
            controller: config.build(),
            in_flight: InFlight::default(),
            now: Timestamp::ZERO,
        };
        *place = Box::into_raw(Box::new(vtrate_controller(Exclusive::new(state))));
        DONE
    })
}

/// Frees a controller.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_controller_free(controller: Option<Box<vtrate_controller>>) {
    free(controller);
}

/// Says that an RTP packet has just left. The latest 8,192 are remembered.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_controller_on_sent(
    controller: Option<&mut vtrate_controller>,
    now_us: i64,
    sent: *const vtrate_sent,
) -> vtrate_status {
    at(controller, now_us, |state, now| {
        // SAFETY: the header's rule for structs.
        let packet = state.in_flight.on_sent(now, unsafe { read(sent) }?)?;
        state.observe(now, Observation::Sent(packet))
    })
}

/// Passes on one report of 1 to 8,192 packets, in any order. A packet is settled once it or a later
/// one has arrived, and what is said of it after that is ignored. So on a path that reorders, hold a
/// report with a gap until the next one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_controller_on_feedback(
    controller: Option<&mut vtrate_controller>,
    now_us: i64,
    packets: *const vtrate_feedback,
    count: usize,
) -> vtrate_status {
    at(controller, now_us, |state, now| {
        // SAFETY: the header's rule for structs, of which there are `count`.
        let report = unsafe { read_all(packets, count, MAX_IN_FLIGHT) }?;
        match state.in_flight.on_feedback(&report)?.as_slice() {
            [] => DONE,
            results => state.observe(now, Observation::Feedback(results)),
        }
    })
}

/// Passes on a report block. Without per-packet feedback or a limit, these steer the rate.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_controller_on_report(
    controller: Option<&mut vtrate_controller>,
    now_us: i64,
    report: *const vtrate_report,
) -> vtrate_status {
    at(controller, now_us, |state, now| {
        // SAFETY: the header's rule for structs.
        state.observe(now, Observation::Report(unsafe { read(report) }?.check()?))
    })
}

/// Passes on the peer's TMMBR or REMB for the video, after any report block of the same packet.
/// Zero pauses the video, and VTRATE_NO_LIMIT lifts the limit.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_controller_on_peer_limit(
    controller: Option<&mut vtrate_controller>,
    now_us: i64,
    rate_bps: u32,
) -> vtrate_status {
    at(controller, now_us, |state, now| {
        let limit = (rate_bps != VTRATE_NO_LIMIT).then(|| PeerLimit::new(rate(rate_bps)));
        state.observe(now, Observation::PeerLimit(limit))
    })
}

/// Changes the rates to send at.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_controller_set_limits(
    controller: Option<&mut vtrate_controller>,
    now_us: i64,
    limits: Option<&vtrate_limits>,
) -> vtrate_status {
    at(controller, now_us, |state, now| {
        let limits = required(limits, "limits")?.check()?;
        state.observe(now, Observation::Limits(limits))
    })
}

/// Passes on news of the link.
#[unsafe(no_mangle)]
pub extern "C" fn vtrate_controller_hint_link(
    controller: Option<&mut vtrate_controller>,
    now_us: i64,
    hint: Unchecked<vtrate_hint>,
    rate_bps: u32,
) -> vtrate_status {
    at(controller, now_us, |state, now| {
        state.observe(now, Observation::Hint(link_hint(hint, rate_bps)?))
    })
}

/// Says how to send from now on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vtrate_controller_decide(
    controller: Option<&mut vtrate_controller>,
    now_us: i64,
    sender: *const vtrate_sender,
    decision: *mut vtrate_decision,
) -> vtrate_status {
    at(controller, now_us, |state, now| {
        // SAFETY: the header's rule for structs.
        let (sender, out) = unsafe { (read(sender)?.check()?, Out::new(decision)?) };
        state.now = now;
        out.fill(state.controller.decide(now, &sender).into())
    })
}
