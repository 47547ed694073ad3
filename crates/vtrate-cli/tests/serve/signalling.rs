//! The requests of WHIP and WHEP.

use vtrate::sdp::{H264Profile, Local};
use vtrate::{Direction, VideoCodec};
use vtrate_units::secs;

use crate::http::{Request, Response};
use crate::peer::{Call, Peer, idle_offer, local};
use crate::server::Server;

const FRAGMENT: &str = "application/trickle-ice-sdpfrag";

fn lines(sdp: &str, is_kept: impl Fn(&str) -> bool) -> String {
    sdp.split_inclusive('\n').filter(|it| is_kept(it)).collect()
}

fn is_candidate(line: &str) -> bool {
    line.starts_with("a=candidate") || line.starts_with("a=end-of-candidates")
}

/// What ICE needs of the first section of `sdp`.
fn fragment_of(sdp: &str) -> String {
    let second = sdp.match_indices("\nm=").nth(1).unwrap().0;
    lines(&sdp[..=second], |line| {
        let starts = ["m=", "a=mid", "a=ice-ufrag", "a=ice-pwd"];
        is_candidate(line) || starts.iter().any(|it| line.starts_with(it))
    })
}

fn value<'a>(sdp: &'a str, name: &str) -> &'a str {
    sdp.lines().find_map(|it| it.strip_prefix(name)).unwrap()
}

fn patch(server: &Server, created: &Response, fragment: &str) -> Request {
    let request = server.request("PATCH", created.header("Location").unwrap());
    (request.header("If-Match", created.header("ETag").unwrap())).body(FRAGMENT, fragment)
}

#[test]
fn a_trickled_candidate_connects_the_call() {
    let (server, peer) = (Server::start(""), Peer::new(local(Direction::RecvOnly)));
    let offer = peer.offer();
    let created = (server.offer("/whep", &lines(&offer, |it| !is_candidate(it)))).is(201);
    assert_eq!(created.header("Content-Type"), Some("application/sdp"));
    assert!(!created.body.contains("ice-lite"));
    // With neither end knowing an address, only the PATCH can lead to a check.
    let terms = peer
        .connection
        .accept(&lines(&created.body, |it| !is_candidate(it)));
    let good = || patch(&server, &created, &fragment_of(&offer));

    good().without("If-Match").send().refuses(428, "If-Match");
    (good().header("If-Match", "\"old\"").send()).refuses(412, "ICE session");
    (good().header("Content-Type", "application/sdp").send()).refuses(415, FRAGMENT);
    (patch(&server, &created, "hello").send()).refuses(400, "");
    assert_eq!(good().send().is(204).header("ETag"), None);
    peer.connect(&server, created, terms.unwrap()).picture();
}

fn restart(server: &Server, call: &Call<'_>) {
    let connection = call.peer.connection.clone();
    connection.restart_ice().unwrap();
    let fragment = fragment_of(&connection.offer().unwrap());
    let restarted = (patch(server, &call.created, &fragment)
        .header("If-Match", "*")
        .send())
    .is(200);
    assert_eq!(restarted.header("Content-Type"), Some(FRAGMENT));
    assert_ne!(
        restarted.header("ETag").unwrap(),
        call.created.header("ETag").unwrap()
    );

    let mut answer = call.created.body.clone();
    for name in ["a=ice-ufrag:", "a=ice-pwd:"] {
        let [old, new] = [&call.created, &restarted].map(|it| value(&it.body, name));
        assert_ne!(old, new);
        answer = answer.replace(&format!("{name}{old}"), &format!("{name}{new}"));
    }
    connection.accept(&answer).unwrap();
    let trickle = || patch(server, &call.created, &fragment);
    trickle().send().refuses(412, "ICE session");
    (trickle()
        .header("If-Match", restarted.header("ETag").unwrap())
        .send())
    .is(204);
}

