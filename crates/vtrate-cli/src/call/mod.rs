//! `vtrate call`.

mod address;
mod ecn;
mod history;
mod keys;
mod result;
mod screen;
mod setup;
mod signalling;
mod trouble;

use std::cell::{Cell, RefCell};
use std::path::PathBuf;

use vtrate::{Dscp, Event, Session, VideoFrame};
use vtrate_media::{Codec, Picture, SoundSource, Video};
use vtrate_units::PayloadType;

use self::address::Address;
use self::history::History;
use self::result::{Ended, Summary};
use self::screen::Screen;
use self::setup::Setup;
use crate::flags::CallFlags;
use crate::live::{
    self, AudioFlags, AudioSummary, Decoding, Display, Interrupt, LINGER, Reading, RecentQuality,
    SAMPLE_INTERVAL, Sender, Tap, Viewer, Voice,
};
use crate::output::{self, Output};
use crate::terminal;

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("sdp").args(["write_offer", "read_offer", "write_sdp", "read_sdp"]))]
pub(crate) struct Args {
    /// This end's address, such as 0.0.0.0:5004 or [::1]:5004
    #[arg(long, value_name = "ADDR")]
    bind: Address,
    /// The peer's address. With an offer and an answer, it replaces the one in the peer's SDP
    #[arg(long, value_name = "ADDR", required_unless_present_any = ["write_offer", "read_offer"])]
    peer: Option<Address>,
    /// Keep RTCP on the port above RTP, at both ends
    #[arg(long)]
    no_rtcp_mux: bool,
    /// The video's RTP payload type; retransmissions take the next
    #[arg(long, value_name = "N", default_value = "96", value_parser = payload_type)]
    payload_type: PayloadType,
    /// Hear every port of the peer's host, for ffmpeg and others that send from random ports
    #[arg(long)]
    any_source_port: bool,
    /// Follow the address that the peer's media really comes from, as behind a NAT, and send there
    #[arg(long)]
    latch: bool,
    /// Mark every packet with this class of service, such as AF41
    #[arg(long, value_name = "NAME")]
    dscp: Option<Dscp>,
    /// Go on sending when the peer falls silent or gets nothing, as for a player that comes and goes
    #[arg(long)]
    no_circuit_breakers: bool,
    #[command(flatten)]
    call: CallFlags,
    #[command(flatten)]
    audio: AudioFlags,

    /// Write an SDP offer, then wait for the file of --read-answer
    #[arg(
        long,
        value_name = "FILE",
        requires = "read_answer",
        help_heading = "SDP and SRTP"
    )]
    write_offer: Option<Output>,
    /// The peer's answer to --write-offer
    #[arg(
        long,
        value_name = "FILE",
        requires = "write_offer",
        help_heading = "SDP and SRTP"
    )]
    read_answer: Option<PathBuf>,
    /// Wait for the peer's SDP offer in this file
    #[arg(long, value_name = "FILE", help_heading = "SDP and SRTP")]
    read_offer: Option<PathBuf>,
    /// Write the answer to --read-offer
    #[arg(
        long,
        value_name = "FILE",
        requires = "read_offer",
        help_heading = "SDP and SRTP"
    )]
    write_answer: Option<Output>,
    /// Write an SDP file from which a player at --peer, such as ffplay, plays the video
    #[arg(
        long,
        value_name = "FILE",
        requires = "video",
        help_heading = "SDP and SRTP"
    )]
    write_sdp: Option<Output>,
    /// Receive what this SDP file describes, such as one from `ffmpeg -sdp_file`, from --peer's host
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "video",
        help_heading = "SDP and SRTP"
    )]
    read_sdp: Option<PathBuf>,
    /// Require SRTP, with new keys that travel in the SDP
    #[arg(long, requires = "sdp", help_heading = "SDP and SRTP")]
    srtp: bool,
    /// Use SRTP with the keys in this file: the sending key's line, then the receiving key's
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "sdp",
        help_heading = "SDP and SRTP"
    )]
    srtp_keys: Option<PathBuf>,
}

