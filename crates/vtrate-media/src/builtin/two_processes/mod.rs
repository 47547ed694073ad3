//! A mirrored call in both directions between two processes, which keep virtual time in lock step
//! over pipes. It is here because only the adapter can reach its encoder's reference picture.
//!
//! The far end is this program again. `.ci/targets` puts a build for another CPU in its place.

mod end;
mod note;
mod way;

use std::env::{self, consts::ARCH};
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use vtrate_units::{Timestamp, assert_within, millis};

use end::End;
use way::Way;

/// A build of these tests for another CPU, and the emulator that runs it.
const FAR_PROGRAM: &str = "VTRATE_FAR_PROGRAM";
const FAR_EMULATOR: &str = "VTRATE_FAR_EMULATOR";
/// Set in the far end's process.
const IS_FAR: &str = "VTRATE_IS_FAR_END";
/// Parts the test harness's output from the far end's notes. The far CPU's name follows it.
const GREETING: &str = "the far end runs on ";

/// Ten seconds.
fn ticks() -> impl Iterator<Item = Timestamp> {
    (0..2000).map(|tick| Timestamp::at(millis(5 * tick)))
}

fn be_the_far_end() -> io::Result<()> {
    let (mut end, mut input, mut output) = (End::new(2), io::stdin(), io::stdout());
    writeln!(output, "\n{GREETING}{ARCH}")?;
    ticks().try_for_each(|now| note::write(&mut output, &end.step(now, note::read(&mut input)?)))
}

fn far_command() -> Command {
    let program = env::var_os(FAR_PROGRAM).unwrap_or_else(|| env::current_exe().unwrap().into());
    let mut words = env::var_os(FAR_EMULATOR).into_iter().chain([program]);
    let mut command = Command::new(words.next().unwrap());
    command.args(words).env(IS_FAR, "1");
    command.args(["two_processes", "--nocapture", "--test-threads=1"]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

#[test]
fn each_encoder_holds_the_far_decoders_picture_once_it_has_heard_of_the_losses() -> io::Result<()> {
    if env::var_os(IS_FAR).is_some() {
        return be_the_far_end();
    }
    let mut far = far_command().spawn()?;
    let mut to_far = far.stdin.take().unwrap();
    let mut from_far = BufReader::new(far.stdout.take().unwrap());
    let far_arch = ((&mut from_far).lines().map_while(Result::ok))
        .find_map(|line| Some(line.strip_prefix(GREETING)?.to_owned()))
        .expect("the far end starts");
    assert_eq!(far_arch != ARCH, env::var_os(FAR_PROGRAM).is_some());

    let (mut near, mut forth, mut back) = (End::new(1), Way::new(1), Way::new(2));
    for now in ticks() {
        note::write(&mut to_far, &forth.arrived(now))?;
        let notes = near.step(now, back.arrived(now));
        forth.take(now, notes, &mut back);
        back.take(now, note::read(&mut from_far)?, &mut forth);
    }
    assert!(far.wait()?.success());

    for (way, from, to) in [(forth, ARCH, &*far_arch), (back, &*far_arch, ARCH)] {
        let tally = way.tally();
        println!("{from} to {to}: {tally:?}");
        // A picture that failed the checksum of a report would have brought a second fresh start.
        assert_eq!((tally.wrong, tally.fresh_starts), (0, 1));
        assert_within!(tally.concealed, 20..100);
        assert_within!(tally.behind, 20..150);
        assert_within!(tally.mirrored, 120..250);
    }
    Ok(())
}
