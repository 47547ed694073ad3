//! From a browser's offer to a running call: sends a test pattern, and echoes the caller's Opus.
//!
//! It reads the offer up to an empty line, and prints the answer. An app would carry both by HTTPS.
//!
//!     cargo run --release --example webrtc_answer -- 0.0.0.0:0 [stun:HOST] < offer.sdp

use std::error::Error;

use vtrate::sdp::{AudioCodec, Local};
use vtrate::webrtc::{IceConfig, PeerConnection};
use vtrate::{Config, Event};
use vtrate_media::{Codec, Video};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let address = args.next().ok_or("usage: webrtc_answer LOCAL [SERVER]")?;
    let mut ice = IceConfig::default();
    for server in args {
        ice = ice.with_server(server.parse()?);
    }
    let lines = std::io::stdin().lines().map_while(Result::ok);
    let offer = Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");

    let local = Local::new(Config::default(), address.parse()?);
    let connection = PeerConnection::bind(local.with_audio_codecs(&[AudioCodec::opus()]), ice)?;
    connection.gathered().await?;
    let (answer, terms) = connection.answer(&offer)?;
    println!("{answer}");
    let session = connection.connect().await?;

    let mut camera = Video::Pattern.open()?;
    let mut encoder = Codec::OpenH264.encoder(&terms.config.video)?;
    let mut captures = tokio::time::interval(camera.frame_rate().interval().into());
    loop {
        tokio::select! {
            _ = captures.tick() => {
                let Some(picture) = camera.next_picture()? else { break };
                let Some(budget) = session.frame_budget() else { continue };
                session.send_video(encoder.encode(&picture, session.now(), &budget)?)?;
            }
            event = session.next_event() => match event {
                // It fails only if the caller does not listen.
                Some(Event::Audio(frame)) => _ = session.send_audio(frame.data, session.now()),
                None => break,
                // An app would decode each `Event::Video`.
                Some(_) => {}
            },
        }
    }
    session.close().await?;
    eprintln!("sent {} frames", session.stats().sent.frames);
    Ok(())
}
