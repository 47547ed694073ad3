//! Sessions on loopback, in real time. Each test waits for what should happen.

use std::ffi::{CStr, CString};
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use vtrate_c::vtrate_event_kind as Kind;
use vtrate_c::vtrate_status::*;
use vtrate_c::*;

use crate::support::*;

const PATIENCE: Duration = Duration::from_secs(60);

/// A free port with the three above it, outside the range that the system hands out.
fn free_address() -> CString {
    loop {
        let port = fastrand::u16(2500..7500) * 4;
        if (port..port + 4).all(|port| UdpSocket::bind(("127.0.0.1", port)).is_ok()) {
            return CString::new(format!("127.0.0.1:{port}")).unwrap();
        }
    }
}

fn at(address: &CStr) -> vtrate_session_config {
    vtrate_session_config {
        address: address.as_ptr(),
        ..Default::default()
    }
}

fn audio_codec(name: &str, clock_hz: u32, parameters: &str) -> vtrate_audio_codec {
    let mut codec = vtrate_audio_codec {
        clock_hz,
        ..Default::default()
    };
    for (array, text) in [
        (&mut codec.name[..], name),
        (&mut codec.parameters[..], parameters),
    ] {
        (array.iter_mut().zip(text.bytes())).for_each(|(place, byte)| *place = byte as _);
    }
    codec
}

fn with_audio(address: &CStr, codecs: &[vtrate_audio_codec]) -> vtrate_session_config {
    vtrate_session_config {
        audio_codecs: codecs.as_ptr(),
        audio_codec_count: codecs.len(),
        ..at(address)
    }
}

fn offer(session: &vtrate_session) -> CString {
    taken(written(|it| vtrate_session_offer(Some(session), it)))
}

fn answer(session: &vtrate_session, offer: &CStr) -> CString {
    taken(written(|it| unsafe {
        vtrate_session_answer(Some(session), offer.as_ptr(), it)
    }))
}

/// Returns the answer.
fn exchange(caller: &vtrate_session, callee: &vtrate_session) -> String {
    let answer = answer(callee, &offer(caller));
    got(unsafe { vtrate_session_accept(Some(caller), answer.as_ptr()) });
    answer.into_string().unwrap()
}

fn terms(session: &vtrate_session) -> vtrate_terms {
    filled(|it| unsafe { vtrate_session_terms(Some(session), it) }).unwrap()
}

fn stats(session: &vtrate_session) -> vtrate_stats {
    filled(|it| unsafe { vtrate_session_stats(Some(session), it) }).unwrap()
}

fn now(session: &vtrate_session) -> i64 {
    written(|it| vtrate_session_now(Some(session), it))
}

/// Whether the capture got a budget.
fn film(session: &vtrate_session) -> bool {
    let budget = filled(|it| unsafe { vtrate_session_frame_budget(Some(session), it) });
    budget.is_some_and(|budget| {
        let data = encode(&budget);
        got(unsafe {
            vtrate_session_send_video(Some(session), &frame(&data, &budget, now(session)))
        })
    })
}

/// Does `work` about once a frame until the viewer has an event that `is_it`.
fn until(viewer: &vtrate_session, mut work: impl FnMut(), is_it: impl Fn(&Seen) -> bool) -> Seen {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        work();
        let next = || filled(|it| unsafe { vtrate_session_next_event(Some(viewer), 30 * MS, it) });
        if let Some(seen) = std::iter::from_fn(next).map(Seen::new).find(&is_it) {
            return seen;
        }
    }
    panic!("the event has not come");
}

fn sees(viewer: &vtrate_session, sender: &vtrate_session, kind: vtrate_frame_kind) -> Seen {
    let is_it = |it: &Seen| it.is(Kind::Video) && it.event.frame_kind == kind.into();
    until(viewer, || _ = film(sender), is_it)
}

