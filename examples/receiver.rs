//! Receives video until the peer hangs up, and writes what a viewer would see.
//!
//!     cargo run --release --example receiver -- 127.0.0.1:5006 127.0.0.1:5004 seen.y4m

use std::error::Error;
use std::fs::File;
use std::net::SocketAddr;

use vtrate::units::{FrameRate, Resolution};
use vtrate::{Config, Direction, Event, Session};
use vtrate_media::{Codec, Screen};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().collect();
    let [_, local, peer, path] = args.as_slice() else {
        return Err("usage: receiver LOCAL PEER OUT.y4m".into());
    };
    let window = Resolution::new(512, 288);
    let mut screen = Screen::new(File::create(path)?, window, FrameRate::DEFAULT)?;

    let mut config = Config::default();
    config.video.direction = Direction::RecvOnly;
    let mut decoder = Codec::OpenH264.decoder(&config.video)?;
    let session = Session::connect(config, local.parse()?, peer.parse::<SocketAddr>()?)?;
    println!("waiting for {peer}");

    while let Some(event) = session.next_event().await {
        match event {
            // Frames come in order, each when it is due.
            Event::Video(frame) => {
                if let Some(picture) = decoder.play(&frame, |it| session.send_decoder_feedback(it))
                {
                    screen.show(frame.playout, picture)?;
                }
            }
            Event::PeerJoined(ssrc) => println!("video from SSRC {ssrc}"),
            Event::PeerLeft => break,
            _ => {}
        }
    }

    screen.finish(session.now())?;
    session.close().await?;
    let received = session.stats().received;
    println!("showed {} frames", received.frames_shown);
    println!(
        "lost {} packets, repaired {}",
        received.lost, received.repaired
    );
    Ok(())
}
