//! `vtrate call` with sound.

use std::f64::consts::TAU;
use std::fs::{self, File};
use std::net::UdpSocket;
use std::path::Path;
use std::process::Stdio;

use tempfile::tempdir;
use vtrate_media::{G711, WavReader, WavWriter};
use vtrate_units::assert_within;

use crate::live::{Running, addresses, end, until};
use crate::support::{fails, vtrate};

fn sine(hertz: f64, length: usize) -> Vec<i16> {
    let sample = |n| (8000.0 * (TAU * hertz * n as f64 / 8000.0).sin()) as i16;
    (0..length).map(sample).collect()
}

/// The pitch of each 100 ms of a recording that has no hole.
fn pitches(path: impl AsRef<Path>) -> Vec<usize> {
    let file = fs::read(path).unwrap_or_default();
    let Ok(mut reader) = WavReader::new(&file[..]) else {
        return Vec::new();
    };
    let levels = Vec::from_iter(std::iter::from_fn(|| reader.next_sample().unwrap()));
    let is_whole = |part: &&[f32]| !part.windows(3).any(|it| it == [0.0; 3]);
    let rises = |part: &[f32]| {
        part.windows(2)
            .filter(|it| it[0] < 0.0 && it[1] >= 0.0)
            .count()
    };
    let parts = levels.chunks_exact(800).filter(is_whole);
    parts.map(|part| rises(part) * 10).collect()
}

#[track_caller]
fn hears(path: impl AsRef<Path>, hertz: usize) {
    until(|| pitches(&path).len() >= 8);
    let mut heard = pitches(&path);
    heard.sort();
    assert_within!(heard[heard.len() / 2], hertz - 10..=hertz + 10);
}

#[test]
fn sound_goes_both_ways_with_no_video_and_ctrl_c_leaves_a_valid_file() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let path = |name| folder.path().join(name);
    let mut file = WavWriter::new(File::create(path("in.wav")).unwrap()).unwrap();
    file.write(&sine(1000.0, 2000)).unwrap();
    let flags = format!("--bind {far} --peer {near} --audio in.wav --audio-out far.wav");
    let mut callee = end(&folder, &flags);
    let flags = format!("--bind {near} --peer {far} --audio tone --audio-out near.wav");
    let mut caller = end(&folder, &flags);
    hears(path("near.wav"), 1000);
    hears(path("far.wav"), 440);
    let sent = caller.interrupt().result();
    callee = callee.once_it_says("the peer said goodbye");
    let received = callee.interrupt().result();

    assert_eq!(sent.0["audio"]["codec"], "PCMU");
    assert_eq!(
        received.at("audio/received/packets"),
        sent.at("audio/sent/packets")
    );
    assert_eq!(received.at("audio/received/lost"), 0.0);
    assert!(received.0["audio"]["received"]["jitter_ms"].is_number());
    assert!(callee.log().contains("Audio     PCMU; sent") && !callee.log().contains("Picture"));
    let file = fs::read(path("far.wav")).unwrap();
    assert_eq!(file[40..44], (file.len() as u32 - 44).to_le_bytes());
}

#[test]
fn sound_has_ports_and_keys_of_its_own_after_an_offer() {
    let (folder, [near, _, far, _]) = (tempdir().unwrap(), addresses());
    let start = |flags: String| Running::vtrate(&folder, &format!("call --no-rtcp-mux {flags}"));
    let mut caller = start(format!(
        "--bind {near} --audio tone --video pattern --srtp --write-offer o --read-answer a"
    ));
    let mut callee = start(format!(
        "--bind {far} --audio-out far.wav --read-offer o --write-answer a --pcap far.pcap"
    ));
    hears(folder.path().join("far.wav"), 440);
    let received = callee.interrupt().result();
    caller.interrupt().succeed();
    assert_eq!(
        received.at("audio/sent/packets") + received.at("refused/forged"),
        0.0
    );
    let ports = [near, far].map(|it| (it.port() + 2).to_be_bytes()).concat();
    let capture = fs::read(folder.path().join("far.pcap")).unwrap();
    assert!(capture.windows(4).filter(|it| *it == ports).count() >= 40);
}

#[test]
fn each_frame_is_decoded_by_its_payload_type_and_a_digit_is_shown() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let peer = UdpSocket::bind(near).unwrap();
    let callee = end(
        &folder,
        &format!("--bind {far} --peer {near} --audio-out far.wav"),
    );
    let send = |number: u8, seq: u16, payload: &[u8]| {
        let time = (u32::from(seq) * 160).to_be_bytes();
        let packet = [
            &[0x80, number],
            &seq.to_be_bytes(),
            &time[..],
            b"ssrc",
            payload,
        ];
        peer.send_to(&packet.concat(), far).unwrap();
    };
    let samples = sine(1000.0, 160);
    for (seq, law) in (0..4).zip(G711::ALL.into_iter().cycle()) {
        send(law.payload_type().get(), seq, &law.encode(&samples));
    }
    send(101, 4, &[11, 0x8a, 3, 32]);
    let mut callee = callee.once_it_says("DTMF digit #, 100 ms");
    let wanted = G711::ALL.map(|law| law.decode(&law.encode(&samples)));
    let count = |wanted: &Vec<i16>| {
        let bytes = Vec::from_iter(wanted.iter().flat_map(|it| it.to_le_bytes()));
        let file = fs::read(folder.path().join("far.wav")).unwrap();
        file.windows(320).filter(|it| *it == bytes).count()
    };
    until(|| wanted.iter().all(|it| count(it) == 2));
    assert_eq!(callee.interrupt().result().0["audio"]["dtmf"], "#");
}

#[test]
fn a_call_ends_with_the_sound_of_its_pipe() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    let _peer = UdpSocket::bind(far).unwrap();
    let mut command = vtrate(
        &folder,
        &format!("call --bind {near} --peer {far} --audio - --json -"),
    );
    let mut caller = Running::start(command.stdin(Stdio::piped()));
    let pipe = WavWriter::streamed(caller.child.stdin.take().unwrap());
    pipe.unwrap().write(&sine(1000.0, 1600)).unwrap();
    assert_eq!(caller.result().0["ended"], "end-of-audio");
}

#[test]
fn sound_that_cannot_be_used_is_refused_in_one_line() {
    let (folder, [near, far]) = (tempdir().unwrap(), addresses());
    fs::write(folder.path().join("song.mp3"), "ID3 and so on").unwrap();
    for (flags, code, cause) in [
        ("--audio song.mp3", 1, "song.mp3: it is not a WAV file"),
        ("--audio song.mp3 --audio-out song.mp3", 2, "both an input"),
        ("--audio - --video -", 2, "cannot both read stdin"),
        ("--audio tone --payload-type 8", 2, "that of PCMA"),
    ] {
        let line = format!("call --bind {near} --peer {far} --duration 1s {flags}");
        fails(&mut vtrate(&folder, &line), code, cause);
    }
}
