//! Media, files and controls.

use std::fs;
use std::io::Write;

use serde_json::Value;
use vtrate::sdp::AudioCodec;
use vtrate::{Direction, Event};
use vtrate_media::{G711, Plane, Video};
use vtrate_tests::real_time::{Watcher, until};
use vtrate_units::{assert_within, millis};

use crate::peer::{Call, Peer, SHARP_DB, idle_offer, local};
use crate::server::{Server, TOKEN, command};

fn with_g711(direction: Direction) -> Peer {
    Peer::new(local(direction).with_audio_codecs(&[AudioCodec::opus(), AudioCodec::pcmu()]))
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// Whether 20 ms of sound are the tone, whose 440 Hz rise through zero 8.8 times in that.
fn is_tone(samples: &[i16]) -> bool {
    let rises = samples.windows(2).filter(|it| it[0] < 0 && it[1] >= 0);
    (8..=9).contains(&rises.count())
}

#[test]
fn a_player_gets_the_source_and_the_tone_until_it_deletes_the_call() {
    let server = Server::start("--audio tone");
    let mut call = with_g711(Direction::RecvOnly).call(&server, "/whep");
    assert_eq!(call.created.body.matches("a=sendonly").count(), 2);
    call.sees_pattern();
    let sound = call.next(|event| match event {
        Event::Audio(frame) => Some(G711::Pcmu.decode(&frame.data)),
        _ => None,
    });
    assert!(is_tone(&sound), "{sound:?}");

    call.delete();
    call.peer.wait(call.peer.connection.closed()).unwrap();
    (server.request("DELETE", &call.url).send()).refuses(404, "has ended: peer-hung-up");
    let result = server.interrupt();
    assert_eq!(
        [&result["kind"], &result["ended"]],
        ["whep", "peer-hung-up"]
    );
    assert!(number(&result["sent"]["frames"]) >= 10.0, "{result}");
}

#[test]
fn a_publisher_is_recorded_and_ctrl_c_ends_its_call_and_files() {
    let server = Server::start("--out seen.y4m --audio-out heard.wav --report report.html");
    let mut watcher = Watcher::new(server.path("seen.y4m"));
    let Call { peer, session, .. } = with_g711(Direction::SendOnly)
        .call(&server, "/whip")
        .sending();
    watcher.sees_sharply(&Video::Pattern, SHARP_DB);
    until(|| {
        let wav = fs::read(server.path("heard.wav")).unwrap();
        let (pairs, _) = wav.get(44..).unwrap_or_default().as_chunks();
        let samples = Vec::from_iter(pairs.iter().map(|it| i16::from_le_bytes(*it)));
        samples.chunks_exact(160).filter(|it| is_tone(it)).count() >= 10
    });

    let result = server.interrupt();
    peer.wait(peer.connection.closed()).unwrap();
    assert_eq!(
        [&result["ended"], &result["out"]],
        ["interrupt", "seen.y4m"]
    );
    let (decoded, sent) = (&result["received"]["frames_decoded"], session.stats().sent);
    assert_within!(decoded.as_u64().unwrap(), 5..sent.frames + 1);
    // A file that is cut short would be refused.
    Video::File(server.path("seen.y4m")).open().unwrap();
    let report = fs::read_to_string(server.path("report.html")).unwrap();
    assert!(report.contains("call 1 (WHIP)") && !report.contains(TOKEN));
}

#[test]
fn later_publishers_get_files_of_their_own() {
    let server = Server::start("--out seen.y4m");
    fs::write(server.path("seen-2.y4m"), "the user's").unwrap();
    // One that never connects takes no name.
    (server.offer("/whip", &idle_offer(local(Direction::SendOnly)))).is(201);
    let first = Call::publish(&server);
    Watcher::new(server.path("seen.y4m")).sees(10);
    let _beside = Call::publish(&server);
    Watcher::new(server.path("seen-3.y4m")).sees(10);
    first.delete();
    server.says("call 2 (WHIP): ended");
    let recording = fs::read(server.path("seen.y4m")).unwrap();
    let _after = Call::publish(&server);
    Watcher::new(server.path("seen-4.y4m")).sees(10);

    let result = server.interrupt();
    assert!(fs::read(server.path("seen.y4m")).unwrap() == recording);
    assert_eq!(fs::read(server.path("seen-2.y4m")).unwrap(), b"the user's");
    assert_eq!(result["call"], 2);
    assert_eq!(result["calls"].as_array().unwrap().len(), 4);
}

#[test]
fn an_output_that_fails_ends_its_call_and_sets_the_exit_code() {
    let folder = tempfile::TempDir::new().unwrap();
    let out = folder.path().join("seen.y4m");
    let server = Server::start(&format!("--out {}", out.display()));
    folder.close().unwrap();
    let peer = Peer::new(local(Direction::SendOnly));
    let created = server.offer("/whip", &peer.offer()).is(201);
    peer.connection.accept(&created.body).unwrap();
    server.says("call 1 (WHIP): ended: cannot write");
    Call::play(&server).picture();
    server.signal();
    assert_eq!(server.exits(1)["calls"][0]["ended"], "error");
}

#[test]
fn a_peers_video_comes_back_and_is_not_recorded() {
    let server = Server::start("--out seen.y4m");
    let mut call = Peer::new(local(Direction::SendRecv))
        .call(&server, "/echo")
        .sending();
    call.sees_pattern();
    call.delete();
    assert_eq!(server.interrupt()["kind"], "echo");
    assert!(!server.path("seen.y4m").exists());
}

#[test]
fn players_share_a_pipe_whose_end_stops_the_server() {
    let mut command = command("--listen 127.0.0.1:0 --video -");
    let server = Server::spawn(&mut command);
    let mut pipe = server.child.borrow_mut().stdin.take().unwrap();
    let (stop, stopped) = std::sync::mpsc::channel::<()>();
    std::thread::spawn(move || {
        pipe.write_all(b"YUV4MPEG2 W64 H48 F30:1 Ip C420jpeg\n")
            .unwrap();
        let frame = [&b"FRAME\n"[..], &[200; 64 * 48], &[128; 64 * 24]].concat();
        while stopped.try_recv().is_err() && pipe.write_all(&frame).is_ok() {}
    });
    let server = server.ready();
    let mut calls = [Call::play(&server), Call::play(&server)];
    for call in &mut calls {
        until(|| call.picture().plane(Plane::Y)[0].abs_diff(200) <= 2);
    }
    stop.send(()).unwrap();
    assert_eq!(server.exits(0)["ended"], "end-of-video");
}

#[test]
fn the_link_of_the_flags_is_in_the_way_of_a_player_and_of_a_publisher() {
    let server = Server::start("--delay 150ms --loss 10%");
    let (player, publisher) = (Call::play(&server), Call::publish(&server));
    until(|| player.session.stats().received.lost >= 5);
    let rtt = player.reaches(|it| !it["rtt_ms"].is_null());
    assert!(number(&rtt["rtt_ms"]) >= 295.0, "{rtt}");
    until(|| publisher.session.stats().repair.error_rate.get() > 0.03);
    assert!(publisher.session.stats().rtt.unwrap() >= millis(295));
}

#[test]
fn controls_change_the_link_and_the_controller_of_one_call() {
    let server = Server::start("--start-rate 1M --min-rate 50k");
    let (call, other) = (Call::play(&server), Call::play(&server));
    let rate = |sample: &Value| number(&sample["target_kbps"]);
    call.reaches(|it| rate(it) >= 600.0 && it["delay_ms"] == 0.0);
    other.reaches(|it| it["capacity_kbps"] == 1e7);

    // With no control the rate stays, and the queue fills.
    call.control(r#"{"controller": "fixed"}"#).is(204);
    let held = rate(&call.reaches(|_| true));
    call.control(r#"{"rate": "40k", "delay": "100ms"}"#).is(204);
    let full = call.reaches(|it| number(&it["queue_ms"]) > 1000.0);
    assert_eq!([rate(&full), number(&full["capacity_kbps"])], [held, 40.0]);
    other.reaches(|it| it["capacity_kbps"] == 1e7 && it["delay_ms"] == 0.0);
    other.delete();

    call.control(r#"{"controller": "ack", "rate": "200k"}"#)
        .is(204);
    let drained = call.reaches(|it| {
        let is_full = (100.0..220.0).contains(&number(&it["sent_kbps"]));
        is_full && rate(it) < 220.0 && number(&it["queue_ms"]) < 100.0
    });
    assert!(number(&drained["rtt_ms"]) >= 195.0, "{drained}");

    let lost = call.session.stats().received.lost;
    call.control(r#"{"loss": "30%", "rate": "10M"}"#).is(204);
    until(|| call.session.stats().received.lost >= lost + 10);

    for (json, status, cause) in [
        (
            r#"{"rate": "1k", "loss": 0}"#,
            422,
            "rate must be from 10k to 100M",
        ),
        (r#"{"delay": "1h"}"#, 422, "delay must be from"),
        (r#"{"loss": 2}"#, 400, "a share from 0 to 1"),
        (r#"{"controller": "tmmbr"}"#, 400, "`ack`"),
        (r#"{"speed": 1}"#, 400, "unknown field"),
        ("", 400, "EOF"),
    ] {
        call.control(json).refuses(status, cause);
    }
    let last = call.reaches(|_| true);
    assert_eq!([&last["capacity_kbps"], &last["loss"]], [1e4, 0.3]);
}
