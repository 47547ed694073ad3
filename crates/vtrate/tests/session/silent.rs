//! A peer that sends no RTCP, in paused time: only its SDP and the local socket set the rate.

use std::io;
use std::task::{Context, Poll};

use tokio::time::Instant;
use vtrate::sdp::Local;
use vtrate::units::{Bitrate, TimeDelta, assert_within, bytes, kbps, mbps, millis, secs};
use vtrate::*;

use crate::support::{film, pass};

/// A socket whose buffer holds half a second of `link`, and then fails with `error`.
struct Socket {
    link: Bitrate,
    empty_at: Instant,
    error: fn() -> io::Error,
}

impl Transport for Socket {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        let now = Instant::now();
        if TimeDelta::from(self.empty_at.duration_since(now)) > millis(500) {
            return Err((self.error)());
        }
        let takes = (bytes(transmit.data.len()) + self.overhead()) / self.link;
        self.empty_at = self.empty_at.max(now) + takes.into();
        Ok(())
    }

    fn poll_receive(&mut self, _: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        Poll::Pending
    }
}

fn terms(bandwidth: &str, config: Config) -> sdp::Terms {
    let offer = format!(
        "v=0\nc=IN IP4 127.0.0.1\nm=video 6000 RTP/AVP 96\n{bandwidth}a=rtpmap:96 H264/90000\n\
         a=fmtp:96 profile-level-id=42e01f;packetization-mode=1\n"
    );
    let local = Local::new(config, ([127, 0, 0, 1], 5000).into());
    local.answer(&offer).unwrap().1
}

fn start(terms: &sdp::Terms, link: Bitrate, error: fn() -> io::Error) -> Session {
    let socket = Socket {
        link,
        empty_at: Instant::now(),
        error,
    };
    terms.session().unwrap().start(socket).unwrap()
}

async fn target_later(session: &Session) -> Bitrate {
    let _camera = film(session);
    pass(secs(30)).await;
    session.stats().rate.target
}

fn would_block() -> io::Error {
    io::ErrorKind::WouldBlock.into()
}

#[tokio::test(start_paused = true)]
async fn the_rate_rises_to_the_bandwidth_that_the_offer_names() {
    for (line, range) in [
        ("", kbps(150.0)..kbps(151.0)),
        ("b=AS:800\n", kbps(700.0)..kbps(800.0)),
        ("b=TIAS:1500000\n", mbps(1.35)..mbps(1.5)),
        ("b=AS:90000\n", mbps(2.5)..mbps(2.501)),
    ] {
        let session = start(&terms(line, Config::default()), mbps(10.0), would_block);
        assert_within!(target_later(&session).await, range);
    }
}

#[tokio::test(start_paused = true)]
async fn a_later_offer_moves_it() {
    let session = start(&terms("", Config::default()), mbps(10.0), would_block);
    for (line, rate) in [("b=AS:1000\n", 1000.0), ("b=AS:400\n", 400.0)] {
        session.set_negotiated(terms(line, Config::default()).config.negotiated.unwrap());
        assert_within!(target_later(&session).await, kbps(rate * 0.9)..kbps(rate));
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_socket_lowers_it_to_what_the_socket_takes() {
    let mut errors: Vec<fn() -> io::Error> = vec![would_block];
    #[cfg(target_os = "linux")]
    errors.push(|| nix::errno::Errno::ENOBUFS.into());
    for error in errors {
        for batch_window in [TimeDelta::ZERO, millis(20)] {
            let mut config = Config::default();
            config.batch_window = batch_window;
            let session = start(&terms("b=AS:2000\n", config), kbps(600.0), error);
            assert_within!(target_later(&session).await, kbps(350.0)..kbps(600.0));
            assert_within!(session.transport_stats().unsent, 2..100);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn another_error_says_nothing_about_the_rate() {
    let terms = terms("b=AS:2000\n", Config::default());
    let session = start(&terms, kbps(600.0), || {
        io::ErrorKind::HostUnreachable.into()
    });
    assert_within!(target_later(&session).await, mbps(1.8)..mbps(2.0));
    assert_within!(session.transport_stats().unsent, 1000..);
}
