//! Fingerprints, TURN and ICE restarts, with Chromium and coturn.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};
use vtrate::units::{mbps, millis, secs};
use vtrate::webrtc::{Error, IceConfig, IceServer};
use vtrate_browser::{Chromium, Clip, End, PagePeer, Peer, PeerOptions, Relay, connect, isolated};
use vtrate_sim::Scenario;
use vtrate_tests::program::Program;

use crate::calls::{Offerer, local};
use crate::checks::{sees, until};

const TURN: &str = "127.0.0.1:3478";

/// The same description with one digit of its fingerprints changed.
fn forged(sdp: &str) -> String {
    let (_, digest) = sdp.split_once("a=fingerprint:sha-256 ").unwrap();
    let (digest, other) = (
        &digest[..95],
        if digest.starts_with('0') { "1" } else { "0" },
    );
    sdp.replace(digest, &[other, &digest[1..]].concat())
}

#[test]
#[ignore = "needs Chromium"]
fn a_wrong_fingerprint_fails_the_call_and_is_named() {
    isolated(|| {
        let clip = Clip::pattern()?;
        let browser = Chromium::builder().camera(clip.path()).start()?;
        let ends = || -> Result<_> {
            let end = End::new(local(&clip), IceConfig::default(), &clip)?;
            Ok((end, PagePeer::new(&browser, PeerOptions::default())?))
        };
        for offerer in Offerer::BOTH {
            let (end, page) = ends()?;
            match offerer {
                Offerer::Vtrate => end.accept(&forged(&page.answer(&end.offer()?)?))?,
                Offerer::Chromium => page.accept(&end.answer(&forged(&page.offer()?))?)?,
            }
            let failure = end.block_on(end.connection().connect()).unwrap_err();
            assert!(matches!(failure, Error::Fingerprint), "{failure}");
            assert!(page.connected().is_err());
            assert_eq!(page.count_shown()?, 0);
        }

        // Chromium is the one that is misled.
        let (end, page) = ends()?;
        page.accept(&forged(&end.answer(&page.offer()?)?))?;
        let failure = end.block_on(end.connection().connect()).unwrap_err();
        assert!(
            failure.to_string().contains("wrong fingerprint"),
            "{failure}"
        );
        Ok(())
    });
}

/// The path that Chromium sends on: the types of its two candidates, and its own user name fragment.
fn path(page: &PagePeer<'_>) -> Result<Value> {
    page.evaluate(
        "const pair = pc.getSenders()[0].transport.iceTransport.getSelectedCandidatePair();
         return [pair.local.type, pair.remote.type, pair.local.usernameFragment];",
    )
}

#[test]
#[ignore = "needs Chromium"]
fn a_call_survives_the_loss_of_its_path_by_an_ice_restart_from_either_side() {
    isolated(|| {
        let clip = Clip::pattern()?;
        let browser = Chromium::builder().camera(clip.path()).start()?;
        let page = PagePeer::new(&browser, PeerOptions::default())?;
        let end = End::new(local(&clip), IceConfig::default(), &clip)?;
        let link = Scenario::link(mbps(3.0))
            .rtt(millis(40))
            .lasting(secs(150))
            .simulate();
        let mut relay = Relay::start(&link)?;
        connect(&end, &page, Some(&relay))?;
        sees(&page, &end, &clip)?;
        for offerer in Offerer::BOTH {
            let before = (path(&page)?, end.connection().ufrag());
            // This also ends the relay before it, which was the only way through.
            relay = Relay::start(&link)?;
            match offerer {
                Offerer::Vtrate => {
                    end.connection().restart_ice()?;
                    connect(&end, &page, Some(&relay))?;
                }
                Offerer::Chromium => {
                    page.evaluate("pc.restartIce()")?;
                    connect(&page, &end, Some(&relay))?;
                }
            }
            sees(&page, &end, &clip)?;
            sees(&end, &page, &clip)?;
            assert_ne!(path(&page)?[2], before.0[2]);
            assert_ne!(end.connection().ufrag(), before.1);
        }
        Ok(())
    });
}

