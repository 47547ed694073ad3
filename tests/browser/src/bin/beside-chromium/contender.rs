//! Who is at the two ends of a call.

use std::fmt;
use std::str::FromStr;

use anyhow::{Error, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use vtrate_browser::PageCodec;

/// The program at one end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Product {
    Vtrate,
    Chromium(PageCodec),
}

/// A setting of Chromium's that takes a flag, and so is open to an app that ships it, but not to a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tuning {
    /// Each frame is decoded as soon as it is whole, as in cloud gaming.
    Asap,
    Flexfec,
}

impl Tuning {
    pub(crate) fn field_trials(self) -> &'static str {
        match self {
            Self::Asap => "WebRTC-ForcePlayoutDelay/min_ms:0,max_ms:0/",
            Self::Flexfec => "WebRTC-FlexFEC-03-Advertised/Enabled/WebRTC-FlexFEC-03/Enabled/",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Contender {
    name: String,
    pub(crate) sender: Product,
    pub(crate) viewer: Product,
    pub(crate) tunings: Vec<Tuning>,
}

impl Contender {
    /// Whether it is Chromium at both ends.
    pub(crate) fn is_baseline(&self) -> bool {
        self.sender != Product::Vtrate
    }

    pub(crate) fn needs_chromium(&self) -> bool {
        self.viewer != Product::Vtrate
    }
}

impl FromStr for Contender {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let mut parts = name.split('+');
        let both = |codec| [Product::Chromium(codec); 2];
        let [sender, viewer] = match parts.next().unwrap_or_default() {
            "vtrate" => [Product::Vtrate; 2],
            "vtrate-to-chromium" => [Product::Vtrate, Product::Chromium(PageCodec::H264)],
            "chromium-h264" => both(PageCodec::H264),
            "chromium-vp8" => both(PageCodec::Vp8),
            "chromium-vp9" => both(PageCodec::Vp9),
            "chromium-av1" => both(PageCodec::Av1),
            _ => {
                bail!("it is not vtrate, vtrate-to-chromium, or chromium-h264, -vp8, -vp9 or -av1")
            }
        };
        let tuning = |part| match part {
            "asap" => Ok(Tuning::Asap),
            "flexfec" => Ok(Tuning::Flexfec),
            _ => bail!("{part:?} is neither asap nor flexfec"),
        };
        let contender = Self {
            name: name.to_owned(),
            sender,
            viewer,
            tunings: parts.map(tuning).collect::<Result<_>>()?,
        };
        ensure!(
            contender.needs_chromium() || contender.tunings.is_empty(),
            "what follows + is for Chromium"
        );
        Ok(contender)
    }
}

impl TryFrom<String> for Contender {
    type Error = Error;

    fn try_from(name: String) -> Result<Self> {
        name.parse()
    }
}

impl From<Contender> for String {
    fn from(contender: Contender) -> Self {
        contender.name
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name)
    }
}
