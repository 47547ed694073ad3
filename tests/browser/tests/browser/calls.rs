//! Pictures and sound between vtrate and Chromium, whichever of them offers.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use vtrate::Direction::SendRecv;
use vtrate::sdp::{AudioCodec, Local};
use vtrate::webrtc::IceConfig;
use vtrate::{EncodedFrame, Event, FrameKind, MediaKind, VideoCodec};
use vtrate_browser::{Chromium, Clip, End, PagePeer, PeerOptions, connect, isolated};

use crate::checks::{OUR_TONE, PAGE_TONE, end_hears, hum, page_hears, sees, speak, until};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Offerer {
    Vtrate,
    Chromium,
}

impl Offerer {
    pub(crate) const BOTH: [Self; 2] = [Self::Vtrate, Self::Chromium];

    pub(crate) fn connect(self, end: &End, page: &PagePeer<'_>) -> Result<()> {
        println!("{self:?} offers");
        match self {
            Self::Vtrate => connect(end, page, None),
            Self::Chromium => connect(page, end, None),
        }
    }
}

pub(crate) fn local(clip: &Clip) -> Local {
    End::local(End::config(clip, SendRecv))
}

fn humming<'a>(browser: &'a Chromium, options: PeerOptions) -> Result<PagePeer<'a>> {
    let audio = Some(SendRecv);
    let page = PagePeer::new(browser, PeerOptions { audio, ..options })?;
    hum(&page).map(|()| page)
}

#[test]
#[ignore = "needs Chromium"]
fn h264_and_g711_go_both_ways_and_either_side_can_hang_up() {
    isolated(|| {
        let clip = Clip::pattern()?;
        let browser = Chromium::builder().camera(clip.path()).start()?;
        for offerer in Offerer::BOTH {
            let page = humming(&browser, PeerOptions::default())?;
            let local = local(&clip).with_audio_codecs(&[AudioCodec::pcmu()]);
            let end = End::new(local, IceConfig::default(), &clip)?;
            offerer.connect(&end, &page)?;
            speak(end.session());
            sees(&page, &end, &clip)?;
            sees(&end, &page, &clip)?;
            page_hears(&page, OUR_TONE)?;
            end_hears(&end, PAGE_TONE)?;
            let refused = end.session().transport_stats();
            assert_eq!((refused.forged, refused.malformed), (0, 0));

            match offerer {
                Offerer::Vtrate => end.block_on(end.session().close())?,
                Offerer::Chromium => drop(page.evaluate("pc.close()")?),
            }
            // Without the goodbye, this would be an error after 30 s.
            end.block_on(end.connection().closed())?;
            let state = "return pc.getSenders()[0]?.transport.state ?? 'closed'";
            until("a closed transport", || {
                Ok(page.evaluate(state)? == "closed")
            })?;
        }
        Ok(())
    });
}

