//! How much the process's resident memory grows for each end of a call. It needs Linux's /proc.

use std::ffi::CString;
use std::mem::MaybeUninit;
use std::net::UdpSocket;
use std::time::Duration;

use vtrate_c::*;
use vtrate_units::{Bitrate, Share, mbps};

use crate::{Call, config_at, frame_for, got};

const CALLS: usize = 20;
const RATE: Bitrate = mbps(1.0);
/// Ten seconds, which is longer than any history that a call keeps.
const FRAMES: usize = 300;

/// In kB, without the pages of the program's own code.
fn resident() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:"))?;
    line.split_whitespace().next()?.parse().ok()
}

pub(crate) fn print() {
    std::sync::LazyLock::force(&crate::STOCK);
    let Some(mut before) = resident() else { return };
    let mut print = |depth: &str, ends: usize| {
        let now = resident().unwrap();
        println!("| {depth} | {} |", (now - before) / ends);
        before = now;
    };
    println!("| Depth | Resident kB for each end of a 1M call |\n| --- | --- |");
    let _controllers = Vec::from_iter((0..2 * CALLS).map(|_| controller()));
    print("Controller", 2 * CALLS);
    let _endpoints = Vec::from_iter((0..CALLS).map(|_| endpoints()));
    // Video flows one way, so the two ends together hold what one end of a two-way call does.
    print("Endpoint, a sender and a viewer", CALLS);
    let _sessions = sessions();
    print("Session, with SRTP both ways", 2 * CALLS);
    println!();
}

/// One whose packets of 10 ms are each acknowledged 100 ms later.
fn controller() -> Box<vtrate_controller> {
    let mut made = MaybeUninit::uninit();
    assert!(got(unsafe {
        vtrate_controller_new(&Default::default(), Some(&mut made))
    }));
    let mut controller = unsafe { Box::from_raw(made.assume_init()) };
    for number in 0..1000_u16 {
        let now = i64::from(number) * 10_000;
        let sent = vtrate_sent {
            size_bytes: 1200,
            burst: u32::from(number / 3),
            number,
            rtp_seq: number,
            ..Default::default()
        };
        let feedback = vtrate_feedback {
            number: number.wrapping_sub(10).into(),
            arrived_us: now,
            ..Default::default()
        };
        unsafe {
            got(vtrate_controller_on_sent(Some(&mut controller), now, &sent));
            got(vtrate_controller_on_feedback(
                Some(&mut controller),
                now,
                &feedback,
                1,
            ));
            let (sender, mut decision) = Default::default();
            got(vtrate_controller_decide(
                Some(&mut controller),
                now,
                &sender,
                &mut decision,
            ));
        }
    }
    controller
}

fn endpoints() -> Call<Box<vtrate_endpoint>> {
    let mut call = Call::new(RATE, Share::ZERO);
    while call.frames < FRAMES as u64 {
        call.turn();
    }
    call
}

fn session() -> Box<vtrate_session> {
    let free = UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let address = CString::new(free.to_string()).unwrap();
    let at = vtrate_session_config {
        address: address.as_ptr(),
        ..Default::default()
    };
    let mut made = MaybeUninit::uninit();
    assert!(got(unsafe {
        vtrate_session_new(&config_at(RATE), &at, Some(&mut made))
    }));
    unsafe { Box::from_raw(made.assume_init()) }
}

fn sessions() -> Vec<Box<vtrate_session>> {
    let call = |_| {
        let (caller, callee) = (session(), session());
        let (mut offer, mut answer) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        unsafe {
            got(vtrate_session_offer(Some(&caller), Some(&mut offer)));
            got(vtrate_session_answer(
                Some(&callee),
                offer.assume_init(),
                Some(&mut answer),
            ));
            got(vtrate_session_accept(Some(&caller), answer.assume_init()));
            vtrate_string_free(offer.assume_init());
            vtrate_string_free(answer.assume_init());
        }
        [caller, callee]
    };
    let ends = Vec::from_iter((0..CALLS).flat_map(call));
    for _ in 0..FRAMES {
        for end in &ends {
            let (mut budget, mut event, mut now) = (
                Default::default(),
                Default::default(),
                MaybeUninit::uninit(),
            );
            unsafe {
                got(vtrate_session_now(Some(end), Some(&mut now)));
                if got(vtrate_session_frame_budget(Some(end), &mut budget)) {
                    got(vtrate_session_send_video(
                        Some(end),
                        &frame_for(&budget, now.assume_init()),
                    ));
                }
                while got(vtrate_session_next_event(Some(end), 0, &mut event)) {}
            }
        }
        std::thread::sleep(Duration::from_millis(33));
    }
    for end in &ends {
        let mut stats = vtrate_stats::default();
        got(unsafe { vtrate_session_stats(Some(end), &mut stats) });
        assert!(stats.frames_shown > FRAMES as u64 / 2, "{stats:?}");
    }
    ends
}
