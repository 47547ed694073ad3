//! A headless Chromium with one tab.

mod devtools;
mod process;

use std::ffi::OsString;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use vtrate::units::TimeDelta;

use self::devtools::DevTools;
use self::process::Process;
use crate::PATIENCE;

const FLAGS: [&str; 15] = [
    "--headless",
    "--remote-debugging-pipe",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-gpu",
    "--disable-extensions",
    "--disable-background-networking",
    "--disable-component-update",
    // A tab that nobody looks at must run as one in front does.
    "--disable-background-timer-throttling",
    "--disable-renderer-backgrounding",
    "--autoplay-policy=no-user-gesture-required",
    // A camera, a microphone that beeps, and leave to use them.
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
    // Candidates on 127.0.0.1, by number.
    "--allow-loopback-in-peer-connection",
    "--disable-features=WebRtcHideLocalIpsWithMdns",
];

/// How to start a [`Chromium`].
#[derive(Clone, Debug, Default)]
pub struct ChromiumBuilder {
    flags: Vec<OsString>,
    field_trials: String,
}

impl ChromiumBuilder {
    /// Adds a flag to the command line.
    pub fn flag(mut self, flag: impl Into<OsString>) -> Self {
        self.flags.push(flag.into());
        self
    }

    /// Adds a field trial, as `Name/Group/`.
    pub fn field_trial(mut self, trial: &str) -> Self {
        self.field_trials.extend([trial.trim_end_matches('/'), "/"]);
        self
    }

    /// Plays a Y4M file in a loop as the camera.
    pub fn camera(self, y4m: impl AsRef<Path>) -> Self {
        let mut flag = OsString::from("--use-file-for-fake-video-capture=");
        flag.push(y4m.as_ref());
        self.flag(flag)
    }

    /// Starts it on an empty page that may use the camera. The thread must be [isolated](crate::isolated).
    pub fn start(mut self) -> Result<Chromium> {
        crate::namespace::ensure_isolated()?;
        if !self.field_trials.is_empty() {
            let trials = format!("--force-fieldtrials={}", self.field_trials);
            self.flags.push(trials.into());
        }
        let flags = FLAGS.map(OsString::from).into_iter().chain(self.flags);
        let (process, commands, output) = Process::start(&Vec::from_iter(flags))?;
        let mut devtools = DevTools::new(commands, output);
        let tab = open_tab(&mut devtools)
            .with_context(|| format!("Chromium did not start, and printed {:?}", process.log()))?;
        devtools.tab = Some(tab);
        // Unlike about:blank, a file is a secure context.
        let page = process.folder().join("empty.html");
        fs::write(&page, "<!doctype html><title>vtrate</title><body>")?;
        let browser = Chromium {
            devtools: Mutex::new(devtools),
            process,
        };
        browser.open(&format!("file://{}", page.display()))?;
        Ok(browser)
    }
}

fn open_tab(devtools: &mut DevTools) -> Result<Value> {
    let mut call = |method, params| devtools.call(method, params, PATIENCE * 2.0);
    let tab = call("Target.createTarget", json!({"url": "about:blank"}))?;
    let attach = json!({"targetId": tab["targetId"], "flatten": true});
    Ok(call("Target.attachToTarget", attach)?["sessionId"].take())
}

/// A headless Chromium with one tab, which ends when this is dropped.
///
/// It is the program that `VTRATE_CHROMIUM` names, or else the one on `PATH`.
pub struct Chromium {
    devtools: Mutex<DevTools>,
    process: Process,
}

impl Chromium {
    /// With a camera and a microphone of Chromium's own making.
    pub fn builder() -> ChromiumBuilder {
        ChromiumBuilder::default()
    }

    /// Goes to `url`, and waits until it has loaded.
    pub fn open(&self, url: &str) -> Result<()> {
        let reply = self.command("Page.navigate", json!({"url": url}))?;
        if let Some(cause) = reply["errorText"].as_str() {
            bail!("cannot open {url}: {cause}");
        }
        self.wait_for("document.readyState == 'complete'")
    }

    /// Runs the body of an async function, and gives what it returns. What it throws is an error.
    pub fn evaluate(&self, body: &str) -> Result<Value> {
        self.evaluate_within(PATIENCE, body)
    }

    /// As [`Self::evaluate`], with another limit than 30 s.
    pub fn evaluate_within(&self, limit: TimeDelta, body: &str) -> Result<Value> {
        let params = json!({
            "expression": format!("(async () => {{ {body}\n}})()"),
            "awaitPromise": true,
            "returnByValue": true,
            "userGesture": true,
        });
        let mut reply = self.call("Runtime.evaluate", params, limit)?;
        if let Some(details) = reply.get("exceptionDetails") {
            match details["exception"]["description"].as_str() {
                Some(text) => bail!("the page threw {text}"),
                None => bail!("the page threw {}", details["exception"]["value"]),
            }
        }
        Ok(reply["result"]["value"].take())
    }

    /// Waits for up to 30 s until an expression, which may use `await`, is truthy.
    pub fn wait_for(&self, condition: &str) -> Result<()> {
        let deadline = Instant::now() + Duration::from(PATIENCE);
        while self.evaluate(&format!("return !!({condition})"))? != true {
            ensure!(
                Instant::now() < deadline,
                "not within {PATIENCE}: {condition}"
            );
            thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    /// Sets the size of the page in CSS pixels.
    pub fn set_viewport(&self, width: u32, height: u32) -> Result<()> {
        let size =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.command("Emulation.setDeviceMetricsOverride", size)
            .map(drop)
    }

    /// What the viewport shows, as PNG.
    pub fn screenshot(&self) -> Result<Vec<u8>> {
        let reply = self.command("Page.captureScreenshot", json!({"format": "png"}))?;
        let data = reply["data"].as_str().context("there is no screenshot")?;
        Ok(BASE64_STANDARD.decode(data)?)
    }

    /// Such as `Chrome/156.0.8078.159`.
    pub fn version(&self) -> Result<String> {
        let reply = self.command("Browser.getVersion", json!({}))?;
        Ok(reply["product"].as_str().unwrap_or_default().to_owned())
    }

    /// Sends any DevTools command to the tab, and gives its result.
    pub fn command(&self, method: &str, params: Value) -> Result<Value> {
        self.call(method, params, PATIENCE)
    }

    /// What it has printed so far. `--enable-logging=stderr` adds the console, and `--vmodule` libwebrtc.
    pub fn log(&self) -> String {
        self.process.log()
    }

    fn call(&self, method: &str, params: Value, limit: TimeDelta) -> Result<Value> {
        let mut devtools = self.devtools.lock().unwrap_or_else(PoisonError::into_inner);
        devtools.call(method, params, limit)
    }
}