#[test]
fn an_offer_and_its_answer_start_an_encrypted_call_with_video_sound_and_digits() {
    let (opus, pcma) = (
        audio_codec("opus", 48_000, ""),
        audio_codec("PCMA", 8000, ""),
    );
    let fec = audio_codec("opus", 48_000, "useinbandfec=1");
    let videos = [vtrate_codec::Vp8.into(), vtrate_codec::H264.into()];
    let (near, far, both) = (free_address(), free_address(), [pcma, opus]);
    let mut calling = with_audio(&near, &both);
    (calling.video_codecs, calling.video_codec_count) = (videos.as_ptr(), videos.len());
    let caller = session(Default::default(), calling);
    let only_opus = [fec];
    let mut answering = with_audio(&far, &only_opus);
    answering.h264_profile = 0x42e016;
    let callee = session(Default::default(), answering);

    let answer = exchange(&caller, &callee);
    assert!(
        answer.contains("RTP/SAVP") && answer.contains("a=crypto:"),
        "{answer}"
    );
    let agreed = terms(&caller);
    assert_eq!(
        (agreed.video_codec, agreed.h264_level),
        (vtrate_codec::H264.into(), 22)
    );
    let number = agreed.audio_payload_type as u32;
    let codec =
        filled(|it| unsafe { vtrate_session_audio_codec(Some(&caller), number, it) }).unwrap();
    assert_eq!(
        (codec.name, codec.parameters, codec.channels),
        (fec.name, fec.parameters, 2)
    );

    for (from, to) in [(&*caller, &*callee), (&*callee, &*caller)] {
        let key = sees(to, from, vtrate_frame_kind::Key);
        assert_eq!(key.data[..6], [0, 0, 0, 1, 0x65, 0x88]);
        got(vtrate_session_frame_decoded(Some(to), key.event.rtp_time));
        let speak = || {
            _ = got(unsafe {
                vtrate_session_send_audio(Some(from), b"voice".as_ptr(), 5, now(from))
            })
        };
        let heard = until(to, speak, |it| it.is(Kind::Audio));
        assert_eq!(
            (&heard.data[..], u32::from(heard.event.payload_type)),
            (&b"voice"[..], number)
        );
        got(vtrate_session_send_dtmf(Some(from), b'7' as _, 100 * MS));
        assert_eq!(until(to, || (), |it| it.is(Kind::Dtmf)).data, b"7");
    }
    vtrate_session_free(Some(caller));
    until(&callee, || (), |it| it.is(Kind::PeerLeft));
    UdpSocket::bind(near.to_str().unwrap()).unwrap();
}

#[test]
fn later_offers_add_video_to_a_voice_call_and_hold_it() {
    let (near, far, pcmu) = (
        free_address(),
        free_address(),
        [audio_codec("PCMU", 8000, "")],
    );
    let mut config = vtrate_config {
        video_codec: vtrate_codec::None.into(),
        ..Default::default()
    };
    let caller = session(config, with_audio(&near, &pcmu));
    let callee = session(Default::default(), with_audio(&far, &pcmu));
    exchange(&caller, &callee);
    assert_eq!(terms(&callee).video_codec, vtrate_codec::None.into());

    let reinvite = |config: vtrate_config| {
        got(unsafe { vtrate_session_configure(Some(&caller), &config, &with_audio(&near, &pcmu)) });
        exchange(&caller, &callee);
    };
    config.video_codec = vtrate_codec::H264.into();
    reinvite(config);
    sees(&callee, &caller, vtrate_frame_kind::Key);

    config.video_direction = vtrate_direction::Inactive.into();
    config.audio_direction = vtrate_direction::SendOnly.into();
    reinvite(config);
    let held = terms(&callee);
    assert_eq!(held.video_direction, vtrate_direction::Inactive.into());
    assert_eq!(held.audio_direction, vtrate_direction::RecvOnly.into());
    assert!(!film(&caller) && !film(&callee));
}

#[test]
fn a_call_without_sdp_obeys_the_apps_requests() {
    let addresses = [free_address(), free_address()];
    let [sender, viewer] = [0, 1].map(|end| {
        let mut plain = at(&addresses[end]);
        plain.srtp = vtrate_srtp::Optional.into();
        let session = session(Default::default(), plain);
        got(unsafe { vtrate_session_connect(Some(&session), addresses[1 - end].as_ptr()) });
        session
    });
    sees(&viewer, &sender, vtrate_frame_kind::Delta);
    got(vtrate_session_request_keyframe(Some(&viewer)));
    sees(&viewer, &sender, vtrate_frame_kind::Key);
    got(vtrate_session_force_keyframe(Some(&sender)));
    sees(&viewer, &sender, vtrate_frame_kind::Key);
    assert!(stats(&sender).keyframes_sent >= 3 && stats(&viewer).frames_shown >= 1);

    let limits = vtrate_limits {
        max_bps: 60_000,
        ..Default::default()
    };
    got(vtrate_session_set_limits(Some(&sender), Some(&limits)));
    got(vtrate_session_hint_link(
        Some(&sender),
        vtrate_hint::RouteChanged.into(),
        0,
    ));
    assert_eq!(stats(&sender).target_bps, 60_000);
    let (video, mute) = (
        vtrate_media::Video.into(),
        vtrate_direction::RecvOnly.into(),
    );
    got(vtrate_session_set_direction(Some(&sender), video, mute));
    assert!(!film(&sender));
    let status = vtrate_session_offer(Some(&sender), Some(&mut std::mem::MaybeUninit::uninit()));
    assert_fails(status, ErrorState, "without SDP");
}

