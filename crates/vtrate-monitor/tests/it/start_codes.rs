//! H.264 and H.265 as careless senders pack them.

use vtrate_lab::capture::{Header, Udp};
use vtrate_monitor::capture::Format;
use vtrate_units::millis;

use crate::support::Found;

const START_CODE: [u8; 4] = [0, 0, 0, 1];

/// A frame's NAL units. Each tenth frame is intra, behind parameter sets and an SEI of `sei` bytes.
fn units(format: Format, frame: u32, sei: usize) -> Vec<Vec<u8>> {
    let headers: &[&[u8]] = match (format, frame % 10) {
        (Format::H264, 0) => &[&[0x67], &[0x68], &[6], &[0x65, 0x88]],
        (Format::H264, _) => &[&[9], &[0x41, 0x9a]],
        (_, 0) => &[&[64, 1], &[66, 1], &[78, 1], &[38, 1]],
        (_, _) => &[&[70, 1], &[2, 1]],
    };
    let sizes: &[usize] = if headers.len() == 4 {
        &[9, 4, sei, 300]
    } else {
        &[1, 300]
    };
    let unit = |(header, size): (&&[u8], &usize)| [header, &vec![0x55; *size][..]].concat();
    headers.iter().zip(sizes).map(unit).collect()
}

fn fragments(format: Format, unit: &[u8]) -> Vec<Vec<u8>> {
    let (header, unit_type, body) = match format {
        Format::H264 => (vec![unit[0] & 0x60 | 28], unit[0] & 0x1f, &unit[1..]),
        _ => (vec![98, 1], unit[0] >> 1, &unit[2..]),
    };
    let last = body.len().div_ceil(100) - 1;
    let fragment = |(index, part)| {
        let flags = u8::from(index == 0) << 7 | u8::from(index == last) << 6;
        [&header[..], &[flags | unit_type], part].concat()
    };
    body.chunks(100).enumerate().map(fragment).collect()
}

fn aggregate(format: Format, units: &[Vec<u8>], padding: usize) -> Vec<Vec<u8>> {
    let mut payload = if format == Format::H264 {
        vec![0x78]
    } else {
        vec![96, 1]
    };
    for unit in units {
        payload.extend((unit.len() as u16).to_be_bytes().iter().chain(unit));
    }
    payload.resize(payload.len() + padding, 0);
    vec![payload]
}

#[track_caller]
fn assert_four_keyframes(format: Format, sei: usize, pack: impl Fn(&[Vec<u8>]) -> Vec<Vec<u8>>) {
    let mut datagrams = Vec::new();
    for frame in 0..40 {
        let payloads = pack(&units(format, frame, sei));
        for (index, payload) in payloads.iter().enumerate() {
            let header = Header {
                sequence: datagrams.len() as u16,
                timestamp: frame * 3600,
                marker: index + 1 == payloads.len(),
                ..Header::VIDEO
            };
            datagrams.push(Udp::new(
                millis(40 * i64::from(frame)),
                header.with(payload),
            ));
        }
    }
    let (stream, frames) = &Found::among(datagrams).streams[0];
    let intra = Vec::from_iter((0..frames.len()).filter(|index| frames[*index].intra));
    assert_eq!(
        (stream.format, intra),
        (Some(format), vec![0, 10, 20, 30]),
        "SEI of {sei}"
    );
}

#[test]
fn a_keyframe_in_one_unit_is_found_wherever_its_fragments_end() {
    for format in [Format::H264, Format::H265] {
        for sei in 150..=180 {
            assert_four_keyframes(format, sei, |it| {
                fragments(format, &it.join(&START_CODE[..]))
            });
        }
        assert_four_keyframes(format, 9, |it| vec![it.join(&START_CODE[1..])]);
        assert_four_keyframes(format, 9, |it| {
            aggregate(format, &[it.join(&START_CODE[..])], 0)
        });
    }
}

#[test]
fn a_start_code_may_come_before_each_unit() {
    let prefixed =
        |it: &[Vec<u8>]| Vec::from_iter(it.iter().map(|it| [&START_CODE, &it[..]].concat()));
    for format in [Format::H264, Format::H265] {
        assert_four_keyframes(format, 9, prefixed);
        assert_four_keyframes(format, 9, |it| aggregate(format, &prefixed(it), 0));
    }
    assert_four_keyframes(Format::H264, 200, |it| {
        fragments(Format::H264, &prefixed(it).concat())
    });
}

#[test]
fn zeros_after_an_aggregate_and_vendors_units_mean_nothing() {
    for (format, vendors) in [
        (Format::H264, vec![30, 7, 7]),
        (Format::H265, vec![124, 1, 7]),
    ] {
        for padding in 1..=5 {
            assert_four_keyframes(format, 9, |it| aggregate(format, it, padding));
        }
        assert_four_keyframes(format, 9, |it| {
            [std::slice::from_ref(&vendors), it].concat()
        });
    }
}
