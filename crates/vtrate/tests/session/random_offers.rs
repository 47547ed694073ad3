//! Calls in which both ends make random offers, while their apps mute and cap at random.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;
use vtrate::sdp::{AudioCodec, Local, Path, Security, Terms};
use vtrate::srtp::{Key, Suite};
use vtrate::units::{kbps, millis};
use vtrate::*;

use crate::network::{Network, Sent};
use crate::support::{Task, Viewer, film, frame, pass, talk};

const STREAMS: [MediaKind; 2] = [MediaKind::Video, MediaKind::Audio];
const DIRECTIONS: [Direction; 4] = [
    Direction::SendRecv,
    Direction::SendOnly,
    Direction::RecvOnly,
    Direction::Inactive,
];
const STEPS: usize = 25;

fn direction(random: &mut Rng) -> Direction {
    DIRECTIONS[random.usize(..10).saturating_sub(6)]
}

/// Some of `all`, in any order.
fn some<T: Clone>(random: &mut Rng, all: &[T]) -> Vec<T> {
    let mut all = all.to_vec();
    random.shuffle(&mut all);
    all.truncate(random.usize(1..=all.len()));
    all
}

/// What end number `end` can do. Each has hosts of its own, and fixes its SSRCs, as is the worst case for SRTP.
fn local(random: &mut Rng, end: usize) -> Local {
    let mut config = Config::default();
    let ssrc = |stream: u32| Some(units::Ssrc(100 * end as u32 + stream));
    (config.video.ssrc, config.video.rtx_ssrc) = (ssrc(10), ssrc(11));
    config.audio.get_or_insert_default().ssrc = ssrc(12);
    config.video.rtx.take_if(|_| random.u8(..3) == 0);
    config.features = config
        .features
        .iter()
        .filter(|_| random.u8(..6) > 0)
        .collect();
    let host = [192, 0, 2, 10 * end as u8 + u8::from(random.u8(..5) == 0)];
    let audio = [AudioCodec::pcmu(), AudioCodec::pcma(), AudioCodec::opus()];
    let mut local = Local::new(config, (host, 5000).into())
        .with_video_codecs(&some(
            random,
            &[VideoCodec::H264, VideoCodec::Vp8, VideoCodec::H265],
        ))
        .with_audio_codecs(&some(random, &audio))
        .with_direction(MediaKind::Video, direction(random))
        .with_direction(MediaKind::Audio, direction(random));
    let suites = some(random, &[Suite::AesGcm128, Suite::AesCm128Sha1_80]);
    let options: [&dyn Fn(Local) -> Local; 5] = [
        &|it| it.without_video(),
        &|it| it.with_audio_codecs(&[]),
        &|it| it.without_rtcp_mux(),
        &|it| it.with_orientation(),
        &|it| it.with_srtp_suites(&suites),
    ];
    for (option, one_in) in options.into_iter().zip([6, 8, 4, 2, 3]) {
        if random.u8(..one_in) == 0 {
            local = option(local);
        }
    }
    local
}

fn path(terms: &Terms, media: MediaKind) -> &Path {
    (terms.audio.as_ref().filter(|_| media == MediaKind::Audio)).unwrap_or(&terms.video)
}

fn agreed(terms: &Terms, media: MediaKind) -> Direction {
    let agreed = Negotiated::of(&terms.config);
    if media == MediaKind::Audio {
        agreed.audio
    } else {
        agreed.video
    }
}

/// All that one end sends by, as the other must see it.
fn assert_agree(near: &Terms, far: &Terms) {
    let streams = |it: &Terms| {
        (
            it.has_video(),
            it.config.audio.is_some(),
            it.audio.is_some(),
        )
    };
    assert_eq!(streams(near), streams(far));
    assert_eq!(near.config.features, far.config.features);
    for media in STREAMS {
        assert_eq!(agreed(near, media).sends(), agreed(far, media).receives());
        let (ours, theirs) = (path(near, media), path(far, media));
        assert_eq!(
            (ours.peer, ours.peer_rtcp.is_some()),
            (theirs.local, theirs.peer_rtcp.is_some())
        );
        match (&ours.security, &theirs.security) {
            (Security::Sdes(ours), Security::Sdes(theirs)) => assert_eq!(ours.send, theirs.receive),
            both => assert_eq!(both, (&Security::Plain, &Security::Plain)),
        }
    }
    if near.has_video() {
        let (ours, theirs) = (&near.config.video, &far.config.video);
        assert_eq!(
            (ours.codec, ours.payload_type.send),
            (theirs.codec, theirs.payload_type.receive)
        );
        assert_eq!(ours.rtx.map(|it| it.send), theirs.rtx.map(|it| it.receive));
        assert_eq!(ours.orientation_id, theirs.orientation_id);
    }
    if let Some((ours, theirs)) = near.config.audio.as_ref().zip(far.config.audio.as_ref()) {
        assert_eq!(
            far.audio_codec_of(ours.payload_type.send),
            near.audio_codec.as_ref()
        );
        let dtmf = [ours, theirs].map(|it| it.dtmf.unwrap().payload_type);
        assert_eq!(dtmf[0].send, dtmf[1].receive);
    }
}