/// Sends back the frames that come, from a keyframe on, until `is_done`.
fn echo(end: &End, is_done: &AtomicBool) {
    let (session, mut read) = (end.session(), 0);
    while !is_done.load(Ordering::Relaxed) {
        for event in end.events().into_iter().skip(read) {
            read += 1;
            match event {
                Event::Audio(frame) => _ = session.send_audio(frame.data, frame.playout),
                Event::Video(frame) => {
                    assert_eq!(frame.codec, VideoCodec::Vp8);
                    let wanted = session.frame_budget().map(|it| it.kind);
                    if wanted == Some(FrameKind::Key) && frame.kind != FrameKind::Key {
                        session.request_keyframe();
                    }
                    _ = session.send_video(EncodedFrame::new(
                        frame.data,
                        frame.kind,
                        frame.playout,
                    ));
                }
                _ => {}
            }
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// vtrate has neither codec, so it sends Chromium's own frames back.
#[test]
#[ignore = "needs Chromium"]
fn vp8_and_opus_go_both_ways() {
    isolated(|| {
        let clip = Clip::pattern()?;
        let browser = Chromium::builder().camera(clip.path()).start()?;
        for offerer in Offerer::BOTH {
            let page = humming(&browser, PeerOptions::default())?;
            let local = local(&clip).with_video_codecs(&[VideoCodec::Vp8]);
            let end = End::new(
                local.with_audio_codecs(&[AudioCodec::opus()]),
                IceConfig::default(),
                &clip,
            )?;
            offerer.connect(&end, &page)?;
            let is_done = AtomicBool::new(false);
            std::thread::scope(|scope| {
                scope.spawn(|| echo(&end, &is_done));
                let outcome = sees(&page, &page, &clip).and_then(|()| page_hears(&page, PAGE_TONE));
                is_done.store(true, Ordering::Relaxed);
                outcome
            })?;
            let codecs = "return [...(await pc.getStats()).values()].flatMap(it => it.mimeType ?? []).sort()";
            let mut codecs: Vec<String> = serde_json::from_value(page.evaluate(codecs)?)?;
            codecs.dedup();
            assert_eq!(codecs, ["audio/opus", "video/VP8"]);
        }
        Ok(())
    });
}

#[test]
#[ignore = "needs Chromium"]
fn video_is_held_ended_and_added_again_beside_a_declined_data_channel() {
    isolated(|| {
        let clip = Clip::pattern()?;
        let browser = Chromium::builder().camera(clip.path()).start()?;
        let configuration = json!({"bundlePolicy": "max-bundle"});
        let page = humming(
            &browser,
            PeerOptions {
                configuration,
                ..PeerOptions::default()
            },
        )?;
        page.evaluate("pc.createDataChannel('chat')")?;
        let local = local(&clip).with_audio_codecs(&[AudioCodec::pcmu()]);
        let end = End::new(local.clone(), IceConfig::default(), &clip)?;
        Offerer::Chromium.connect(&end, &page)?;
        speak(end.session());
        sees(&page, &end, &clip)?;

        let held = local
            .clone()
            .with_direction(MediaKind::Video, vtrate::Direction::Inactive);
        for (paused, direction) in [
            (held, json!("inactive")),
            (local.clone().without_video(), json!(null)),
        ] {
            end.connection().set_local(paused);
            Offerer::Vtrate.connect(&end, &page)?;
            let video =
                "const video = pc.getTransceivers().find(it => it.receiver.track.kind == 'video');";
            assert_eq!(
                page.evaluate(&format!("{video} return video?.currentDirection ?? null"))?,
                direction
            );
            end.connection().set_local(local.clone());
            Offerer::Vtrate.connect(&end, &page)?;
            sees(&page, &end, &clip)?;
            sees(&end, &page, &clip)?;
        }
        page_hears(&page, OUR_TONE)?;
        end_hears(&end, PAGE_TONE)
    });
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_adds_video_to_a_voice_call_and_then_holds_it() {
    isolated(|| {
        let clip = Clip::pattern()?;
        let browser = Chromium::builder().camera(clip.path()).start()?;
        let page = humming(&browser, PeerOptions::default())?;
        let local = local(&clip).with_audio_codecs(&[AudioCodec::pcmu()]);
        let end = End::new(local.clone().without_video(), IceConfig::default(), &clip)?;
        Offerer::Vtrate.connect(&end, &page)?;
        speak(end.session());
        page_hears(&page, OUR_TONE)?;
        end_hears(&end, PAGE_TONE)?;

        end.connection().set_local(local);
        page.evaluate("pc.addTransceiver('video')")?;
        for direction in ["sendrecv", "inactive", "sendrecv"] {
            page.evaluate(&format!("peer.options.video = '{direction}'"))?;
            Offerer::Chromium.connect(&end, &page)?;
            if direction == "inactive" {
                assert_eq!(end.session().frame_budget(), None);
            } else {
                sees(&page, &end, &clip)?;
                sees(&end, &page, &clip)?;
            }
        }
        Ok(())
    });
}
