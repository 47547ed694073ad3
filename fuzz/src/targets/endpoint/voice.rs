//! DTMF, changes of the audio's format, and its rate. Only inputs that begin with [`MARK`] have them,
//! so that earlier inputs replay step for step.

use vtrate::units::{Bitrate, ClockRate, PayloadType, Timestamp, kbps, millis};
use vtrate::*;

use crate::input::Input;

pub(super) const MARK: &[u8] = b"voice";
/// Payload types and clocks.
const FORMATS: [(u8, u32); 3] = [(111, 48_000), (0, 8000), (10, 44_100)];
const DTMF: u8 = 101;
/// Every range below lies within this, and so does that of a call that names none.
const RATES: (Bitrate, Bitrate) = (kbps(1.0), kbps(510.0));

fn format((number, hertz): (u8, u32)) -> AudioFormat {
    AudioFormat::new(
        PayloadType::from_wire(number),
        ClockRate::new(hertz).unwrap(),
    )
}

pub(super) fn configure(config: &mut Config, input: &mut Input<'_>) {
    let (audio, main) = (
        config.audio.get_or_insert_default(),
        format(input.pick(&FORMATS)),
    );
    (audio.payload_type, audio.clock_rate) = (main.payload_type.into(), main.clock_rate);
    audio.also_receives = FORMATS.map(format).into();
    let clock = input.pick(&[8000, 48_000, 384_000, 1000, 0]);
    let events = PayloadType::from_wire(DTMF).into();
    audio.dtmf = ClockRate::new(clock).map(|clock| DtmfConfig::new(events, clock));
    let range = input.pick(&[Some(RATES), Some((kbps(64.0), kbps(64.0))), None]);
    audio.rate_range = range.map(|(least, most)| least..=most);
    // The video must be able to come back.
    let mut terms = Negotiated::of(config);
    terms.peer_max_video_rate = input.pick(&[None, Some(kbps(192.0))]);
    terms.peer_max_audio_rate = input.pick(&[None, Some(kbps(30.0)), Some(Bitrate::ZERO)]);
    config.negotiated = Some(terms);
}

pub(super) fn step(
    endpoint: &mut Endpoint,
    now: Timestamp,
    config: &Config,
    input: &mut Input<'_>,
) {
    match input.byte() % 4 {
        0 => {
            let digit = input.pick(&['1', '#', 'D']).try_into().expect("it is one");
            let duration = millis(input.pick(&[100, 40, 3000, 30_000, 0]));
            let _may_be_refused = endpoint.send_dtmf(now, digit, duration);
        }
        1 => {
            let mut config = config.clone();
            configure(&mut config, input);
            (endpoint.renegotiate(now, &config)).expect("the settings are valid");
        }
        _ => speak(endpoint, now),
    }
}

/// Sends a frame at the hinted rate, if a packet holds that.
pub(super) fn speak(endpoint: &mut Endpoint, now: Timestamp) {
    let size = endpoint.stats().audio.rate.unwrap_or_default() * millis(20);
    let _may_be_refused = endpoint.send_audio(now, vec![1; size.bytes().min(200)].into(), now);
}

pub(super) fn check(event: &Event) {
    match event {
        Event::AudioRate(rate) => assert!((RATES.0..=RATES.1).contains(rate)),
        Event::Audio(frame) => {
            assert!((FORMATS.iter()).any(|(number, _)| *number == frame.payload_type.get()));
        }
        _ => {}
    }
}
