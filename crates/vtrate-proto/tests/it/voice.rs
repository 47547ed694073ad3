//! Audio in several formats, and DTMF.

use vtrate_rtcp::{NtpTime, SenderInfo};

use crate::duo::*;
use crate::rig::*;

const PCMU: u8 = 0;
const PCMA: u8 = 8;
const OPUS: u8 = 111;
const EVENTS: u8 = 101;
const FRAME: TimeDelta = millis(20);

fn clock_of(number: u8) -> ClockRate {
    ClockRate::new(if number == OPUS { 48_000 } else { 8000 }).unwrap()
}

/// A voice call that sends `main`, and takes all three formats.
pub(crate) fn phone(config: &mut Config, main: u8) {
    let mut audio = AudioConfig::default();
    (audio.payload_type, audio.clock_rate) = (PayloadType::from_wire(main).into(), clock_of(main));
    let format = |number| AudioFormat::new(PayloadType::from_wire(number), clock_of(number));
    audio.also_receives = [PCMU, PCMA, OPUS].map(format).into();
    let events = PayloadType::from_wire(EVENTS).into();
    audio.dtmf = Some(DtmfConfig::new(events, clock_of(main)));
    (config.audio, config.video.inclusion) = (Some(audio), Inclusion::LeftOut);
}

fn phones(main: u8) -> Duo {
    Duo::with(|it| phone(it, main), |it| phone(it, main))
}

fn type_of(packet: &Transmit) -> u8 {
    packet.data[1] & 0x7f
}

fn time_of(packet: &Transmit) -> u32 {
    u32::from_be_bytes(packet.data[4..8].try_into().unwrap())
}

fn is_end(packet: &Transmit) -> bool {
    type_of(packet) == EVENTS && packet.data[13] & 0x80 != 0
}

impl Duo {
    fn talk(&mut self, span: TimeDelta, mut forth: impl FnMut(&mut Transmit) -> bool) {
        for _ in 0..(span / FRAME) as u32 {
            let now = self.near.now;
            let sent = (self.near.endpoint).send_audio(now, vec![7; 160].into(), now);
            sent.unwrap();
            self.run_over(FRAME, &mut forth, passes);
        }
    }
}

impl Rig {
    fn dial(&mut self, keys: &str, duration: TimeDelta) -> Result<(), DtmfError> {
        (keys.chars())
            .try_for_each(|key| (self.endpoint).send_dtmf(self.now, key.try_into()?, duration))
    }

    fn keys(&self) -> (String, Vec<TimeDelta>) {
        let keys = self.events.iter().filter_map(|event| match event {
            Event::Dtmf {
                digit, duration, ..
            } => Some((char::from(*digit), *duration)),
            _ => None,
        });
        keys.unzip()
    }

    fn heard(&self) -> Vec<&AudioFrame> {
        let frames = self.events.iter().filter_map(|event| match event {
            Event::Audio(frame) => Some(frame),
            _ => None,
        });
        frames.collect()
    }

    fn audio(&mut self, number: u8, seq: u16, time: u32, payload: &[u8]) {
        let mut packet = rtp(PEER, seq, time, payload, Frame::GoesOn);
        packet[1] = number;
        self.take(packet);
    }

    /// Every frame has played, each one frame's time after the last.
    fn assert_even(&self, count: usize) {
        let heard = self.heard();
        assert_eq!(heard.len(), count);
        for pair in heard.windows(2) {
            let gap = pair[1].playout - pair[0].playout;
            assert!((gap - FRAME).abs() <= millis(3), "{gap} at {:?}", pair[1]);
            assert_eq!(pair[1].lost_before, 0);
        }
    }
}

