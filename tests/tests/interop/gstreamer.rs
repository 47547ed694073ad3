//! GStreamer in both directions.
//!
//! Most tests pass one pipeline's streams through two vtrate calls into a second pipeline, with
//! loss on both legs and a single keyframe. Every picture must come out as the first one coded it.

use vtrate::sdp::{AudioCodec, Local, Security, Terms};
use vtrate::srtp::{Key, Suite};
use vtrate::units::{Ssrc, assert_within, kbps, secs};
use vtrate::{Config, RateLimits, VideoCodec};
use vtrate_rtcp::Packet;

use crate::kernel::follows_a_drop_and_a_rise;
use crate::rig::{End, FAR, Loss, NEAR, Network, PATIENCE, wait_until};
use vtrate_tests::program::Program;

const PICTURES: usize = 150;
/// Without an app around it, `srtpdec` must be told whom it will hear.
const OUR_SSRC: Ssrc = Ssrc(1234);
const RTX_MAP: &str = "payload-type-map=application/x-rtp-pt-map,96=(uint)97";
const TRANSPORT_CC: &str =
    "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01";
const SESSION: &str =
    "rtpsession name=session rtp-profile=avpf rtcp-min-interval=200000000 bandwidth=2000000";
const OUT: &str = "sync=false async=false";
/// Else a busy machine reports the delays of its scheduler as those of the link.
const KERNEL_TIMES: &str = "socket-timestamp=realtime";

struct Codec {
    ours: VideoCodec,
    name: &'static str,
    encoder: &'static str,
    decoder: &'static str,
}

const H264: Codec = Codec {
    ours: VideoCodec::H264,
    name: "H264",
    encoder: "x264enc tune=zerolatency speed-preset=ultrafast bitrate=500 key-int-max=9999 ! video/x-h264,stream-format=byte-stream",
    decoder: "avdec_h264 max-threads=1",
};

const H265: Codec = Codec {
    ours: VideoCodec::H265,
    name: "H265",
    encoder: "x265enc tune=zerolatency speed-preset=ultrafast bitrate=500 key-int-max=9999 ! video/x-h265,stream-format=byte-stream",
    decoder: "avdec_h265 max-threads=1",
};

const VP8: Codec = Codec {
    ours: VideoCodec::Vp8,
    name: "VP8",
    encoder: "vp8enc deadline=1 cpu-used=16 lag-in-frames=0 end-usage=cbr target-bitrate=500000 keyframe-mode=disabled",
    decoder: "vp8dec",
};

#[derive(Clone, Copy)]
enum Setup {
    /// Repairs as RTX, and Opus on ports of its own.
    RtxAndOpus,
    /// Repairs on the media SSRC. They can only work if SRTCP does.
    Srtp(Suite),
}

/// The frames are coded already, so nothing adapts; and a loaded machine gets time to repair.
fn gateway(codec: &Codec) -> Config {
    let mut config = Config::default();
    config.limits = RateLimits::new(kbps(2500.0), kbps(2500.0), kbps(2500.0)).unwrap();
    (config.min_playout_delay, config.max_playout_delay) = (secs(1), secs(2));
    (config.video.codec, config.video.ssrc) = (codec.ours, Some(OUR_SSRC));
    config
}

/// One call: GStreamer listens from `port` up on the far host, and we do on the near one.
struct Leg {
    port: u16,
    terms: Terms,
}

impl Leg {
    fn new(port: u16, codec: &Codec, setup: Setup, direction: &str) -> Self {
        let rest = match setup {
            Setup::RtxAndOpus => format!(
                "a=rtpmap:97 rtx/90000\na=fmtp:97 apt=96\nm=audio {} RTP/AVP 111\na=rtpmap:111 OPUS/48000/2\n",
                port + 2
            ),
            Setup::Srtp(suite) => format!("a=crypto:1 {}\n", Key::generate(suite).reveal()),
        };
        let offer = format!(
            "v=0\nc=IN IP4 {FAR}\na={direction}\nm=video {port} RTP/AVPF 96 97\na=rtpmap:96 {}/90000\n\
             a=fmtp:96 packetization-mode=1\na=rtcp-fb:96 nack\n{rest}",
            codec.name
        );
        let config = gateway(codec);
        let local =
            Local::new(config, (NEAR, port).into()).with_audio_codecs(&[AudioCodec::opus()]);
        Self {
            port,
            terms: local.answer(&offer).unwrap().1,
        }
    }

