//! Calls with baresip and linphonec, and through Kamailio. See `docs/interop.md`.
//!
//! Each call has a network namespace of its own with only `lo`, which takes root.

mod baresip;
mod kamailio;
mod linphone;

use std::process::Command;
use std::{fs, thread};

use nix::sched::{CloneFlags, unshare};
use tempfile::TempDir;
use vtrate_tests::real_time::until;

use self::baresip::Baresip;
use self::linphone::Linphone;
use crate::program::{MEDIA, Program};
use crate::sound::{self, TONE};

const OUR_PORT: u16 = 5070;
const THEIR_PORT: u16 = 5080;
/// Unlike ours, so that an echo cannot pass for it.
const THEIR_TONE: f64 = 700.0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Caller {
    Vtrate,
    RealPhone,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Media {
    Plain,
    Srtp,
}

/// A phone that answers by itself, sends a moving picture and [`THEIR_TONE`], and records what it hears.
trait RealPhone {
    /// Its commands for these.
    const RESUME: &str;
    const HANG_UP: &str;

    fn start(media: Media) -> Self;
    fn command(&mut self, line: &str);
    fn dial(&mut self, uri: &str);
    fn hold(&mut self);
    fn press(&mut self, digit: char);
    /// Each of these waits for it to happen from now on.
    fn sees(&mut self);
    fn hears(&mut self, hertz: f64);
    fn gets(&mut self, digit: char);
}

/// Runs each case on a thread in a new namespace, which its sockets and programs share.
fn side_by_side<T: Send + std::fmt::Debug>(
    cases: impl IntoIterator<Item = T>,
    test: impl Fn(T) + Sync,
) {
    thread::scope(|scope| {
        for case in cases {
            let named = thread::Builder::new().name(format!("{case:?}"));
            let isolated = || {
                unshare(CloneFlags::CLONE_NEWNET).expect("making a network namespace takes root");
                let up = Command::new("ip")
                    .args(["link", "set", "lo", "up"])
                    .status();
                assert!(up.expect("iproute2 is installed").success());
                test(case);
            };
            named.spawn_scoped(scope, isolated).unwrap();
        }
    });
}

/// Starts an outside program that ends by itself if the test is killed.
fn outside(folder: TempDir, line: &str, port: u16) -> Program {
    let mut command = Command::new("timeout");
    command
        .args(["--kill-after=1", "170", "stdbuf", "-oL"])
        .args(line.split(' '));
    command.envs(["HOME", "TMPDIR"].map(|name| (name, folder.path())));
    command.env("DEBUG", "1");
    let mut program = Program::start(folder, &mut command);
    until(|| {
        assert!(!program.has_ended(), "{line}");
        let sockets = fs::read_to_string("/proc/thread-self/net/udp").unwrap();
        sockets.contains(&format!(":{port:04X} "))
    });
    program
}

/// Under a wildcard, so that the addresses in SDP and `Contact` are ones that it has worked out.
fn vtrate(flags: &str) -> Program {
    Program::phone(&format!("{MEDIA} --listen 0.0.0.0:{OUR_PORT} {flags}"))
}

fn connect<P: RealPhone>(caller: Caller, media: Media, flags: &str) -> (Program, P) {
    let mut theirs = P::start(media);
    let ours = match caller {
        Caller::Vtrate => {
            let srtp = if media == Media::Srtp { "--srtp" } else { "" };
            vtrate(&format!(
                "{srtp} {flags} --dial sip:phone@127.0.0.1:{THEIR_PORT}"
            ))
        }
        Caller::RealPhone => {
            let mut ours = vtrate(flags);
            ours.address();
            theirs.dial(&format!("sip:vtrate@127.0.0.1:{OUR_PORT}"));
            ours
        }
    };
    (ours, theirs)
}

#[track_caller]
fn talk(ours: &mut Program, theirs: &mut impl RealPhone) {
    ours.sees();
    ours.hears(THEIR_TONE);
    theirs.hears(TONE);
    theirs.sees();
}

fn calls_and_is_called<P: RealPhone>() {
    let media = |caller| [(caller, Media::Plain), (caller, Media::Srtp)];
    let cases = [Caller::Vtrate, Caller::RealPhone].map(media).concat();
    side_by_side(cases, |(caller, media)| {
        let (mut ours, mut theirs) = connect::<P>(caller, media, "");
        talk(&mut ours, &mut theirs);
        ours.enter("dtmf 5");
        theirs.gets('5');
        theirs.press('7');
        ours.says("digit 7");
        let result = match caller {
            Caller::Vtrate => {
                theirs.command(P::HANG_UP);
                ours.ends("peer-hung-up")
            }
            Caller::RealPhone => {
                ours.interrupt();
                ours.ends("interrupt")
            }
        };
        assert!(result["received"]["frames_decoded"].as_u64() >= Some(10));
        assert_eq!(result["encrypted"], media == Media::Srtp);
        assert_eq!(result["audio"]["dtmf"], "7");
    });
}

fn holds_and_is_held<P: RealPhone>() {
    let cases = [
        (Caller::Vtrate, Media::Srtp),
        (Caller::RealPhone, Media::Plain),
    ];
    side_by_side(cases, |(caller, media)| {
        let (mut ours, mut theirs) = connect::<P>(caller, media, "");
        ours.sees();
        ours.enter("hold");
        ours.says("now on hold");
        ours.enter("resume");
        ours.says("now with voice and video");
        talk(&mut ours, &mut theirs);
        theirs.hold();
        ours.says("now held by the peer");
        theirs.command(P::RESUME);
        ours.says("now with voice and video");
        talk(&mut ours, &mut theirs);
    });
}

fn takes_video_later<P: RealPhone>() {
    side_by_side([Media::Plain, Media::Srtp], |media| {
        let (mut ours, mut theirs) = connect::<P>(Caller::Vtrate, media, "--voice-only");
        ours.says("now with voice only");
        ours.hears(THEIR_TONE);
        theirs.hears(TONE);
        ours.enter("video");
        ours.says("now with voice and video");
        talk(&mut ours, &mut theirs);
    });
}

#[test]
#[ignore = "needs root, iproute2 and baresip"]
fn baresip_calls_and_is_called() {
    calls_and_is_called::<Baresip>();
}

#[test]
#[ignore = "needs root, iproute2 and linphonec"]
fn linphone_calls_and_is_called() {
    calls_and_is_called::<Linphone>();
}

#[test]
#[ignore = "needs root, iproute2 and baresip"]
fn baresip_holds_and_is_held() {
    holds_and_is_held::<Baresip>();
}

#[test]
#[ignore = "needs root, iproute2 and linphonec"]
fn linphone_holds_and_is_held() {
    holds_and_is_held::<Linphone>();
}

#[test]
#[ignore = "needs root, iproute2 and baresip"]
fn baresip_takes_video_later() {
    takes_video_later::<Baresip>();
}

#[test]
#[ignore = "needs root, iproute2 and linphonec"]
fn linphone_takes_video_later() {
    takes_video_later::<Linphone>();
}

#[test]
#[ignore = "needs root, iproute2 and linphonec"]
fn linphone_adds_video_to_its_voice_call() {
    side_by_side([Media::Plain, Media::Srtp], |media| {
        let (mut ours, mut theirs) = (vtrate(""), Linphone::start(media));
        ours.address();
        theirs.dial(&format!("sip:vtrate@127.0.0.1:{OUR_PORT} --audio-only"));
        ours.says("now with voice only");
        ours.hears(THEIR_TONE);
        theirs.command("camera on");
        ours.says("now with voice and video");
        talk(&mut ours, &mut theirs);
    });
}

#[test]
#[ignore = "needs root, iproute2, baresip and Kamailio"]
fn calls_go_through_a_registrar_with_the_right_password() {
    let cases = [(Caller::Vtrate, "udp"), (Caller::RealPhone, "tcp")];
    side_by_side(cases, |(caller, transport)| {
        let mut registrar = kamailio::start();
        let account = format!("--register sip:alice@127.0.0.1;transport={transport}");
        let mut wrong = vtrate(&format!(
            "{account} --password-file /proc/sys/kernel/ostype"
        ));
        wrong.fails_in_one_line("unauthorized", "wrong user name or password");

        let mut theirs = Baresip::registered();
        registrar.says("registered phone");
        let account = format!("{account} --password-file password");
        let mut ours = match caller {
            Caller::Vtrate => vtrate(&format!("{account} --dial sip:phone@127.0.0.1")),
            Caller::RealPhone => {
                let mut ours = vtrate(&account);
                ours.address();
                theirs.dial("sip:alice@127.0.0.1");
                ours
            }
        };
        registrar.says("authorized INVITE");
        talk(&mut ours, &mut theirs);
        ours.enter("hold");
        ours.says("now on hold");
        ours.enter("hangup");
        ours.ends("hung-up");
        for line in [
            "routed ACK",
            "routed INVITE",
            "routed BYE",
            "unregistered alice",
        ] {
            assert!(registrar.log().contains(line), "{line}");
        }
    });
}

fn folder_with_tone() -> TempDir {
    let folder = TempDir::new().unwrap();
    sound::write_tone(&folder.path().join("tone.wav"), THEIR_TONE);
    folder
}
