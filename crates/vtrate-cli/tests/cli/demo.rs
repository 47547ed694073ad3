//! `vtrate demo`.

use std::fs;
use std::process::Command;

use tempfile::tempdir;
use vtrate_media::Video;
use vtrate_units::assert_within;

use crate::live::{
    Figures, Running, Watcher, likeness, odd_video, pictures, recording, take_priority,
};
use crate::support::{codepoints, data, fails, json, succeeds, vtrate};

const DROP: &str = "version = 1
duration = '10s'
link = { rate = '1M', queue = '2s' }
call = { start_rate = '800k' }
change = [{ at = '3s', link.rate = '300k' }, { at = '7s', link.rate = '1M' }]";

#[test]
fn it_needs_no_argument_and_ctrl_c_leaves_valid_files() {
    let folder = tempdir().unwrap();
    let mut watcher = Watcher::new(folder.path().join("seen.y4m"));
    let demo = Running::vtrate(
        &folder,
        "demo --out seen.y4m --pcap demo.pcap --report demo.html",
    );
    watcher.sees(30).sees_sharply(&Video::Pattern, 28.0);
    let mut demo = demo.once_it_says("link  2000k");
    let result = demo.interrupt().result();

    let log = demo.log();
    assert!(
        log.contains("Utilization") && !log.contains('\x1b'),
        "{log}"
    );
    assert_within!(
        result.at("frames/shown"),
        35.0..=result.at("frames/captured")
    );
    assert!(pictures(recording(folder.path().join("seen.y4m"))).count() >= 35);
    let capture = Figures(json(&mut vtrate(&folder, "analyze demo.pcap")));
    assert_within!(
        capture.at("streams/0/packets"),
        35.0..=result.at("packets/sent")
    );
    assert!(
        fs::read_to_string(folder.path().join("demo.html"))
            .unwrap()
            .contains("<svg")
    );
}

#[test]
fn loss_that_is_not_repaired_shows_in_the_quality() {
    let folder = tempdir().unwrap();
    let line = "demo --rate 1M --loss 20% --repair none";
    let mut demo = Running::vtrate(&folder, line).once_it_says("quality   ");
    assert_within!(demo.interrupt().result().at("quality_score"), 0.0..90.0);
    assert!(demo.log().contains(" of 100, "), "{}", demo.log());
}

#[test]
fn the_link_flags_make_the_link() {
    let folder = tempdir().unwrap();
    let demo = Running::vtrate(&folder, "demo --rate 700k --delay 5ms");
    let result = demo.once_it_says("link   700k").interrupt().result();
    assert_within!(result.at("capacity_kbps"), 699.9..700.1);
}

#[test]
#[cfg(target_os = "linux")]
fn ecn_codepoints_cross_the_sockets_and_the_link() {
    let folder = tempdir().unwrap();
    let scenario = "version = 1\nlink.ecn_fault = 'mark-all'";
    fs::write(folder.path().join("s.toml"), scenario).unwrap();
    let mut watcher = Watcher::new(folder.path().join("seen.y4m"));
    let mut demo = Running::vtrate(&folder, "demo s.toml --out seen.y4m --pcap s.pcap");
    watcher.sees(60);
    let result = demo.interrupt().result();
    let [_, ect1, ect0, ce] = codepoints(&folder.path().join("s.pcap"));
    assert_eq!([ect1, ect0], [0, 0]);
    assert_within!(ce as f64, 1.0..=result.at("packets/marked"));
}

#[test]
fn the_recording_keeps_an_odd_size_and_30000_1001() {
    let folder = tempdir().unwrap();
    odd_video(folder.path());
    let mut demo = Running::vtrate(&folder, "demo --video odd.y4m --out seen.y4m");
    Watcher::new(folder.path().join("seen.y4m")).sees(10);
    demo.interrupt().succeed();
    let seen = recording(folder.path().join("seen.y4m"));
    assert_eq!(
        format!("{} at {}", seen.size(), seen.frame_rate()),
        "175x143 at 30000/1001"
    );
}