#[test]
fn a_digit_is_updates_and_three_ends_in_place_of_the_audio() {
    let mut duo = phones(PCMU);
    duo.talk(secs(1), passes);
    duo.near.dial("#", millis(100)).unwrap();
    duo.near.wait(TimeDelta::ZERO);
    duo.talk(secs(1), passes);

    let media = duo.near.sent_of(PacketKind::Media);
    let events = Vec::from_iter(media.iter().filter(|(_, it)| type_of(it) == EVENTS));
    let read = |it: &Transmit| {
        (
            it.data[1] >> 7,
            u32::from_be_bytes(it.data[12..].try_into().unwrap()),
        )
    };
    let (on, end) = (0x0b0a_0000, 0x0b8a_0000);
    let updates = [(1, on + 160), (0, on + 320), (0, on + 480), (0, on + 640)];
    let wanted = [&updates[..], &[(0, end + 800); 3]].concat();
    assert_eq!(
        Vec::from_iter(events.iter().map(|(_, it)| read(it))),
        wanted
    );
    for (index, (at, packet)) in events.iter().enumerate() {
        assert_eq!(*at, Timestamp::at(secs(1) + FRAME * index as f64));
        assert_eq!(time_of(packet), time_of(&media[0].1).wrapping_add(8000));
        assert_eq!(seq_of(packet), seq_of(&events[0].1) + index as u16);
    }
    assert_eq!(duo.far.keys(), ("#".into(), vec![millis(100)]));
    let heard = duo.far.heard();
    assert!((90..95).contains(&heard.len()), "{}", heard.len());
    assert!(heard.iter().all(|frame| frame.lost_before == 0));
    let blocks = duo.far.said(|packet| match packet {
        Packet::ReceiverReport { blocks, .. } => blocks.first().copied(),
        _ => None,
    });
    assert!(blocks.len() > 1);
    assert!((blocks.iter()).all(|(_, it)| (it.cumulative_lost, it.jitter) == (0, 0)));
}

#[test]
fn each_press_is_told_once_whatever_is_lost() {
    type Loss = fn(&Transmit) -> bool;
    let marker: Loss = |it| it.data[1] == 0x80 | EVENTS;
    let both: Loss = |it| it.data[1] == 0x80 | EVENTS || is_end(it);
    let all_but_ends: Loss = |it| type_of(it) == EVENTS && !is_end(it);
    for (loss, known) in [(marker, 100), (is_end, 80), (both, 80), (all_but_ends, 100)] {
        let mut duo = phones(OPUS);
        // With no audio at all, so that the events are the stream's first packets.
        duo.near.dial("1100*d", millis(100)).unwrap();
        duo.run_over(secs(2), |it| !loss(it), passes);
        assert_eq!(duo.far.keys(), ("1100*D".into(), vec![millis(known); 6]));
    }
}

#[test]
fn duplicates_and_reordering_add_no_press() {
    let mut near = Rig::with(|it| phone(it, OPUS));
    near.dial("77", millis(60)).unwrap();
    near.dial("7", secs(3)).unwrap();
    near.dial("72", millis(40)).unwrap();
    near.wait(secs(5));
    for seed in 0..50 {
        let mut random = fastrand::Rng::with_seed(seed);
        let copies = near.sent_of(PacketKind::Media).repeat(2).into_iter();
        let mut late = Vec::from_iter(copies.map(|(at, it)| (*at + millis(random.i64(0..90)), it)));
        late.sort_by_key(|(at, _)| *at);
        let mut far = Rig::with(|it| phone(it, OPUS));
        for (at, packet) in late {
            far.wait(at - far.now);
            far.take(packet.data.clone());
        }
        far.wait(secs(1));
        assert_eq!(far.keys().0, "77772", "seed {seed}");
        assert_eq!(far.keys().1[2], secs(3));
    }
}

