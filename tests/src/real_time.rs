//! For tests of processes that run in real time.
//!
//! A plain test waits for what it wants to see, and so passes on a busy machine. A test of rates or
//! delays in real time is `#[ignore]`d and calls [`take_priority`].

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use vtrate_media::{Picture, Video, Y4mReader, psnr_db};

/// Far longer than any step needs, so that a loaded machine does not fail a test.
const PATIENCE: Duration = Duration::from_secs(150);

/// Waits for `condition`.
#[track_caller]
pub fn until(condition: impl FnMut() -> bool) {
    within(PATIENCE, condition);
}

/// Waits for `condition`, which must hold before `limit` has passed.
#[track_caller]
pub fn within(limit: Duration, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < limit, "the condition never held");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Where the system allows it, runs this thread and what it starts ahead of other work. Figures in
/// real time then measure the call, not the machine's other load.
pub fn take_priority() {
    let thread = fs::read_link("/proc/thread-self").unwrap_or_default();
    let id = thread.file_name().unwrap_or_default();
    let _ = Command::new("chrt")
        .args(["--rr", "--pid", "1"])
        .arg(id)
        .output();
}

/// Follows a Y4M recording while a program writes it.
pub struct Watcher {
    path: PathBuf,
    reader: Option<Y4mReader<BufReader<Growing>>>,
    latest: Option<Picture>,
    start: Instant,
}

impl Watcher {
    /// Call this before the sender starts. The file need not be there yet.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().into(),
            reader: None,
            latest: None,
            start: Instant::now(),
        }
    }

    /// Waits for `count` more pictures, new or frozen. That is a time on the viewer's clock.
    pub fn lets_pass(&mut self, count: usize) -> &mut Self {
        (0..count).for_each(|_| self.latest = Some(self.read()));
        self
    }

    /// Waits for `count` more pictures that each differ from the one before.
    pub fn sees(&mut self, count: usize) -> &mut Self {
        for _ in 0..count {
            let before = self.latest.take();
            self.latest = std::iter::repeat_with(|| Some(self.read()))
                .find(|it| *it != before)
                .flatten();
        }
        self
    }

    /// Waits for a picture with a PSNR of at least `psnr` dB against one of `video`.
    pub fn sees_sharply(&mut self, video: &Video, psnr: f64) -> &mut Self {
        let (mut camera, mut taken) = (video.open().unwrap(), Vec::new());
        loop {
            let seen = self.sees(5).latest.clone().unwrap();
            // The sender cannot be ahead of the clock.
            let due = self.start.elapsed().as_secs_f64() * camera.frame_rate().per_second();
            taken.resize_with(due as usize + 1, || camera.next_picture().unwrap().unwrap());
            if taken
                .iter()
                .rev()
                .any(|source| psnr_db(source, &seen) >= psnr)
            {
                return self;
            }
        }
    }

    fn read(&mut self) -> Picture {
        assert!(
            self.start.elapsed() < PATIENCE,
            "{:?} never showed it",
            self.path
        );
        let reader = self.reader.get_or_insert_with(|| {
            until(|| self.path.exists());
            Y4mReader::new(BufReader::new(Growing(File::open(&self.path).unwrap()))).unwrap()
        });
        reader.next_picture().unwrap().unwrap()
    }
}

/// A file that has no end: a read waits for more.
struct Growing(File);

impl Read for Growing {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut read = Ok(0);
        until(|| {
            read = self.0.read(buffer);
            buffer.is_empty() || !matches!(read, Ok(0))
        });
        read
    }
}