#[test]
fn a_patch_restarts_ice_and_the_video_goes_on() {
    let server = Server::start("--max-rate 150k");
    let (mut player, publisher) = (Call::play(&server), Call::publish(&server));
    player.picture();
    restart(&server, &player);
    restart(&server, &publisher);
    // By then the old ICE sessions are gone, and their consent would have ended.
    let until = player.session.now() + secs(32);
    while player.session.now() < until {
        player.picture();
    }
    let result = server.interrupt();
    assert_eq!([&result["kind"], &result["ended"]], ["whip", "interrupt"]);
    assert!(result["peer_silent_s"].as_f64().unwrap() < 15.0, "{result}");
}

#[test]
fn the_endpoints_say_what_they_take() {
    let server = Server::start("");
    for path in ["/whip", "/whep"] {
        let options = Request::new(server.address, "OPTIONS", path).send().is(200);
        assert_eq!(options.header("Accept-Post"), Some("application/sdp"));
        assert_eq!(server.request("GET", path).send().is(204).body, "");
        let refused = server.request("PUT", path).send().refuses(405, "POST");
        assert_eq!(refused.header("Allow"), options.header("Allow"));
    }
    (server.request("GET", "/../etc/passwd").send()).refuses(404, "/whep");
    (server.request("DELETE", "/calls/1").send()).refuses(404, "no such call");
}

#[test]
fn an_encoder_with_only_opus_and_any_usual_profile_keeps_both_sections() {
    let server = Server::start("--audio-out heard.wav");
    let offer = idle_offer(local(Direction::SendOnly));
    let own = format!("profile-level-id={}", H264Profile::CONSTRAINED_BASELINE);
    assert!(offer.contains(&own));
    for profile in ["42001f", "42e034", "4d0028", "640c1f", "640032"] {
        let offer = offer.replace(&own, &format!("profile-level-id={profile}"));
        let answer = server.offer("/whip", &offer).is(201).body;
        assert_eq!(answer.matches("a=recvonly").count(), 2, "{answer}");
        assert!(answer.split("\nm=").next().unwrap().contains("a=ice-lite"));
        assert!(answer.contains("opus/48000") && !answer.contains("m=audio 0"));
        assert!(answer.contains(&format!("profile-level-id={}", &profile[..2])));
    }
    let _call = Call::publish(&server);
    server.says("no sound, since the peer has only opus");
}

#[test]
fn an_offer_that_cannot_work_is_refused_with_its_cause_and_takes_no_place() {
    let server = Server::start("");
    let offer = |local: Local| idle_offer(local);
    let (player, publisher) = (local(Direction::RecvOnly), local(Direction::SendOnly));
    let good = offer(publisher.clone());
    let video = &good[good.find("m=video").unwrap()..];
    let video = video
        .split("m=audio")
        .next()
        .unwrap()
        .replace("mid:video", "mid:more");
    for (path, offer, status, cause) in [
        ("/whip", String::new(), 400, "not SDP"),
        (
            "/whip",
            lines(&good, |it| !it.contains("fingerprint")),
            400,
            "fingerprint",
        ),
        (
            "/whip",
            lines(&good, |it| !it.contains("ice-pwd")),
            400,
            "ice-pwd",
        ),
        (
            "/whip",
            offer(publisher.with_video_codecs(&[VideoCodec::Vp8])),
            422,
            "H.264",
        ),
        ("/whip", good.clone() + &video, 422, "one video"),
        ("/whip", offer(player.clone()), 422, "/whep"),
        ("/whep", good.clone(), 422, "/whip"),
        ("/echo", offer(player), 422, "both send and receive"),
    ] {
        server.offer(path, &offer).refuses(status, cause);
    }
    let request = server.request("POST", "/whip");
    (request.body("text/plain", &good).send()).refuses(415, "application/sdp");
    let result = server.interrupt();
    assert_eq!(result["calls"], serde_json::json!([]));
    assert_eq!(result["received"]["frames_decoded"], 0);
}