#[test]
fn a_long_press_is_one_across_its_segments_and_an_outage() {
    for (outage, known) in [(secs(0), secs(5)), (secs(3), secs(1))] {
        let mut duo = phones(OPUS);
        duo.near.dial("5", secs(5)).unwrap();
        duo.run(millis(990));
        duo.run_over(outage, drops, passes);
        duo.run(secs(5));
        assert_eq!(duo.far.keys(), ("5".into(), vec![known]));
        let mut times = Vec::from_iter(
            duo.near
                .sent_of(PacketKind::Media)
                .iter()
                .map(|it| time_of(&it.1)),
        );
        times.dedup();
        assert_eq!(
            times,
            [0, 1, 2, 3].map(|n| times[0].wrapping_add(n * 0xffff))
        );
    }
}

#[test]
fn events_between_frames_disturb_no_playout() {
    let mut rig = Rig::with(|it| phone(it, PCMU));
    let mut seq = 0..;
    for frame in 0..100u16 {
        rig.audio(PCMU, seq.next().unwrap(), u32::from(frame) * 160, &[1]);
        let [high, low] = (frame.clamp(39, 60) * 160 - 39 * 160).to_be_bytes();
        let (number, payload) = match frame {
            40..60 => (EVENTS, &[3, 10, high, low][..]),
            60..63 => (EVENTS, &[3, 0x8a, high, low][..]),
            // A hook flash, a stump, and comfort noise that was not agreed on.
            70 => (EVENTS, &[16, 0x8a, 1, 0][..]),
            71 => (EVENTS, &[1, 0x8a][..]),
            72 => (13, &[60][..]),
            _ => (PCMU, &[][..]),
        };
        if number != PCMU {
            rig.audio(number, seq.next().unwrap(), 40 * 160, payload);
        }
        rig.wait(FRAME);
    }
    rig.wait(secs(1));
    rig.assert_even(100);
    assert_eq!(rig.keys(), ("3".into(), vec![millis(420)]));
    assert_eq!((rig.received().malformed, rig.received().stray), (1, 1));
}

#[test]
fn a_digit_that_cannot_leave_is_refused_with_the_cause() {
    let usual = millis(100);
    assert_eq!(Rig::new().dial("1", usual), Err(DtmfError::NotAgreed));
    let mut rig = Rig::with(|it| it.audio = Some(AudioConfig::default()));
    assert_eq!(rig.dial("1", usual), Err(DtmfError::NotAgreed));
    let mut rig = Rig::with(|it| phone(it, PCMU));
    assert_eq!(rig.dial("e", usual), Err(DtmfError::NoSuchKey('e')));
    assert_eq!(
        rig.dial("1", millis(39)),
        Err(DtmfError::Duration(millis(39)))
    );
    assert_eq!(rig.dial(&"1".repeat(64), usual), Ok(()));
    assert_eq!(rig.dial("1", usual), Err(DtmfError::QueueFull));
}

#[test]
fn after_a_mute_no_waiting_frame_or_digit_leaves() {
    let mut rig = Rig::with(|it| phone(it, PCMU));
    rig.dial("123", millis(100)).unwrap();
    (rig.endpoint.send_audio(rig.now, vec![1].into(), rig.now)).unwrap();
    (rig.endpoint).set_direction(rig.now, MediaKind::Audio, Direction::RecvOnly);
    assert_eq!(rig.dial("4", millis(100)), Err(DtmfError::NotSending));
    (rig.endpoint).set_direction(rig.now, MediaKind::Audio, Direction::SendRecv);
    rig.wait(secs(1));
    assert_eq!(rig.sent_of(PacketKind::Media).len(), 0);
}

