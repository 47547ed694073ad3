//! Null pointers and bad values.

use std::mem::MaybeUninit;
use std::ptr::{null, null_mut};

use proptest::prelude::*;
use vtrate_c::vtrate_status::{ErrorClosed, ErrorInternal, ErrorInvalid, ErrorNull, ErrorState};
use vtrate_c::*;

use crate::support::*;

fn fresh<T: Default>() -> *mut T {
    Box::leak(Box::default())
}

fn place<T>() -> Option<&'static mut MaybeUninit<T>> {
    Some(Box::leak(Box::new_uninit()))
}

fn zero<T>() -> Unchecked<T> {
    Unchecked::default()
}

/// Calls each function once for each of its pointers, with that one null and the others sound.
/// An argument is `[sound]` for a raw pointer, `{sound}` for a reference, and else `(value)`.
macro_rules! with_each_null {
    ($($function:ident($($argument:tt),*);)*) => {
        [$({
            let pointers = 0 $(+ with_each_null!(@count $argument))*;
            for nulled in 1..=pointers {
                let mut seen = 0;
                let mut is_null = || { seen += 1; seen == nulled };
                #[allow(unused_unsafe, reason = "some of the functions are safe")]
                let status = unsafe { $function($(with_each_null!(@pass is_null $argument)),*) };
                assert_eq!(status, ErrorNull, "{} {nulled}: {}", stringify!($function), last_error());
                assert!(last_error().ends_with(" is null"));
            }
            stringify!($function)
        }),*]
    };
    (@count ($value:expr)) => { 0 };
    (@count $pointer:tt) => { 1 };
    (@pass $is_null:ident ($value:expr)) => { $value };
    (@pass $is_null:ident [$sound:expr]) => { if $is_null() { null_mut() } else { $sound } };
    (@pass $is_null:ident {$sound:expr}) => { if $is_null() { None } else { $sound } };
}

#[test]
fn every_pointer_of_every_function_may_be_null() {
    let (mut controller, mut endpoint) = (
        controller(Default::default()),
        endpoint(Default::default(), 1),
    );
    let peer = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let peer = std::ffi::CString::new(peer.local_addr().unwrap().to_string()).unwrap();
    let mut at = vtrate_session_config {
        address: c"127.0.0.1:0".as_ptr(),
        srtp: vtrate_srtp::Optional.into(),
        ..Default::default()
    };
    let session = session(Default::default(), at);
    got(unsafe { vtrate_session_connect(Some(&session), peer.as_ptr()) });
    let (c, e, s) = (&mut *controller, &mut *endpoint, &*session);
    let (limits, text) = (vtrate_limits::default(), peer.as_ptr().cast_mut());

    let tried = with_each_null! {
        vtrate_controller_new([fresh()], {place()});
        vtrate_controller_on_sent({Some(&mut *c)}, (0), [fresh()]);
        vtrate_controller_on_feedback({Some(&mut *c)}, (0), [fresh()], (1));
        vtrate_controller_on_report({Some(&mut *c)}, (0), [fresh()]);
        vtrate_controller_on_peer_limit({Some(&mut *c)}, (0), (0));
        vtrate_controller_set_limits({Some(&mut *c)}, (0), {Some(&limits)});
        vtrate_controller_hint_link({Some(&mut *c)}, (0), (zero()), (0));
        vtrate_controller_decide({Some(&mut *c)}, (0), [fresh()], [fresh()]);
        vtrate_endpoint_new([fresh()], (1), (0), {place()});
        vtrate_endpoint_frame_budget({Some(&mut *e)}, (0), [fresh()]);
        vtrate_endpoint_send_video({Some(&mut *e)}, (0), [fresh()]);
        vtrate_endpoint_send_audio({Some(&mut *e)}, (0), [fresh()], (1), (0));
        vtrate_endpoint_send_dtmf({Some(&mut *e)}, (0), (0), (0));
        vtrate_endpoint_handle_datagram({Some(&mut *e)}, (0), [fresh()]);
        vtrate_endpoint_handle_timeout({Some(&mut *e)}, (0));
        vtrate_endpoint_poll_transmit({Some(&mut *e)}, (0), [fresh()]);
        vtrate_endpoint_handle_refused({Some(&mut *e)}, (0), (zero()));
        vtrate_endpoint_poll_event({Some(&mut *e)}, [fresh()]);
        vtrate_endpoint_poll_timeout({Some(&mut *e)}, {place()});
        vtrate_endpoint_frame_decoded({Some(&mut *e)}, (0), (0));
        vtrate_endpoint_request_keyframe({Some(&mut *e)}, (0));
        vtrate_endpoint_force_keyframe({Some(&mut *e)}, (0));
        vtrate_endpoint_set_limits({Some(&mut *e)}, (0), {Some(&limits)});
        vtrate_endpoint_set_direction({Some(&mut *e)}, (0), (zero()), (zero()));
        vtrate_endpoint_hint_link({Some(&mut *e)}, (0), (zero()), (0));
        vtrate_endpoint_configure({Some(&mut *e)}, (0), [fresh()]);
        vtrate_endpoint_stats({Some(&mut *e)}, [fresh()]);
        vtrate_endpoint_close({Some(&mut *e)}, (0));
        vtrate_session_new([fresh()], [&raw mut at], {place()});
        vtrate_session_offer({Some(s)}, {place()});
        vtrate_session_accept({Some(s)}, [text]);
        vtrate_session_answer({Some(s)}, [text], {place()});
        vtrate_session_connect({Some(s)}, [text]);
        vtrate_session_configure({Some(s)}, [fresh()], [&raw mut at]);
        vtrate_session_terms({Some(s)}, [fresh()]);
        vtrate_session_audio_codec({Some(s)}, (0), [fresh()]);
        vtrate_session_close({Some(s)});
        vtrate_session_now({Some(s)}, {place()});
        vtrate_session_next_event({Some(s)}, (0), [fresh()]);
        vtrate_session_frame_budget({Some(s)}, [fresh()]);
        vtrate_session_send_video({Some(s)}, [fresh()]);
        vtrate_session_send_audio({Some(s)}, [fresh()], (1), (0));
        vtrate_session_send_dtmf({Some(s)}, (0), (0));
        vtrate_session_frame_decoded({Some(s)}, (0));
        vtrate_session_request_keyframe({Some(s)});
        vtrate_session_force_keyframe({Some(s)});
        vtrate_session_set_limits({Some(s)}, {Some(&limits)});
        vtrate_session_set_direction({Some(s)}, (zero()), (zero()));
        vtrate_session_hint_link({Some(s)}, (zero()), (0));
        vtrate_session_stats({Some(s)}, [fresh()]);
    };
    let declared = (include_str!("../../include/vtrate.h").lines())
        .filter_map(|line| line.strip_prefix("vtrate_status ")?.split('(').next());
    assert_eq!(
        std::collections::BTreeSet::from_iter(declared),
        tried.into()
    );

    vtrate_controller_free(None);
    vtrate_endpoint_free(None);
    vtrate_session_free(None);
    unsafe { vtrate_string_free(null_mut()) };
}

