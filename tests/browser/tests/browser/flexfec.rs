//! FlexFEC, by Chromium's own statistics.

use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use vtrate::units::*;
use vtrate::webrtc::IceConfig;
use vtrate::{Direction, Parity};
use vtrate_browser::*;
use vtrate_sim::{Conditions, Scenario};
use vtrate_tests::real_time::take_priority;

use crate::rate::grainy;

const LENGTH: TimeDelta = secs(35);

#[derive(Clone, Copy, Debug)]
enum Offerer {
    Vtrate,
    Chromium,
}

struct Call<'a> {
    end: End,
    page: PagePeer<'a>,
    _relay: Relay,
}

impl<'a> Call<'a> {
    /// From vtrate over 2M with 5% loss and a round trip of 200 ms.
    fn start(browser: &'a Chromium, clip: &Clip, parity: Parity, offerer: Offerer) -> Result<Self> {
        let mut config = End::config(clip, Direction::SendOnly);
        config.parity = parity;
        let end = End::new(End::local(config), IceConfig::default(), clip)?;
        let video = Direction::RecvOnly;
        let page = PagePeer::new(
            browser,
            PeerOptions {
                video,
                ..Default::default()
            },
        )?;
        let (way, peers): (_, [&dyn Peer; 2]) = match offerer {
            Offerer::Vtrate => (vtrate_sim::Direction::Forward, [&end, &page]),
            Offerer::Chromium => (vtrate_sim::Direction::Return, [&page, &end]),
        };
        let lossy = Conditions::new().rate(mbps(2.0)).loss(percent(5.0));
        let link = Scenario::link(mbps(2.0)).rtt(millis(200)).with(way, lossy);
        let relay = Relay::start(&link.lasting(LENGTH * 2.0).simulate())?;
        connect(peers[0], peers[1], Some(&relay))?;
        Ok(Self {
            end,
            page,
            _relay: relay,
        })
    }

    fn counts(&self) -> Result<Counts> {
        let stats = self.page.stat("inbound-rtp", "video")?;
        let count = |name: &str| stats[name].as_f64().with_context(|| format!("no {name}"));
        let sent = self.end.session().stats().sent;
        let per_source = |packets: f64| packets / sent.video.packets as f64;
        Ok(Counts {
            // It is left out where FlexFEC was not agreed.
            flexfec: per_source(count("fecPacketsReceived").unwrap_or_default()),
            resent: per_source(count("retransmittedPacketsReceived")?),
            decoded: count("framesDecoded")? / sent.frames as f64,
            keyframes: count("keyFramesDecoded")?,
            freezes: count("freezeCount")?,
            frozen_seconds: count("totalFreezesDuration")?,
        })
    }
}

/// Packets are for each of the video that was sent, and frames for each frame.
#[derive(Debug)]
struct Counts {
    flexfec: f64,
    resent: f64,
    decoded: f64,
    keyframes: f64,
    freezes: f64,
    frozen_seconds: f64,
}

#[test]
#[ignore = "needs Chromium"]
fn on_a_long_lossy_link_chromium_rebuilds_packets_and_freezes_less_whoever_offers() {
    isolated(|| {
        take_priority();
        let (clip, browser) = (grainy()?, Chromium::builder().start()?);
        let mut calls = Vec::new();
        for offerer in [Offerer::Vtrate, Offerer::Chromium] {
            for parity in [Parity::Adaptive, Parity::Off] {
                calls.push(Call::start(&browser, &clip, parity, offerer)?);
            }
        }
        thread::sleep(Duration::from(LENGTH));

        let counts = calls.iter().map(Call::counts).collect::<Result<Vec<_>>>()?;
        let pairs = counts.as_chunks().0;
        for [with, without] in pairs {
            println!("with: {with:.3?}\nwithout: {without:.3?}");
            assert_within!(with.flexfec, 0.15..0.4);
            assert_eq!(without.flexfec, 0.0);
            // All is decoded with few resends and no new keyframes, so the rest was rebuilt.
            assert_within!(with.resent, 0.0..0.025);
            assert_within!(without.resent, 0.04..0.1);
            assert_within!(with.decoded, 0.96..=1.0);
            assert_within!(with.keyframes, 1.0..=2.0);
        }
        for figure in [|it: &Counts| it.freezes, |it: &Counts| it.frozen_seconds] {
            let [with, without] =
                [0, 1].map(|arm| pairs.iter().map(|it| figure(&it[arm])).sum::<f64>());
            assert_within!(with, 0.0..without);
        }
        Ok(())
    });
}