#[test]
fn a_new_format_goes_on_with_the_numbers_and_the_time_of_the_old() {
    let wall_clock = secs(1_800_000_000);
    let near = |config: &mut Config, main| {
        phone(config, main);
        config.wall_clock = wall_clock;
    };
    let mut duo = Duo::with(|it| near(it, PCMU), |it| phone(it, PCMU));
    let formats = [PCMU, OPUS, PCMA];
    for main in formats {
        let mut config = Config::default();
        near(&mut config, main);
        (duo.near.endpoint.renegotiate(duo.near.now, &config)).unwrap();
        duo.talk(secs(2), passes);
    }
    duo.run(secs(1));

    for pair in duo.near.sent_of(PacketKind::Media).windows(2) {
        let (before, next) = (&pair[0].1, &pair[1].1);
        assert_eq!(
            (seq_of(next), &next.data[8..12]),
            (seq_of(before) + 1, &before.data[8..12])
        );
        let ticks = time_of(next).wrapping_sub(time_of(before));
        assert_eq!(clock_of(type_of(before)).span(ticks.into()), FRAME);
    }
    duo.far.assert_even(300);
    for (index, frame) in duo.far.heard().iter().enumerate() {
        assert_eq!(frame.payload_type.get(), formats[index / 100]);
        match frame.captured {
            Some(at) => {
                assert!((at.since_1970() - wall_clock - FRAME * index as f64).abs() < millis(1))
            }
            None => assert!(index < 50),
        }
    }
}

#[test]
fn the_peer_may_switch_clocks_however_it_counts_and_out_of_order() {
    // As RFC 7160 has it, in the new clock, and with a jump.
    for step in [160, 960, 1 << 30] {
        let mut rig = Rig::with(|it| {
            phone(it, PCMU);
            it.min_playout_delay = millis(60);
        });
        let mut packets = Vec::from_iter((0..100).map(|seq| match seq {
            ..50 => (PCMU, seq, seq * 160),
            _ => (OPUS, seq, 49 * 160 + step + (seq - 50) * 960),
        }));
        let late = packets.remove(48);
        for (number, seq, time) in packets {
            rig.wait(FRAME * f64::from(seq) - rig.now.since_origin());
            rig.audio(number, seq as u16, time, &[1]);
            if seq == 50 {
                rig.audio(late.0, late.1 as u16, late.2, &[1]);
            }
        }
        rig.wait(secs(1));
        rig.assert_even(100);
    }
}

#[test]
fn frames_have_a_capture_time_from_the_first_sender_report_on() {
    let mut rig = Rig::with(|it| phone(it, PCMU));
    rig.audio(PCMU, 0, u32::MAX - 159, &[1]);
    rig.wait(secs(1));
    let info = SenderInfo {
        ntp_time: NtpTime::from_unix(secs(1000)),
        rtp_time: 7840,
        packets: 1,
        octets: 1,
    };
    let (sender, blocks) = (PEER, Vec::new());
    rig.rtcp(&[Packet::SenderReport {
        sender,
        info,
        blocks,
    }]);
    rig.audio(PCMU, 1, 7840 - 80, &[1]);
    rig.wait(secs(1));
    let times = rig
        .heard()
        .into_iter()
        .map(|it| it.captured.map(WallTime::since_1970));
    assert_eq!(Vec::from_iter(times), [None, Some(millis(999_990))]);
}

#[test]
fn audio_settings_that_cannot_work_are_refused() {
    let check = |adjust: fn(&mut AudioConfig)| {
        let mut config = Config::default();
        phone(&mut config, PCMU);
        adjust(config.audio.as_mut().unwrap());
        config.check().unwrap_err().to_string()
    };
    let shared = "is given to two audio formats";
    assert!(check(|it| it.also_receives[0].clock_rate = ClockRate::OPUS).contains(shared));
    assert!(
        check(|it| it.also_receives[1].payload_type = PayloadType::from_wire(EVENTS))
            .contains(shared)
    );
    assert!(check(|it| it.payload_type.send = PayloadType::from_wire(EVENTS)).contains(shared));
    assert!(
        check(|it| it.also_receives[1].payload_type = PayloadType::from_wire(72)).contains("RTCP")
    );
    assert!(check(|it| it.rate_range = Some(kbps(9.0)..=kbps(8.0))).contains("in order"));
    assert!(check(|it| it.also_receives = it.also_receives.repeat(6)).contains("18 further"));
}
