//! Processes that run in real time, and the files that they leave.

use std::fs::{self, File};
use std::io::Read;
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU16, Ordering};

use serde_json::Value;
use vtrate_media::{Picture, Source, Video, Y4mWriter, psnr_db, scale};
use vtrate_sim::Scenario;
pub(crate) use vtrate_tests::real_time::{Watcher, take_priority, until};
use vtrate_units::{FrameRate, Resolution, mbps, millis, percent, secs};

use crate::support::vtrate;

/// Addresses on 127.0.0.1, each with a free port above it, below the range that the system draws from.
pub(crate) fn addresses<const N: usize>() -> [SocketAddr; N] {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 100) as u16 * 200;
    let is_free = |port| UdpSocket::bind(("127.0.0.1", port)).is_ok();
    let ports = std::iter::repeat_with(|| first + TAKEN.fetch_add(2, Ordering::Relaxed));
    let mut ports = ports.filter(|port| is_free(*port) && is_free(port + 1));
    [(); N].map(|()| ([127, 0, 0, 1], ports.next().unwrap()).into())
}

/// A program with its stderr in a file. It is ended if the test fails first.
pub(crate) struct Running {
    pub(crate) child: Child,
    log: tempfile::NamedTempFile,
}

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let child = command.stderr(log.reopen().unwrap()).spawn();
        Self {
            child: child.expect("the program is installed"),
            log,
        }
    }

    /// `vtrate`, with its JSON on stdout.
    pub(crate) fn vtrate(folder: impl AsRef<Path>, line: &str) -> Self {
        Self::start(vtrate(folder, line).args(["--json", "-"]))
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    #[track_caller]
    pub(crate) fn once_it_says(mut self, text: &str) -> Self {
        until(|| self.log().contains(text) || self.child.try_wait().unwrap().is_some());
        assert!(self.log().contains(text), "{}", self.log());
        self
    }

    /// Presses Ctrl-C.
    pub(crate) fn interrupt(&mut self) -> &mut Self {
        let kill = format!("kill -INT {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        self
    }

    #[track_caller]
    pub(crate) fn succeed(&mut self) {
        until(|| self.child.try_wait().unwrap().is_some());
        assert!(self.child.wait().unwrap().success(), "{}", self.log());
    }

    #[track_caller]
    pub(crate) fn result(&mut self) -> Figures {
        self.succeed();
        let mut json = Vec::new();
        self.child
            .stdout
            .take()
            .unwrap()
            .read_to_end(&mut json)
            .unwrap();
        println!("{}", self.log());
        Figures(serde_json::from_slice(&json).unwrap())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub(crate) struct Figures(pub(crate) Value);

impl Figures {
    /// The number at a path such as `steps/0/drain_s`.
    #[track_caller]
    pub(crate) fn at(&self, path: &str) -> f64 {
        let number = self.0.pointer(&format!("/{path}")).and_then(Value::as_f64);
        number.unwrap_or_else(|| panic!("no number at {path} in {}", self.0))
    }
}

/// Writes two seconds of the pattern at 175x143 and 30000/1001 as `odd.y4m`.
pub(crate) fn odd_video(folder: &Path) -> PathBuf {
    let (path, ntsc) = (
        folder.join("odd.y4m"),
        FrameRate::new(30_000, 1001).unwrap(),
    );
    let size = Resolution::new(175, 143);
    let mut writer = Y4mWriter::new(File::create(&path).unwrap(), size, ntsc).unwrap();
    for picture in pictures(Video::Pattern.open().unwrap()).take(60) {
        writer.write(&scale(&picture, size).unwrap()).unwrap();
    }
    path
}

/// Opens a Y4M file, which fails if it is cut.
pub(crate) fn recording(path: PathBuf) -> Source {
    Video::File(path).open_once().unwrap()
}

pub(crate) fn pictures(mut source: Source) -> impl Iterator<Item = Picture> {
    std::iter::from_fn(move || source.next_picture().unwrap())
}

/// The PSNR of a recording's last picture against the likest of the first 300 of `video`.
pub(crate) fn likeness(seen: Source, video: Video) -> f64 {
    let last = pictures(seen).last().unwrap();
    let scores = pictures(video.open().unwrap())
        .take(300)
        .map(|source| psnr_db(&source, &last));
    scores.fold(0.0, f64::max)
}

/// Starts one end of a call and waits until it listens.
pub(crate) fn end(folder: impl AsRef<Path>, flags: &str) -> Running {
    Running::vtrate(folder, &format!("call {flags}")).once_it_says("Call from")
}

pub(crate) fn lossy() -> Scenario {
    Scenario::link(mbps(2.0))
        .rtt(millis(100))
        .loss(percent(5.0))
        .lasting(secs(6))
}
