//! Two `vtrate phone`s.

use crate::program::{MEDIA, Program};
use crate::sound::TONE;

fn talk(phones: [&Program; 2]) {
    for phone in phones {
        phone.sees();
        phone.hears(TONE);
    }
}

#[test]
fn a_call_has_pictures_and_sound_both_ways_and_a_second_caller_is_told_busy() {
    let (mut callee, address) = Program::answering(&format!("{MEDIA} --report call.html"));
    let mut caller = Program::phone(&format!(
        "{MEDIA} --dial sip:bob@{address} --pcap call.pcap"
    ));
    callee.end_input();
    talk([&caller, &callee]);
    let mut second = Program::phone(&format!("--dial sip:{address}"));
    second.fails_in_one_line("refused", "486 Busy Here");

    caller.enter("dtmf 1#D");
    callee.says("digit D");
    caller.interrupt();
    let results = [caller.ends("interrupt"), callee.ends("peer-hung-up")];
    for result in &results {
        assert!(result["received"]["frames_decoded"].as_u64() >= Some(10));
        assert_eq!(result["encrypted"], false);
    }
    assert_eq!(results[1]["audio"]["dtmf"], "1#D");
    assert!(callee.file("call.html").contains("sip:vtrate@127.0.0.1"));
    assert!(caller.file("call.pcap").len() > 10_000);
}

#[test]
fn over_tcp_and_srtp_either_end_holds_and_resumes() {
    let (callee, address) = Program::answering(MEDIA);
    let caller = Program::phone(&format!(
        "{MEDIA} --srtp --dial sip:{address};transport=tcp"
    ));
    let mut phones = [caller, callee];
    for _ in 0..2 {
        let [one, other] = &mut phones;
        talk([one, other]);
        one.enter("hold");
        one.says("now on hold");
        other.says("now held by the peer");
        one.enter("resume");
        one.says("now with voice and video");
        other.says("now with voice and video");
        phones.reverse();
    }
    let [caller, callee] = &mut phones;
    talk([caller, callee]);
    callee.enter("hangup");
    for result in [caller.ends("peer-hung-up"), callee.ends("hung-up")] {
        assert_eq!(result["encrypted"], true);
        assert_eq!(result["refused"]["forged"], 0);
    }
}

#[test]
fn over_ipv6_a_voice_call_gains_video_and_loses_it() {
    let (mut callee, address) = Program::answering(&format!("{MEDIA} --listen [::1]:0"));
    let flags = format!("{MEDIA} --listen [::1]:0 --voice-only --dial sip:{address}");
    let mut caller = Program::phone(&flags);
    callee.hears(TONE);
    // The caller's camera is not the peer's to turn on.
    callee.enter("video");
    callee.says("the peer declined video");
    caller.enter("video");
    talk([&caller, &callee]);
    caller.enter("video off");
    callee.says("now with voice only");
    caller.hears(TONE);
    caller.enter("hangup");
    callee.ends("peer-hung-up");
}

#[test]
fn an_end_that_requires_srtp_refuses_a_plain_call_and_waits_on() {
    let (mut callee, address) = Program::answering("--srtp");
    let mut plain = Program::phone(&format!("--dial sip:{address}"));
    plain.fails_in_one_line("refused", "488 Not Acceptable Here");
    assert!(callee.says("turned away").contains("requires SRTP"));
    let mut secure = Program::phone(&format!("--srtp --dial sip:{address}"));
    secure.says("encrypted with");
    secure.enter("hangup");
    callee.ends("peer-hung-up");
}

#[test]
fn flags_that_cannot_be_right_are_refused_with_no_password_shown() {
    for (flags, code, cause) in [
        ("--dial alice", 2, "sip:alice@example.com"),
        ("--dial sips:a@127.0.0.1", 2, "TLS"),
        ("--register sip:a:sesame@127.0.0.1", 2, "file"),
        ("--register sip:127.0.0.1", 2, "user"),
        ("--password-file password", 2, "--register"),
        ("--allow everyone", 2, "192.0.2.0/24"),
        (
            "--register sip:a@127.0.0.1 --password-file none",
            1,
            "cannot read none",
        ),
        (
            "--register sip:a@127.0.0.1 --password-file /dev/null",
            1,
            "no password",
        ),
    ] {
        let mut phone = Program::phone(flags);
        assert_eq!(phone.code(), Some(code));
        let log = phone.log();
        assert!(log.contains(cause) && !log.contains("sesame"), "{log}");
        assert_eq!(log.lines().count(), 1);
    }
}
