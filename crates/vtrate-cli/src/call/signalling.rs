//! SDP through files.

use std::fs;
use std::io::Write;
use std::net::SocketAddr;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, ensure};
use vtrate::Config;
use vtrate::sdp::{self, Terms};
use vtrate_units::{TimeDelta, bytes};

use super::Args;
use crate::output::Output;
use crate::terminal;

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// How long an offer that has been answered before gets to be replaced, for when both ends are
/// started again at once.
const NEW_OFFER: Duration = Duration::from_secs(2);

/// The terms of the SDP flags, or `None` without any. This waits for the peer's file.
pub(super) fn negotiate(
    args: &Args,
    config: &Config,
    address: SocketAddr,
    peer: Option<SocketAddr>,
) -> anyhow::Result<Option<Terms>> {
    let mut local = args.end.local(config, address);
    if config.audio.is_some() {
        // A player or a sender on this host may have the ports that audio would take.
        let is_near = |peer: &SocketAddr| {
            peer.ip() == address.ip() && (2..4).contains(&peer.port().wrapping_sub(address.port()))
        };
        if let Some(port) = peer.filter(is_near).and_then(|it| it.port().checked_add(4)) {
            local = local.with_audio_port(port);
        }
    }
    if args.srtp {
        local = local.with_srtp();
    }
    let patience = args.end.call.duration;
    let in_file = |path: &Path| format!("cannot use {}", path.display());
    if let Some((output, player)) = args.write_sdp.as_ref().zip(peer) {
        let (text, terms) = local.for_player(player)?;
        write(output, &text)?;
        return Ok(Some(terms));
    }
    if let Some((path, sender)) = args.read_sdp.as_ref().zip(peer) {
        let text = wait_for(path, patience, |_| true)?;
        let terms = local
            .as_player(&text, sender)
            .with_context(|| in_file(path))?;
        let port = terms.video.local.port();
        ensure!(
            port == address.port(),
            "{} sends to port {port}, not to that of --bind",
            path.display()
        );
        return Ok(Some(terms));
    }
    if let Some((output, path)) = args.write_offer.as_ref().zip(args.read_answer.as_ref()) {
        let (offer, stale) = (local.offer()?, written(path));
        write(output, offer.text())?;
        let answer = wait_for(path, patience, |time| Some(time) != stale)?;
        return offer
            .accept(&answer)
            .map(Some)
            .with_context(|| in_file(path));
    }
    let Some(path) = &args.read_offer else {
        return Ok(None);
    };
    let (start, answered) = match &args.write_answer {
        Some(Output::File(answer)) => (Instant::now(), written(answer)),
        _ => (Instant::now(), None),
    };
    let offer = wait_for(path, patience, |time| {
        Some(time) > answered || start.elapsed() > NEW_OFFER
    })?;
    let (answer, terms) = local.answer(&offer).with_context(|| in_file(path))?;
    (args.write_answer.iter()).try_for_each(|output| write(output, &answer))?;
    Ok(Some(terms))
}

/// When a file that holds something was last written.
fn written(path: &Path) -> Option<SystemTime> {
    let file = fs::metadata(path)
        .ok()
        .filter(|file| file.is_file() && file.len() > 0);
    file?.modified().ok()
}

/// Reads a file once it is there, is `fresh` and has stopped growing. A pipe is read at once.
fn wait_for(
    path: &Path,
    patience: Option<TimeDelta>,
    fresh: impl Fn(SystemTime) -> bool,
) -> anyhow::Result<String> {
    let (start, name) = (Instant::now(), path.display());
    let mut told = false;
    while !fs::metadata(path).is_ok_and(|file| !file.is_file()) {
        let before = written(path).filter(|time| fresh(*time));
        sleep(LOOK_EVERY);
        if before.is_some() && before == written(path) {
            break;
        }
        let waited = TimeDelta::from(start.elapsed());
        ensure!(
            patience.is_none_or(|limit| waited < limit),
            "no new SDP has come in {name} within --duration"
        );
        if !told && start.elapsed() > NEW_OFFER {
            terminal::note(format_args!("waiting for the peer's SDP in {name}"));
            told = true;
        }
    }
    Ok(vtrate_text::read(path, bytes(sdp::MAX_LEN))?)
}

/// SDP may hold keys and the peer may be watching, so a file appears whole and for its owner only.
fn write(output: &Output, text: &str) -> anyhow::Result<()> {
    let path = match output {
        Output::File(path) if path.is_file() => path.canonicalize()?,
        Output::File(path) if !path.exists() => std::path::absolute(path)?,
        stream => return stream.write(text),
    };
    let replace = || {
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
        file.write_all(text.as_bytes())?;
        file.persist(&path).map_err(|error| error.error)
    };
    replace().map(drop).with_context(|| output.cannot_write())
}
