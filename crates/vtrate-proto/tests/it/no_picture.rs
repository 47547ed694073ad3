//! When no picture comes, the stats and the events say why.

use crate::rig::*;

fn told(rig: &Rig) -> Vec<NoPicture> {
    let causes = rig.events.iter().filter_map(|event| match event {
        Event::NoPicture(cause) => Some(*cause),
        _ => None,
    });
    causes.collect()
}

/// Does `step` 30 times a second for 4 s, at the start of a call and after a second of good video.
fn gives(cause: NoPicture, step: impl Fn(&mut Rig, u16)) {
    for good in [0, 30] {
        let mut rig = Rig::new();
        rig.frames(0..good, KEY);
        for number in good..good + 120 {
            step(&mut rig, number);
            rig.wait(micros(33_333));
        }
        rig.wait(secs(5));
        assert_eq!(
            (told(&rig), rig.received().no_picture),
            (vec![cause], Some(cause))
        );
        rig.frames(good + 120..good + 180, KEY);
        assert_eq!((told(&rig).len(), rig.received().no_picture), (1, None));
    }
}

#[test]
fn nothing_but_keep_alives_and_a_stray_datagram_is_no_packets() {
    gives(NoPicture::NoPackets, |rig, number| {
        rig.take(vec![0x80, 20, 0, 0, 0, 0, 0, 0, 0, 0, 0, 9]);
        if number == 100 {
            rig.endpoint.handle_discarded(Discard::OtherAddress);
        }
    });
}

#[test]
fn what_the_transport_and_srtp_discard_is_named() {
    gives(NoPicture::OtherAddress, |rig, _| {
        rig.endpoint.handle_discarded(Discard::OtherAddress)
    });
    gives(NoPicture::WrongKey, |rig, _| {
        rig.endpoint.handle_discarded(Discard::WrongKey)
    });
}

#[test]
fn an_unknown_payload_type_is_named_with_its_number() {
    gives(
        NoPicture::UnknownPayloadType(PayloadType::from_wire(102)),
        |rig, number| {
            let mut packet = rtp(PEER, number, u32::from(number) * 3000, KEY, Frame::Ends);
            packet[1] = 102;
            rig.take(packet);
        },
    );
}

#[test]
fn datagrams_that_are_no_rtp_are_unreadable() {
    gives(NoPicture::Unreadable, |rig, _| rig.take(vec![0x47; 188]));
}

#[test]
fn delta_frames_after_a_gap_lack_a_keyframe() {
    gives(NoPicture::NoKeyframe, |rig, number| {
        if number != 30 {
            rig.video(number, u32::from(number) * 3000, DELTA, Frame::Ends);
        }
    });
}

#[test]
fn a_decoder_that_fails_on_every_keyframe_is_the_cause() {
    gives(NoPicture::DecoderError, |rig, number| {
        let payload = if number % 15 == 0 { KEY } else { DELTA };
        rig.video(number, u32::from(number) * 3000, payload, Frame::Ends);
        if number % 15 == 3 {
            rig.endpoint.request_keyframe(rig.now);
        }
    });
}

#[test]
fn a_mended_complaint_a_goodbye_and_a_hold_need_no_word() {
    let mut mended = Rig::new();
    mended.frames(0..30, KEY);
    mended.endpoint.request_keyframe(mended.now);
    mended.frames(30..40, DELTA);
    mended.frames(40..200, KEY);
    mended.rtcp(&[Packet::Bye(vec![PEER])]);
    mended.wait(secs(10));
    let mut sending = Rig::with(|config| config.video.direction = Direction::SendOnly);
    sending.wait(secs(10));
    for rig in [mended, sending] {
        assert_eq!((told(&rig), rig.received().no_picture), (vec![], None));
    }
}

#[test]
fn encrypted_payloads_are_unreadable_though_some_pass_for_frames() {
    gives(NoPicture::Unreadable, |rig, number| {
        let mut random = fastrand::Rng::with_seed(number.into());
        let payload = Vec::from_iter(std::iter::repeat_with(|| random.u8(..)).take(200));
        rig.video(number, u32::from(number) * 3000, &payload, Frame::Ends);
        rig.endpoint.request_keyframe(rig.now);
    });
}