/// A NAT in front of coturn, with one client. It takes its next outer port when it is told to.
struct Nat {
    inner: SocketAddr,
    outer: [SocketAddr; 2],
    in_use: Arc<AtomicUsize>,
}

impl Nat {
    fn start() -> Result<Self> {
        let bind = || UdpSocket::bind("127.0.0.1:0");
        let sockets = [bind()?, bind()?, bind()?];
        let nat = Self {
            inner: sockets[2].local_addr()?,
            outer: [sockets[0].local_addr()?, sockets[1].local_addr()?],
            in_use: Arc::default(),
        };
        sockets.iter().try_for_each(|it| it.set_nonblocking(true))?;
        let (in_use, mut client) = (Arc::downgrade(&nat.in_use), None);
        std::thread::spawn(move || {
            let mut buffer = [0; 2000];
            while let Some(in_use) = in_use.upgrade() {
                let (inner, outer) = (&sockets[2], &sockets[in_use.load(Ordering::Relaxed)]);
                while let Ok((length, from)) = inner.recv_from(&mut buffer) {
                    client = Some(from);
                    _ = outer.send_to(&buffer[..length], TURN);
                }
                while let Some((length, client)) = outer.recv(&mut buffer).ok().zip(client) {
                    _ = inner.send_to(&buffer[..length], client);
                }
                std::thread::sleep(Duration::from_millis(1));
            }
        });
        Ok(nat)
    }
}

#[test]
#[ignore = "needs Chromium and coturn"]
fn a_call_goes_through_coturn_and_gets_a_new_relay_when_its_nat_forgets_it() {
    isolated(|| {
        let coturn = Program::start(
            "turnserver -n -v --listening-ip 127.0.0.1 --relay-ip 127.0.0.1 --allow-loopback-peers --no-cli \
             --no-tls --no-dtls --no-tcp --lt-cred-mech --user me:secret --realm test --db users \
             --pidfile pid --log-file stdout",
        );
        until("coturn", || {
            Ok(coturn.log().contains("UDP listener opened"))
        })?;
        let clip = Clip::pattern()?;
        let server = |uri: String, password| {
            let server = uri
                .parse::<IceServer>()
                .unwrap()
                .with_credentials("me", password);
            IceConfig::default().with_server(server)
        };
        let refused = End::new(
            local(&clip),
            server(format!("turn:{TURN}"), "guess").relay_only(),
            &clip,
        );
        let refusal = refused.err().unwrap().to_string();
        assert!(
            refusal.contains(TURN) && refusal.contains("401"),
            "{refusal}"
        );

        let nat = Nat::start()?;
        let end = End::new(
            local(&clip),
            server(format!("stun:{}", nat.inner), ""),
            &clip,
        )?;
        let reflexive = format!("127.0.0.1 {} typ srflx", nat.outer[0].port());
        assert!(end.offer()?.contains(&reflexive));

        let browser = Chromium::builder().camera(clip.path()).start()?;
        let configuration = json!({
            "iceTransportPolicy": "relay",
            "iceServers": [{"urls": format!("turn:{TURN}"), "username": "me", "credential": "secret"}],
        });
        let page = PagePeer::new(
            &browser,
            PeerOptions {
                configuration,
                ..PeerOptions::default()
            },
        )?;
        let nat = Nat::start()?;
        let end = End::new(
            local(&clip),
            server(format!("turn:{}", nat.inner), "secret").relay_only(),
            &clip,
        )?;
        let offer = end.offer()?;
        assert_eq!(
            [
                offer.matches("a=candidate").count(),
                offer.matches("typ relay").count()
            ],
            [1, 1]
        );
        for outer in 0..2 {
            nat.in_use.store(outer, Ordering::Relaxed);
            end.connection().restart_ice()?;
            Offerer::Vtrate.connect(&end, &page)?;
            sees(&page, &end, &clip)?;
            sees(&end, &page, &clip)?;
            assert_eq!(path(&page)?.as_array().unwrap()[..2], ["relay", "relay"]);
        }
        end.block_on(end.session().close())?;
        until("the relay's release", || {
            Ok(coturn.log().contains("lifetime=0"))
        })
    });
}
