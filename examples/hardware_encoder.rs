//! Drives an encoder as phones have them: it takes a rate instead of a size, and hands each frame
//! to a callback on its own thread, some captures later. Start `receiver` at the other end.
//!
//! Such encoders can also keep long-term references, and then a break in the stream costs no
//! keyframe. The app's part is to say which frames were kept, and to pass on which was confirmed.
//!
//!     cargo run --release --example hardware_encoder -- 127.0.0.1:5004 127.0.0.1:5006 10

use std::collections::VecDeque;
use std::error::Error;
use std::net::SocketAddr;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use vtrate::units::{Bitrate, FrameRate, Timestamp};
use vtrate::{Config, EncodedFrame, FrameBudget, FrameKind, Retention, Session, VideoConfig};
use vtrate_media::{Codec, CodecError, Picture, Video};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().collect();
    let [_, local, peer, seconds] = args.as_slice() else {
        return Err("usage: hardware_encoder LOCAL PEER SECONDS".into());
    };
    let session = Session::connect(
        Config::default(),
        local.parse()?,
        peer.parse::<SocketAddr>()?,
    )?;

    // `send_video` never waits, so it is safe in a driver's callback.
    let output = session.clone();
    let (chip, running) = start_chip(move |made| {
        // Say what the chip made, not what it was asked for: it may answer with a keyframe.
        let mut frame = EncodedFrame::new(made.data, made.kind, made.captured);
        if made.is_kept {
            frame.retention = Retention::LongTerm;
        }
        if let Err(error) = output.send_video(frame) {
            eprintln!("a frame was not sent: {error}");
        }
    });

    let mut camera = Video::Pattern.open()?;
    let mut captures = tokio::time::interval(camera.frame_rate().interval().into());
    for _ in 0..(seconds.parse::<f64>()? * camera.frame_rate().per_second()) as u64 {
        captures.tick().await;
        let picture = camera.next_picture()?.ok_or("no picture")?;
        // Ask when the picture goes in. What a frame overshoots comes out of later budgets, and
        // the session asks for a keyframe only once while one is on its way.
        if let Some(budget) = session.frame_budget() {
            chip.send(Job {
                picture,
                captured: session.now(), // the time of the capture, not of the output
                rate: budget.rate,
                // `Recovery` comes only after a kept frame was confirmed, and means: predict from
                // that picture alone. The chip must hold on to it until a newer one is confirmed.
                kind: budget.kind,
                confirmed: budget.confirmed,
            })?;
        }
    }

    drop(chip);
    running.join().expect("the encoder does not panic")?;
    session.close().await?;
    let sent = session.stats().sent;
    println!(
        "sent {} frames, {} of them keyframes",
        sent.frames, sent.keyframes
    );
    Ok(())
}

struct Job {
    picture: Picture,
    captured: Timestamp,
    rate: Bitrate,
    kind: FrameKind,
    confirmed: Option<Timestamp>,
}

struct Output {
    data: Vec<u8>,
    captured: Timestamp,
    kind: FrameKind,
    is_kept: bool,
}

/// Stands in for MediaCodec, VideoToolbox or V4L2, with three pictures in its pipeline.
fn start_chip(
    on_frame: impl Fn(Output) + Send + 'static,
) -> (mpsc::SyncSender<Job>, JoinHandle<Result<(), CodecError>>) {
    let (input, jobs) = mpsc::sync_channel::<Job>(8);
    let running = thread::spawn(move || {
        let mut encoder = Codec::OpenH264.encoder(&VideoConfig::default())?;
        let mut pipeline = VecDeque::new();
        for job in jobs {
            let mut settings = FrameBudget::steady(job.rate, FrameRate::DEFAULT);
            (settings.kind, settings.confirmed) = (job.kind, job.confirmed);
            let frame = encoder.encode(&job.picture, job.captured, &settings)?;
            pipeline.push_back(Output {
                data: frame.data.into(),
                captured: job.captured,
                kind: frame.kind,
                is_kept: frame.retention == Retention::LongTerm,
            });
            pipeline
                .drain(..pipeline.len().saturating_sub(3))
                .for_each(&on_frame);
        }
        Ok(())
    });
    (input, running)
}
