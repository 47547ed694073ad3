//! From an SDP exchange to an encrypted call with video both ways.
//!
//! Each end prints its SDP and reads the other's, up to an empty line. Paste them from one
//! terminal to the other; an app would carry them by SIP over TLS, since they hold the keys.
//!
//!     cargo run --release --example sdp_call -- offer 127.0.0.1:5004 10
//!     cargo run --release --example sdp_call -- answer 127.0.0.1:5006 10

use std::error::Error;
use std::io;
use std::time::Duration;

use vtrate::sdp::Local;
use vtrate::{Config, Event, Session};
use vtrate_media::{Codec, Decoder, Encoder, Video};

type Outcome = Result<(), Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let args: Vec<String> = std::env::args().collect();
    let [_, role, address, seconds] = args.as_slice() else {
        return Err("usage: sdp_call offer|answer LOCAL SECONDS".into());
    };
    let local = Local::new(Config::default(), address.parse()?).with_srtp();
    let terms = if role == "offer" {
        let offer = local.offer()?;
        println!("{}", offer.text());
        offer.accept(&read_sdp()?)?
    } else {
        let (answer, terms) = local.answer(&read_sdp()?)?;
        println!("{answer}");
        terms
    };

    let encoder = Codec::OpenH264.encoder(&terms.config.video)?;
    let decoder = Codec::OpenH264.decoder(&terms.config.video)?;
    let session = terms.connect()?;
    tokio::select! {
        failed = send(&session, encoder) => failed?,
        () = receive(&session, decoder) => {}
        () = tokio::time::sleep(Duration::from_secs(seconds.parse()?)) => {}
    }
    session.close().await?;
    eprintln!("showed {} frames", session.stats().received.frames_shown);
    Ok(())
}

fn read_sdp() -> io::Result<String> {
    let lines = io::stdin().lines();
    let lines = lines.take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    lines.map(|line| Ok(line? + "\n")).collect()
}

async fn send(session: &Session, mut encoder: Box<dyn Encoder>) -> Outcome {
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

/// Lasts until the peer hangs up.
async fn receive(session: &Session, mut decoder: Box<dyn Decoder>) {
    let mut window = None;
    while let Some(event) = session.next_event().await {
        match event {
            Event::Video(frame) => {
                // An app would draw the picture here.
                if let Some(picture) = decoder.play(&frame, |it| session.send_decoder_feedback(it))
                    && window.replace(picture.size()) != Some(picture.size())
                {
                    eprintln!("the peer's picture is {}", picture.size());
                }
            }
            Event::PeerLeft => break,
            _ => {}
        }
    }
}
