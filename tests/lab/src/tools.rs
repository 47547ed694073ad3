//! Outside programs and data.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use vtrate_units::{DataSize, TimeDelta, bytes, secs_f};

/// A file among the public clips and captures that `VTRATE_DATA` points at.
pub fn data(name: &str) -> PathBuf {
    let folder = std::env::var_os("VTRATE_DATA").expect("VTRATE_DATA is set");
    std::path::absolute(folder).unwrap().join(name)
}

/// Feeds `input` to a command that must succeed, and returns its stdout.
pub fn output_of(command: &mut Command, input: &[u8]) -> Vec<u8> {
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command
        .spawn()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {stderr}");
    output.stdout
}

/// ffmpeg on one thread, with the words of `line` as its first arguments.
pub(crate) fn ffmpeg(line: &str) -> Command {
    let mut command = Command::new("ffmpeg");
    command.args("-v error -y -filter_threads 1 -threads 1".split(' '));
    command.args(line.split_whitespace());
    command
}

/// What a program used.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// User and system time.
    pub cpu: TimeDelta,
    /// The peak of resident memory.
    pub memory: DataSize,
}

impl Cost {
    /// Runs `command` under GNU time, and returns its stdout too.
    pub fn of(command: &Command) -> (Self, String) {
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut timed = Command::new("time");
        timed.args(["-f", "%U %S %M", "-o"]).arg(log.path());
        let output = output_of(
            timed.arg(command.get_program()).args(command.get_args()),
            &[],
        );
        let log = std::fs::read_to_string(log).unwrap();
        let figures: Vec<f64> = log
            .split_whitespace()
            .map(|it| it.parse().unwrap())
            .collect();
        let cost = Self {
            cpu: secs_f(figures[0] + figures[1]),
            memory: bytes(figures[2] as usize * 1024),
        };
        (cost, String::from_utf8_lossy(&output).into_owned())
    }
}

impl std::fmt::Display for Cost {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{:.2} s of CPU, {:.1} MB",
            self.cpu.secs(),
            self.memory.bytes() as f64 / 1e6
        )
    }
}