#[test]
#[ignore = "measures in real time, so it needs a quiet machine"]
fn it_keeps_the_cameras_pace() {
    take_priority();
    let folder = tempdir().unwrap();
    let result = Running::vtrate(
        &folder,
        "demo --duration 3s --out seen.y4m --pcap demo.pcap",
    )
    .result();
    assert_within!(
        result.at("frames/shown") / result.at("frames/captured"),
        0.6..=1.0
    );
    assert_within!(result.at("psnr_db/shown"), 27.0..45.0);
    assert_within!(
        likeness(recording(folder.path().join("seen.y4m")), Video::Pattern),
        28.0..60.0
    );
    let capture = Figures(json(&mut vtrate(&folder, "analyze demo.pcap")));
    assert_within!(
        capture.at("streams/0/packets") / result.at("packets/sent"),
        0.5..=1.0
    );

    odd_video(folder.path());
    let result =
        Running::vtrate(&folder, "demo --video odd.y4m --out seen.y4m --duration 2s").result();
    assert_within!(result.at("frames/captured"), 55.0..=61.0);
    assert_within!(
        pictures(recording(folder.path().join("seen.y4m"))).count(),
        50..=85
    );
}

#[test]
fn bad_input_gets_one_line_that_names_the_cause() {
    let folder = tempdir().unwrap();
    fails(&mut vtrate(&folder, "demo --video gone.y4m"), 1, "gone.y4m");
    fails(
        &mut vtrate(&folder, "demo --min-rate 2M --max-rate 1M"),
        2,
        "above the maximum",
    );
    fails(&mut vtrate(&folder, "demo stepp"), 2, "stepp");
    fails(
        &mut vtrate(&folder, "demo rfc8867-5.4"),
        2,
        "use `vtrate sim`",
    );
}

#[test]
#[ignore = "needs ffmpeg and VTRATE_DATA; takes 30 s"]
fn on_foreman_it_agrees_with_the_simulator_and_ffmpeg_plays_the_recording() {
    take_priority();
    let folder = tempdir().unwrap();
    fs::copy(
        data("video/foreman_cif.mp4"),
        folder.path().join("foreman.mp4"),
    )
    .unwrap();
    let real = Running::vtrate(&folder, "demo --video foreman.mp4 --out seen.y4m").result();
    let simulated = Figures(json(&mut vtrate(&folder, "sim demo --video foreman.mp4")));
    let allowed = [
        ("utilization", 0.08),
        ("on_time_goodput_kbps", 150.0),
        ("queue_delay_ms/mean", 15.0),
        ("frames/captured", 2.0),
        ("frames/shown", 60.0),
        ("psnr_db/all", 1.5),
        ("steps/0/peak_delay_ms", 200.0),
        ("steps/0/drain_s", 0.5),
    ];
    for (figure, difference) in allowed {
        println!(
            "{figure}: {} beside {}",
            real.at(figure),
            simulated.at(figure)
        );
        assert_within!(
            real.at(figure) - simulated.at(figure),
            -difference..=difference
        );
    }
    let mut probe = Command::new("ffprobe");
    probe.args(
        "-v error -count_frames -show_entries stream=nb_read_frames -of csv=p=0 seen.y4m"
            .split(' '),
    );
    let frames = String::from_utf8(succeeds(probe.current_dir(&folder)).stdout).unwrap();
    assert_within!(frames.trim().parse::<u32>().unwrap(), 890..=925);
}

