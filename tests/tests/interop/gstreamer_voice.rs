//! G.711 and DTMF with GStreamer, in both directions.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use vtrate::units::{PayloadType, assert_within, millis, secs};
use vtrate::{AudioConfig, AudioFormat, Config, DtmfConfig, Event, Inclusion, Peer, Session};
use vtrate_media::{G711, Sound, SoundSource};

use crate::rig::{FAR, NEAR, Network, PATIENCE, runtime, wait_until};

const CAPS: &str = "application/x-rtp,media=audio,clock-rate=8000";

/// A voice call that sends `law`, and all the events that it has given so far.
fn phone(network: &Network, law: G711) -> (Session, Arc<Mutex<Vec<Event>>>) {
    let mut audio = AudioConfig::default();
    (audio.payload_type, audio.clock_rate) = (law.payload_type().into(), G711::CLOCK_RATE);
    let format = |law: G711| AudioFormat::new(law.payload_type(), G711::CLOCK_RATE);
    audio.also_receives = G711::ALL.map(format).into();
    let events = PayloadType::from_wire(101).into();
    audio.dtmf = Some(DtmfConfig::new(events, G711::CLOCK_RATE));
    let mut config = Config::default();
    (config.audio, config.video.inclusion) = (Some(audio), Inclusion::LeftOut);
    // On a loaded machine, the packets of GStreamer's two threads overtake each other by much.
    (config.min_playout_delay, config.max_playout_delay) = (secs(1), secs(2));
    let peer = Peer::new(SocketAddr::new(FAR, 6000)).with_rtcp(SocketAddr::new(FAR, 6001));
    let session = network.near.within(|| {
        let _entered = runtime().enter();
        Session::connect(config, (NEAR, 5000).into(), peer.with_any_source_port()).unwrap()
    });
    let events = Arc::<Mutex<Vec<_>>>::default();
    let (reader, read) = (session.clone(), events.clone());
    runtime().spawn(async move {
        while let Some(event) = reader.next_event().await {
            read.lock().unwrap().push(event);
        }
    });
    (session, events)
}

#[test]
#[ignore = "needs root and GStreamer"]
fn gstreamer_decodes_our_g711_and_reads_our_digits() {
    for (law, codec) in [
        (G711::Pcmu, "rtppcmudepay ! mulawdec"),
        (G711::Pcma, "rtppcmadepay ! alawdec"),
    ] {
        let (network, number, name) = (Network::new(), law.payload_type(), law.name());
        let line = format!(
            "gst-launch-1.0 -m udpsrc port=6000 caps={CAPS} ! rtpptdemux name=types \
             types.src_{number} ! capssetter caps={CAPS},encoding-name={name} ! {codec} \
             ! filesink location=sound buffer-mode=unbuffered async=false \
             types.src_101 ! capssetter caps={CAPS},encoding-name=TELEPHONE-EVENT ! rtpdtmfdepay \
             ! filesink location=tones buffer-mode=unbuffered async=false"
        );
        let far = network.far.start(&line);
        network.far.wait_for_port(6000);
        let (session, _) = phone(&network, law);
        let (mut tone, mut wanted) = (Sound::Tone.open().unwrap(), Vec::new());
        for index in 0..10 {
            let payload = law.encode(&tone.next_frame().unwrap().unwrap());
            wanted.extend(law.decode(&payload).into_iter().flat_map(i16::to_le_bytes));
            let captured = session.now() - SoundSource::FRAME * f64::from(10 - index);
            session.send_audio(payload, captured).unwrap();
        }
        wait_until("the sound", PATIENCE, || {
            far.file("sound").len() >= wanted.len()
        });
        assert!(far.file("sound") == wanted);

        for key in "7#7".chars() {
            session
                .send_dtmf(key.try_into().unwrap(), millis(100))
                .unwrap();
        }
        let numbers = || {
            let log = far.log();
            let numbers = log.split("dtmf-event, number=(int)").skip(1);
            Vec::from_iter(numbers.filter_map(|rest| rest.split_once(',')?.0.parse::<u8>().ok()))
        };
        // Three tones of 100 ms, in 16 bits at 8 kHz.
        wait_until("the tones", PATIENCE, || {
            far.file("tones").len() >= 3 * 1600
        });
        wait_until("the digits", PATIENCE, || numbers().len() >= 3);
        assert_eq!(
            (numbers(), far.file("tones").len()),
            (vec![7, 11, 7], 3 * 1600)
        );
        runtime().block_on(session.close()).unwrap();
    }
}

/// Runs the pipeline in its arguments and presses keys, which gst-launch cannot do.
const KEYPAD: &str = "
import ctypes, sys, time
gst = ctypes.CDLL('libgstreamer-1.0.so.0')
def call(name, *arguments):
    function = getattr(gst, 'gst_' + name)
    function.restype = ctypes.c_void_p
    return ctypes.c_void_p(function(*arguments))
PLAYING, CUSTOM_UPSTREAM = 4, 270 << 8 | 1
call('init', None, None)
pipeline = call('parse_launch', ' '.join(sys.argv[1:]).encode(), None)
call('element_set_state', pipeline, PLAYING)
call('element_get_state', pipeline, None, None, ctypes.c_uint64(20 * 10**9))
for number in 4, 4, 10, 15:
    for start in 'true', 'false':
        time.sleep(0.3)
        text = f'dtmf-event,type=1,number={number},volume=10,start={start}'
        fields = call('structure_from_string', text.encode(), None)
        call('element_send_event', pipeline, call('event_new_custom', CUSTOM_UPSTREAM, fields))
time.sleep(60)
";

#[test]
#[ignore = "needs root, GStreamer and Python"]
fn we_play_gstreamers_g711_and_tell_each_of_its_digits_once() {
    let (network, script) = (Network::new(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&script, KEYPAD).unwrap();
    let (session, events) = phone(&network, G711::Pcmu);
    let line = format!(
        "python3 {} rtpdtmfmux name=mux ssrc=77 ! udpsink host={NEAR} port=5000 \
         audiotestsrc is-live=true freq=1000 samplesperbuffer=160 ! audio/x-raw,rate=8000,channels=1 \
         ! alawenc ! rtppcmapay ! application/x-rtp,clock-rate=8000,payload=8 ! mux.sink_0 \
         rtpdtmfsrc pt=101 packet-redundancy=3 ! mux.priority_sink_0",
        script.path().display()
    );
    let _far = network.far.start(&line);
    let read = || {
        let (mut keys, mut frames) = (String::new(), Vec::new());
        for event in events.lock().unwrap().iter() {
            match event {
                Event::Dtmf { digit, .. } => keys.push((*digit).into()),
                Event::Audio(frame) => frames.push((keys.len(), frame.clone())),
                _ => {}
            }
        }
        (keys, frames)
    };
    let is_over = || read().1.iter().filter(|(keys, _)| *keys >= 4).count() >= 25;
    wait_until("four digits, and sound after them", PATIENCE, is_over);

    let (keys, frames) = read();
    assert_eq!(keys, "44*D");
    for (_, frame) in frames {
        assert_eq!(
            (frame.payload_type, frame.lost_before),
            (G711::Pcma.payload_type(), 0)
        );
        let samples = G711::Pcma.decode(&frame.data);
        let rises = samples
            .windows(2)
            .filter(|it| it[0] < 1000 && it[1] >= 1000);
        assert_within!(rises.count() * 8000 / samples.len(), 950..=1000);
    }
    assert_eq!(session.stats().audio.received.unwrap().lost, 0);
}
