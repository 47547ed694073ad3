//! The DevTools protocol over a pair of pipes: JSON messages that each end in a zero byte.

use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdin, ChildStdout};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use vtrate::units::TimeDelta;

const ENDED: &str = "Chromium has ended";

pub(super) struct DevTools {
    commands: ChildStdin,
    /// At most one for each command. Events are dropped.
    replies: Receiver<Value>,
    last_id: u64,
    /// The tab that commands go to. Without one they go to the browser.
    pub(super) tab: Option<Value>,
}

impl DevTools {
    pub(super) fn new(commands: ChildStdin, output: ChildStdout) -> Self {
        let (queue, replies) = mpsc::channel();
        thread::spawn(move || {
            let texts = BufReader::new(output).split(0).map_while(Result::ok);
            texts
                .filter_map(|text| serde_json::from_slice::<Value>(&text).ok())
                .filter(|message| message.get("id").is_some())
                .try_for_each(|reply| queue.send(reply))
        });
        Self {
            commands,
            replies,
            last_id: 0,
            tab: None,
        }
    }

    pub(super) fn call(&mut self, method: &str, params: Value, limit: TimeDelta) -> Result<Value> {
        self.last_id += 1;
        let mut command = json!({"id": self.last_id, "method": method, "params": params});
        if let Some(tab) = &self.tab {
            command["sessionId"] = tab.clone();
        }
        let written = self.commands.write_all(format!("{command}\0").as_bytes());
        written.context(ENDED)?;
        let deadline = Instant::now() + Duration::from(limit);
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            match self.replies.recv_timeout(left) {
                // The reply to a command that ran out of time.
                Ok(reply) if reply["id"] != self.last_id => {}
                Ok(mut reply) => match reply["error"]["message"].as_str() {
                    Some(cause) => bail!("Chromium refused {method}: {cause}"),
                    None => return Ok(reply["result"].take()),
                },
                Err(RecvTimeoutError::Timeout) => bail!("{method} took over {limit}"),
                Err(RecvTimeoutError::Disconnected) => bail!(ENDED),
            }
        }
    }
}