#[test]
#[ignore = "takes 70 s"]
fn step_over_real_udp_is_within_a_quarter_of_the_simulators_bounds() {
    take_priority();
    let folder = tempdir().unwrap();
    let step = Running::vtrate(&folder, "demo step --codec openh264 --duration 70s").result();
    assert_within!(step.at("steps/0/peak_delay_ms"), 100.0..=700.0 * 1.25);
    assert_within!(step.at("steps/0/drain_s"), 0.1..=1.2 * 1.25);
    assert_within!(step.at("steps/1/regain_s"), 0.1..=2.5 * 1.25);
    assert_within!(step.at("utilization"), 0.9 * 0.75..=1.0);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_nothing_malformed_and_reads_the_tmmbr_rates_of_the_log() {
    take_priority();
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("drop.toml"), DROP).unwrap();
    let mut demo = Running::vtrate(
        &folder,
        "demo drop.toml --controller tmmbr --pcap demo.pcap",
    );
    demo.succeed();
    let tshark = |filter: &str, fields: &[&str]| {
        let mut command = Command::new("tshark");
        command
            .args(
                "-r demo.pcap -d udp.port==5004,rtp -o h264.dynamic.payload.type:96 -T fields -Y"
                    .split(' '),
            )
            .arg(filter);
        command.args(fields.iter().flat_map(|field| ["-e", field]));
        String::from_utf8(succeeds(command.current_dir(&folder)).stdout).unwrap()
    };
    assert_eq!(
        tshark("_ws.malformed || !(rtp || rtcp)", &["frame.number"]),
        ""
    );

    let requests = tshark(
        "rtcp.rtpfb.fmt == 3",
        &["rtcp.rtpfb.tmmbr.fci.exp", "rtcp.rtpfb.tmmbr.fci.mantissa"],
    );
    let rate = |line: &str| {
        let (exponent, mantissa) = line.split_once('\t').unwrap();
        mantissa.parse::<u64>().unwrap() << exponent.parse::<u32>().unwrap()
    };
    let mut on_the_wire: Vec<_> = requests.lines().map(rate).collect();
    let log = demo.log();
    let logged = log
        .lines()
        .filter_map(|line| line.split_once("TMMBR sent: ")?.1.strip_suffix(" bit/s"));
    let mut logged: Vec<u64> = logged.map(|rate| rate.parse().unwrap()).collect();
    // A request is repeated until it is answered.
    on_the_wire.dedup();
    logged.dedup();
    assert_eq!(on_the_wire, logged);
    assert_within!(*logged.iter().min().unwrap(), 150_000..=330_000);
}

/// A tmux server of the test's own, with one window.
struct Tmux(tempfile::TempDir);

impl Tmux {
    fn run(&self, line: &str, last: &[&str]) -> String {
        let mut command = Command::new("tmux");
        command.args("-u -f /dev/null -S socket".split(' '));
        command
            .args(line.split(' '))
            .args(last)
            .current_dir(&self.0);
        String::from_utf8(command.output().expect("tmux is installed").stdout).unwrap()
    }

    /// The screen and the `history` above it, once the live view has been drawn three more times.
    fn later(&self, history: usize) -> String {
        let (mut screens, mut drawings) = (0..1200, Vec::new());
        loop {
            let screen = self.run(&format!("capture-pane -p -S -{history}"), &[]);
            assert!(screens.next().is_some(), "{screen}");
            let is_whole = screen.lines().rev().filter(|it| !it.is_empty()).nth(1);
            if is_whole.is_some_and(|it| it.contains("/100")) && !drawings.contains(&screen) {
                drawings.push(screen);
            }
            if drawings.len() > 3 {
                return drawings.remove(3);
            }
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        self.run("kill-server", &[]);
    }
}

#[test]
#[ignore = "needs tmux"]
fn the_live_view_keeps_its_five_lines_in_narrow_terminals_and_through_resizes() {
    let check = |screen: String| {
        let lines: Vec<_> = screen.trim_end().lines().collect();
        let figures = lines[lines.len() - 5..][..4].iter();
        for (line, label) in figures.zip(["link", "sent", "queue", "quality"]) {
            assert!(line.trim_start().starts_with(label), "{screen}");
        }
        let above = lines[..lines.len() - 5].concat();
        assert!(
            !above.contains("/100") && !above.contains(['▁', '█']),
            "{screen}"
        );
    };
    let tmux = [20, 40, 60, 80].map(|width| {
        let tmux = Tmux(tempdir().unwrap());
        let demo = [
            env!("CARGO_BIN_EXE_vtrate"),
            "demo",
            "--rate",
            "200k",
            "--duration",
            "90s",
        ];
        tmux.run(&format!("new-session -d -x {width} -y 24"), &demo);
        check(tmux.later(1000));
        (width == 80).then_some(tmux)
    });
    let [.., Some(tmux)] = tmux else {
        unreachable!()
    };
    for width in [18, 60, 20, 80] {
        tmux.run(&format!("resize-window -x {width}"), &[]);
        check(tmux.later(0));
    }
}
