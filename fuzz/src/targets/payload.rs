//! The H.264, H.265 and VP8 payload formats: any payloads join, and any frame survives being cut up.
//! Joined payloads stay within three times their size.

use vtrate::payload::{Packing, PayloadFormat, built_in};
use vtrate::units::bytes;
use vtrate::{Bytes, VideoCodec};

use crate::Outcome;
use crate::input::{Input, chunk};

pub(crate) fn check(input: &[u8]) -> Outcome {
    let mut input = Input(input);
    let codec = input.pick(&[
        VideoCodec::H264,
        VideoCodec::H264SingleNal,
        VideoCodec::Vp8,
        VideoCodec::H265,
    ]);
    let packing = Packing::up_to(bytes(16 + usize::from(input.byte())));
    let format = &mut *built_in(codec);
    // Packetizing normalizes start codes, so only a frame that went through once must stay the same.
    if let Some(frame) = round_trip(format, &Bytes::copy_from_slice(input.0), packing) {
        assert_eq!(round_trip(format, &frame, packing), Some(frame));
    }

    let (size, mut payloads) = (input.0.len(), Vec::new());
    while !input.is_empty() {
        let payload = input.chunk();
        let _either_way = format.inspect(payload);
        payloads.push((!payload.is_empty()).then(|| Bytes::copy_from_slice(payload)));
    }
    let frame = format.depacketize(&payloads);
    assert!(
        frame.len() <= 3 * size,
        "a frame of {} bytes out of {size}",
        frame.len()
    );
    let whole = round_trip(format, &frame, Packing::up_to(bytes(1200)));
    Outcome::accepted_if(whole.is_some())
}

fn round_trip(format: &mut dyn PayloadFormat, frame: &Bytes, packing: Packing) -> Option<Bytes> {
    let mut payloads = Vec::new();
    format.packetize(frame, packing, &mut payloads).ok()?;
    let received = payloads.iter().map(|payload| {
        let joined = payload.parts().concat();
        assert!(payload.size() <= packing.max);
        format.inspect(&joined).expect("our own payload is valid");
        Some(joined.into())
    });
    let received: Vec<_> = received.collect();
    Some(format.depacketize(&received))
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let h264: &[&[u8]] = &[
        b"\x78\0\x03\x67\x42\x1f\0\x02\x68\xce",
        b"\x7c\x85\x88first part",
        b"\x7c\x45last part",
        b"",
        b"\x41\x9aa slice \0\0\x01\x41 and another",
    ];
    let odd: &[&[u8]] = &[
        b"\x78\0\0\0\x02\x1f\x01\0\x06\0\0\0\x01\x68\xce\0\0\0",
        b"\0\0\0\x01\x41\xa0a B slice\0\0",
        b"\x1c\x80\0\0\x01\x67\x42\xc0\x0d\xda\0\0\x01\x65\x88",
        b"\x1c\x40the rest",
        b"\x7c\xc5\x88both ends",
    ];
    let vp8: &[&[u8]] = &[
        b"\x90\x80\x81\x02\x10\x02\0\x9d\x01\x2a\x10\0\x10\0",
        b"\x80\x80\x81\x02rest",
    ];
    let h265: &[&[u8]] = &[
        b"\x60\x01\0\x03\x40\x01\x0c\0\x03\x42\x01\x01",
        b"\x62\x01\x93\xaffirst part",
        b"\x62\x01\x53last part",
        b"",
        b"\x64\x01\x02\x38abc\xd0in PACI",
        b"\x62\0\xc0\0\x01\x40\x01\x0c\0\0\x01\x26\x01\xaf",
    ];
    let seed = |codec, payloads: &[&[u8]]| {
        [codec, 4]
            .into_iter()
            .chain(payloads.iter().flat_map(|payload| chunk(payload)))
            .collect()
    };
    vec![
        seed(0, h264),
        seed(1, h264),
        seed(2, vp8),
        seed(0, odd),
        seed(3, h265),
    ]
}
