//! The values that all three depths share.

use std::mem::MaybeUninit;

use vtrate_control::{ControllerKind, LinkHint, RateLimits, Reason, Tradeoff};
use vtrate_units::{Bitrate, Ecn, TimeDelta, Timestamp, micros};

use crate::choice::{Unchecked, choice};
use crate::status::{Error, Outcome};

/// Times are exact in an `f64` up to here, which is 142 years.
const LATEST: i64 = 1 << 52;

/// The range of rates to send at, within 10,000 to 100,000,000. This struct will not grow.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct vtrate_limits {
    /// The lowest rate at which frames are encoded; on a slower link, captures are skipped.
    /// By default 150,000, or less if the other two are.
    pub min_bps: u32,
    /// The rate before anything is known of the link. By default the lowest.
    pub start_bps: u32,
    /// The highest rate. By default 2,500,000, or more if the other two are.
    pub max_bps: u32,
}

impl vtrate_limits {
    pub(crate) fn check(self) -> Outcome<RateLimits> {
        let [min, start, max] =
            [self.min_bps, self.start_bps, self.max_bps].map(|bps| unless_zero(bps).map(rate));
        let (given, usual) = (
            [min, start, max].into_iter().flatten(),
            RateLimits::default(),
        );
        let min = min.unwrap_or(given.clone().fold(usual.min(), Bitrate::min));
        let max = max.unwrap_or(given.fold(usual.max(), Bitrate::max));
        Ok(RateLimits::new(min, start.unwrap_or(min), max)?)
    }
}

/// The rate controllers.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_method {
    /// Follows per-packet feedback while the peer sends it, else TMMBR or REMB, else receiver reports.
    Ack = 0,
    /// Follows the peer's TMMBR, and undershoots after a drop.
    Tmmbr = 1,
}
choice!(vtrate_method as ControllerKind {
    Ack = ControllerKind::Ack,
    Tmmbr = ControllerKind::Tmmbr,
});

/// The trade between delay and picture quality.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_tradeoff {
    /// For conversation.
    Balanced = 0,
    /// Fewer late frames and a softer picture, as for remote control.
    Delay = 1,
    /// For a talk or a stream, where a late frame matters less.
    Quality = 2,
}
choice!(vtrate_tradeoff as Tradeoff {
    Balanced = Tradeoff::Balanced,
    Delay = Tradeoff::Delay,
    Quality = Tradeoff::Quality,
});

/// Why the rate is what it is.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_reason {
    /// Nothing is known of the link yet.
    Starting = 0,
    /// The rate rises to find the link's capacity.
    Probing = 1,
    /// It follows the link's capacity.
    Steady = 2,
    /// It is under the capacity, to drain a queue.
    Undershoot = 3,
    /// Packets are lost to congestion.
    Loss = 4,
    /// Another flow keeps the queue full, and this one holds its share.
    Competing = 5,
    /// The peer asked for no more.
    PeerLimit = 6,
    /// The app's maximum is reached.
    MaxRate = 7,
    /// The app sends less than it may.
    AppLimited = 8,
    /// Feedback is overdue.
    NoFeedback = 9,
    /// The video is muted, on hold or paused by the peer.
    Paused = 10,
    /// A queue marks packets with ECN.
    Marked = 11,
    /// A circuit breaker has stopped the video.
    Stopped = 12,
    /// The link has little or nothing beside the audio.
    AudioFirst = 13,
}
choice!(vtrate_reason as Reason {
    Starting = Reason::Starting,
    Probing = Reason::Probing,
    Steady = Reason::Steady,
    Undershoot = Reason::Undershoot,
    Loss = Reason::Loss,
    Competing = Reason::Competing,
    PeerLimit = Reason::PeerLimit,
    MaxRate = Reason::MaxRate,
    AppLimited = Reason::AppLimited,
    NoFeedback = Reason::NoFeedback,
    Paused = Reason::Paused,
    Marked = Reason::Marked,
    Stopped = Reason::Stopped,
    AudioFirst = Reason::AudioFirst,
});

/// The two ECN bits of an IP header. An app that leaves them zero has a call without ECN.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_ecn {
    /// Not ECN-capable.
    NotEct = 0,
    /// Capable, as L4S has it.
    Ect1 = 1,
    /// Capable, with a mark standing for a loss.
    Ect0 = 2,
    /// Marked by a queue.
    Ce = 3,
}
choice!(vtrate_ecn as Ecn {
    NotEct = Ecn::NotEct,
    Ect1 = Ecn::Ect1,
    Ect0 = Ecn::Ect0,
    Ce = Ecn::Ce,
});

/// News from the modem or the operating system. It is a head start: feedback has the last word.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_hint {
    /// The link now carries about the rate that is given with it.
    Rate = 0,
    /// Packets take another route, as after a handover. The rate is ignored.
    RouteChanged = 1,
}
choice!(vtrate_hint as vtrate_hint {
    Rate = Self::Rate,
    RouteChanged = Self::RouteChanged,
});

pub(crate) fn link_hint(hint: Unchecked<vtrate_hint>, rate_bps: u32) -> Outcome<LinkHint> {
    Ok(match hint.check()? {
        vtrate_hint::Rate => LinkHint::Rate(rate(rate_bps)),
        vtrate_hint::RouteChanged => LinkHint::RouteChanged,
    })
}

pub(crate) fn rate(bps: u32) -> Bitrate {
    Bitrate::from_bps(bps.into())
}

pub(crate) fn bps(rate: Bitrate) -> u32 {
    saturated(rate.bps())
}

pub(crate) fn saturated(count: impl TryInto<u32>) -> u32 {
    count.try_into().unwrap_or(u32::MAX)
}

/// `None` for a field that the app has left at its default.
pub(crate) fn unless_zero<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}

pub(crate) fn at_most(value: u32, limit: u32, name: &str) -> Outcome<u32> {
    if value > limit {
        let cause = format_args!("{name} is {value}, over {limit}");
        return Err(Error::invalid(cause));
    }
    Ok(value)
}

#[inline]
pub(crate) fn span(us: i64, name: &str) -> Outcome<TimeDelta> {
    if !(0..=LATEST).contains(&us) {
        return Err(bad_span(us, name));
    }
    Ok(micros(us))
}

#[cold]
fn bad_span(us: i64, name: &str) -> Error {
    let cause = format_args!("{name} is {us}, outside 0 to 2^52 microseconds");
    Error::invalid(cause)
}

#[inline]
pub(crate) fn time(us: i64, name: &str) -> Outcome<Timestamp> {
    span(us, name).map(Timestamp::at)
}

#[inline]
pub(crate) fn required<T>(pointer: Option<T>, name: &str) -> Outcome<T> {
    pointer.ok_or_else(|| Error::null(name))
}

/// Where a new pointer goes. It is null until it is set, so the app may free it after an error too.
pub(crate) fn cleared<'a, T>(
    place: Option<&'a mut MaybeUninit<*mut T>>,
    name: &str,
) -> Outcome<&'a mut *mut T> {
    Ok(required(place, name)?.write(std::ptr::null_mut()))
}
