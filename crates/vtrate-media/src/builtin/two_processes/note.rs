//! What an end tells the test, and how that crosses a pipe.

use std::io::{self, Read, Write};

use bytes::Bytes;
use vtrate_units::RtpTime;

use crate::Picture;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Datagram,
    /// What the encoder takes the far decoder to have made of a frame, as it starts on the next.
    Reference,
    /// The decoder's picture of a whole frame.
    Decoded,
    /// Its picture of a frame that lacked slices.
    Concealed,
    /// The encoder makes a keyframe or a recovery frame.
    FreshStart,
}

impl Kind {
    const ALL: [Self; 5] = [
        Self::Datagram,
        Self::Reference,
        Self::Decoded,
        Self::Concealed,
        Self::FreshStart,
    ];
}

pub(super) struct Note {
    pub(super) kind: Kind,
    /// Of a picture: its frame's RTP timestamp, as on the wire.
    pub(super) frame: u32,
    pub(super) data: Bytes,
}

impl Note {
    pub(super) fn new(kind: Kind, data: Bytes) -> Self {
        let frame = 0;
        Self { kind, frame, data }
    }

    pub(super) fn picture(kind: Kind, frame: RtpTime, picture: &Picture) -> Self {
        let (frame, data) = (frame.wire(), Bytes::copy_from_slice(picture.as_i420()));
        Self { kind, frame, data }
    }
}

pub(super) fn write(pipe: &mut impl Write, notes: &[Note]) -> io::Result<()> {
    let mut all = Vec::from((notes.len() as u32).to_be_bytes());
    for note in notes {
        let head = [note.kind as u32, note.frame, note.data.len() as u32];
        all.extend(head.map(u32::to_be_bytes).as_flattened());
        all.extend_from_slice(&note.data);
    }
    pipe.write_all(&all)?;
    pipe.flush()
}

pub(super) fn read(pipe: &mut impl Read) -> io::Result<Vec<Note>> {
    (0..word(pipe)?)
        .map(|_| {
            let (kind, frame) = (Kind::ALL[word(pipe)? as usize], word(pipe)?);
            let mut data = vec![0; word(pipe)? as usize];
            pipe.read_exact(&mut data)?;
            let data = data.into();
            Ok(Note { kind, frame, data })
        })
        .collect()
}

fn word(pipe: &mut impl Read) -> io::Result<u32> {
    let mut word = [0; 4];
    pipe.read_exact(&mut word)?;
    Ok(u32::from_be_bytes(word))
}
