//! WAV: samples are within full scale, no more than the bytes, and survive a copy.

use std::io::Cursor;

use vtrate_media::{WavError, WavReader, WavWriter};

use crate::Outcome;

pub(crate) fn check(input: &[u8]) -> Outcome {
    let Ok(samples) = read(input) else {
        return Outcome::Refused;
    };
    assert!(samples.len() < input.len());
    let mut copy = Cursor::new(Vec::new());
    WavWriter::new(&mut copy).unwrap().write(&samples).unwrap();
    assert!(read(copy.get_ref()).expect("our own file reads back") == samples);
    Outcome::Accepted
}

fn read(file: &[u8]) -> Result<Vec<i16>, WavError> {
    let mut reader = WavReader::new(file)?;
    let levels = std::iter::from_fn(|| reader.next_sample().unwrap());
    let quantize = |level: f32| {
        assert!((-1.0..=1.0).contains(&level));
        (level * 32_768.0) as i16
    };
    Ok(levels.map(quantize).collect())
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut streamed = Vec::new();
    let mut writer = WavWriter::streamed(&mut streamed).unwrap();
    writer.write(&[1, -2, i16::MIN]).unwrap();
    let extensible_float: [&[u8]; _] = [
        b"RIFF\x58\0\0\0WAVELIST\x03\0\0\0odd\0",
        b"fmt \x28\0\0\0\xfe\xff\x02\0\x44\xac\0\0\x20\x62\x05\0\x08\0\x20\0\x16\0\x20\0\x03\0\0\0",
        b"\x03\0\0\0\0\0\x10\0\x80\0\0\xaa\0\x38\x9b\x71",
        b"data\x10\0\0\0\0\0\0\x3f\0\0\x80\xbf\0\0\xc0\x7f\0\0\x80\x7f",
    ];
    vec![streamed, extensible_float.concat()]
}
