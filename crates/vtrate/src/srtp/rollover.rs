//! Finds a stream's rollover counter, which no packet carries (RFC 3711 section 3.3.1).
//!
//! A receiver that starts after the sequence number has wrapped, or that has missed half its range,
//! guesses the counter wrongly, and nothing authenticates. The true one is the only one under which a
//! packet does, so it is searched for.

use bytes::BytesMut;
use rtc_srtp::context::Context;
use vtrate_units::{SeqNo, Ssrc};

/// Each packet that fails is tried under this many counters, which bounds what a forged one costs. A
/// day of video at 250 packets a second is found with the 83rd packet.
const TRIES: i64 = 4;
/// After this many, 12 days of such video, the search starts again.
const SPAN: i64 = 4096;
/// Streams that are searched at once. When full, the one that has waited longest for a packet goes.
const MAX_SEARCHES: usize = 8;
const WRAP: i64 = 1 << 16;
/// The cipher takes a step of less than half the range for one forward.
const STRIDE: i64 = WRAP / 4;

/// A cipher that is wound forward for one stream.
struct Search {
    ssrc: Ssrc,
    cipher: Context,
    /// The packet index that the cipher stands at.
    position: i64,
    next_counter: i64,
}

impl Search {
    /// rtc-srtp 0.21 has no setter for the counter, but encrypting moves it. The result is not kept.
    fn wind_to(&mut self, index: i64) {
        let mut packet = [0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        packet[8..].copy_from_slice(&self.ssrc.0.to_be_bytes());
        while self.position < index {
            self.position = index.min(self.position + STRIDE);
            packet[2..4].copy_from_slice(&SeqNo(self.position).wire().to_be_bytes());
            let _ = self.cipher.encrypt_rtp(&packet);
        }
    }
}

/// A packet that has opened.
pub(super) struct Found {
    pub(super) packet: BytesMut,
    pub(super) index: SeqNo,
    /// It is in step with the stream, and has seen only this packet of it.
    pub(super) cipher: Context,
}

#[derive(Default)]
pub(super) struct Searches(Vec<Search>);

impl Searches {
    /// Tries packet `seq` under the next counters. All lie past the `newest` index that has opened, so
    /// no replay can pass.
    pub(super) fn open(
        &mut self,
        (ssrc, seq, datagram): (Ssrc, u16, &[u8]),
        newest: Option<SeqNo>,
        new_cipher: impl FnOnce() -> Context,
    ) -> Option<Found> {
        let first = newest.map_or(0, |newest| newest.0 / WRAP) + 1;
        let running = self.0.iter().position(|search| search.ssrc == ssrc);
        let running = running.map(|place| self.0.remove(place));
        let mut search = (running.filter(|it| (first..first + SPAN).contains(&it.next_counter)))
            .unwrap_or_else(|| Search {
                ssrc,
                cipher: new_cipher(),
                position: 0,
                next_counter: first,
            });
        for counter in search.next_counter..search.next_counter + TRIES {
            let index = counter * WRAP + i64::from(seq);
            search.wind_to(index);
            if let Ok(packet) = search.cipher.decrypt_rtp(datagram) {
                let (index, cipher) = (SeqNo(index), search.cipher);
                return Some(Found {
                    packet,
                    index,
                    cipher,
                });
            }
        }
        search.next_counter += TRIES;
        self.0.drain(..usize::from(self.0.len() == MAX_SEARCHES));
        self.0.push(search);
        None
    }

    pub(super) fn end(&mut self, ssrc: Ssrc) {
        self.0.retain(|search| search.ssrc != ssrc);
    }
}
