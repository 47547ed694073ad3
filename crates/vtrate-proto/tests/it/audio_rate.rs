//! Audio's share of a slow link, and the peer's limits on each stream.

use std::collections::VecDeque;
use std::ops::Range;

use crate::duo::negotiate;
use crate::rig::*;

const FRAME: TimeDelta = millis(20);
const ONE_WAY: TimeDelta = millis(30);
const SPEECH: (Bitrate, Bitrate) = (kbps(8.0), kbps(32.0));

#[derive(Clone, Copy, Debug, PartialEq)]
enum Peer {
    Vtrate,
    /// It sends nothing but reports, this far apart.
    Reports(TimeDelta),
}

/// `near` talks at the hinted rate and films, through a bottleneck.
struct Call {
    near: Rig,
    far: Rig,
    config: Config,
    link: Bitrate,
    buffer: DataSize,
    loss: f64,
    /// The queue that other flows keep, by the time.
    foreign: fn(Timestamp) -> TimeDelta,
    random: fastrand::Rng,
    free_at: Timestamp,
    ways: [(usize, VecDeque<(Timestamp, Transmit)>); 2],
    /// For each audio packet: when it left, the hint, and how long it queued unless it was dropped.
    log: Vec<(TimeDelta, Bitrate, Option<TimeDelta>)>,
}

impl Call {
    fn new(peer: Peer, adjust: impl Fn(&mut Config)) -> Self {
        let setup = |config: &mut Config| {
            config.audio.get_or_insert_default().rate_range = Some(SPEECH.0..=SPEECH.1);
            if let Peer::Reports(interval) = peer {
                config.features = Features::NONE.with(Feature::Pli);
                negotiate(config, |terms| {
                    terms.audio_rtcp.report_interval = Some(interval);
                    terms.video_rtcp.report_interval = Some(interval);
                });
            }
            adjust(config);
        };
        let (mut far, mut config) = (Rig::new(), Config::default());
        setup(&mut config);
        far.endpoint = Endpoint::new(config.clone(), 2, Timestamp::ZERO).unwrap();
        Self {
            near: Rig::with(setup),
            far,
            config,
            link: mbps(1.0),
            buffer: bytes(10_000),
            loss: 0.0,
            foreign: |_| TimeDelta::ZERO,
            random: fastrand::Rng::with_seed(1),
            free_at: Timestamp::ZERO,
            ways: Default::default(),
            log: Vec::new(),
        }
    }

    fn run(&mut self, link: Bitrate, seconds: i64) -> &mut Self {
        self.link = link;
        for tick in 0..seconds * 250 {
            let (near, now) = (&mut self.near.endpoint, self.near.now);
            if tick % 5 == 0 {
                let size = near.stats().audio.rate.unwrap_or(SPEECH.1) * FRAME;
                (near.send_audio(now, vec![0; size.bytes()].into(), now)).unwrap();
            }
            if tick % 10 == 0
                && let Some(budget) = near.frame_budget(now)
            {
                (near.send_video(now, encoded(budget.size, budget.kind, now))).unwrap();
            }
            self.near.wait(millis(4));
            self.far.wait(millis(4));
            self.carry();
        }
        self
    }

    fn carry(&mut self) {
        let [(seen, forth), (answered, back)] = &mut self.ways;
        let hint = self.near.endpoint.stats().audio.rate.unwrap_or_default();
        for (at, packet) in &self.near.sent[std::mem::replace(seen, self.near.sent.len())..] {
            let (start, size) = (self.free_at.max(*at), bytes(packet.data.len() + 28));
            let fits = self.link * (start - *at) + size <= self.buffer;
            if fits {
                self.free_at = start + size / self.link;
            }
            let arrives = fits && self.random.f64() >= self.loss;
            let due = self.free_at + ONE_WAY + (self.foreign)(*at);
            forth.extend(arrives.then(|| (due, packet.clone())));
            if (packet.media, packet.kind) == (MediaKind::Audio, PacketKind::Media) {
                (self.log).push((at.since_origin(), hint, fits.then(|| start - *at)));
            }
        }
        let answers = &self.far.sent[std::mem::replace(answered, self.far.sent.len())..];
        back.extend(answers.iter().map(|(at, it)| (*at + ONE_WAY, it.clone())));
        for (rig, way) in [(&mut self.far, forth), (&mut self.near, back)] {
            while let Some((_, packet)) = way.pop_front_if(|(due, _)| *due <= rig.now) {
                rig.take(packet.data);
            }
        }
    }

