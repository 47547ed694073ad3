//! Runs each example as a user would.

use std::io::{BufRead, BufReader, Read};
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::Duration;

use vtrate::sdp::{AudioCodec, Local};
use vtrate::units::assert_within;
use vtrate::webrtc::{IceConfig, PeerConnection};
use vtrate::{Config, Event};
use vtrate_media::{Video, psnr_db};
use vtrate_tests::real_time::{Watcher, take_priority, within};

/// A plain `cargo test` has built the examples; one that names its targets has not.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let test = std::env::current_exe().unwrap();
    let profile = test.ancestors().nth(2).unwrap();
    let folder = profile.join("examples");
    if !(folder
        .join("sender")
        .with_extension(std::env::consts::EXE_EXTENSION))
    .exists()
    {
        let mut build = Command::new(env!("CARGO"));
        build.args(["build", "--examples", "-p", "vtrate-examples"]);
        build.args(profile.ends_with("release").then_some("--release"));
        assert!(build.status().unwrap().success());
    }
    folder
});

/// An example, which is ended if the test fails first.
struct Running(Child);

impl Running {
    fn start(name: &str, args: &[&str]) -> Self {
        let mut command = Command::new(FOLDER.join(name));
        command.args(args).stdin(Stdio::piped());
        Self(
            command
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        )
    }