#[test]
fn a_peer_behind_a_nat_is_reached_where_its_media_comes_from() {
    let (near, far) = (free_address(), free_address());
    let public = CString::new(near.to_str().unwrap().replace("127.0.0.1", "192.0.2.7")).unwrap();
    let mut hidden = at(&public);
    hidden.bind_ip = c"127.0.0.1".as_ptr();
    let mut latching = at(&far);
    latching.route = vtrate_route::Latched.into();
    let [caller, callee] = [hidden, latching].map(|it| session(Default::default(), it));

    // The callee is told of a port of this test's, which is not the one that the media comes from.
    let decoy = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = |address: &str| format!("m=video {} ", address.rsplit(':').next().unwrap());
    let text = offer(&caller).into_string().unwrap();
    assert!(text.contains("c=IN IP4 192.0.2.7"));
    let moved = (text.replace("192.0.2.7", "127.0.0.1")).replace(
        &port(near.to_str().unwrap()),
        &port(&decoy.local_addr().unwrap().to_string()),
    );
    let answer = answer(&callee, &CString::new(moved).unwrap());
    got(unsafe { vtrate_session_accept(Some(&caller), answer.as_ptr()) });
    sees(&callee, &caller, vtrate_frame_kind::Delta);
    sees(&caller, &callee, vtrate_frame_kind::Delta);
}

#[test]
fn parameter_sets_from_the_sdp_come_before_the_first_frame_only() {
    let [caller, callee] =
        [free_address(), free_address()].map(|it| session(Default::default(), at(&it)));
    let sets = "sprop-parameter-sets=Z0LgHw==,aM48gA==;packetization-mode=1";
    let text = (offer(&caller).into_string().unwrap()).replace("packetization-mode=1", sets);
    let answer = answer(&callee, &CString::new(text).unwrap());
    got(unsafe { vtrate_session_accept(Some(&caller), answer.as_ptr()) });
    let first = sees(&callee, &caller, vtrate_frame_kind::Key).data;
    assert_eq!([first[4], first[12], first[20]], [0x67, 0x68, 0x65]);
    assert_eq!(
        sees(&callee, &caller, vtrate_frame_kind::Delta).data[4],
        0x41
    );
}

#[test]
fn one_thread_reads_events_and_a_close_wakes_it() {
    let [caller, callee] =
        [free_address(), free_address()].map(|it| session(Default::default(), at(&it)));
    exchange(&caller, &callee);
    let next = |timeout| unsafe {
        vtrate_session_next_event(Some(&caller), timeout, &mut vtrate_event::default())
    };
    std::thread::scope(|threads| {
        let reader = threads.spawn(|| {
            let mut all = std::iter::repeat_with(|| next(VTRATE_FOREVER));
            all.find(|status| ![Ok, ErrorState].contains(status))
        });
        let start = Instant::now();
        while next(0) != ErrorState && start.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(1));
        }
        let cause = last_error();
        got(vtrate_session_close(Some(&caller)));
        assert_eq!(cause, "another thread is reading events");
        assert_eq!(reader.join().unwrap(), Some(ErrorClosed));
    });
    let status = vtrate_session_offer(Some(&caller), Some(&mut std::mem::MaybeUninit::uninit()));
    assert_fails(status, ErrorClosed, "has ended");
}

#[test]
fn a_failed_exchange_names_its_cause_and_leaves_the_session_usable() {
    let (near, far) = (free_address(), free_address());
    let mut plain = at(&near);
    plain.srtp = vtrate_srtp::Optional.into();
    let (caller, callee) = (
        session(Default::default(), plain),
        session(Default::default(), at(&far)),
    );
    let refused = |offer: &CStr| {
        let mut answer = std::mem::MaybeUninit::uninit();
        let status =
            unsafe { vtrate_session_answer(Some(&callee), offer.as_ptr(), Some(&mut answer)) };
        assert!(unsafe { answer.assume_init() }.is_null());
        status
    };
    assert_fails(refused(c"hello \xff"), ErrorSdp, "not SDP");
    assert_fails(
        refused(&CString::new("v".repeat(300_000)).unwrap()),
        ErrorInvalid,
        "longer than 262144",
    );
    assert_fails(refused(&offer(&caller)), ErrorSdp, "requires SRTP");
    assert_fails(
        unsafe { vtrate_session_accept(Some(&callee), c"v=0".as_ptr()) },
        ErrorState,
        "no offer awaits",
    );
    assert_fails(
        unsafe { vtrate_session_connect(Some(&callee), near.as_ptr()) },
        ErrorState,
        "has no keys",
    );
    assert_fails(
        vtrate_session_force_keyframe(Some(&callee)),
        ErrorState,
        "has not started",
    );

    got(unsafe { vtrate_session_configure(Some(&caller), &Default::default(), &at(&near)) });
    let squatter = UdpSocket::bind(far.to_str().unwrap()).unwrap();
    assert_fails(refused(&offer(&caller)), ErrorSystem, "cannot bind");
    drop(squatter);
    exchange(&caller, &callee);
    sees(&callee, &caller, vtrate_frame_kind::Key);
}