    fn during(&self, seconds: Range<i64>) -> Figures {
        let time = secs(seconds.start)..secs(seconds.end);
        let log = Vec::from_iter(self.log.iter().filter(|(at, ..)| time.contains(at)));
        let mut queues = Vec::from_iter(log.iter().filter_map(|(.., queue)| *queue));
        queues.sort();
        let video = (self.near.sent.iter()).filter(|(at, it)| {
            time.contains(&at.since_origin()) && it.media == MediaKind::Video && !it.kind.is_rtcp()
        });
        let size: DataSize = video.map(|(_, it)| bytes(it.data.len() + 28)).sum();
        let hints = || log.iter().map(|(_, hint, _)| hint.kbps());
        Figures {
            video: (size / (time.end - time.start)).kbps(),
            hint: hints().sum::<f64>() / log.len() as f64,
            least_hint: hints().fold(f64::MAX, f64::min),
            queue_p95: queues
                .get(queues.len() * 95 / 100)
                .map_or(f64::NAN, |it| it.millis()),
            dropped: 1.0 - queues.len() as f64 / log.len() as f64,
        }
    }
}

/// In kbit/s and ms.
#[derive(Debug)]
struct Figures {
    video: f64,
    hint: f64,
    least_hint: f64,
    queue_p95: f64,
    dropped: f64,
}

fn voice_only(config: &mut Config) {
    config.video.inclusion = Inclusion::LeftOut;
}

fn g711(config: &mut Config) {
    config.audio.get_or_insert_default().rate_range = Some(kbps(64.0)..=kbps(64.0));
}

fn limit(config: &mut Config, adjust: impl FnOnce(&mut Negotiated)) {
    let mut terms = Negotiated::of(config);
    adjust(&mut terms);
    config.negotiated = Some(terms);
}

#[test]
fn video_gives_way_first_then_the_hint_falls_and_both_come_back() {
    for peer in [Peer::Vtrate, Peer::Reports(secs(1))] {
        let mut call = Call::new(peer, |_| {});
        for link in [1000.0, 120.0, 70.0, 40.0, 1000.0] {
            call.run(kbps(link), 40);
        }
        let [wide, narrow, tight, starved, back] =
            [20, 60, 100, 140, 185].map(|from| call.during(from..from + 15));
        println!("{peer:?}\n{wide:?}\n{narrow:?}\n{tight:?}\n{starved:?}\n{back:?}");
        assert_eq!(call.during(0..120).least_hint, 32.0);
        assert_within!(wide.video, 750.0..950.0);
        assert_within!(narrow.video, 45.0..72.0);
        assert_within!(tight.video, 5.0..22.0);
        assert_eq!((starved.video, starved.dropped), (0.0, 0.0));
        // Headers take 16k of the 40k, and RTCP up to 6k.
        assert_within!(starved.hint, 14.0..23.0);
        assert_within!(starved.queue_p95, 20.0..400.0);
        assert_eq!(back.least_hint, 32.0);
        assert_within!(back.video, 750.0..950.0);
        assert_eq!(
            call.near
                .count(|it| matches!(it, Event::MediaStopped { .. })),
            0
        );
    }
}