    /// What stands between GStreamer's `rtp` or `rtcp` and a socket to us.
    fn sink(&self, kind: &str, port: u16) -> String {
        let socket = format!("udpsink host={NEAR} port={port} {OUT}");
        let Security::Sdes(keys) = &self.terms.video.security else {
            return socket;
        };
        let (key, cipher, auth) = srtp_words(&keys.receive);
        format!(
            "{kind}.{kind}_sink_0 srtpenc name={kind} key={key} allow-repeat-tx=true rtp-cipher={cipher} \
             rtcp-cipher={cipher} rtp-auth={auth} rtcp-auth={auth} {kind}.{kind}_src_0 ! {socket}"
        )
    }

    /// What stands between a socket from us and GStreamer's `rtp` or `rtcp`.
    fn source(&self, kind: &str, port: u16, fields: &str) -> String {
        let Security::Sdes(keys) = &self.terms.video.security else {
            return format!("udpsrc port={port} {KERNEL_TIMES} caps=application/x-{kind}{fields}");
        };
        let (key, cipher, auth) = srtp_words(&keys.send);
        format!(
            "udpsrc port={port} caps=application/x-s{kind}{fields},ssrc=(uint){},srtp-key=(buffer){key},\
             srtp-cipher=(string){cipher},srtcp-cipher=(string){cipher},srtp-auth=(string){auth},srtcp-auth=(string){auth} \
             ! open-{kind}.{kind}_sink srtpdec name=open-{kind} open-{kind}.{kind}_src",
            OUR_SSRC.0
        )
    }

    fn rtcp(&self) -> String {
        let (source, sink) = (
            self.source("rtcp", self.port + 1, ""),
            self.sink("rtcp", self.port + 1),
        );
        format!("{SESSION} {source} ! session.recv_rtcp_sink session.send_rtcp_src ! {sink}")
    }

    /// A pipeline that sends, and prints the checksum of each picture as a decoder should see it.
    fn sender(&self, codec: &Codec) -> String {
        let Codec {
            encoder,
            decoder,
            name,
            ..
        } = codec;
        let resender = match self.terms.config.video.rtx {
            Some(_) => format!("rtprtxsend {RTX_MAP} max-size-packets=500"),
            None => "rtprtxqueue max-size-packets=500".into(),
        };
        let audio = self.terms.audio.as_ref().map_or(String::new(), |path| {
            format!(
                "audiotestsrc is-live=true freq=440 ! opusenc ! rtpopuspay pt=111 ! udpsink host={NEAR} port={} {OUT}",
                path.local.port()
            )
        });
        format!(
            "gst-launch-1.0 -q {} videotestsrc is-live=true horizontal-speed=3 \
             ! video/x-raw,format=I420,width=320,height=240,framerate=30/1 ! {encoder} ! tee name=coded \
             coded. ! queue ! {decoder} ! checksumsink {OUT} \
             coded. ! queue ! rtp{}pay pt=96 mtu=1000 ! {resender} ! session.send_rtp_sink \
             session.send_rtp_src ! {} {audio}",
            self.rtcp(),
            name.to_lowercase(),
            self.sink("rtp", self.port)
        )
    }

    /// A pipeline that receives, prints the checksum of each picture, and keeps the sound.
    fn receiver(&self, codec: &Codec, fields: &str) -> String {
        let Codec { decoder, name, .. } = codec;
        let fields =
            format!(",media=video,clock-rate=90000,encoding-name={name},payload=96{fields}");
        let rtx = self
            .terms
            .config
            .video
            .rtx
            .map_or(String::new(), |_| format!("! rtprtxreceive {RTX_MAP}"));
        let audio = self.terms.audio.as_ref().map_or(String::new(), |path| {
            format!(
                "udpsrc port={} caps=application/x-rtp,media=audio,clock-rate=48000,encoding-name=OPUS,payload=111 \
                 ! rtpopusdepay ! opusdec ! audio/x-raw,format=S16LE,rate=48000,channels=1 ! filesink location=sound {OUT}",
                path.peer.port()
            )
        });
        format!(
            "gst-launch-1.0 -q {} {} ! session.recv_rtp_sink session.recv_rtp_src {rtx} ! rtpssrcdemux \
             ! application/x-rtp ! rtpjitterbuffer latency=1000 do-retransmission=true ! rtp{}depay ! {decoder} \
             ! checksumsink {OUT} {audio}",
            self.rtcp(),
            self.source("rtp", self.port, &fields),
            name.to_lowercase()
        )
    }
}

