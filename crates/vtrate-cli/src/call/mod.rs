//! `vtrate call`.

mod address;
mod ecn;
mod end_flags;
mod history;
mod keys;
mod result;
mod screen;
mod setup;
mod signalling;
mod talk;
mod trouble;

use std::path::PathBuf;

pub(crate) use self::address::Address;
pub(crate) use self::end_flags::EndFlags;
pub(crate) use self::result::Ended;
#[cfg(feature = "phone")]
pub(crate) use self::result::Summary;
use self::setup::Setup;
#[cfg(any(feature = "phone", feature = "serve"))]
pub(crate) use self::talk::Record;
#[cfg(feature = "serve")]
pub(crate) use self::talk::Sinks;
pub(crate) use self::talk::{Sources, Talk};
use crate::live::{self, Display, Interrupt, Tap, Voice};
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
    #[command(flatten)]
    end: EndFlags,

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
    /// Receive what this SDP file describes, such as one from `ffmpeg -sdp_file`, from --peer's host.
    /// --bind must have the file's port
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
    /// Use SRTP with the keys in this file: the sending key's line, then the receiving key's.
    /// A single key serves both ways
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "sdp",
        help_heading = "SDP and SRTP"
    )]
    srtp_keys: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let flags = &args.end;
    let mut config = flags.config()?;
    let files = [
        &args.read_offer,
        &args.read_answer,
        &args.read_sdp,
        &args.srtp_keys,
    ];
    let inputs = files.into_iter().flatten().map(PathBuf::as_path);
    let descriptions = [&args.write_offer, &args.write_answer, &args.write_sdp];
    let outputs = flags.outputs().chain(descriptions.into_iter().flatten());
    output::check(inputs.chain(flags.inputs()), outputs)?;

    let socket = args.bind.bind()?;
    let ((sources, codecs), voice) = (Sources::open(flags, &mut config)?, Voice::default());
    let setup = Setup::new(&args, config, socket.local_addr()?, &voice)?;
    codecs.follow(&setup.config.video, setup.parameter_sets.clone());
    live::block_on(async {
        let interrupt = Interrupt::catch()?;
        let (title, transport) = (setup.to_string(), setup.transport(socket, &args)?);
        let (transport, capture) = Tap::new(transport, setup.route(), flags.call.pcap.as_ref())?;
        let transport = transport.with_audio(setup.audio_route());
        let talk = Talk {
            flags: &flags.call,
            sinks: flags.sinks(),
            session: &setup.builder(flags).start(transport)?,
            display: Display::new(&title),
            codecs: &codecs,
            voice: &voice,
        };
        let until = async {
            tokio::select! {
                () = live::after(flags.call.duration) => Ended::Duration,
                () = interrupt.wait() => Ended::Interrupt,
            }
        };
        let record = talk
            .run((sources, capture), &|_| (), Box::pin(until))
            .await?;
        let written = terminal::print(&record.summary)
            .and_then(|()| record.write(&flags.call, &title, &record.summary));
        record.outcome.and(written)
    })
}