#[test]
fn the_hint_follows_the_link_with_no_video_and_with_rare_reports() {
    let on_hold = |config: &mut Config| config.video.direction = Direction::Inactive;
    for (peer, video, queue) in [
        (Peer::Vtrate, voice_only as fn(&mut Config), 350.0),
        (Peer::Vtrate, on_hold, 350.0),
        (Peer::Reports(secs(5)), voice_only, 700.0),
    ] {
        let mut call = Call::new(peer, video);
        call.run(mbps(1.0), 20)
            .run(kbps(40.0), 80)
            .run(mbps(1.0), 40);
        let slow = call.during(40..100);
        println!("{peer:?} {slow:?}");
        assert_within!(slow.hint, 15.0..23.0);
        assert_within!(slow.queue_p95, 20.0..queue);
        assert_eq!(slow.dropped, 0.0);
        assert_eq!(
            [0..20, 125..140].map(|it| call.during(it).least_hint),
            [32.0; 2]
        );
        assert_within!(
            call.near.count(|it| matches!(it, Event::AudioRate(_))),
            4..70
        );
    }
}

#[test]
fn a_short_queue_that_overflows_lowers_the_hint_too() {
    let mut call = Call::new(Peer::Vtrate, voice_only);
    call.buffer = bytes(300);
    let slow = call.run(kbps(36.0), 80).during(20..80);
    println!("{slow:?}");
    assert_within!(slow.hint, 13.0..22.0);
    assert_within!(slow.dropped, 0.0..0.06);
}

#[test]
fn a_radios_loss_and_the_queues_of_other_flows_cost_the_audio_little() {
    let none: fn(Timestamp) -> TimeDelta = |_| TimeDelta::ZERO;
    let sawtooth = |at: Timestamp| millis(at.since_origin().millis() as i64 % 10_000 * 3 / 100);
    let bloat = |at: Timestamp| ((at.since_origin() - secs(5)) / 2.0).clamp(secs(0), millis(600));
    for (loss, foreign) in [(0.15, none), (0.0, sawtooth), (0.0, bloat)] {
        let mut call = Call::new(Peer::Vtrate, voice_only);
        (call.loss, call.foreign) = (loss, foreign);
        assert_within!(call.run(mbps(1.0), 80).during(20..80).hint, 30.0..=32.0);
    }
}

#[test]
fn a_modems_hint_sets_the_audios_at_once() {
    let mut call = Call::new(Peer::Vtrate, voice_only);
    let near = &mut call.run(mbps(1.0), 2).near;
    for (link, hint) in [(40.0, 16.0..20.0), (500.0, 32.0..32.1)] {
        (near.endpoint).hint_link(near.now, control::LinkHint::Rate(kbps(link)));
        assert_within!(near.endpoint.stats().audio.rate.unwrap().kbps(), hint);
    }
}

#[test]
fn the_hint_keeps_to_the_peers_limit_on_audio_with_its_headers() {
    let capped = |config: &mut Config, rate| limit(config, |it| it.peer_max_audio_rate = rate);
    let mut call = Call::new(Peer::Vtrate, |it| capped(it, Some(kbps(30.0))));
    assert_eq!(call.run(mbps(1.0), 3).during(0..3).hint, 14.0);
    let mut config = Config::default();
    config.audio = Some(AudioConfig::default());
    capped(&mut config, None);
    (call.near.endpoint.renegotiate(call.near.now, &config)).unwrap();
    call.run(mbps(1.0), 1);
    let is_hint = |it: &&Event| matches!(it, Event::AudioRate(_));
    let hints = Vec::from_iter(call.near.events.iter().filter(is_hint).cloned());
    assert_eq!(hints, [kbps(14.0), kbps(32.0)].map(Event::AudioRate));
}

#[test]
fn the_peers_limit_on_video_holds_whatever_the_audio_takes() {
    for peer in [Peer::Vtrate, Peer::Reports(secs(5))] {
        // The session's limit, the video's and the audio's codec; what the video gets beside RTCP.
        for (all, video, audio, gets) in [
            (272.0, 192.0, g711 as fn(&mut Config), 184.0..192.0),
            (2000.0, 192.0, |_| {}, 184.0..192.0),
            (200.0, 192.0, g711, 112.0..120.0),
            (2000.0, 64.0, g711, 56.0..64.0),
            (2000.0, 0.0, g711, 0.0..0.1),
        ] {
            let mut call = Call::new(peer, |config| {
                audio(config);
                config.limits = config.limits.capped(kbps(all));
                limit(config, |terms| {
                    terms.peer_max_rate = Some(kbps(all));
                    terms.peer_max_video_rate = Some(kbps(video));
                });
            });
            assert_within!(call.run(mbps(1.0), 25).during(15..25).video, gets);
        }
    }
}

