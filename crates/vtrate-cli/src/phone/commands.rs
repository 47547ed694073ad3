//! What the user types during a call.

use std::io::{self, BufRead, IsTerminal, Read};
use std::str::FromStr;
use std::time::Duration;

use tokio::sync::mpsc;
use vtrate::{DtmfDigit, MediaKind};
use vtrate_media::{Sound, Video};

use crate::call::EndFlags;

/// A longer line is read as several.
const MAX_LINE: u64 = 1024;
const BOTH: &[MediaKind] = &[MediaKind::Audio, MediaKind::Video];

#[derive(Debug, PartialEq)]
pub(super) enum Command {
    HangUp,
    Change(Change),
}

#[derive(Debug, PartialEq)]
pub(super) enum Change {
    Hold,
    Resume,
    AddVideo,
    EndVideo,
    Mute(&'static [MediaKind]),
    Unmute(&'static [MediaKind]),
    Press(Vec<DtmfDigit>),
}

impl FromStr for Command {
    type Err = String;

    fn from_str(line: &str) -> Result<Self, String> {
        let line = line.to_ascii_lowercase();
        let unknown = "the commands are hold, resume, video [off], mute [audio|video], \
                       unmute [audio|video], dtmf DIGITS and hangup";
        let streams = |words: &[&str]| match words {
            [] => Ok(BOTH),
            ["audio"] => Ok(&BOTH[..1]),
            ["video"] => Ok(&BOTH[1..]),
            _ => Err(unknown),
        };
        Ok(Self::Change(
            match &Vec::from_iter(line.split_whitespace())[..] {
                ["hangup"] => return Ok(Self::HangUp),
                ["hold"] => Change::Hold,
                ["resume"] => Change::Resume,
                ["video"] | ["video", "on"] => Change::AddVideo,
                ["video", "off"] => Change::EndVideo,
                ["mute", rest @ ..] => Change::Mute(streams(rest)?),
                ["unmute", rest @ ..] => Change::Unmute(streams(rest)?),
                ["dtmf", keys] => {
                    let digits = keys
                        .chars()
                        .map(DtmfDigit::try_from)
                        .collect::<Result<_, _>>();
                    Change::Press(digits.map_err(|error| error.to_string())?)
                }
                _ => return Err(unknown.into()),
            },
        ))
    }
}

/// The lines of stdin that are not empty, unless it carries media.
pub(super) fn listen(flags: &EndFlags) -> mpsc::Receiver<String> {
    let (queue, lines) = mpsc::channel(1);
    if flags.call.video != Some(Video::Stdin) && flags.audio.audio != Some(Sound::Stdin) {
        // Never joined: a read from stdin cannot be interrupted.
        std::thread::spawn(move || read(&queue));
    }
    lines
}

fn read(queue: &mpsc::Sender<String>) {
    // A phone in a shell's background would be stopped for reading. This makes that an error.
    #[cfg(unix)]
    let _ = nix::sys::signal::SigSet::from(nix::sys::signal::SIGTTIN).thread_block();
    loop {
        let mut line = Vec::new();
        let read = io::stdin()
            .lock()
            .take(MAX_LINE)
            .read_until(b'\n', &mut line);
        match read {
            // It may yet come to the foreground.
            Err(_) if io::stdin().is_terminal() => std::thread::sleep(Duration::from_secs(1)),
            Ok(0) | Err(_) => return,
            Ok(_) if line.trim_ascii().is_empty() => {}
            Ok(_) => {
                if (queue.blocking_send(String::from_utf8_lossy(&line).into())).is_err() {
                    return;
                }
            }
        }
    }
}