struct End {
    session: Session,
    terms: Terms,
    /// What the app has set for each stream.
    wanted: [Direction; 2],
    /// The `o=` numbers of its latest description.
    origin: Option<[u64; 2]>,
    viewer: Viewer,
    _devices: [Task; 2],
}

impl End {
    fn allows(&self, stream: usize, way: fn(Direction) -> bool) -> bool {
        way(self.wanted[stream]) && way(agreed(&self.terms, STREAMS[stream]))
    }

    fn wrote(&mut self, text: &str) {
        let line = text.lines().find(|line| line.starts_with("o=")).unwrap();
        let [id, version] =
            [1, 2].map(|place| line.split(' ').nth(place).unwrap().parse().unwrap());
        if let Some([first, last]) = self.origin.replace([id, version]) {
            assert!(id == first && version > last);
        }
    }

    fn played(&self, stream: usize) -> usize {
        self.viewer
            .count(|it| matches!((stream, it), (0, Event::Video(_)) | (1, Event::Audio(_))))
    }
}

/// The key, whether it is RTCP, the SSRC and the index. No call here is long enough for a wrap.
type KeyStream = (String, bool, [u8; 4], u32);

fn key_stream(key: &Key, packet: &Transmit) -> KeyStream {
    let word = |at: usize| *packet.data[at..].first_chunk::<4>().unwrap();
    let tag = if key.suite() == Suite::AesGcm128 {
        0
    } else {
        10
    };
    let (ssrc, index) = match packet.kind.is_rtcp() {
        true => (
            word(4),
            u32::from_be_bytes(word(packet.data.len() - tag - 4)),
        ),
        false => (word(8), u32::from_be_bytes(word(0)) & 0xffff),
    };
    (key.reveal().to_string(), packet.kind.is_rtcp(), ssrc, index)
}

/// What the calls have gone through, so that none of the checks is idle.
#[derive(Debug, Default)]
struct Coverage {
    exchanges: usize,
    refusals: usize,
    mutes: usize,
    flows: usize,
    keys: HashSet<String>,
}

struct Call<'a> {
    network: Network,
    ends: [End; 2],
    used: HashMap<KeyStream, Bytes>,
    coverage: &'a mut Coverage,
}