    /// All that it printed.
    fn finish(mut self) -> String {
        within(Duration::from_secs(60), || {
            self.0.try_wait().unwrap().is_some()
        });
        let mut text = String::new();
        if let Some(stdout) = &mut self.0.stdout {
            stdout.read_to_string(&mut text).unwrap();
        }
        self.0
            .stderr
            .take()
            .unwrap()
            .read_to_string(&mut text)
            .unwrap();
        assert!(self.0.wait().unwrap().success(), "{text}");
        text
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn free_addresses() -> [String; 2] {
    let sockets = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    sockets
        .each_ref()
        .map(|socket| socket.local_addr().unwrap().to_string())
}

#[track_caller]
fn number_after(word: &str, text: &str) -> u64 {
    let mut words = text.split_whitespace().skip_while(|found| *found != word);
    (words.nth(1).and_then(|number| number.parse().ok())).unwrap_or_else(|| panic!("{text}"))
}

/// Starts the receiver, and then `sender` for so many `seconds`.
fn start_call(sender: &str, seconds: &str, seen: &Path) -> [Running; 2] {
    let [near, far] = free_addresses();
    let mut receiver = Running::start("receiver", &[&far, &near, seen.to_str().unwrap()]);
    let mut listening = BufReader::new(receiver.0.stdout.as_mut().unwrap());
    listening.read_line(&mut String::new()).unwrap();
    [Running::start(sender, &[&near, &far, seconds]), receiver]
}

#[test]
fn each_sender_gets_a_sharp_picture_to_the_receiver_and_ends_by_itself() {
    let last_words = [
        ("sender", "sent"),
        ("hardware_encoder", "frames,"),
        ("sans_io", "sent"),
        ("custom_controller", "reached"),
    ];
    for (sender, word) in last_words {
        let folder = tempfile::tempdir().unwrap();
        let seen = folder.path().join("seen.y4m");
        let mut watcher = Watcher::new(&seen);
        let call = start_call(sender, "200", &seen);
        watcher.sees(20).sees_sharply(&Video::Pattern, 27.0);
        drop(call);

        let [sender, _receiver] = start_call(sender, "1", &seen);
        number_after(word, &sender.finish());
    }
}

/// Runs `sender` for three seconds against the receiver, checks what that saw, and returns what
/// `sender` printed.
fn send_to_receiver(sender: &str) -> String {
    take_priority();
    let folder = tempfile::tempdir().unwrap();
    let seen = folder.path().join("seen.y4m");
    let [printed, received] = start_call(sender, "3", &seen).map(Running::finish);
    assert_within!(number_after("showed", &received), 20..=91);
    let mut recording = Video::File(seen).open_once().unwrap();
    let last = std::iter::from_fn(|| recording.next_picture().unwrap())
        .last()
        .unwrap();
    let mut camera = Video::Pattern.open().unwrap();
    let likeness = (0..91).map(|_| psnr_db(&camera.next_picture().unwrap().unwrap(), &last));
    assert_within!(likeness.fold(0.0, f64::max), 27.0..60.0);
    printed
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn the_sender_raises_its_rate_on_a_free_link() {
    let printed = send_to_receiver("sender");
    let rates = printed
        .lines()
        .filter_map(|line| line.split_once(" kbit/s")?.0.trim().parse::<u32>().ok());
    assert_within!(rates.max().unwrap(), 250..=2500);
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn an_encoder_with_latency_needs_few_keyframes() {
    assert_within!(
        number_after("frames,", &send_to_receiver("hardware_encoder")),
        1..=2
    );
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn the_endpoint_runs_without_a_runtime() {
    assert_within!(number_after("sent", &send_to_receiver("sans_io")), 20..=91);
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn a_custom_controller_sets_the_rate() {
    // The built-in controller would be far higher by now.
    assert_within!(
        number_after("reached", &send_to_receiver("custom_controller")),
        200..=1200
    );
}

/// A caller and a callee that have each other's SDP, for a call of so many `seconds`.
fn exchange_sdp(seconds: &str) -> [Running; 2] {
    let [near, far] = free_addresses();
    let mut caller = Running::start("sdp_call", &["offer", &near, seconds]);
    let mut callee = Running::start("sdp_call", &["answer", &far, seconds]);
    let carry = |from: &mut Running, to: &mut Running| {
        let lines = BufReader::new(from.0.stdout.as_mut().unwrap())
            .lines()
            .map(Result::unwrap);
        let sdp: String = lines
            .take_while(|line| !line.is_empty())
            .map(|line| line + "\n")
            .collect();
        assert!(
            sdp.contains(" RTP/SAVP") && sdp.contains("a=crypto:"),
            "{sdp}"
        );
        std::io::copy(&mut sdp.as_bytes(), &mut to.0.stdin.take().unwrap()).unwrap();
    };
    carry(&mut caller, &mut callee);
    carry(&mut callee, &mut caller);
    [caller, callee]
}

#[test]
fn an_sdp_exchange_leads_to_video_both_ways() {
    for end in &mut exchange_sdp("150") {
        let lines = BufReader::new(end.0.stderr.as_mut().unwrap()).lines();
        let mut lines = lines.map(Result::unwrap);
        assert!(lines.any(|line| line.contains("picture is 512x288")));
    }
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn that_call_keeps_its_pace_and_ends_by_itself() {
    take_priority();
    for printed in exchange_sdp("3").map(Running::finish) {
        assert!(printed.contains("picture is 512x288"), "{printed}");
        assert_within!(number_after("showed", &printed), 15..=91);
    }
}

#[test]
fn a_voice_call_gains_video_and_is_held_and_resumed() {
    // Each phone binds its port for video, and the second above it for the voice.
    let has_room = |address: &String| {
        let mut above: SocketAddr = address.parse().unwrap();
        above.set_port(above.port().saturating_add(2));
        above.port() < u16::MAX && UdpSocket::bind(above).is_ok()
    };
    let mut pairs = std::iter::repeat_with(free_addresses);
    let [near, far] = pairs.find(|pair| pair.iter().all(has_room)).unwrap();
    assert_eq!(
        Running::start("call_control", &[&near, &far]).finish(),
        "voice arrives\nvideo arrives\ndigit 5 arrives\non hold, 0 packets of sound leave\n\
         video arrives again\n"
    );
}

#[tokio::test]
async fn a_webrtc_offer_leads_to_video_and_an_echo() {
    let local = Local::new(Config::default(), "127.0.0.1:0".parse().unwrap());
    let local = local.with_audio_codecs(&[AudioCodec::opus()]);
    let caller = PeerConnection::bind(local, IceConfig::default()).unwrap();
    let mut callee = Running::start("webrtc_answer", &["127.0.0.1:0"]);
    let offer = caller.offer().unwrap();
    std::io::copy(&mut offer.as_bytes(), &mut callee.0.stdin.take().unwrap()).unwrap();
    let lines = BufReader::new(callee.0.stdout.as_mut().unwrap()).lines();
    let lines = lines.map(Result::unwrap).take_while(|it| !it.is_empty());
    caller.accept(&Vec::from_iter(lines).join("\n")).unwrap();

    let session = caller.connect().await.unwrap();
    let (mut has_video, mut has_echo) = (false, false);
    let talk = async {
        while !(has_video && has_echo) {
            match session.next_event().await.unwrap() {
                Event::Video(_) => has_video = session.send_audio("hello", session.now()).is_ok(),
                Event::Audio(frame) => has_echo = frame.data == "hello",
                _ => {}
            }
        }
    };
    tokio::time::timeout(Duration::from_secs(120), talk)
        .await
        .unwrap();
    session.close().await.unwrap();
    assert!(number_after("sent", &callee.finish()) > 0);
}
