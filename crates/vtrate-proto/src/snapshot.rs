//! Gathers a call's stats from its parts.

use vtrate_units::Timestamp;

use crate::call::Call;
use crate::stats::{AudioStats, EcnStats, Stats};

pub(crate) fn snapshot(now: Timestamp, call: &Call) -> Stats {
    let Call {
        sender,
        receiver,
        cx,
        ..
    } = call;
    let (rate, sent, repair) = sender.stats(now, cx);
    Stats {
        rate,
        sent,
        repair,
        received: receiver.stats(now, cx),
        audio: audio(call),
        ecn: EcnStats {
            received_capable: receiver.ecn_capable,
            received_marked: receiver.ecn_marked,
            ..sender.transport.ecn_stats(cx)
        },
        rtt: cx.rtt.get(),
        peer_silent_for: call.presence.silent_for(now),
    }
}

fn audio(call: &Call) -> AudioStats {
    let (sender, receiver) = (&call.sender, &call.receiver);
    let sending = sender.audio.as_ref().or(sender.parked.audio.as_deref());
    let receiving = receiver.audio.as_ref().or(receiver.parked.audio.as_deref());
    AudioStats {
        rate: sender.audio.as_ref().and_then(|audio| audio.rate_hint()),
        sent: sending.and_then(|audio| audio.reported),
        ..receiving.map(|audio| audio.stats()).unwrap_or_default()
    }
}