/// A key in hexadecimal, its cipher and its authentication.
fn srtp_words(key: &Key) -> (String, &'static str, &'static str) {
    use base64::prelude::*;
    let secret = BASE64_STANDARD
        .decode(key.reveal().split_once("inline:").unwrap().1)
        .unwrap();
    let hex = secret.iter().map(|byte| format!("{byte:02x}")).collect();
    match key.suite() {
        Suite::AesGcm128 => (hex, "aes-128-gcm", "null"),
        Suite::AesGcm256 => (hex, "aes-256-gcm", "null"),
        Suite::AesCm256Sha1_80 => (hex, "aes-256-icm", "hmac-sha1-80"),
        _ => (hex, "aes-128-icm", "hmac-sha1-80"),
    }
}

fn checksums(pipeline: &Program) -> Vec<String> {
    let printed = String::from_utf8(pipeline.file("stdout")).unwrap();
    let sums = printed
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(|(_, sum)| sum.to_owned());
    sums.filter(|sum| sum.len() == 40).collect()
}

/// Waits for enough pictures, and counts how many from the first on are as they were coded.
fn pictures_alike(sender: &Program, receiver: &Program) -> usize {
    wait_until("the pictures come through", PATIENCE, || {
        checksums(receiver).len() >= PICTURES
    });
    let (coded, shown) = (checksums(sender), checksums(receiver));
    coded
        .iter()
        .zip(&shown)
        .take_while(|(coded, shown)| coded == shown)
        .count()
}

fn passes_through_unchanged(codec: &Codec, setup: Setup) {
    let network = Network::new();
    let (first, second) = (
        Leg::new(5000, codec, setup, "sendonly"),
        Leg::new(6000, codec, setup, "recvonly"),
    );
    let mut receiver = network.far.start(&second.receiver(codec, ""));
    [6000, 6001]
        .into_iter()
        .for_each(|port| network.far.wait_for_port(port));
    let outgoing = End::start(&network.near, &second.terms, Loss::OneIn20);
    let incoming = End::start(&network.near, &first.terms, Loss::OneIn20).forwarding_to(&outgoing);
    let sender = network.far.start(&first.sender(codec));

    let same = pictures_alike(&sender, &receiver);
    let (inward, outward) = (incoming.received(), outgoing.sent());
    println!(
        "{same} pictures alike; {} packets lost on the way in, {} on the way out",
        inward.lost, outward.lost
    );
    assert!(same >= PICTURES && inward.lost >= 5 && outward.lost >= 5);
    for end in [&incoming, &outgoing] {
        let below = end.session.transport_stats();
        assert_eq!(
            (
                end.session.stats().received.malformed,
                below.forged,
                below.malformed
            ),
            (0, 0, 0)
        );
    }

    if let Setup::RtxAndOpus = setup {
        assert!(inward.rtx >= 5 && outward.rtx >= 5);
        receiver.stop();
        let sound = receiver.file("sound");
        let samples: Vec<_> = sound
            .as_chunks()
            .0
            .iter()
            .map(|sample| i16::from_le_bytes(*sample))
            .collect();
        let three_seconds = &samples[24_000..][..3 * 48_000];
        let cycles = three_seconds
            .windows(2)
            .filter(|pair| pair[0] < 0 && pair[1] >= 0)
            .count();
        assert_within!(cycles, 3 * 435..3 * 445);
    }
}

#[test]
#[ignore = "needs root, iproute2 and GStreamer"]
fn h264_and_opus_pass_both_ways_with_rtx() {
    passes_through_unchanged(&H264, Setup::RtxAndOpus);
}

