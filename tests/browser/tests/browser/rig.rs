//! The rig itself, on which every other test here relies.

use vtrate::units::millis;
use vtrate_browser::{Chromium, Clip, PagePeer, Peer, PeerOptions, isolated};
use vtrate_media::Plane;
use vtrate_tests::real_time::until;

#[test]
#[ignore = "needs Chromium"]
fn a_script_that_fails_or_hangs_is_an_error_and_the_tab_goes_on() {
    isolated(|| {
        let browser = Chromium::builder().start()?;
        let thrown = browser.evaluate("throw new Error('no luck')").unwrap_err();
        assert!(thrown.to_string().contains("no luck"), "{thrown}");
        let slow = "await new Promise(done => setTimeout(done, 300)); return 'late'";
        assert!(browser.evaluate_within(millis(10), slow).is_err());
        assert_eq!(browser.evaluate(&slow.replace("late", "next"))?, "next");

        browser.set_viewport(320, 200)?;
        let size = [320_u32, 200].map(u32::to_be_bytes).concat();
        assert_eq!(browser.screenshot()?[16..24], size);
        Ok(())
    });
}

/// Any change to the pictures on their way to its encoder would count against Chromium's PSNR.
#[test]
#[ignore = "needs Chromium"]
fn the_camera_hands_over_the_clip_unchanged_and_the_page_reads_its_numbers() {
    isolated(|| {
        let clip = Clip::pattern()?;
        let browser = Chromium::builder().camera(clip.path()).start()?;
        let page = PagePeer::new(&browser, PeerOptions::default())?;
        let samples: Vec<u8> = serde_json::from_value(page.evaluate(
            "const track = peer.tracks.video.clone();
             const frames = new MediaStreamTrackProcessor({track}).readable;
             const frame = (await frames.getReader().read()).value;
             const samples = new Uint8Array(frame.allocationSize());
             await frame.copyTo(samples);
             return [...samples]",
        )?)?;
        let mut pictures = clip.pictures().iter();
        let number = pictures.position(|it| samples.starts_with(it.plane(Plane::Y)));
        let number = number.expect("the picture is one of the clip's") as u16;
        until(|| {
            page.captures()
                .unwrap()
                .iter()
                .any(|it| it.number == number)
        });
        Ok(())
    });
}
