//! The page, in Chromium.

use serde_json::json;
use vtrate_browser::{Chromium, Clip, isolated};
use vtrate_media::Video;
use vtrate_tests::real_time::{Watcher, take_priority};

use crate::peer::SHARP_DB;
use crate::server::{Server, TOKEN, command};

/// An expression for the text of an element.
fn text(id: &str) -> String {
    format!("document.getElementById('{id}').textContent")
}

fn has_decoded(frames: u32) -> String {
    format!("parseInt({}) >= {frames}", text("frames"))
}

/// An expression for whether the page shows a send rate within `range`, in kbit/s.
fn sends(range: std::ops::Range<u32>) -> String {
    let (shown, std::ops::Range { start, end }) = (text("now-sent"), range);
    let rate = format!("parseFloat({shown}) * ({shown}.includes('Mbit') ? 1000 : 1)");
    format!("{rate} >= {start} && {rate} < {end}")
}

/// An expression for the red, green and blue of the video at these shares of its width and height.
fn colour_at(x: f64, y: f64) -> String {
    format!(
        "(video => {{
            const pen = new OffscreenCanvas(100, 100).getContext('2d');
            pen.drawImage(video, 0, 0, 100, 100);
            return pen.getImageData({x} * 100, {y} * 100, 1, 1).data;
        }})(document.getElementById('video'))"
    )
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_plays_follows_its_controls_and_returns_the_camera() {
    isolated(|| {
        take_priority();
        let server = Server::run(&mut command("--listen 127.0.0.1:0"));
        let browser = Chromium::builder().start()?;
        browser.open(&server.url)?;
        browser.wait_for(&format!(
            "{} && {} == 'Live'",
            has_decoded(30),
            text("status")
        ))?;
        assert_eq!(browser.evaluate("return location.hash")?, "");
        // The pattern's sky is blue, and its meadow is not.
        let (sky, meadow) = (colour_at(0.35, 0.02), colour_at(0.5, 0.97));
        browser.wait_for(&format!(
            "{sky}[2] > 150 && {meadow}[2] < 100 && {meadow}[1] > 50"
        ))?;
        browser.wait_for(&sends(1600..2100))?;

        // By keyboard: the slider's lowest step, and then the fourth.
        browser.evaluate("document.getElementById('rate').focus()")?;
        for (key, code) in [("Home", 36)].into_iter().chain([("ArrowRight", 39); 3]) {
            let press = json!({"type": "keyDown", "key": key, "windowsVirtualKeyCode": code});
            browser.command("Input.dispatchKeyEvent", press)?;
        }
        let (capacity, queue) = (text("now-capacity"), text("now-queue"));
        let is_settled = format!("{} && /^\\d\\d? ms/.test({queue})", sends(220..320));
        browser.wait_for(&format!("{capacity} == '300 kbit/s' && {is_settled}"))?;

        // The link stays as it was set. Chromium's own camera is green all over.
        browser.evaluate("document.getElementById('source-echo').click()")?;
        server.says("call 2 (echo): connected");
        let corner = colour_at(0.98, 0.5);
        browser.wait_for(&format!(
            "{corner}[1] > 50 && {corner}[0] < 30 && {corner}[2] < 30"
        ))?;
        browser.wait_for(&format!(
            "{} == '640×360' && {}",
            text("size"),
            has_decoded(30)
        ))?;
        browser.wait_for(&format!("{capacity} == '300 kbit/s'"))?;

        let result = server.interrupt();
        browser.wait_for(&format!("{} == 'Disconnected'", text("status")))?;
        assert_eq!(result["calls"][0]["ended"], "peer-hung-up");
        assert!(result["received"]["frames_decoded"].as_u64() >= Some(30));
        Ok(())
    });
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_asks_for_a_token_that_is_not_in_its_url_and_takes_no_markup() {
    isolated(|| {
        let server = Server::start("step");
        let browser = Chromium::builder().start()?;
        browser.open(&server.url)?;
        let notice = text("notice-title");
        let enter = |token: &str| {
            browser.evaluate(&format!(
                "const field = document.getElementById('token');
                 field.value = '{token}';
                 field.form.requestSubmit();"
            ))
        };
        browser.wait_for(&format!("{notice} == 'This page needs the token'"))?;
        enter("wrong")?;
        browser.wait_for(&format!("{notice} == 'The token is wrong'"))?;
        enter(TOKEN)?;
        browser.wait_for(&has_decoded(5))?;
        // The scenario's link, and not the page's own.
        browser.wait_for(&format!("{} == '50 ms'", text("delay-value")))?;
        let markup = browser.evaluate("document.body.innerHTML = '<b>'");
        assert!(markup.unwrap_err().to_string().contains("TrustedHTML"));
        Ok(())
    });
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_publishes_pictures_and_sound_by_whip() {
    isolated(|| {
        let (server, clip) = (
            Server::start("--out seen.y4m --audio-out heard.wav"),
            Clip::pattern()?,
        );
        let mut watcher = Watcher::new(server.path("seen.y4m"));
        let browser = Chromium::builder().camera(clip.path()).start()?;
        browser.open(&server.url)?;
        browser.evaluate(&format!(
            "const camera = await navigator.mediaDevices.getUserMedia({{video: true, audio: true}});
             camera.getVideoTracks()[0].contentHint = 'detail';
             const connection = window.connection = new RTCPeerConnection({{bundlePolicy: 'max-bundle'}});
             camera.getTracks().forEach(it => connection.addTransceiver(it, {{direction: 'sendonly'}}));
             await connection.setLocalDescription();
             const headers = {{'Authorization': 'Bearer {TOKEN}', 'Content-Type': 'application/sdp'}};
             const response = await fetch('/whip', {{method: 'POST', headers, body: connection.localDescription.sdp}});
             await connection.setRemoteDescription({{type: 'answer', sdp: await response.text()}});"
        ))?;
        watcher.sees_sharply(&Video::File(clip.path().into()), SHARP_DB);
        browser.evaluate("connection.close()")?;
        server.says("ended: peer-hung-up");
        let result = server.interrupt();
        assert_eq!(result["audio"]["codec"], "PCMU");
        assert!(result["audio"]["received"]["packets"].as_u64() > Some(0));
        Ok(())
    });
}