#[test]
fn a_bad_setting_is_named_and_makes_no_handle() {
    type Change = fn(&mut vtrate_config);
    let cases: [(Change, &str); 12] = [
        (|it| it.struct_size = 0, "vtrate_config.struct_size is 0"),
        (
            |it| it.tradeoff = Unchecked::new(9),
            "9 is no vtrate_tradeoff",
        ),
        (|it| it.limits.max_bps = 5, "outside 10k to 100M"),
        (|it| it.max_packet_bytes = 50, "packet size"),
        (
            |it| it.max_playout_delay_us = -1,
            "max_playout_delay_us is -1",
        ),
        (|it| it.features = 1 << 20, "unknown bits 0x100000"),
        (|it| it.camera_width = 640, "set together"),
        (|it| it.video_types.send = 200, "payload type is 200"),
        (|it| it.video_types.send = 72, "cannot be told from RTCP"),
        (|it| it.orientation_id = 15, "orientation_id is 15"),
        (|it| it.audio_clock_hz = 8, "8 Hz"),
        (
            |it| it.video_codec = vtrate_codec::None.into(),
            "neither video nor audio",
        ),
    ];
    for (change, cause) in cases {
        let (mut config, mut made) = (vtrate_config::default(), MaybeUninit::uninit());
        change(&mut config);
        let status = unsafe { vtrate_endpoint_new(&config, 1, 0, Some(&mut made)) };
        assert_fails(status, ErrorInvalid, cause);
        assert!(unsafe { made.assume_init() }.is_null());
    }
}

#[test]
fn a_bad_setting_of_a_session_is_named() {
    type Change = fn(&mut vtrate_session_config);
    let cases: [(Change, _, &str); 7] = [
        (|it| it.address = null(), ErrorNull, "address"),
        (
            |it| it.address = c"localhost:5004".as_ptr(),
            ErrorInvalid,
            "\"localhost:5004\"",
        ),
        (
            |it| it.bind_ip = c"127.0.0.1:1".as_ptr(),
            ErrorInvalid,
            "bind_ip",
        ),
        (|it| it.video_codec_count = 1, ErrorNull, "video_codecs"),
        (
            |it| it.audio_codec_count = 1,
            ErrorNull,
            "vtrate_audio_codec",
        ),
        (
            |it| (it.audio_codecs, it.audio_codec_count) = (fresh(), 1),
            ErrorInvalid,
            "no encoding name",
        ),
        (
            |it| (it.audio_codecs, it.audio_codec_count) = (fresh(), 17),
            ErrorInvalid,
            "outside 1 to 16",
        ),
    ];
    for (change, expected, cause) in cases {
        let mut at = vtrate_session_config {
            address: c"127.0.0.1:5004".as_ptr(),
            ..Default::default()
        };
        change(&mut at);
        assert_fails(
            unsafe { vtrate_session_new(fresh(), &at, place()) },
            expected,
            cause,
        );
    }
}

