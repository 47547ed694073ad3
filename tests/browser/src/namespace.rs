//! A network namespace that has only `lo`, so that a browser can reach nothing else.

use std::env;
use std::ffi::OsString;
use std::process::{Command, ExitStatus};
use std::sync::{Mutex, PoisonError};
use std::thread;

use anyhow::{Context, Result, ensure};

/// Set in a process that [`isolate`] started.
const INSIDE: &str = "VTRATE_ISOLATED";
/// The capabilities that bring `lo` up are given up again, or Chromium's sandbox would inherit them.
const ENTRY: &str = r#"PATH=$PATH:/usr/sbin:/sbin ip link set lo up &&
    exec setpriv --ambient-caps=-all --inh-caps=-all "$@""#;

/// Where the work is done.
#[derive(Debug)]
pub enum Isolation {
    /// This thread is in the namespace, and so is all that it starts from now on.
    Entered,
    /// A copy of this program did the work in the namespace, and ended like this.
    Delegated(ExitStatus),
}

/// Moves this thread into a new namespace. Without the right to, it needs a user namespace, which
/// only a new process can enter: it then runs this program there with `arguments`.
pub fn isolate(arguments: impl IntoIterator<Item = OsString>) -> Result<Isolation> {
    ensure!(cfg!(target_os = "linux"), "network namespaces need Linux");
    if env::var_os(INSIDE).is_some() {
        return ensure_isolated().map(|()| Isolation::Entered);
    }
    if unshare_network() {
        let up = Command::new("ip")
            .args(["link", "set", "lo", "up"])
            .status();
        ensure!(
            up.context("cannot run `ip`: install iproute2")?.success(),
            "cannot bring `lo` up"
        );
        return Ok(Isolation::Entered);
    }
    let in_namespace = || {
        let mut command = Command::new("unshare");
        command.args(["--map-current-user", "--net", "--keep-caps"]);
        command.args(["sh", "-c", ENTRY, "sh"]).env(INSIDE, "1");
        command
    };
    let trial = in_namespace().arg("true").output();
    let trial = trial.context("cannot run `unshare`: install util-linux")?;
    ensure!(
        trial.status.success(),
        "a network namespace takes root, or user namespaces and iproute2: {}",
        String::from_utf8_lossy(&trial.stderr).trim()
    );
    let mut copy = in_namespace();
    let status = copy.arg(env::current_exe()?).args(arguments).status()?;
    Ok(Isolation::Delegated(status))
}

/// Runs the whole body of a test in a namespace of its own, and one such test at a time.
///
/// # Panics
/// If the test fails, or there is no namespace to be had.
#[track_caller]
pub fn isolated(test: impl FnOnce() -> Result<()>) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let thread = thread::current();
    let name = thread.name().filter(|name| *name != "main");
    let name = name.expect("this is the thread of a test, which has the test's name");
    let arguments = [name, "--exact", "--include-ignored", "--nocapture"];
    let outcome = isolate(arguments.map(Into::into)).and_then(|isolation| match isolation {
        Isolation::Entered => test(),
        Isolation::Delegated(status) => {
            ensure!(status.success(), "it failed in its namespace: {status}");
            Ok(())
        }
    });
    if let Err(error) = outcome {
        panic!("{error:#}");
    }
}

#[cfg(target_os = "linux")]
fn unshare_network() -> bool {
    nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET).is_ok()
}

#[cfg(target_os = "linux")]
pub(crate) fn ensure_isolated() -> Result<()> {
    use nix::net::if_::InterfaceFlags as Flags;

    for interface in nix::ifaddrs::getifaddrs()? {
        ensure!(
            interface.flags & (Flags::IFF_UP | Flags::IFF_LOOPBACK) != Flags::IFF_UP,
            "this thread can reach a network through {}: call `isolated` first",
            interface.interface_name
        );
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn unshare_network() -> bool {
    false
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn ensure_isolated() -> Result<()> {
    anyhow::bail!("network namespaces need Linux")
}
