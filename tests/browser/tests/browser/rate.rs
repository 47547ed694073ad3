//! Each side's rate control on the other's feedback.

use std::thread;

use anyhow::Result;
use vtrate::units::*;
use vtrate::webrtc::IceConfig;
use vtrate::{Bytes, Direction, Feature, Session};
use vtrate_browser::*;
use vtrate_media::Video;
use vtrate_sim::{Conditions, QueueLimit, Scenario};
use vtrate_tests::real_time::take_priority;

const FEEDBACK: [Feature; 2] = [Feature::TransportCc, Feature::Ccfb];

/// A video that can use any rate.
pub(crate) fn grainy() -> Result<Clip> {
    let size = Some(Resolution::new(384, 216));
    Clip::new(&Video::Pattern, ClipOptions { size, grain: 8 })
}

fn chromium(feedback: Feature, clip: &Clip) -> Result<Chromium> {
    let builder = Chromium::builder().camera(clip.path());
    match feedback {
        Feature::Ccfb => {
            builder.field_trial("WebRTC-RFC8888CongestionControlFeedback/Enabled,offer:true/")
        }
        _ => builder,
    }
    .start()
}

fn vtrate_end(clip: &Clip, video: Direction, audio: Option<Direction>) -> Result<End> {
    let mut config = End::config(clip, video);
    config.audio = audio.map(|_| Default::default());
    End::new(End::local(config), IceConfig::default(), clip)
}

fn page(browser: &Chromium, video: Direction, audio: Option<Direction>) -> Result<PagePeer<'_>> {
    let codec = Some(PageCodec::H264);
    PagePeer::new(
        browser,
        PeerOptions {
            video,
            audio,
            codec,
            ..Default::default()
        },
    )
}

/// Sends 32 kbit/s of Opus until the call ends.
fn talk(session: &Session) {
    // One frame of 20 ms.
    let frame = Bytes::from_iter([0xf8].into_iter().chain([0; 79]));
    let mut captured = session.now();
    while session.send_audio(frame.clone(), captured).is_ok() {
        captured += millis(20);
        thread::sleep((captured - session.now()).max(TimeDelta::ZERO).into());
    }
}

/// Four calls side by side: on each kind of feedback, without sound and with sound both ways.
#[test]
#[ignore = "needs Chromium"]
fn vtrate_drains_and_regains_the_step_on_either_feedback() {
    isolated(|| {
        take_priority();
        let (clip, fall, rise) = (grainy()?, secs(14), secs(22));
        let deep_queue = Conditions::new().queue(QueueLimit::Time(secs(2)));
        let step = Scenario::link(mbps(2.0))
            .rtt(millis(100))
            .with(vtrate_sim::Direction::Forward, deep_queue)
            .at(fall, kbps(500.0))
            .at(rise, mbps(2.0))
            .lasting(rise + secs(4));
        let browsers = [chromium(FEEDBACK[0], &clip)?, chromium(FEEDBACK[1], &clip)?];
        let mut calls = Vec::new();
        for (browser, feedback) in browsers.iter().zip(FEEDBACK) {
            for audio in [None, Some(Direction::SendRecv)] {
                let end = vtrate_end(&clip, Direction::SendOnly, audio)?;
                let page = page(browser, Direction::RecvOnly, audio)?;
                let relay = Relay::start(&step.clone().simulate())?;
                connect(&end, &page, Some(&relay))?;
                if audio.is_some() {
                    let session = end.session().clone();
                    thread::spawn(move || talk(&session));
                }
                calls.push((feedback, audio, end, page, relay));
            }
        }

        for (feedback, audio, end, page, relay) in calls {
            let wire = relay.finish()?;
            let (link, stats) = (&wire.outcome, end.session().stats());
            let (drain, regain) = (link.drain_time(), link.regain_time());
            let [high, low] = [fall, rise].map(|until| link.crossing_rate(until - secs(3)..until));
            let (peak, late) = (link.peak_delay(), wire.lateness);
            println!("{feedback:?}, audio {audio:?}: at {high} and {low}, relay {late} late");
            println!("  peak {peak}, drained in {drain}, regained in {regain}");
            assert_eq!(stats.rate.feedback, Some(feedback));
            assert_within!(high, mbps(1.6)..mbps(2.01));
            assert_within!(drain, millis(500)..=millis(1500));
            assert_within!(low, kbps(400.0)..kbps(505.0));
            assert_within!(regain, millis(800)..=secs(3));
            assert_within!(page.count_shown()?, 700..820);
            if audio.is_some() {
                let heard = page.stat("inbound-rtp", "audio")?["packetsReceived"].as_u64();
                assert!(heard > Some(1200) && stats.received.audio.packets > 1200);
            }
        }
        Ok(())
    });
}

/// Chromium sends video and sound to vtrate and to itself, side by side on equal links. A single
/// call's rate varies by some 4%, so there are two of each.
fn from_chromium(feedback: Feature) -> Result<()> {
    take_priority();
    // That is one tooth of its estimator's saw, after the start.
    let (clip, measured) = (grainy()?, secs(5)..secs(28));
    let link = Scenario::link(mbps(1.2)).rtt(millis(100));
    let link = link.lasting(measured.end);
    let browser = chromium(feedback, &clip)?;
    let (sends, receives) = (Direction::SendOnly, Direction::RecvOnly);
    let end = || vtrate_end(&clip, receives, Some(receives));
    let other = || page(&browser, receives, Some(receives));
    let (ends, others) = ([end()?, end()?], [other()?, other()?]);
    let viewers: [&dyn Peer; 4] = [&ends[0], &others[0], &others[1], &ends[1]];
    let mut calls = Vec::new();
    for viewer in viewers {
        let sender = page(&browser, sends, Some(sends))?;
        // Its first probes fail while the browser is busy with its own start, or another call's.
        thread::sleep(secs(1).into());
        let relay = Relay::start(&link.clone().simulate())?;
        connect(&sender, viewer, Some(&relay))?;
        calls.push((sender, relay));
    }

    let mut rates = Vec::new();
    for (sender, relay) in calls {
        rates.push(relay.finish()?.outcome.crossing_rate(measured.clone()));
        for kind in ["audio", "video"] {
            let rtt = sender.stat("remote-inbound-rtp", kind)?["roundTripTime"].as_f64();
            assert_within!(rtt.unwrap_or_default(), 0.095..0.45);
        }
    }
    let [to_vtrate, to_itself] = [rates[0] + rates[3], rates[1] + rates[2]].map(|sum| sum / 2.0);
    println!("{feedback:?}: {to_vtrate} to vtrate, {to_itself} to Chromium, from {rates:?}");
    for end in &ends {
        let agreed = |it| end.terms().unwrap().config.features.has(it);
        assert_eq!(FEEDBACK.map(agreed), FEEDBACK.map(|it| it == feedback));
        assert_eq!(end.session().stats().received.requested, None);
    }
    assert_within!(to_vtrate / to_itself, 0.9..=1.1);
    assert_within!(to_itself, kbps(800.0)..mbps(1.2));
    Ok(())
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_sends_as_fast_as_to_itself_on_transport_cc() {
    isolated(|| from_chromium(Feature::TransportCc));
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_sends_as_fast_as_to_itself_on_rfc_8888() {
    isolated(|| from_chromium(Feature::Ccfb));
}
