//! What the tests of calls wait for: the right pictures, and a tone at its pitch.

use std::f64::consts::TAU;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use vtrate::{Event, Session};
use vtrate_browser::{Clip, End, PagePeer, Peer, Viewing};
use vtrate_media::G711;

pub(crate) const PAGE_TONE: f64 = 440.0;
pub(crate) const OUR_TONE: f64 = 700.0;
const RATE: f64 = 8000.0;
const FRAME: Duration = Duration::from_millis(20);
const LEAST_PSNR_DB: f64 = 34.0;

/// Waits for up to a minute until `condition` holds.
pub(crate) fn until(what: &str, mut condition: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !condition()? {
        ensure!(start.elapsed().as_secs() < 60, "in vain: {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

/// Waits until `viewer` has decoded 30 more pictures in a row that match what `sender` filmed.
pub(crate) fn sees(viewer: &dyn Peer, sender: &dyn Peer, clip: &Clip) -> Result<()> {
    let mut start = Instant::now();
    until("30 new pictures like the source's", || {
        std::thread::sleep(Duration::from_millis(250));
        let (shown, captures) = (viewer.shown()?, sender.captures()?);
        if captures.is_empty() {
            return Ok(false);
        }
        let seen = Viewing::of(clip, &captures, &shown, start..Instant::now())?;
        ensure!(seen.unreadable == 0, "a picture is damaged: {seen:?}");
        if seen.pictures >= 30 {
            println!("pictures at {:.1} dB", seen.psnr_shown);
            start = Instant::now();
        }
        Ok(seen.pictures >= 30 && seen.psnr_shown > LEAST_PSNR_DB)
    })
}

#[test]
fn a_neighbouring_picture_would_not_pass_for_the_right_one() {
    let mut pattern = vtrate_media::Video::Pattern.open().unwrap();
    let pictures = [(); 100].map(|()| pattern.next_picture().unwrap().unwrap());
    let pairs = pictures.array_windows();
    let mean = pairs
        .map(|[one, next]| vtrate_media::psnr_db(one, next))
        .sum::<f64>()
        / 99.0;
    assert!(mean < LEAST_PSNR_DB - 3.0, "{mean}");
}

/// Gives the page a tone in place of its microphone. Call it before the first description.
pub(crate) fn hum(page: &PagePeer<'_>) -> Result<()> {
    let script = format!(
        "peer.audio = new AudioContext();
         const tone = new OscillatorNode(peer.audio, {{frequency: {PAGE_TONE}}});
         const out = new MediaStreamAudioDestinationNode(peer.audio);
         tone.connect(new GainNode(peer.audio, {{gain: 0.3}})).connect(out);
         tone.start();
         peer.tracks.audio.stop();
         [peer.tracks.audio] = out.stream.getTracks();"
    );
    page.evaluate(&script).map(drop)
}

/// Waits until the loudest pitch that a page with a [`hum`] plays is `hertz`.
pub(crate) fn page_hears(page: &PagePeer<'_>, hertz: f64) -> Result<()> {
    let script = "if (!peer.ear) {
          peer.ear = new AnalyserNode(peer.audio, {fftSize: 4096});
          peer.audio.createMediaStreamSource(peer.speaker.srcObject).connect(peer.ear);
        }
        const levels = new Float32Array(2048);
        peer.ear.getFloatFrequencyData(levels);
        const loudest = Math.max(...levels);
        return loudest > -40 ? levels.indexOf(loudest) * peer.audio.sampleRate / 4096 : 0;";
    until("the tone in the page", || {
        let pitch = page.evaluate(script)?.as_f64();
        Ok(pitch.is_some_and(|it| (it - hertz).abs() < 15.0))
    })
}

/// Sends [`OUR_TONE`] in G.711 until the session ends.
pub(crate) fn speak(session: &Session) {
    let (session, start) = (session.clone(), Instant::now());
    let origin = session.now();
    std::thread::spawn(move || {
        for frame in 0.. {
            std::thread::sleep((start + FRAME * frame).saturating_duration_since(Instant::now()));
            let phase = |index| TAU * OUR_TONE * f64::from(frame * 160 + index) / RATE;
            let samples = Vec::from_iter((0..160).map(|it| (8000.0 * phase(it).sin()) as i16));
            let captured = origin + (FRAME * frame).into();
            if session.send_audio(G711::Pcmu.encode(&samples), captured)
                == Err(vtrate::SendError::Closed)
            {
                return;
            }
        }
    });
}

/// Waits until the last half second of G.711 that `end` got crosses zero as a tone of `hertz` does.
pub(crate) fn end_hears(end: &End, hertz: f64) -> Result<()> {
    until("the tone at vtrate", || {
        let frames = end.events().into_iter().filter_map(|event| match event {
            Event::Audio(frame) => Some(G711::Pcmu.decode(&frame.data)),
            _ => None,
        });
        let samples = Vec::from_iter(frames.flatten());
        let last = samples.last_chunk::<4000>().map_or(&[][..], |it| it);
        let crossings = last.array_windows().filter(|[a, b]| (*a < 0) != (*b < 0));
        Ok((crossings.count() as f64 - hertz).abs() < 5.0 && last.iter().any(|it| *it > 4000))
    })
}
