//! Chromium's end of a call: an `RTCPeerConnection` in its tab.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::{Value, json};
use vtrate::Direction;
use vtrate::units::{Bitrate, Resolution};
use vtrate_media::Picture;

use crate::viewing::{LONG_STAY, SCORE_EVERY};
use crate::{Capture, Chromium, Peer, Shown};

/// Round trips to the page, of which the quickest relates its clock to ours.
const CLOCK_READINGS: usize = 10;

/// A video codec of Chromium's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PageCodec {
    /// OpenH264, with no FEC.
    H264,
    /// libvpx, with ULPFEC.
    Vp8,
    /// libvpx, with ULPFEC.
    Vp9,
    /// libaom.
    Av1,
}

impl PageCodec {
    /// Its name in SDP.
    pub fn name(self) -> &'static str {
        match self {
            Self::H264 => "H264",
            Self::Vp8 => "VP8",
            Self::Vp9 => "VP9",
            Self::Av1 => "AV1",
        }
    }
}

/// What the page brings to a call.
#[derive(Clone, Debug)]
pub struct PeerOptions {
    /// By default, both ways.
    pub video: Direction,
    /// By default, none. The microphone beeps.
    pub audio: Option<Direction>,
    /// The only video codec, beside those for repair. By default, all of Chromium's.
    pub codec: Option<PageCodec>,
    /// The encoder's `maxBitrate`.
    pub max_rate: Option<Bitrate>,
    /// An `RTCConfiguration`.
    pub configuration: Value,
}

impl Default for PeerOptions {
    fn default() -> Self {
        Self {
            video: Direction::SendRecv,
            audio: None,
            codec: None,
            max_rate: None,
            configuration: json!({}),
        }
    }
}

/// An `RTCPeerConnection` in Chromium's tab, which may hold several. It closes when dropped.
pub struct PagePeer<'a> {
    browser: &'a Chromium,
    /// The expression for its object.
    object: String,
    /// When the page's `performance.now()` was zero.
    origin: Instant,
}

#[derive(Deserialize)]
struct Entry {
    /// In milliseconds of the page's clock.
    at: f64,
    number: Option<u16>,
    width: u32,
    height: u32,
    kept: bool,
}

impl<'a> PagePeer<'a> {
    /// Turns on the camera and the microphone, if it sends them.
    pub fn new(browser: &'a Chromium, options: PeerOptions) -> Result<Self> {
        let direction = |direction| format!("{direction:?}").to_lowercase();
        let options = json!({
            "video": direction(options.video),
            "audio": options.audio.map(direction),
            "codec": options.codec.map(PageCodec::name),
            "maxBitrate": options.max_rate.map(Bitrate::bps),
            "configuration": options.configuration,
            "scoreEvery": SCORE_EVERY,
            "longStay": LONG_STAY.as_millis(),
        });
        let origin = clock_origin(browser)?;
        let script = format!("const options = {options};\n{}", include_str!("peer.js"));
        Ok(Self {
            browser,
            object: format!("peers[{}]", browser.evaluate(&script)?),
            origin,
        })
    }

    /// As [`Chromium::evaluate`], where `pc` is the `RTCPeerConnection`.
    pub fn evaluate(&self, body: &str) -> Result<Value> {
        let object = &self.object;
        (self.browser).evaluate(&format!("const peer = {object}, pc = peer.pc; {body}"))
    }

    /// All that `getStats` reports.
    pub fn stats(&self) -> Result<Vec<Value>> {
        let stats = self.evaluate("return [...(await pc.getStats()).values()]")?;
        Ok(serde_json::from_value(stats)?)
    }

    /// The statistics of one type, such as `inbound-rtp`, and kind: `audio` or `video`.
    pub fn stat(&self, of_type: &str, kind: &str) -> Result<Value> {
        let mut stats = self.stats()?.into_iter();
        let found = stats.find(|it| it["type"] == of_type && it["kind"] == kind);
        found.with_context(|| format!("Chromium reports no {of_type} of {kind}"))
    }

    /// How many pictures have come out of its decoder. It is far quicker than [`Peer::shown`].
    pub fn count_shown(&self) -> Result<usize> {
        let count = self.evaluate("return peer.shown.length")?;
        Ok(serde_json::from_value(count)?)
    }

    fn text(&self, expression: &str) -> Result<String> {
        let text = self.evaluate(&format!("return {expression}"))?;
        Ok(serde_json::from_value(text)?)
    }

    fn log(&self, name: &str) -> Result<Vec<Entry>> {
        let log = self.evaluate(&format!("return peer.log('{name}')"))?;
        Ok(serde_json::from_value(log)?)
    }

    fn time_of(&self, entry: &Entry) -> Instant {
        self.origin + Duration::from_secs_f64(entry.at / 1000.0)
    }

    fn picture(&self, place: usize, size: Resolution) -> Result<Picture> {
        let luma = self.text(&format!("peer.fetched.get({place}).toBase64()"))?;
        let mut samples = BASE64_STANDARD.decode(luma)?;
        samples.resize(Picture::byte_len(size)?, 128);
        Ok(Picture::from_i420(size, samples)?)
    }
}

fn clock_origin(browser: &Chromium) -> Result<Instant> {
    let mut readings = Vec::new();
    for _ in 0..CLOCK_READINGS {
        let asked = Instant::now();
        let millis: f64 = serde_json::from_value(browser.evaluate("return performance.now()")?)?;
        let trip = asked.elapsed();
        readings.push((
            trip,
            asked + trip / 2 - Duration::from_secs_f64(millis / 1000.0),
        ));
    }
    Ok(readings.into_iter().min().expect("there are some").1)
}

impl Peer for PagePeer<'_> {
    fn offer(&self) -> Result<String> {
        self.text("peer.offer()")
    }

    fn answer(&self, offer: &str) -> Result<String> {
        self.text(&format!("peer.answer({})", json!(offer)))
    }

    fn accept(&self, answer: &str) -> Result<()> {
        self.evaluate(&format!("await peer.accept({})", json!(answer)))
            .map(drop)
    }

    fn connected(&self) -> Result<()> {
        (self.browser).wait_for(&format!("{}.isConnected()", self.object))
    }

    fn captures(&self) -> Result<Vec<Capture>> {
        let capture = |entry: &Entry| {
            Ok(Capture {
                at: self.time_of(entry),
                number: entry.number.context("the camera does not play a `Clip`")?,
            })
        };
        self.log("captures")?.iter().map(capture).collect()
    }

    fn shown(&self) -> Result<Vec<Shown>> {
        let shown = |(place, entry): (usize, &Entry)| {
            let size = Resolution::new(entry.width, entry.height);
            Ok(Shown {
                at: self.time_of(entry),
                number: entry.number,
                size,
                picture: entry.kept.then(|| self.picture(place, size)).transpose()?,
            })
        };
        self.log("shown")?.iter().enumerate().map(shown).collect()
    }
}

impl Drop for PagePeer<'_> {
    fn drop(&mut self) {
        let _ = self.evaluate("peer.close()");
    }
}
