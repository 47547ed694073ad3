//! What no client takes the server past.

use std::io::Write;
use std::net::TcpStream;

use vtrate::Direction;

use crate::http::{Response, until_closed};
use crate::peer::{Call, Peer, local};
use crate::server::Server;

#[test]
fn bodies_and_headers_are_limited_in_size() {
    let server = Server::start("");
    let post = |body: &str| {
        server
            .request("POST", "/whip")
            .body("application/sdp", body)
    };
    let most = "x".repeat(65_536);
    post(&most).send().refuses(400, "not SDP");
    (post("").header("Content-Length", "65537").send()).refuses(413, "65536 bytes");
    let chunked = post(&format!("10000\r\n{most}\r\n1\r\nx\r\n")).without("Content-Length");
    (chunked.header("Transfer-Encoding", "chunked").send()).refuses(413, "65536 bytes");
    let padded = |length| {
        server
            .request("GET", "/")
            .header("Padding", &most[..length])
    };
    padded(15_000).send().is(200);
    padded(40_000).send().is(431);
}

#[test]
fn slow_clients_are_cut_off() {
    let server = Server::start("");
    let connect = || TcpStream::connect(server.address).unwrap();
    let (silent, mut halting) = (connect(), connect());
    halting.write_all(b"GET / HTTP/1.1\r\nHost: ").unwrap();
    let idle = server.request("GET", "/whip").without("Connection").open();
    let short = server
        .request("POST", "/whip")
        .body("application/sdp", "v=0");
    let short = short.header("Content-Length", "100").open();
    Response::read(short).refuses(408, "did not arrive");
    assert_eq!([silent, halting].map(until_closed), ["", ""]);
    Response::read(idle).is(204);
    server.request("GET", "/").send().is(200);
}

#[test]
fn idle_connections_make_room_for_a_user() {
    let server = Server::start("");
    let idle = Vec::from_iter((0..100).map(|_| TcpStream::connect(server.address).unwrap()));
    server.request("GET", "/whip").send().is(204);
    // They were closed before the last request was read, and so need no waiting for.
    let is_open = |stream: &&TcpStream| {
        stream.set_nonblocking(true).unwrap();
        stream.peek(&mut [0]).is_err()
    };
    assert!(idle.iter().filter(is_open).count() < 64);
}

#[test]
fn calls_are_limited_and_those_that_never_connect_or_lose_consent_free_their_places() {
    let server = Server::start("--max-rate 150k");
    let mut call = Call::play(&server);
    call.picture();
    let _silence = call.vanish();
    // Its socket stays bound, and it never learns the answers.
    let absent = Peer::new(local(Direction::RecvOnly));
    let post = || server.offer("/whep", &absent.offer());
    let created = Vec::from_iter((2..=8).map(|_| post().is(201)));
    let refused = post().refuses(503, "limit of 8 calls");
    assert_eq!(refused.header("Retry-After"), Some("5"));
    let deleted = server.request("DELETE", created[0].header("Location").unwrap());
    deleted.send().is(200);
    post().is(201);

    server.says("call 1 (WHEP): ended: the peer's consent");
    (3..=9).for_each(|it| server.says(&format!("call {it} (WHEP): ended: ICE found no path")));
    (0..8).for_each(|_| drop(post().is(201)));
    let result = server.interrupt();
    assert_eq!(result["call"], 1);
    assert_eq!(result["ended"], "timeout");
}

#[test]
fn the_server_stops_at_its_duration() {
    assert_eq!(
        Server::start("--duration 100ms").exits(0)["ended"],
        "duration"
    );
}
