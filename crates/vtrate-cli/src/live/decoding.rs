//! What really came out of the decoder.

use tokio::sync::watch;
use vtrate::VideoFrame;
use vtrate_media::{CodecError, Decoded, Decoder};

/// The decoder's work so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Decoding {
    /// Also those that were too late to be shown.
    pub(crate) pictures: u64,
    pub(crate) last_error: Option<CodecError>,
}

impl Decoding {
    /// `decoder` for its thread, and a view of its work for any other.
    pub(crate) fn watch(decoder: Box<dyn Decoder>) -> (Box<dyn Decoder>, watch::Receiver<Self>) {
        let (tally, view) = watch::channel(Self::default());
        (Box::new(Counted { decoder, tally }), view)
    }
}

struct Counted {
    decoder: Box<dyn Decoder>,
    tally: watch::Sender<Decoding>,
}

impl Decoder for Counted {
    fn decode(&mut self, frame: &VideoFrame) -> Decoded {
        let decoded = self.decoder.decode(frame);
        self.tally.send_modify(|tally| {
            tally.pictures += u64::from(decoded.picture.is_some());
            tally.last_error = decoded.error.clone().or(tally.last_error.take());
        });
        decoded
    }
}
