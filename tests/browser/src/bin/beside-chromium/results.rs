//! The figures of every call so far, and their JSON file.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::contender::Contender;
use crate::load::Load;

/// Far more than the calls of a day take.
const MAX_FILE: u64 = 64 << 20;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Results {
    pub(crate) settings: Settings,
    pub(crate) calls: Vec<Call>,
}

/// What must be the same for calls to be compared.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Settings {
    /// `None` if no call needs it.
    pub(crate) chromium: Option<String>,
    pub(crate) video: String,
    pub(crate) size: String,
    pub(crate) grain: u8,
    pub(crate) duration: Option<String>,
    pub(crate) warm_up: String,
    pub(crate) max_rate: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Call {
    pub(crate) link: String,
    pub(crate) call: Contender,
    pub(crate) seed: u64,
    #[serde(flatten)]
    pub(crate) ending: Ending,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Ending {
    Figures(Figures),
    Error(String),
}

/// All but those of steps leave out the warm-up.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Figures {
    pub(crate) mean_age_ms: f64,
    pub(crate) p95_age_ms: f64,
    pub(crate) frozen_share: f64,
    pub(crate) psnr_all_db: f64,
    pub(crate) psnr_shown_db: Option<f64>,
    pub(crate) pictures_per_s: f64,
    /// Pictures whose number could not be read.
    pub(crate) unreadable: usize,
    /// The least width of a picture.
    pub(crate) narrowest: Option<u32>,
    /// What crossed the bottleneck, with IP and UDP headers.
    pub(crate) wire_kbps: f64,
    /// `None` if the link has no such step, or the call never got there.
    pub(crate) drain_s: Option<f64>,
    pub(crate) regain_s: Option<f64>,
    pub(crate) short_of_cpu: bool,
    pub(crate) load: Load,
}

impl Call {
    pub(crate) fn figures(&self) -> Option<&Figures> {
        match &self.ending {
            Ending::Figures(figures) => Some(figures),
            Ending::Error(_) => None,
        }
    }
}

impl Results {
    /// Takes over the calls of a file that has the same settings.
    pub(crate) fn resume(&mut self, path: &Path) -> Result<()> {
        let read = || -> Result<Self> {
            ensure!(fs::metadata(path)?.len() <= MAX_FILE, "it is over 64 MiB");
            let earlier: Self = serde_json::from_slice(&fs::read(path)?)?;
            ensure!(
                earlier.settings == self.settings,
                "its settings are {}, not {}",
                serde_json::to_string(&earlier.settings)?,
                serde_json::to_string(&self.settings)?
            );
            Ok(earlier)
        };
        *self = read().with_context(|| format!("cannot resume {}", path.display()))?;
        Ok(())
    }

    /// Replaces the file in one step, so that a stop never leaves half of one.
    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        let write = || -> Result<()> {
            let draft = path.with_added_extension("part");
            fs::write(&draft, serde_json::to_string_pretty(self)? + "\n")?;
            Ok(fs::rename(draft, path)?)
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }

    pub(crate) fn of<'a>(
        &'a self,
        link: &'a str,
        who: &'a Contender,
    ) -> impl Iterator<Item = &'a Call> {
        (self.calls.iter()).filter(move |call| call.link == link && call.call == *who)
    }
}
