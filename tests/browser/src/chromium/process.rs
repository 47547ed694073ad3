//! Chromium's processes, which cannot outlive their owner.

use std::env;
use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use anyhow::{Context, Result};
use tempfile::TempDir;

/// Names the program, if it is not on `PATH` under one of `NAMES`.
const SETTING: &str = "VTRATE_CHROMIUM";
const NAMES: [&str; 3] = ["chromium", "chromium-browser", "google-chrome"];
/// DevTools reads descriptor 3 and writes 4. Chromium also ends by itself when they close.
const WITH_PIPES: &str = r#"exec "$@" 3<&0 4>&1 </dev/null >&2"#;
const LOG: &str = "log";

pub(super) struct Process {
    child: Child,
    /// Its profile, its temporary files and its log.
    folder: TempDir,
}

impl Process {
    pub(super) fn start(flags: &[OsString]) -> Result<(Self, ChildStdin, ChildStdout)> {
        let folder = TempDir::with_prefix("chromium")?;
        let mut profile = OsString::from("--user-data-dir=");
        profile.push(folder.path().join("profile"));
        let mut command = Command::new("sh");
        command.args(["-c", WITH_PIPES, "sh"]).arg(find()?);
        command.args(flags).arg(profile);
        command.args(is_root().then_some("--no-sandbox"));
        for variable in ["TMPDIR", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"] {
            command.env(variable, folder.path());
        }
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        command.stderr(File::create(folder.path().join(LOG))?);
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut child = command.spawn().context("cannot start Chromium")?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (input, output) = pipes.expect("both are piped");
        Ok((Self { child, folder }, input, output))
    }

    pub(super) fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub(super) fn log(&self) -> String {
        let log = fs::read(self.folder().join(LOG)).unwrap_or_default();
        String::from_utf8_lossy(&log).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // The leader has not been waited for, so the group's id is still its own.
        #[cfg(target_os = "linux")]
        let _ = nix::sys::signal::killpg(
            nix::unistd::Pid::from_raw(self.child.id() as i32),
            nix::sys::signal::SIGKILL,
        );
        let _ = self.child.wait();
    }
}

fn find() -> Result<PathBuf> {
    let on_path = |name: &Path| {
        let folders = env::var_os("PATH")?;
        let mut places = env::split_paths(&folders).map(|folder| folder.join(name));
        places.find(|place| place.is_file())
    };
    match env::var_os(SETTING).map(PathBuf::from) {
        Some(name) => on_path(&name)
            .or_else(|| name.canonicalize().ok())
            .with_context(|| format!("{SETTING} names {}, which is not there", name.display())),
        None => (NAMES.iter().find_map(|name| on_path(name.as_ref())))
            .with_context(|| format!("Chromium is not on PATH: install it, or set {SETTING}")),
    }
}

#[cfg(unix)]
fn is_root() -> bool {
    use std::os::unix::fs::MetadataExt;
    fs::metadata("/proc/self").is_ok_and(|process| process.uid() == 0)
}

#[cfg(not(unix))]
fn is_root() -> bool {
    false
}
