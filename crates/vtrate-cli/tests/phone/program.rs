//! A program that takes commands on stdin, and cannot outlive its test.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;
use vtrate_tests::real_time::{Watcher, until};

use crate::sound;

/// A small moving picture, and the tone.
pub(crate) const MEDIA: &str =
    "--video camera.y4m --out seen.y4m --audio tone --audio-out heard.wav";

pub(crate) struct Program {
    child: Child,
    /// Its working folder, which also holds its log.
    folder: TempDir,
    /// How much of the log [`Self::says`] has passed.
    read: usize,
}

impl Program {
    pub(crate) fn start(folder: TempDir, command: &mut Command) -> Self {
        let log = File::create(folder.path().join("log")).unwrap();
        command.current_dir(&folder).stdin(Stdio::piped());
        let child = command.stdout(log.try_clone().unwrap()).stderr(log).spawn();
        let child = child.unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let read = 0;
        Self {
            child,
            folder,
            read,
        }
    }

    /// `vtrate phone`, on a free port unless `flags` name one. The file `password` holds [`PASSWORD`].
    pub(crate) fn phone(flags: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("password"), format!("{PASSWORD}\n")).unwrap();
        fs::write(folder.path().join("camera.y4m"), camera((176, 144), 32)).unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_vtrate"));
        command.args(["phone", "--json", "result.json"]);
        for (flag, usual) in [("--listen", "127.0.0.1:0"), ("--duration", "170s")] {
            if !flags.contains(flag) {
                command.args([flag, usual]);
            }
        }
        Self::start(folder, command.args(flags.split_whitespace()))
    }

    /// A phone that waits for a call, and where.
    pub(crate) fn answering(flags: &str) -> (Self, SocketAddr) {
        let mut phone = Self::phone(flags);
        let address = phone.address();
        (phone, address)
    }

    pub(crate) fn address(&mut self) -> SocketAddr {
        let rest = self.says("listening on ");
        rest.split([',', ' ']).next().unwrap().parse().unwrap()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn file(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    pub(crate) fn log(&self) -> String {
        self.file("log")
    }

    /// Waits for `words` after those of the last wait, and returns the rest of their line.
    #[track_caller]
    pub(crate) fn says(&mut self, words: &str) -> String {
        let mut rest = None;
        until(|| {
            let (ended, log) = (self.has_ended(), self.log());
            let start = log[self.read..]
                .find(words)
                .map(|it| self.read + it + words.len());
            if let Some((start, (line, _))) =
                start.and_then(|it| Some((it, log[it..].split_once('\n')?)))
            {
                (self.read, rest) = (start, Some(line.to_owned()));
            }
            assert!(
                rest.is_some() || !ended,
                "it ended and never said {words:?}"
            );
            rest.is_some()
        });
        rest.unwrap()
    }

    pub(crate) fn enter(&mut self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    /// Returns once it has read all but a pipe's worth.
    pub(crate) fn feed(&mut self, data: &[u8]) {
        self.child.stdin.as_ref().unwrap().write_all(data).unwrap();
    }

    pub(crate) fn end_input(&mut self) {
        self.child.stdin = None;
    }

    /// Waits for ten pictures from now on that each differ from the one before.
    #[track_caller]
    pub(crate) fn sees(&self) {
        let path = self.path("seen.y4m");
        // An empty one may be the phone's trial of whether it can write there.
        until(|| fs::metadata(&path).is_ok_and(|file| file.len() > 0));
        let so_far = fs::read(&path).unwrap_or_default();
        let so_far = so_far.windows(6).filter(|it| it == b"FRAME\n").count();
        Watcher::new(path).lets_pass(so_far).sees(10);
    }

    #[track_caller]
    pub(crate) fn hears(&self, hertz: f64) {
        sound::hears(&self.path("heard.wav"), hertz);
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// As Ctrl-C would.
    pub(crate) fn interrupt(&mut self) {
        if !self.has_ended() {
            kill(Pid::from_raw(self.child.id() as i32), Signal::SIGINT).unwrap();
        }
    }

    /// Waits for a good end for the reason `ended`, and returns the JSON.
    #[track_caller]
    pub(crate) fn ends(&mut self, ended: &str) -> Value {
        self.exits(0, ended)
    }

    /// Waits for a failure whose last line holds `cause`.
    #[track_caller]
    pub(crate) fn fails(&mut self, ended: &str, cause: &str) {
        self.exits(1, ended);
        let log = self.log();
        assert!(log.lines().last().unwrap().contains(cause), "{log}");
    }

    #[track_caller]
    pub(crate) fn fails_in_one_line(&mut self, ended: &str, cause: &str) {
        self.fails(ended, cause);
        assert_eq!(self.log().lines().count(), 1);
    }

    #[track_caller]
    pub(crate) fn code(&mut self) -> Option<i32> {
        until(|| self.has_ended());
        self.child.wait().unwrap().code()
    }

    #[track_caller]
    fn exits(&mut self, code: i32, ended: &str) -> Value {
        assert_eq!(self.code(), Some(code));
        let result: Value = serde_json::from_str(&self.file("result.json")).unwrap();
        assert_eq!(result["ended"], ended);
        result
    }
}

pub(crate) const PASSWORD: &str = "open sesame 7";

impl Drop for Program {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines = Vec::from_iter(log.lines().filter(|it| !it.contains("/100")));
            let last = lines[lines.len().saturating_sub(40)..].join("\n");
            println!("--- the end of a program's output:\n{last}");
        }
        // An outside program runs under `timeout`, which must live to end it.
        self.interrupt();
        for _ in 0..250 {
            if !self.has_ended() {
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
        }
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// Bars that move at 15 frames a second, and may be looped after each 32.
pub(crate) fn camera((width, height): (usize, usize), frames: usize) -> Vec<u8> {
    let mut file = format!("YUV4MPEG2 W{width} H{height} F15:1 Ip C420jpeg\n").into_bytes();
    let mut random = fastrand::Rng::with_seed(1);
    for frame in 0..frames {
        file.extend(b"FRAME\n");
        file.extend((0..width * height).map(|it| ((it % width + frame * 2) % 64 * 3 + 30) as u8));
        // Noise keeps the rate up, of which a phone may ask for a fraction.
        let end = file.len();
        random.fill(&mut file[end - width * 4..]);
        file.resize(file.len() + width * height / 2, 128);
    }
    file
}
