//! The call control of a videophone: a voice call that gains video, takes a digit, and is held and
//! resumed.
//!
//! Both phones run in this process and hand each other their SDP. An app would carry it in INVITEs.
//! Each takes the given port for video, and the second above it for the voice.
//!
//!     cargo run --release --example call_control -- 127.0.0.1:5004 127.0.0.1:5008

use std::error::Error;
use std::time::Duration;

use vtrate::sdp::{AudioCodec, Local, Terms};
use vtrate::units::millis;
use vtrate::{Config, DtmfDigit, Event, Session};
use vtrate_media::{Codec, Encoder, Video};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// 20 ms of silence in G.711 µ-law.
const SILENCE: [u8; 160] = [0xff; 160];

struct Phone {
    /// What this end wants of the call now. It answers by this too, so the peer cannot end its hold.
    local: Local,
    terms: Terms,
    session: Session,
}

impl Phone {
    fn start(local: Local, terms: Terms) -> Outcome<Self> {
        let session = terms.connect()?;
        Ok(Self {
            local,
            terms,
            session,
        })
    }

    /// Sends a re-INVITE. If `send` fails, as with a refusal, the call goes on as it was.
    fn change(&mut self, wanted: Local, send: impl FnOnce(&str) -> Outcome<String>) -> Outcome {
        let offer = wanted.offer_again(&self.terms)?;
        let answer = send(offer.text())?;
        let terms = offer.accept(&answer)?;
        terms.try_apply(&self.session)?;
        (self.local, self.terms) = (wanted, terms);
        Ok(())
    }

    /// Answers one. An error becomes a 488.
    fn on_offer(&mut self, offer: &str) -> Outcome<String> {
        let (answer, terms) = self.local.answer_again(&self.terms, offer)?;
        terms.try_apply(&self.session)?;
        self.terms = terms;
        Ok(answer)
    }

    async fn until(&self, is_it: impl Fn(&Event) -> bool) -> Outcome<Event> {
        while let Some(event) = self.session.next_event().await {
            if is_it(&event) {
                return Ok(event);
            }
        }
        Err("the call has ended".into())
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let args: Vec<String> = std::env::args().collect();
    let [_, near, far] = args.as_slice() else {
        return Err("usage: call_control CALLER CALLEE".into());
    };
    let videophone = |address: &str| -> Outcome<Local> {
        let local = Local::new(Config::default(), address.parse()?).with_srtp();
        // Some SIP phones agree to a bundle, and then have no sound.
        Ok(local
            .with_audio_codecs(&[AudioCodec::pcmu()])
            .without_bundle())
    };
    let (full, answering) = (videophone(near)?, videophone(far)?);

    let voice = full.clone().without_video();
    let offer = voice.offer()?;
    let (answer, terms) = answering.answer(offer.text())?;
    let mut callee = Phone::start(answering, terms)?;
    let mut caller = Phone::start(voice, offer.accept(&answer)?)?;

    let encoder = Codec::OpenH264.encoder(&Config::default().video)?;
    let session = caller.session.clone();
    let script = async {
        callee.until(|it| matches!(it, Event::Audio(_))).await?;
        println!("voice arrives");

        caller.change(full.clone(), |offer| callee.on_offer(offer))?;
        callee.until(|it| matches!(it, Event::Video(_))).await?;
        println!("video arrives");

        (caller.session).send_dtmf(DtmfDigit::try_from('5')?, millis(100))?;
        let event = callee.until(|it| matches!(it, Event::Dtmf { .. })).await?;
        if let Event::Dtmf { digit, .. } = event {
            println!("digit {digit} arrives");
        }

        caller.change(full.clone().on_hold(), |offer| callee.on_offer(offer))?;
        let before = caller.session.stats().sent.audio.packets;
        tokio::time::sleep(Duration::from_millis(500)).await;
        let sent = caller.session.stats().sent.audio.packets - before;
        println!("on hold, {sent} packets of sound leave");

        caller.change(full.clone(), |offer| callee.on_offer(offer))?;
        let resumed = callee.session.now();
        (callee.until(|it| matches!(it, Event::Video(frame) if frame.arrived > resumed))).await?;
        println!("video arrives again");
        Outcome::Ok(())
    };
    tokio::select! {
        failed = talk(&session) => failed?,
        failed = film(&session, encoder) => failed?,
        ended = tokio::time::timeout(Duration::from_secs(30), script) => ended??,
    }
    caller.session.close().await?;
    Ok(callee.session.close().await?)
}

/// The microphone and the camera run throughout. The session sends only what the terms allow.
async fn talk(session: &Session) -> Outcome {
    let mut frames = tokio::time::interval(Duration::from_millis(20));
    loop {
        frames.tick().await;
        session.send_audio(&SILENCE[..], session.now())?;
    }
}

async fn film(session: &Session, mut encoder: Box<dyn Encoder>) -> Outcome {
    let mut camera = Video::Pattern.open()?;
    let mut captures = tokio::time::interval(camera.frame_rate().interval().into());
    while let Some(picture) = camera.next_picture()? {
        captures.tick().await;
        if let Some(budget) = session.frame_budget() {
            session.send_video(encoder.encode(&picture, session.now(), &budget)?)?;
        }
    }
    Ok(())
}