#[test]
#[ignore = "needs root, iproute2 and GStreamer"]
fn vp8_and_opus_pass_both_ways_with_rtx() {
    passes_through_unchanged(&VP8, Setup::RtxAndOpus);
}

/// Here a third call, between two vtrate ends, lies between the other two.
#[test]
#[ignore = "needs root, iproute2 and GStreamer"]
fn h265_passes_through_three_lossy_calls() {
    let (network, setup) = (Network::new(), Setup::RtxAndOpus);
    let first = Leg::new(5000, &H265, setup, "sendonly");
    let last = Leg::new(6000, &H265, setup, "recvonly");
    let mut config = gateway(&H265);
    config.video.ssrc = None;
    network.near.run("ip link set lo up");
    let [caller, callee] = [7000, 8000].map(|port| Local::new(config.clone(), (NEAR, port).into()));
    let offer = caller.offer().unwrap();
    let (answer, callee) = callee.answer(offer.text()).unwrap();
    let caller = offer.accept(&answer).unwrap();

    let receiver = network.far.start(&last.receiver(&H265, ""));
    [6000, 6001]
        .into_iter()
        .for_each(|port| network.far.wait_for_port(port));
    let start = |terms| End::start(&network.near, terms, Loss::OneIn20);
    let outgoing = start(&last.terms);
    let callee = start(&callee).forwarding_to(&outgoing);
    let caller = End::start(&network.near, &caller, Loss::None);
    let incoming = start(&first.terms).forwarding_to(&caller);
    let sender = network.far.start(&first.sender(&H265));

    let same = pictures_alike(&sender, &receiver);
    let lost = [incoming.received(), callee.received(), outgoing.sent()].map(|it| it.lost);
    println!("{same} pictures alike; {lost:?} packets lost");
    assert!(same >= PICTURES && lost.iter().all(|lost| *lost >= 5));
    for end in [&incoming, &callee] {
        assert_eq!(end.session.stats().received.malformed, 0);
    }
}

#[test]
#[ignore = "needs root, iproute2 and GStreamer"]
fn h264_passes_both_ways_under_aes_cm() {
    passes_through_unchanged(&H264, Setup::Srtp(Suite::AesCm128Sha1_80));
}

#[test]
#[ignore = "needs root, iproute2 and GStreamer"]
fn vp8_passes_both_ways_under_aes_gcm() {
    passes_through_unchanged(&VP8, Setup::Srtp(Suite::AesGcm128));
}

#[test]
#[ignore = "needs root, iproute2 and GStreamer"]
fn its_twcc_drives_our_rate_through_a_drop_and_a_rise() {
    let offer = format!(
        "v=0\nc=IN IP4 {FAR}\nm=video 6000 RTP/AVPF 96\na=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\n\
         a=recvonly\na=rtcp-fb:96 transport-cc\na=rtcp-fb:96 nack\na=extmap:5 {TRANSPORT_CC}\n"
    );
    let (_, terms) = Local::new(Config::default(), (NEAR, 6000).into())
        .answer(&offer)
        .unwrap();
    let (network, leg) = (Network::new(), Leg { port: 6000, terms });
    let receiver = network
        .far
        .start(&leg.receiver(&H264, &format!(",extmap-5=(string){TRANSPORT_CC}")));
    [6000, 6001]
        .into_iter()
        .for_each(|port| network.far.wait_for_port(port));
    let ours = End::start(&network.near, &leg.terms, Loss::None).with_camera();
    follows_a_drop_and_a_rise(&network.near);

    let heard = ours.received().rtcp;
    let reports = heard
        .iter()
        .filter(|(_, packet)| matches!(packet, Packet::TransportCc(_)))
        .count();
    let (stats, decoded) = (ours.session.stats(), checksums(&receiver).len());
    println!(
        "{reports} reports; {decoded} of {} frames decoded",
        stats.sent.frames
    );
    assert!(reports > 100 && decoded as u64 * 10 > stats.sent.frames * 7);
    assert_eq!(stats.rate.peer_limit, None);
    // It garbles a report in which a resend repeats a number, and at no other time.
    assert!(stats.received.malformed <= stats.sent.repairs.packets);
}