#[test]
fn video_that_is_added_starts_low_and_follows_later_limits() {
    let peer = Peer::Reports(secs(1));
    let terms = |config: &mut Config, video| {
        g711(config);
        limit(config, |terms| {
            terms.peer_max_rate = Some(mbps(2.5));
            terms.peer_max_video_rate = video;
        });
    };
    let mut call = Call::new(peer, |config| {
        terms(config, None);
        voice_only(config);
    });
    call.run(mbps(1.0), 30);
    for video in [None, Some(kbps(192.0)), Some(kbps(400.0))] {
        let mut config = call.config.clone();
        config.video.inclusion = Inclusion::Included;
        terms(&mut config, video);
        for rig in [&mut call.near, &mut call.far] {
            rig.endpoint.renegotiate(rig.now, &config).unwrap();
        }
        call.run(mbps(1.0), 20);
    }
    assert_within!(call.during(30..31).video, 40.0..150.0);
    assert_within!(call.during(45..50).video, 700.0..920.0);
    assert_within!(call.during(51..70).video, 184.0..192.0);
    assert_within!(call.during(82..90).video, 390.0..400.0);
}

#[test]
fn a_controller_knows_the_limit_on_video_as_one_on_all() {
    struct Notes(std::sync::mpsc::Sender<Bitrate>);
    impl control::Controller for Notes {
        fn observe(&mut self, _: Timestamp, observation: &control::Observation<'_>) {
            match observation {
                control::Observation::Limits(limits) => self.0.send(limits.max()).unwrap(),
                control::Observation::PeerBandwidth(rate) => self.0.send(rate.unwrap()).unwrap(),
                _ => {}
            }
        }

        fn decide(&mut self, _: Timestamp, _: &control::SenderState) -> control::Decision {
            control::Decision::new(mbps(2.0), control::Reason::Steady)
        }
    }
    let mut call = Call::new(Peer::Vtrate, |config| {
        g711(config);
        limit(config, |it| it.peer_max_video_rate = Some(kbps(192.0)));
    });
    let (notes, told) = std::sync::mpsc::channel();
    call.near.endpoint.set_controller(Box::new(Notes(notes)));
    assert_within!(call.run(mbps(1.0), 10).during(2..10).video, 184.0..192.0);
    let told = Vec::from_iter(told.try_iter().map(Bitrate::kbps));
    assert_eq!(told, [192.0, 192.0, 272.0, 272.0]);
}

#[test]
fn both_ends_know_the_audios_loss_and_jitter() {
    let mut call = Call::new(Peer::Vtrate, voice_only);
    assert_eq!(call.near.endpoint.stats().audio.sent, None);
    call.loss = 0.05;
    call.foreign = |at| millis(at.since_origin().millis() as i64 % 40 * 2 / 5);
    call.run(mbps(1.0), 20);
    call.loss = 0.0;
    call.run(mbps(1.0), 2);
    let (near, far) = (call.near.endpoint.stats(), call.far.endpoint.stats());
    let (sent, received) = (near.audio.sent.unwrap(), far.audio.received.unwrap());
    assert_within!(received.lost, 35..65);
    assert_eq!((sent.lost, sent.recent_loss), (received.lost, Share::ZERO));
    assert_within!(
        near.sent.audio.packets - far.received.audio.packets - received.lost,
        0..3
    );
    for jitter in [sent.jitter, received.jitter] {
        assert_within!(jitter, millis(7)..millis(9));
    }
    assert_eq!(near.audio.received, None);
}
