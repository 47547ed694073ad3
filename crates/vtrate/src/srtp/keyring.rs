//! The keys of one session, which later offers may replace.

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_proto::MediaKind;
use vtrate_units::{DataSize, Ssrc, TimeDelta, Timestamp, secs};

use super::{Inbound, Keys, Outbound, Recency, Rejected, Srtp};

/// A key of the peer's that was replaced still opens packets for this long: those on their way, and
/// those that the peer sends until it has the answer.
const GRACE: TimeDelta = secs(2);
/// Replaced keys that are kept in each direction, in case the call goes back to them. When full, the
/// oldest goes.
const MAX_RETIRED: usize = 4;

/// A key that stays, for whichever stream, keeps its counts: to start them again would repeat its key
/// stream, and let the peer's packets be replayed.
#[derive(Default)]
pub(crate) struct Keyring {
    main: Option<Box<Srtp>>,
    /// For audio that has keys of its own.
    audio: Option<Box<Srtp>>,
    retired_outbound: VecDeque<Outbound>,
    /// Each with the end of its grace.
    retired_inbound: VecDeque<(Inbound, Timestamp)>,
}

impl Keyring {
    pub(crate) fn new(main: Option<&Keys>, audio: Option<&Keys>) -> Self {
        Self {
            main: main.map(Srtp::new).map(Box::new),
            audio: audio.map(Srtp::new).map(Box::new),
            ..Self::default()
        }
    }

    /// What SRTP adds to the main stream's packets.
    pub(crate) fn overhead(&self) -> DataSize {
        (self.main.as_ref()).map_or(DataSize::ZERO, |it| it.outbound.key.suite().overhead())
    }

    /// Without new keys nothing changes, so that a call never loses its encryption.
    pub(crate) fn replace(&mut self, now: Timestamp, main: Option<&Keys>, audio: Option<&Keys>) {
        let main_before = self.main.take_if(|_| main.is_some());
        let audio_before = self.audio.take_if(|_| main.or(audio).is_some());
        for srtp in main_before.into_iter().chain(audio_before) {
            self.retired_outbound.push_front(srtp.outbound);
            self.retired_inbound.push_front((srtp.inbound, now + GRACE));
        }
        self.main = (main.map(|keys| self.take_up(keys))).or(self.main.take());
        self.audio = (audio.map(|keys| self.take_up(keys))).or(self.audio.take());
        self.retired_outbound.truncate(MAX_RETIRED);
        self.retired_inbound.truncate(MAX_RETIRED);
    }

    fn take_up(&mut self, keys: &Keys) -> Box<Srtp> {
        let (outbound, inbound) = (&mut self.retired_outbound, &mut self.retired_inbound);
        let sent = outbound.iter().position(|it| it.key == keys.send);
        let heard = inbound.iter().position(|(it, _)| it.key == keys.receive);
        Box::new(Srtp::join(
            (sent.and_then(|place| outbound.remove(place)))
                .unwrap_or_else(|| Outbound::new(&keys.send)),
            (heard.and_then(|place| inbound.remove(place)))
                .map_or_else(|| Inbound::new(&keys.receive), |(inbound, _)| inbound),
        ))
    }

    fn srtp_for(&mut self, media: Option<MediaKind>) -> Option<&mut Srtp> {
        let own = (self.audio.as_deref_mut()).filter(|_| media == Some(MediaKind::Audio));
        own.or(self.main.as_deref_mut())
    }

    /// Takes `ssrc` under the key of `media`, if that has one.
    pub(crate) fn claim(&mut self, media: MediaKind, ssrc: Ssrc) -> Result<(), Rejected> {
        (self.srtp_for(Some(media))).map_or(Ok(()), |it| it.outbound.claim(ssrc).map(drop))
    }

    /// `None` if `media` travels in the clear.
    pub(crate) fn protect(
        &mut self,
        media: MediaKind,
        datagram: &[u8],
    ) -> Option<Result<Bytes, Rejected>> {
        Some(self.srtp_for(Some(media))?.protect(datagram))
    }

    /// The same. What only a replaced key opens counts as overtaken.
    pub(crate) fn open(
        &mut self,
        now: Timestamp,
        media: Option<MediaKind>,
        datagram: &[u8],
    ) -> Option<Result<(Bytes, Recency), Rejected>> {
        let opened = self.srtp_for(media)?.open(datagram);
        Some(opened.or_else(|rejected| {
            let retired = self.retired_inbound.iter_mut();
            let mut in_grace = retired.filter(|(_, until)| now < *until);
            let opened = in_grace.find_map(|(inbound, _)| inbound.open(datagram).ok());
            (opened.map(|(packet, _)| (packet, Recency::Overtaken))).ok_or(rejected)
        }))
    }
}
