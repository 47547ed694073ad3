//! The `vtrate` command.

mod align;
mod analyze;
mod bench;
mod call;
mod demo;
mod flags;
mod h264;
mod live;
mod output;
mod pcap;
#[cfg(feature = "phone")]
mod phone;
#[cfg(feature = "serve")]
mod serve;
mod sim;
mod terminal;
mod undershoot_flags;

use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// Video calls that stay sharp and live when the link changes. Start with `vtrate demo`.
#[derive(Debug, Parser)]
#[command(name = "vtrate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log what the library does, on stderr
    #[arg(short, long, global = true, display_order = 900)]
    verbose: bool,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Watch a call between two real UDP sockets through an emulated bottleneck
    Demo(Box<demo::Args>),
    /// Be one end of a call
    Call(Box<call::Args>),
    /// Be a SIP video phone: dial, or answer one call
    #[cfg(feature = "phone")]
    Phone(Box<phone::Args>),
    /// Call a browser through an emulated link: a live page, WHEP and WHIP
    #[cfg(feature = "serve")]
    Serve(Box<serve::Args>),
    /// Run a call in virtual time
    Sim(Box<sim::Args>),
    /// Run every scenario under every controller and print one table
    Bench(Box<bench::Args>),
    /// List the streams, frames and quality in a capture
    Analyze(Box<analyze::Args>),
    /// Find which frame of a captured stream each displayed picture is
    Align(Box<align::Args>),
    /// Run the built-in H.264 codec on files
    H264(Box<h264::Args>),
}

/// A command line that cannot be right, whatever the files and the network hold. Exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

fn main() -> ExitCode {
    let Err(error) = run() else {
        return ExitCode::SUCCESS;
    };
    terminal::note(format_args!("error: {error:#}"));
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}

fn run() -> anyhow::Result<()> {
    let cli = Cli::try_parse().map_err(usage_or_exit)?;
    if cli.verbose {
        let log = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
        // These log SIP's keys and digests, and ICE's passwords.
        let quiet =
            Targets::new().with_targets(["rsipstack", "is::"].map(|it| (it, LevelFilter::OFF)));
        let log = log.with_writer(std::io::stderr).finish();
        log.with(quiet.with_default(LevelFilter::DEBUG)).init();
    }
    match cli.command {
        Command::Demo(args) => demo::run(*args),
        Command::Call(args) => call::run(*args),
        #[cfg(feature = "phone")]
        Command::Phone(args) => phone::run(*args),
        #[cfg(feature = "serve")]
        Command::Serve(args) => serve::run(*args),
        Command::Sim(args) => sim::run(*args),
        Command::Bench(args) => bench::run(*args),
        Command::Analyze(args) => analyze::run(*args),
        Command::Align(args) => align::run(*args),
        Command::H264(args) => h264::run(*args),
    }
}

/// Folds clap's complaint and its tips into one line. Help and version texts end the process.
fn usage_or_exit(error: clap::Error) -> Usage {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    let text = error.to_string();
    let cause = (text.trim_start_matches("error: ").split("\n\n"))
        .take_while(|part| !part.starts_with("Usage:") && !part.starts_with("For more"))
        .map(|part| part.split_whitespace().collect::<Vec<_>>().join(" "));
    Usage(cause.collect::<Vec<_>>().join("; "))
}
