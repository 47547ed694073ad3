//! A server that cannot outlive its test.

use std::cell::RefCell;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;
use vtrate_tests::real_time::until;

use crate::http::{Request, Response};

pub(crate) const TOKEN: &str = "open+sesame/7";

pub(crate) struct Server {
    pub(crate) child: RefCell<Child>,
    /// Its working folder, which also holds its log.
    folder: TempDir,
    /// The page's, as printed.
    pub(crate) url: String,
    pub(crate) address: SocketAddr,
    pub(crate) token: String,
}

/// `vtrate serve` with the words of `flags`, and no token from outside.
pub(crate) fn command(flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vtrate"));
    command.arg("serve").args(flags.split_whitespace());
    command.args(
        ["--duration", "170s"]
            .iter()
            .filter(|_| !flags.contains("--duration")),
    );
    command.env_remove("VTRATE_TOKEN").stdin(Stdio::piped());
    command
}

impl Server {
    /// On a free port, with [`TOKEN`].
    pub(crate) fn start(flags: &str) -> Self {
        let mut command = command(flags);
        Self::run(
            command
                .args(["--listen", "127.0.0.1:0"])
                .env("VTRATE_TOKEN", TOKEN),
        )
    }

    pub(crate) fn run(command: &mut Command) -> Self {
        Self::spawn(command).ready()
    }

    pub(crate) fn spawn(command: &mut Command) -> Self {
        let folder = TempDir::new().unwrap();
        let log = File::create(folder.path().join("log")).unwrap();
        command.args(["--json", "result.json"]).current_dir(&folder);
        let child = command.stdout(log.try_clone().unwrap()).stderr(log).spawn();
        Self {
            child: child.unwrap().into(),
            folder,
            url: String::new(),
            address: ([127, 0, 0, 1], 0).into(),
            token: String::new(),
        }
    }

    /// Waits for the URL.
    pub(crate) fn ready(mut self) -> Self {
        self.says("bearer token\n");
        let log = self.log();
        let url = log.split_whitespace().find(|it| it.starts_with("http://"));
        self.url = url.unwrap().into();
        self.address = self.url.split('/').nth(2).unwrap().parse().unwrap();
        self.token = self.url.split("#token=").nth(1).unwrap_or(TOKEN).into();
        self
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("log")).unwrap()).into_owned()
    }

    #[track_caller]
    pub(crate) fn says(&self, words: &str) {
        until(|| {
            let (ended, has_said) = (self.has_ended(), self.log().contains(words));
            assert!(has_said || !ended, "it ended and never said {words:?}");
            has_said
        });
    }

    /// One with the token.
    pub(crate) fn request(&self, method: &str, path: &str) -> Request {
        let request = Request::new(self.address, method, path);
        request.header("Authorization", &format!("Bearer {}", self.token))
    }

    pub(crate) fn offer(&self, path: &str, sdp: &str) -> Response {
        self.request("POST", path)
            .body("application/sdp", sdp)
            .send()
    }

    fn has_ended(&self) -> bool {
        self.child.borrow_mut().try_wait().unwrap().is_some()
    }

    /// As Ctrl-C would.
    pub(crate) fn signal(&self) {
        kill(
            Pid::from_raw(self.child.borrow().id() as i32),
            Signal::SIGINT,
        )
        .unwrap();
    }

    /// Ends it, and returns the JSON.
    #[track_caller]
    pub(crate) fn interrupt(&self) -> Value {
        self.signal();
        self.exits(0)
    }

    #[track_caller]
    pub(crate) fn exits(&self, code: i32) -> Value {
        until(|| self.has_ended());
        assert_eq!(self.child.borrow_mut().wait().unwrap().code(), Some(code));
        serde_json::from_slice(&fs::read(self.path("result.json")).unwrap()).unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("--- the server's output:\n{}", self.log());
        }
        let _ = self
            .child
            .get_mut()
            .kill()
            .and_then(|()| self.child.get_mut().wait());
    }
}
