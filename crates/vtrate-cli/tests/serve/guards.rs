//! Who may use the server.

use std::net::{Ipv4Addr, TcpListener};

use vtrate::Direction;

use crate::http::Request;
use crate::peer::{Call, idle_offer, local};
use crate::server::{Server, TOKEN, command};

fn offer() -> String {
    idle_offer(local(Direction::RecvOnly))
}

#[test]
fn with_no_flags_it_is_on_loopback_and_prints_a_url_with_a_new_token() {
    // The second finds the usual port taken.
    let servers = [(); 2].map(|()| Server::run(&mut command("")));
    for server in &servers {
        assert_eq!(server.address.ip(), Ipv4Addr::LOCALHOST);
        assert_eq!(server.token.len(), 32);
        let answer = server.offer("/whep", &offer()).is(201).body;
        let candidates = Vec::from_iter(answer.lines().filter(|it| it.starts_with("a=candidate")));
        assert!(!candidates.is_empty());
        assert!(candidates.iter().all(|it| it.contains(" 127.0.0.1 ")));
    }
    assert_ne!(servers[0].token, servers[1].token);
}

#[test]
fn nothing_but_the_page_is_had_without_the_token() {
    let server = Server::start("--out seen.y4m");
    let (mut call, offer) = (Call::play(&server), offer());
    let url = call.url.clone();
    let wrong = [
        format!("Bearer {TOKEN}x"),
        format!("Bearer {}", &TOKEN[..5]),
        format!("Basic {TOKEN}"),
        "Bearer ".into(),
        TOKEN.into(),
    ];
    for (method, path) in [
        ("POST", "/whep".into()),
        ("POST", "/whip".into()),
        ("POST", "/echo".into()),
        ("POST", format!("/whep?token={TOKEN}")),
        ("GET", "/setup".into()),
        ("PATCH", url.clone()),
        ("DELETE", url.clone()),
        ("DELETE", "/calls/unknown".into()),
        ("POST", format!("{url}/controls")),
        ("GET", format!("{url}/samples")),
    ] {
        let bare = || Request::new(server.address, method, &path).body("application/sdp", &offer);
        let refused = bare().send().refuses(401, "Authorization: Bearer");
        assert_eq!(refused.header("WWW-Authenticate"), Some("Bearer"));
        for value in &wrong {
            bare().header("Authorization", value).send().is(401);
        }
    }
    call.picture();
    let result = server.interrupt();
    assert_eq!(result["calls"].as_array().unwrap().len(), 1);
    assert_eq!(result["ended"], "interrupt");
}

#[test]
fn pages_of_other_origins_cannot_drive_it_even_with_the_token() {
    let server = Server::start("--allow-origin https://Player.example:443/");
    let (offer, port) = (offer(), server.address.port());
    let post = || {
        server
            .request("POST", "/whep")
            .body("application/sdp", &offer)
    };
    let preflight = || Request::new(server.address, "OPTIONS", "/whep");
    let allowed = |request: Request| {
        let response = request.send();
        response
            .header("Access-Control-Allow-Origin")
            .map(str::to_owned)
    };
    for origin in [
        "http://other.example",
        "null",
        "http://127.0.0.1:1",
        "http://player.example",
    ] {
        (post().header("Origin", origin).send()).refuses(403, "--allow-origin");
        assert_eq!(allowed(preflight().header("Origin", origin)), None);
    }
    // After DNS rebinding, a page's origin and the Host agree.
    let host = format!("other.example:{port}");
    let rebound = post()
        .header("Host", &host)
        .header("Origin", &format!("http://{host}"));
    rebound.send().refuses(403, "by that name");
    (server.request("GET", "/").header("Host", &host).send()).is(403);
    post().without("Host").send().refuses(400, "Host");
    assert!(!server.log().contains("offer from"));

    for host in [format!("localhost:{port}"), server.address.to_string()] {
        let own = post()
            .header("Host", &host)
            .header("Origin", &format!("http://{host}"));
        own.send().is(201);
    }
    let player = "https://player.example";
    assert_eq!(
        allowed(preflight().header("Origin", player)).unwrap(),
        player
    );
    let created = post().header("Origin", player).send().is(201);
    assert_eq!(
        created.header("Access-Control-Expose-Headers"),
        Some("ETag, Location")
    );
    (post()
        .header("Origin", player)
        .without("Authorization")
        .send())
    .is(401);
}

#[test]
fn the_page_loads_nothing_from_outside_and_the_token_is_in_no_output() {
    let server = Server::start("-v");
    let page = Request::new(server.address, "GET", "/").send().is(200);
    let policy = page.header("Content-Security-Policy").unwrap();
    for rule in [
        "default-src 'none'",
        "connect-src 'self';",
        "frame-ancestors 'none'",
    ] {
        assert!(policy.contains(rule), "{policy}");
    }
    assert!(policy.contains("require-trusted-types-for") && !policy.contains("unsafe"));
    assert_eq!(page.header("Referrer-Policy"), Some("no-referrer"));
    assert!(!page.body.contains(" src=") && !page.body.contains(TOKEN));

    Call::play(&server).picture();
    server
        .request("GET", &format!("/?token={TOKEN}"))
        .send()
        .is(200);
    let result = server.interrupt();
    assert!(server.log().contains("DEBUG") && !server.log().contains("IceCreds"));
    assert!(!server.log().contains(TOKEN) && !result.to_string().contains(TOKEN));
}

#[test]
fn what_a_peer_sends_stays_text() {
    let server = Server::start("");
    let offer = idle_offer(local(Direction::RecvOnly).with_audio_codecs(&[]));
    let offer = offer.replace("H264/", "<b>\u{1b}[2J\u{9b}/");
    let refused = server
        .offer("/whep", &offer)
        .refuses(400, "no common video codec");
    server.says("refused an offer");
    let call = Call::play(&server);
    let quoted = call
        .control(r#"{"<b>\u001b[2J\nforged": 1}"#)
        .refuses(400, "<b>");
    for text in [refused.body, quoted.body, server.log()] {
        assert!(
            !text.contains(|it: char| it.is_control() && it != '\n'),
            "{text:?}"
        );
    }
}

#[test]
fn a_bad_command_line_fails_in_one_line() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let busy = format!("--listen {}", taken.local_addr().unwrap());
    for (flags, token, code, cause) in [
        ("", "", 2, "VTRATE_TOKEN must be"),
        ("", "two words", 2, "VTRATE_TOKEN must be"),
        ("--allow-origin *", TOKEN, 2, "an origin is"),
        ("phone-ims", TOKEN, 2, "use `vtrate sim`"),
        ("--video missing.y4m", TOKEN, 1, "cannot read video"),
        ("--out missing/seen.y4m", TOKEN, 1, "cannot write"),
        (&busy, TOKEN, 1, "cannot listen on 127.0.0.1"),
    ] {
        let output = command(flags).env("VTRATE_TOKEN", token).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{stderr}");
        assert!(
            stderr.contains(cause) && stderr.lines().count() == 1,
            "{stderr}"
        );
    }
}
