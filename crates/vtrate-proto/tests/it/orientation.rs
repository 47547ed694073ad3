//! The header extension that says which way up a picture is.

use crate::duo::*;
use crate::rig::*;

fn with_id(id: u8) -> impl Fn(&mut Config) + Copy {
    move |config| config.video.orientation_id = ExtensionId::new(id)
}

fn turned(turns: u64) -> Orientation {
    let rotations = [
        Rotation::None,
        Rotation::Clockwise90,
        Rotation::Clockwise180,
        Rotation::Clockwise270,
    ];
    let mut orientation = Orientation::new(rotations[turns as usize % 4]);
    orientation.flip = [Flip::None, Flip::Horizontal][turns as usize / 4 % 2];
    orientation.camera = [Camera::Front, Camera::Back][turns as usize / 8 % 2];
    orientation
}

#[test]
fn the_last_packet_of_each_frame_has_it_once_the_app_has_set_one() {
    let mut rig = Rig::with(|config| {
        with_id(4)(config);
        config.features = Features::NONE;
    });
    for (kind, orientation) in [
        (FrameKind::Key, None),
        (FrameKind::Delta, Some(turned(9))),
        (FrameKind::Delta, None),
    ] {
        let mut frame = encoded(bytes(2000), kind, rig.now);
        frame.orientation = orientation;
        rig.endpoint.send_video(rig.now, frame).unwrap();
        rig.wait(millis(100));
    }
    let sent = rig.sent_of(PacketKind::Media);
    let extensions = sent
        .iter()
        .map(|(_, it)| (it.data[0] & 0x10 != 0).then(|| &it.data[12..20]));
    let back_at_90 = Some(&[0xbe, 0xde, 0, 1, 0x40, 0b1001, 0, 0][..]);
    assert_eq!(
        Vec::from_iter(extensions),
        [None, None, None, back_at_90, None, back_at_90]
    );
}

#[test]
fn it_costs_nothing_unless_it_is_both_agreed_and_set() {
    let [plain, unset, unagreed] = [(0, None), (4, None), (0, Some(turned(1)))].map(|(id, set)| {
        let mut duo = Duo::with(with_id(id), with_id(id));
        duo.orientation = set;
        duo.run_over(secs(3), loses(0.05, 1), passes);
        assert!(duo.far.played().iter().all(|it| it.orientation.is_none()));
        duo.near.sent
    });
    assert!(plain.len() > 200 && plain == unset && plain == unagreed);
}

#[test]
fn both_forms_are_read_and_the_last_value_stays() {
    let mut rig = Rig::with(with_id(4));
    let extensions: [&[u8]; 6] = [
        &[],
        &[0xbe, 0xde, 0, 1, 0x10, 7, 0x40, 0x03],
        &[],
        &[0x10, 0x00, 0, 1, 4, 1, 0xf6, 0],
        &[0xbe, 0xde, 0, 1, 0x41, 1, 1, 0],
        &[0xbe, 0xde, 0, 1, 0x40, 0, 0, 0],
    ];
    for (seq, extension) in (0..).zip(extensions) {
        let payload = [extension, if seq == 0 { KEY } else { DELTA }].concat();
        let mut packet = rtp(PEER, seq, u32::from(seq) * 3000, &payload, Frame::Ends);
        packet[0] |= u8::from(!extension.is_empty()) << 4;
        rig.take(packet);
        rig.wait(micros(33_333));
    }
    let seen = Vec::from_iter(rig.played().iter().map(|it| it.orientation));
    assert_eq!(
        seen,
        [None, Some(3), Some(3), Some(6), Some(6), Some(0)].map(|it| it.map(turned))
    );
}

#[test]
fn every_frame_has_its_own_under_loss_and_every_packet_fits() {
    let in_a_bundle = |config: &mut Config| {
        let mid = MidExtension::new(
            ExtensionId::new(9).unwrap(),
            Label::new("video").unwrap(),
            None,
        );
        negotiate(config, |terms| terms.mid = Some(mid));
    };
    let strangers = |config: &mut Config| negotiate(config, |_| {});
    let setups: [fn(&mut Config); 3] = [|_| {}, strangers, in_a_bundle];
    for (index, setup) in setups.into_iter().enumerate() {
        let both = |config: &mut Config| {
            with_id(14)(config);
            config.max_packet = bytes(300);
            setup(config);
        };
        let mut duo = Duo::with(both, both);
        duo.one_way = millis(80);
        for turns in 0..32 {
            duo.orientation = Some(turned(turns));
            duo.run_over(millis(510), loses(0.05, turns), passes);
        }
        assert_within!(duo.far.played().len(), 400..=480);
        assert!(
            duo.delivered()
                .all(|(sent, got)| sent.orientation == got.orientation)
        );
        let largest = duo.near.sent.iter().map(|(_, it)| it.data.len()).max();
        assert_within!(largest.unwrap(), 285..=300);
        let received = duo.far.received();
        assert!(
            received.repaired > 20 && (index > 0 || received.rebuilt > 10),
            "{received:?}"
        );
    }
}

#[test]
fn a_full_last_packet_can_still_be_resent() {
    for size in 1165..1185 {
        let strangers = |config: &mut Config| {
            with_id(4)(config);
            negotiate(config, |_| {});
        };
        let mut rig = Rig::with(strangers).at_rate(mbps(1.0));
        let mut frame = encoded(bytes(size), FrameKind::Key, rig.now);
        frame.orientation = Some(turned(1));
        rig.endpoint.send_video(rig.now, frame).unwrap();
        rig.wait(millis(50));
        let (sender, media, lost) = (PEER, OWN, vec![rig.latest_seq()]);
        rig.rtcp(&[Packet::Nack {
            sender,
            media,
            lost,
        }]);
        rig.wait(millis(50));
        assert_eq!(rig.sent_of(PacketKind::Repair).len(), 1);
    }
}

#[test]
fn a_packet_that_waits_while_the_extension_is_withdrawn_leaves_without_it() {
    let mut rig = Rig::with(with_id(4));
    let mut frame = encoded(bytes(6), FrameKind::Key, rig.now);
    frame.orientation = Some(turned(1));
    rig.endpoint.send_video(rig.now, frame).unwrap();
    rig.renegotiate(|config| config.features = Features::NONE);
    rig.wait(millis(50));
    assert_eq!(rig.sent_of(PacketKind::Media)[0].1.data[12..], [0x65, 0x80]);
}
