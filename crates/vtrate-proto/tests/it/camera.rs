//! A camera's H.264 as packets that a test can bend before it plays them to a [`Rig`].

use crate::rig::*;

pub(crate) const SPS: &[u8] = &[0x67, 0x42, 0xc0, 0x0d, 0xda, 0x05];
pub(crate) const PPS: &[u8] = &[0x68, 0xce, 0x38, 0x80];
pub(crate) const SEI: &[u8] = &[0x06, 0x01, 0x01, 0x55, 0x80];
pub(crate) const FRAMES: usize = 90;
pub(crate) const INTERVAL: TimeDelta = micros(33_333);
const START_CODE: &[u8] = &[0, 0, 0, 1];

#[derive(Clone, Debug)]
pub(crate) struct Sent {
    pub(crate) frame: usize,
    pub(crate) time: u32,
    pub(crate) marker: bool,
    pub(crate) payload_type: u8,
    pub(crate) payload: Vec<u8>,
}

impl Sent {
    /// Another packet beside this one, with no marker.
    pub(crate) fn with(&self, payload: &[u8]) -> Self {
        let (payload, marker) = (payload.to_vec(), false);
        Self {
            payload,
            marker,
            ..*self
        }
    }

    pub(crate) fn kind(&self) -> u8 {
        self.payload[0] & 31
    }

    pub(crate) fn is_parameter_set(&self) -> bool {
        matches!(self.kind(), 7 | 8)
    }

    /// Whether it is a whole unit, or the last fragment of one.
    pub(crate) fn ends_unit(&self) -> bool {
        self.kind() != 28 || self.payload[1] & 0x40 != 0
    }
}

/// Three slices, of which the second is long. Each 30th frame is a keyframe, with parameter sets.
pub(crate) fn units(frame: usize) -> Vec<Vec<u8>> {
    let is_key = frame.is_multiple_of(30);
    let slice = |(start, length)| {
        let header = [if is_key { 0x65 } else { 0x41 }, start];
        [&header[..], &vec![frame as u8 | 0x80; length]].concat()
    };
    let sets = [SPS, PPS].into_iter().filter(|_| is_key).map(Vec::from);
    sets.chain([(0xc0, 20), (0x58, 150), (0x78, 20)].map(slice))
        .collect()
}

pub(crate) fn annex_b(units: &[Vec<u8>]) -> Vec<u8> {
    units
        .iter()
        .flat_map(|unit| [START_CODE, unit].concat())
        .collect()
}

/// As one packet, or as FU-A if it is over `limit`.
pub(crate) fn payloads(unit: &[u8], limit: usize) -> Vec<Vec<u8>> {
    if unit.len() <= limit {
        return vec![unit.to_vec()];
    }
    let parts = unit[1..].chunks(limit);
    let last = parts.len() - 1;
    let fragment = |(index, part): (usize, &[u8])| {
        let flags = u8::from(index == 0) << 7 | u8::from(index == last) << 6;
        [&[unit[0] & 0xe0 | 28, flags | unit[0] & 31], part].concat()
    };
    parts.enumerate().map(fragment).collect()
}

pub(crate) fn plain(units: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    units.iter().flat_map(|unit| payloads(unit, 100)).collect()
}

/// The stream, with each frame's units made into payloads by `pack`.
pub(crate) fn packed(pack: impl Fn(Vec<Vec<u8>>) -> Vec<Vec<u8>>) -> Vec<Sent> {
    let packets = |frame: usize| {
        let payloads = pack(units(frame));
        let count = payloads.len();
        (1..).zip(payloads).map(move |(place, payload)| Sent {
            frame,
            time: 900_000 + 3000 * frame as u32,
            marker: place == count,
            payload_type: 96,
            payload,
        })
    };
    (0..FRAMES).flat_map(packets).collect()
}

/// The stream, with each packet replaced by what `change` makes of it.
pub(crate) fn bent<I: IntoIterator<Item = Sent>>(change: impl FnMut(Sent) -> I) -> Vec<Sent> {
    packed(plain).into_iter().flat_map(change).collect()
}

/// Numbers the packets, and plays each after the further delay that `path` gives, or loses it.
pub(crate) fn play(stream: &[Sent], path: impl FnMut(usize, &Sent) -> Option<TimeDelta>) -> Rig {
    play_to(Rig::new(), stream, path)
}

pub(crate) fn play_to(
    mut rig: Rig,
    stream: &[Sent],
    mut path: impl FnMut(usize, &Sent) -> Option<TimeDelta>,
) -> Rig {
    let mut arrivals = Vec::new();
    for (index, sent) in stream.iter().enumerate() {
        let mut packet = rtp(PEER, index as u16, sent.time, &sent.payload, Frame::GoesOn);
        packet[1] = u8::from(sent.marker) << 7 | sent.payload_type;
        let left = Timestamp::at(INTERVAL * sent.frame as f64);
        arrivals.extend(path(index, sent).map(|delay| (left + delay, packet)));
    }
    arrivals.sort_by_key(|(at, _)| *at);
    for (at, packet) in arrivals {
        rig.wait(at - rig.now);
        rig.take(packet);
    }
    rig.wait(secs(1));
    rig
}

pub(crate) fn clean(_: usize, _: &Sent) -> Option<TimeDelta> {
    Some(TimeDelta::ZERO)
}

/// Swaps packets of a frame at random, from the second frame on.
pub(crate) fn reordering(seed: u64) -> impl FnMut(usize, &Sent) -> Option<TimeDelta> {
    let mut random = fastrand::Rng::with_seed(seed);
    move |_, sent| Some(micros(random.i64(0..2000) * i64::from(sent.frame > 0)))
}

/// The numbers of the frames that were handed out with just their slices, and any parameter sets.
pub(crate) fn whole(rig: &Rig) -> Vec<usize> {
    let number = |frame: &&VideoFrame| {
        let is_used = |unit: &&[u8]| matches!(unit[0] & 31, 1 | 5 | 7 | 8);
        let got = Vec::from_iter(vtrate_annexb::nal_units(&frame.data).filter(is_used));
        let number = (0..FRAMES).find(|number| units(*number) == got)?;
        assert_eq!(frame.kind == FrameKind::Key, number % 30 == 0);
        Some(number)
    };
    rig.played().iter().filter_map(number).collect()
}