fn payload_type(text: &str) -> Result<PayloadType, &'static str> {
    let number = text.parse().ok().and_then(PayloadType::new);
    number.ok_or("a payload type is a number from 0 to 127")
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let codec = args.call.codec(Codec::default());
    let mut config = setup::config(&args, codec)?;
    let files = [
        &args.read_offer,
        &args.read_answer,
        &args.read_sdp,
        &args.srtp_keys,
    ];
    let inputs = files.into_iter().flatten().map(PathBuf::as_path);
    let descriptions = [&args.write_offer, &args.write_answer, &args.write_sdp];
    let outputs = args
        .call
        .outputs()
        .chain(&args.audio.audio_out)
        .chain(descriptions.into_iter().flatten());
    let inputs = inputs.chain(args.call.input()).chain(args.audio.input());
    output::check(inputs, outputs)?;

    let socket = args.bind.bind()?;
    let source = args.call.video.as_ref().map(Video::open).transpose()?;
    if let Some(source) = &source {
        config.video.frame_rate = source.frame_rate();
    }
    let (sound, voice) = (args.audio.open()?, Voice::default());
    let setup = Setup::new(&args, config, socket.local_addr()?, &voice)?;
    let sender = source.map(|source| Sender::new(source, codec, &setup.config));
    let sender = sender.transpose()?;
    live::block_on(async {
        let interrupt = Interrupt::catch()?;
        let (decoder, decoding) = Decoding::watch(setup.decoder(codec)?);
        let viewer = Viewer {
            decoder,
            out: args.call.out.as_ref(),
            format: None,
        };
        let (title, transport) = (setup.to_string(), setup.transport(socket, &args)?);
        let (transport, capture) = Tap::new(transport, setup.route(), args.call.pcap.as_ref())?;
        let transport = transport.with_audio(setup.audio_route());
        let session = setup.builder(&args.call).start(transport)?;
        let watch = Watch {
            display: Display::new(&title),
            history: RefCell::default(),
            sends: sender.is_some(),
        };
        let (showing, screen) = tokio::sync::watch::channel(Screen::default());
        let on_picture = move |frame: &VideoFrame, picture: &Picture| {
            showing
                .send_modify(|screen| screen.show(frame.playout, frame.rtp_time, picture.size()));
        };
        let (hear, heard) = live::listen(args.audio.audio_out.as_ref(), &voice, &session)?;
        let on_event = {
            let (watch, session) = (&watch, &session);
            move |event: &Event| {
                watch.event(session, event);
                hear(event);
            }
        };
        let view = viewer.start(&session, on_event, on_picture)?;
        let view = async { tokio::try_join!(view, heard).map(drop) };
        let ended = Cell::new(Ended::ReaderLeft);
        let talk = async {
            ended.set(tokio::select! {
                sent = send(sender, sound, &voice, &session) => sent?,
                () = live::after(args.call.duration) => Ended::Duration,
                () = interrupt.wait() => Ended::Interrupt,
                never = watch.sample(&session) => never,
            });
            Ok(())
        };
        let outcome = live::until_ended(talk, view, capture, &[&session]).await;
        drop(watch.display);
        let ended = outcome.as_ref().map_or(Ended::Error, |()| ended.get());
        let summary = Summary::new(
            &session,
            &screen.borrow(),
            &decoding.borrow(),
            (&args.call, ended),
        );
        let summary = match args.audio.are_given() {
            true => summary.with_audio(AudioSummary::new(&voice, &session), &args.call),
            false => summary,
        };
        outcome.and(finish(
            &args.call,
            &title,
            &summary,
            &watch.history.borrow(),
        ))
    })
}

/// Lasts until the video ends, or the sound of an end that has no video.
async fn send(
    sender: Option<Sender>,
    sound: Option<SoundSource>,
    voice: &Voice,
    session: &Session,
) -> anyhow::Result<Ended> {
    let has_video = sender.is_some();
    let film = async {
        match sender {
            Some(sender) => sender.run(session, drop).await,
            None => std::future::pending().await,
        }
    };
    let speak = async {
        if let Some(sound) = sound {
            live::speak(sound, voice, session).await?;
            if !has_video {
                return anyhow::Ok(());
            }
        }
        std::future::pending().await
    };
    let ended = tokio::select! {
        filmed = film => filmed.map(|()| Ended::EndOfVideo)?,
        spoken = speak => spoken.map(|()| Ended::EndOfAudio)?,
    };
    live::after(Some(LINGER)).await;
    Ok(ended)
}

fn finish(
    flags: &CallFlags,
    title: &str,
    summary: &Summary,
    history: &History,
) -> anyhow::Result<()> {
    terminal::print(summary)?;
    let json = (flags.json.as_ref()).map_or(Ok(()), |json| json.write_json(summary));
    let page = |report: &Output| report.write(history.page(title, summary));
    json.and(flags.report.as_ref().map_or(Ok(()), page))
}

/// Follows the call for the live view and the report.
struct Watch {
    display: Display,
    history: RefCell<History>,
    sends: bool,
}

impl Watch {
    fn event(&self, session: &Session, event: &Event) {
        match trouble::describe(event, || session.transport_stats()) {
            Some(text) => self.display.note(session.now(), text),
            None => self.display.log(session.now(), event),
        }
    }

    async fn sample<T>(&self, session: &Session) -> T {
        let mut ticks = live::ticks(SAMPLE_INTERVAL);
        let mut latched = None;
        let mut quality = RecentQuality::default();
        loop {
            ticks.tick().await;
            let (now, stats) = (session.now(), session.stats());
            let sample = self.history.borrow_mut().add(now, &stats);
            let score = quality.update(stats.received.quality);
            let rows = [
                ("target", Reading::Rate(sample.target)),
                ("sent", Reading::Rate(sample.sent)),
                ("received", Reading::Rate(sample.received)),
                ("RTT", Reading::Delay(sample.rtt.unwrap_or_default())),
                ("quality", Reading::Quality(score)),
            ];
            match self.sends {
                true => self.display.sample(now, &rows, Some(sample.reason)),
                false => self.display.sample(now, &rows[2..], None),
            }
            if let Some(peer) = session.transport_stats().latched
                && latched.replace(peer) != Some(peer)
            {
                self.display
                    .note(now, format_args!("the peer is at {peer}"));
            }
        }
    }
}