#[test]
fn a_bad_frame_or_time_is_named_and_the_call_goes_on() {
    let end = &mut *endpoint(Default::default(), 1);
    assert_fails(
        vtrate_endpoint_handle_timeout(Some(end), -5),
        ErrorInvalid,
        "now_us is -5",
    );
    assert_fails(
        vtrate_endpoint_handle_refused(Some(end), 0, zero()),
        ErrorState,
        "no datagram",
    );
    assert_fails(
        vtrate_endpoint_send_dtmf(Some(end), 0, b'x' as _, 100 * MS),
        ErrorInvalid,
        "no DTMF digit",
    );
    assert_fails(
        unsafe { vtrate_endpoint_send_audio(Some(end), 0, fresh(), 1, 0) },
        ErrorState,
        "no audio",
    );

    let budget = filled(|it| unsafe { vtrate_endpoint_frame_budget(Some(end), 0, it) }).unwrap();
    let data = encode(&budget);
    let send = |end: &mut vtrate_endpoint, change: fn(&mut vtrate_frame)| {
        let mut frame = frame(&data, &budget, 0);
        change(&mut frame);
        unsafe { vtrate_endpoint_send_video(Some(end), 0, &frame) }
    };
    assert_fails(send(end, |it| it.data = null()), ErrorNull, "data");
    assert_fails(send(end, |it| it.size = usize::MAX), ErrorInvalid, "4 MiB");
    assert_fails(
        send(end, |it| it.size = 0),
        ErrorInvalid,
        "cannot be packetized",
    );
    assert_fails(
        send(end, |it| it.captured_us = 1_800_000_000 * SECOND),
        ErrorInvalid,
        "in the future",
    );
    assert!(got(send(end, |_| ())));

    got(vtrate_endpoint_close(Some(end), 0));
    assert_fails(send(end, |_| ()), ErrorClosed, "has ended");
}

/// Mostly zero or small, as in a struct that is nearly right.
fn word() -> impl Strategy<Value = u32> {
    prop_oneof![30 => Just(0), 4 => 0..4_u32, 1 => 0..200_000_u32, 1 => any::<u32>()]
}

fn moment() -> impl Strategy<Value = i64> {
    prop_oneof![8 => 0..10 * SECOND, 1 => 0..=1_i64 << 52, 1 => any::<i64>()]
}

proptest! {
    #[test]
    fn no_settings_and_no_times_reach_a_bug(
        mut words in prop::collection::vec(word(), size_of::<vtrate_config>() / 4),
        times in prop::collection::vec((moment(), moment()), 1..20),
    ) {
        words[0] = size_of::<vtrate_config>() as u32;
        let mut made = MaybeUninit::uninit();
        let status = unsafe { vtrate_endpoint_new(words.as_ptr().cast(), 1, 0, Some(&mut made)) };
        prop_assert!([vtrate_status::Ok, ErrorInvalid].contains(&status), "{}", last_error());
        let mut end = match unsafe { made.assume_init() } {
            made if made.is_null() => endpoint(Default::default(), 1),
            made => unsafe { Box::from_raw(made) },
        };
        for (now, captured) in times {
            let (mut budget, mut datagram) = Default::default();
            unsafe {
                vtrate_endpoint_frame_budget(Some(&mut end), now, &mut budget);
                let data = encode(&budget);
                vtrate_endpoint_send_video(Some(&mut end), now, &frame(&data, &budget, captured));
                vtrate_endpoint_send_audio(Some(&mut end), now, data.as_ptr(), 6, captured);
                vtrate_endpoint_frame_decoded(Some(&mut end), now, captured);
                vtrate_endpoint_handle_timeout(Some(&mut end), now);
                vtrate_endpoint_poll_transmit(Some(&mut end), now, &mut datagram);
                vtrate_endpoint_handle_datagram(Some(&mut end), now, &datagram);
                vtrate_endpoint_configure(Some(&mut end), now, words.as_ptr().cast());
            }
        }
        // A bug would have left the handle broken.
        prop_assert_ne!(vtrate_endpoint_close(Some(&mut end), 0), ErrorInternal);
    }
}