impl Call<'_> {
    /// Lets time pass in which no setting changes, and checks every packet.
    async fn run(&mut self, span: units::TimeDelta) {
        // An app may hand in frames that no budget has asked for.
        for end @ End { session, terms, .. } in &self.ends {
            if !end.allows(0, Direction::sends) {
                let unasked = frame(terms.config.video.codec, FrameKind::Key, 500, 0x80);
                let _ =
                    session.send_video(EncodedFrame::new(unasked, FrameKind::Key, session.now()));
            }
        }
        pass(span).await;
        for Sent { from, packet, .. } in self.network.take_sent() {
            let end = self
                .ends
                .iter()
                .find(|it| path(&it.terms, packet.media).local == from);
            let end = end.expect("packets leave from the agreed address");
            let is_content = matches!(
                packet.kind,
                PacketKind::Media | PacketKind::Repair | PacketKind::Parity
            );
            let stream = usize::from(packet.media == MediaKind::Audio);
            assert!(
                !is_content || end.allows(stream, Direction::sends),
                "{:?} {:?} leaves",
                packet.media,
                packet.kind
            );
            if let Security::Sdes(keys) = &path(&end.terms, packet.media).security {
                let stream = key_stream(&keys.send, &packet);
                self.coverage.keys.insert(stream.0.clone());
                // A resend may repeat a packet, byte for byte.
                assert_eq!(
                    *self.used.entry(stream).or_insert(packet.data.clone()),
                    packet.data
                );
            }
        }
    }

    async fn exchange(&mut self, random: &mut Rng, offerer: usize) {
        let answerer = 1 - offerer;
        let (offering, answering) = (local(random, offerer), local(random, answerer));
        let Ok(offer) = offering.offer_again(&self.ends[offerer].terms) else {
            return;
        };
        self.ends[offerer].wrote(offer.text());
        let Ok((answer, terms)) = answering.answer_again(&self.ends[answerer].terms, offer.text())
        else {
            self.coverage.refusals += 1;
            return;
        };
        self.ends[answerer].wrote(&answer);
        let text = offer.text().to_owned();
        let accepted = offer
            .accept(&answer)
            .unwrap_or_else(|error| panic!("{error}\n{text}\n{answer}"));
        assert_agree(&terms, &accepted);
        assert_agree(&accepted, &terms);
        for (end, terms) in [(answerer, terms), (offerer, accepted)] {
            let end = &mut self.ends[end];
            assert!(
                end.terms.video.security == Security::Plain
                    || terms.video.security != Security::Plain
            );
            terms.try_apply(&end.session).unwrap();
            end.terms = terms;
            self.run(millis(random.i64(1..100))).await;
        }
        self.coverage.exchanges += 1;
    }

    /// What both ends allow does arrive.
    async fn assert_flows(&mut self) {
        let ways = [(0, 0), (0, 1), (1, 0), (1, 1)];
        let before = ways.map(|(end, stream)| self.ends[end].played(stream));
        for ((end, stream), before) in ways.into_iter().zip(before) {
            if !self.ends[1 - end].allows(stream, Direction::sends) {
                self.coverage.mutes += 1;
            } else if self.ends[end].allows(stream, Direction::receives) {
                self.coverage.flows += 1;
                let mut waits = 0..40;
                while self.ends[end].played(stream) < before + 15 {
                    let [near, far] = [end, 1 - end].map(|it| &self.ends[it]);
                    assert!(
                        waits.next().is_some(),
                        "end {end} gets no {:?}
{:?}
{:?}
{:?}
{:?}",
                        STREAMS[stream],
                        near.terms.config.features,
                        near.session.stats().received,
                        (far.session.stats().rate, far.session.stats().sent),
                        [near, far].map(|it| it.session.transport_stats()),
                    );
                    self.run(millis(200)).await;
                }
            }
        }
    }
}

async fn random_call(seed: u64, coverage: &mut Coverage) {
    let (mut random, network) = (Rng::with_seed(seed), Network::default());
    let loss = random.usize(30..300);
    network.lose_one_in(loss);
    let mut first = || {
        let offer = local(&mut random, 0).offer().ok()?;
        let (answer, terms) = local(&mut random, 1).answer(offer.text()).ok()?;
        Some([offer.accept(&answer).unwrap(), terms])
    };
    let ends = std::iter::repeat_with(&mut first)
        .flatten()
        .next()
        .unwrap()
        .map(|terms| {
            let session = network.start(&terms);
            End {
                viewer: Viewer::of(&session),
                _devices: [film(&session), talk(&session)],
                wanted: [Direction::SendRecv; 2],
                origin: None,
                session,
                terms,
            }
        });
    let used = HashMap::new();
    let mut call = Call {
        network,
        ends,
        used,
        coverage,
    };
    for _ in 0..STEPS {
        let (number, stream) = (random.usize(..2), random.usize(..2));
        let end = &mut call.ends[number];
        match random.u8(..8) {
            0 | 1 => {
                end.wanted[stream] = direction(&mut random);
                end.session
                    .set_direction(STREAMS[stream], end.wanted[stream]);
            }
            2 => (end.session)
                .set_limits(RateLimits::default().capped(kbps(random.f64() * 400.0 + 250.0))),
            3 => {
                _ = end
                    .session
                    .send_dtmf(DtmfDigit::try_from('5').unwrap(), millis(300))
            }
            _ => call.exchange(&mut random, number).await,
        }
        call.run(millis(random.i64(1..300))).await;
        if random.bool() {
            // Some calls have agreed on no repair at all.
            call.network.lose_one_in(usize::MAX);
            call.assert_flows().await;
            call.network.lose_one_in(loss);
        }
    }
    for end in &call.ends {
        assert_eq!(end.viewer.count(|it| *it == Event::PeerLeft), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn both_ends_agree_muted_media_stays_and_no_key_stream_repeats() {
    let seeds = std::env::var("VTRATE_SEEDS").map_or(100, |it| it.parse().unwrap());
    let mut coverage = Coverage::default();
    for seed in 0..seeds {
        println!("seed {seed}");
        random_call(seed, &mut coverage).await;
    }
    let Coverage {
        exchanges,
        refusals,
        mutes,
        flows,
        keys,
    } = coverage;
    let counts = [exchanges, refusals, mutes, flows, keys.len()];
    println!("exchanges, refusals, mutes, flows, keys: {counts:?}");
    assert!(
        counts.iter().all(|count| *count >= seeds as usize),
        "{counts:?}"
    );
}
