//! What a browser's estimator needs to hear.

use vtrate_rtcp::{Fate, FeedbackReader, SeqSpace};

use crate::rig::*;

pub(crate) const TWCC_ID: u8 = 3;

/// What a call with Chromium settles on.
pub(crate) fn terms(config: &mut Config, feedback: Feature) {
    let others = [
        Feature::Nack,
        Feature::Pli,
        Feature::Remb,
        Feature::ReducedSize,
    ];
    config.features = Features::from_iter(others).with(feedback);
    config.agreement = Agreement::Negotiated;
    let mut terms = Negotiated::of(config);
    let [audio, video] = ["0", "1"].map(|mid| Label::new(mid).unwrap());
    let id = ExtensionId::new(4).unwrap();
    terms.mid = Some(MidExtension::new(id, video, Some(audio)));
    config.negotiated = Some(terms);
}

fn browsers_peer(feedback: Feature) -> Rig {
    Rig::with(|config| {
        config.audio = Some(AudioConfig::default());
        terms(config, feedback);
    })
}

fn numbered(twcc: u16, (ssrc, seq): (Ssrc, u16), payload_type: u8, payload: &[u8]) -> Vec<u8> {
    let [high, low] = twcc.to_be_bytes();
    let rest = [&[0xbe, 0xde, 0, 1, TWCC_ID << 4 | 1, high, low, 0], payload].concat();
    let mut packet = rtp(ssrc, seq, u32::from(seq) * 3000, &rest, Frame::Ends);
    (packet[0], packet[1]) = (0x90, 0x80 | payload_type);
    packet
}

#[test]
fn every_packet_of_the_bundle_is_reported_once_even_if_no_stream_uses_it() {
    let (rtx, audio) = (Ssrc(0x0c0c), Ssrc(0x0d0d));
    let packets: [(_, _, &[u8]); 9] = [
        // Probes before any media: padding, and a resend.
        ((Ssrc(0), 1), 96, &[]),
        ((rtx, 1), 97, &[0, 9, 0x41]),
        ((audio, 1), 111, &[1]),
        ((PEER, 1), 96, KEY),
        ((Ssrc(0), 2), 97, &[]),
        // A resend from long ago, and a format that was not agreed.
        ((rtx, 2), 97, &[0x80, 0, 0x41]),
        ((Ssrc(0x0fec), 1), 49, &[0; 24]),
        ((audio, 2), 111, &[1]),
        ((PEER, 2), 96, DELTA),
    ];
    for feedback in [Feature::TransportCc, Feature::Ccfb] {
        let (mut rig, mut expected) = (browsers_peer(feedback), Vec::new());
        for (twcc, ((ssrc, seq), payload_type, payload)) in (1..).zip(packets) {
            rig.take(numbered(twcc, (ssrc, seq), payload_type, payload));
            rig.wait(millis(70));
            expected.push(match feedback {
                Feature::Ccfb => (SeqSpace::Stream(ssrc), seq),
                _ => (SeqSpace::Transport, twcc),
            });
        }
        let (mut reader, mut reported) = (FeedbackReader::default(), Vec::new());
        for (_, packet) in rig.said(Some) {
            reader.read(&packet, |it| {
                assert_ne!(it.fate, Fate::Lost);
                reported.push((it.space, it.seq));
            });
        }
        assert_eq!(reported, expected);
        assert_eq!(rig.played().len(), 2);
    }
}

#[test]
fn a_browser_that_gets_either_feedback_is_asked_for_no_rate() {
    for feedback in [Feature::TransportCc, Feature::Ccfb] {
        let mut rig = browsers_peer(feedback);
        for seq in 0..150 {
            rig.take(numbered(seq, (PEER, seq), 96, KEY));
            // A queue builds, which the estimator for other peers would answer.
            rig.wait(millis(40));
        }
        assert_eq!(rig.received().requested, None);
        assert!(rig.sent_of(PacketKind::Feedback).len() > 50);
    }
}
