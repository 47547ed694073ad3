//! An outside program that cannot outlive its test.

use std::fs;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

/// It runs in the network namespace of the thread that starts it, and stops when dropped.
pub struct Program {
    child: Child,
    /// Its working folder, which also holds its output.
    folder: TempDir,
}

impl Program {
    /// Runs a command line, split at white space. `_` stands for a space inside a `"quoted_word"`.
    pub fn start(line: &str) -> Self {
        let word = |word: &str| match word.strip_prefix('"') {
            Some(quoted) => quoted.trim_end_matches('"').replace('_', " "),
            None => word.to_owned(),
        };
        let words: Vec<_> = line.split_whitespace().map(word).collect();
        let installed =
            |path| std::env::split_paths(&path).any(|folder| folder.join(&words[0]).exists());
        assert!(
            std::env::var_os("PATH").is_some_and(installed),
            "{} is not installed",
            words[0]
        );

        let folder = TempDir::new().unwrap();
        let [output, errors] =
            ["stdout", "stderr"].map(|name| fs::File::create(folder.path().join(name)).unwrap());
        let mut command = Command::new("timeout");
        command
            .args([
                "--foreground",
                "--signal=INT",
                "--kill-after=10",
                "180",
                "stdbuf",
                "-oL",
            ])
            .args(words);
        command
            .env("SDL_VIDEODRIVER", "dummy")
            .env("SDL_AUDIODRIVER", "dummy");
        command
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(output)
            .stderr(errors);
        let child = command.spawn().unwrap();
        Self { child, folder }
    }

    /// A file that it has written so far.
    pub fn file(&self, name: &str) -> Vec<u8> {
        fs::read(self.folder.path().join(name)).unwrap_or_default()
    }

    /// All that it has printed so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&[self.file("stdout"), self.file("stderr")].concat()).into_owned()
    }

    /// Whether it has ended by itself.
    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Interrupts it as Ctrl-C would, and waits.
    pub fn stop(&mut self) {
        if !self.has_ended() {
            kill(Pid::from_raw(self.child.id() as i32), Signal::SIGINT).unwrap();
            self.child.wait().unwrap();
        }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            println!(
                "--- the end of a program's output:\n{}",
                lines[lines.len().saturating_sub(20)..].join("\n")
            );
        }
        self.stop();
    }
}
