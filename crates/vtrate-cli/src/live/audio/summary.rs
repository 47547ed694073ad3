//! What one end knows about the sound of a call that has ended.

use serde::Serialize;
use vtrate::Session;
use vtrate_media::G711;

use super::Voice;

#[derive(Debug, Serialize)]
pub(crate) struct AudioSummary {
    /// That which was last sent. `None` if the peer has not agreed to audio.
    codec: Option<&'static str>,
    sent: Way,
    received: Way,
    playout_delay_ms: f64,
    /// The digits that came.
    dtmf: String,
}

/// Of what was sent, the peer's reports tell the loss and the jitter.
#[derive(Debug, Serialize)]
struct Way {
    packets: u64,
    mean_kbps: f64,
    lost: Option<u64>,
    jitter_ms: Option<f64>,
}

impl AudioSummary {
    pub(crate) fn new(voice: &Voice, session: &Session) -> Self {
        let (stats, duration) = (session.stats(), session.now().since_origin());
        let way = |traffic: vtrate::Traffic, reception: Option<vtrate::AudioReception>| Way {
            packets: traffic.packets,
            mean_kbps: (traffic.size / duration).kbps(),
            lost: reception.map(|it| it.lost),
            jitter_ms: reception.map(|it| it.jitter.millis()),
        };
        Self {
            codec: voice.sent_law().map(G711::name),
            sent: way(stats.sent.audio, stats.audio.sent),
            received: way(stats.received.audio, stats.audio.received),
            playout_delay_ms: stats.audio.playout_delay.millis(),
            dtmf: voice.digits.borrow().clone(),
        }
    }

    pub(crate) fn has_arrived(&self) -> bool {
        self.received.packets > 0
    }

    /// A label and a text for each part that has anything to say.
    pub(crate) fn rows(&self) -> Vec<[String; 2]> {
        let (sent, received) = (self.sent.describe(), self.received.describe());
        let text = match self.codec {
            None if self.sent.packets + self.received.packets == 0 => {
                "none: the peer has not agreed to G.711".into()
            }
            None => format!("sent {sent}; received {received}"),
            Some(codec) => format!("{codec}; sent {sent}; received {received}"),
        };
        let digits = (!self.dtmf.is_empty()).then(|| ["DTMF".into(), self.dtmf.clone()]);
        [["Audio".into(), text]].into_iter().chain(digits).collect()
    }
}

impl Way {
    fn describe(&self) -> String {
        match (self.packets, self.lost.zip(self.jitter_ms)) {
            (0, _) => "nothing".into(),
            (packets, None) => format!("{packets} packets"),
            (packets, Some((lost, jitter))) => {
                format!("{packets} packets, lost {lost}, jitter {jitter:.1} ms")
            }
        }
    }
}
