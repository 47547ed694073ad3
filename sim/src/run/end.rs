//! One end of a simulated call: an endpoint and the app around it.

use bytes::Bytes;
use vtrate_media::Decoder;
use vtrate_proto::{
    Config, Endpoint, Event, MediaKind, PacketKind, Presentation, Stats, Transmit, VideoFrame,
};
use vtrate_units::{FrameRate, TimeDelta, Timestamp, secs};

use super::clock::Clock;
use super::devices::{AUDIO_RATE, Camera, Ticker, audio_frame};
use super::{Observer, Simulation};
use crate::link::Entry;
use crate::phone::FarPhone;
use crate::random::Random;
use crate::scenario::{FlowPlan, Plan, Way};
use crate::{Datagram, Error, Testbed};

/// The viewer's clock is this far ahead, so that nothing can come to rely on a shared one.
const VIEWER_CLOCK: TimeDelta = secs(1000);

/// What an end acts on.
pub(super) struct World<'a> {
    pub(super) now: Timestamp,
    pub(super) plan: &'a Plan,
    pub(super) testbed: &'a mut Testbed,
    pub(super) observer: &'a mut dyn Observer,
}

/// What the camera did when its end woke.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shutter {
    Idle,
    Fired,
    OutOfPictures,
}

pub(super) struct End {
    flow: usize,
    /// The link that it sends on.
    way: Way,
    life: FlowPlan,
    pub(super) clock: Clock,
    pub(super) endpoint: Endpoint,
    /// It speaks in place of the endpoint, which then only plays the video.
    phone: Option<FarPhone>,
    camera: Option<Camera>,
    frame_rate: FrameRate,
    captures: Ticker,
    audio: Bytes,
    audio_frames: Ticker,
    decoder: Option<Box<dyn Decoder>>,
    /// When it next has something to do, in the simulator's time.
    pub(super) wakes: Timestamp,
}

impl End {
    /// An end that comes up when its `life` starts, on a path with a round trip of `rtt`.
    pub(super) fn new(
        simulation: &Simulation,
        config: &Config,
        (flow, way): (usize, Way),
        (life, rtt): (FlowPlan, TimeDelta),
        mut random: Random,
    ) -> Result<Self, Error> {
        let clock = match way {
            Way::Forward => Clock::new(TimeDelta::ZERO, life.drift_ppm),
            Way::Return => Clock::new(VIEWER_CLOCK, 0.0),
        };
        let start = clock.read(Timestamp::at(life.start));
        let mut config = config.clone();
        let sends = life.direction.covers(way);
        let camera = sends
            .then(|| simulation.camera(&mut config.video, random.fork()))
            .transpose()?;
        let decoder = match life.direction.covers(way.opposite()) {
            true => simulation.decoder(&config.video)?,
            false => None,
        };
        let frame_rate = config.video.frame_rate;
        let audio_rate = simulation.scenario().call_plan().audio;
        let mut ticker = |on: bool, first: Timestamp, rate: FrameRate| match on {
            true => Ticker::new(first + rate.interval() * random.uniform(), rate),
            false => Ticker::never(),
        };
        let captures = ticker(sends, start, frame_rate);
        let audio_frames = ticker(
            sends && !audio_rate.is_zero(),
            start + AUDIO_RATE.interval(),
            AUDIO_RATE,
        );
        let controller = simulation.replacement_controller(&config);
        let mut endpoint = Endpoint::new(config, random.seed(), start)?;
        if let Some(controller) = controller {
            endpoint.set_controller(controller);
        }
        let phone = (simulation.scenario().phone().filter(|_| way == Way::Return)).map(|phone| {
            FarPhone::new(
                start,
                phone.plan(),
                (rtt, frame_rate.interval()),
                random.fork(),
            )
        });
        let (wakes, audio) = (Timestamp::at(life.start), audio_frame(audio_rate));
        Ok(Self {
            flow,
            way,
            life,
            clock,
            endpoint,
            phone,
            camera,
            frame_rate,
            captures,
            audio,
            audio_frames,
            decoder,
            wakes,
        })
    }

    /// `None` if it has no camera.
    pub(super) fn frame_rate(&self) -> Option<FrameRate> {
        self.camera.as_ref().map(|_| self.frame_rate)
    }

    pub(super) fn stats(&self) -> Stats {
        let mut stats = self.endpoint.stats();
        if let Some(phone) = &self.phone {
            stats.received.requested = phone.requested();
        }
        stats
    }

    pub(super) fn is_up(&self, now: Timestamp) -> bool {
        now.since_origin() >= self.life.start
    }

    pub(super) fn receive(&mut self, world: &mut World<'_>, packet: Datagram) {
        if self.is_up(world.now) {
            let now = self.clock.read(world.now);
            if let Some(phone) = &mut self.phone {
                phone.receive(now, &packet.data);
            }
            (self.endpoint).handle_datagram_with_ecn(now, None, packet.ecn, packet.data);
            self.flush(world);
        }
    }

    pub(super) fn wake(&mut self, world: &mut World<'_>) -> Result<Shutter, Error> {
        let (now, elapsed) = (self.clock.read(world.now), world.now.since_origin());
        if self.endpoint.poll_timeout().is_some_and(|due| due <= now) {
            self.endpoint.handle_timeout(now);
        }
        if elapsed >= self.life.stop.min(world.plan.duration)
            || self.endpoint.poll_timeout().is_none()
        {
            (self.captures, self.audio_frames) = (Ticker::never(), Ticker::never());
        }
        if self.audio_frames.ticks(now) {
            let length = AUDIO_RATE.interval();
            let rtp_time = self
                .endpoint
                .send_audio(now, self.audio.clone(), now - length)?;
            if let Some(log) = world.testbed.stream(self.flow, self.way) {
                log.sent_audio(world.now - length, rtp_time);
            }
        }
        let shutter = match self.captures.ticks(now) && self.life.is_active(elapsed) {
            true => self.capture(world)?,
            false => Shutter::Idle,
        };
        self.flush(world);
        Ok(shutter)
    }

    fn capture(&mut self, world: &mut World<'_>) -> Result<Shutter, Error> {
        let now = self.clock.read(world.now);
        let (Some(camera), Some(log)) =
            (&mut self.camera, world.testbed.stream(self.flow, self.way))
        else {
            return Ok(Shutter::Idle);
        };
        let Some(shot) = camera.shoot(now, &mut self.endpoint, world.plan.encoder.at(world.now))?
        else {
            return Ok(Shutter::OutOfPictures);
        };
        if let Some(picture) = &shot.picture {
            world
                .observer
                .captured(world.now, self.flow, self.way, picture);
        }
        log.captured(world.now, shot.picture);
        if let Some(frame) = shot.frame {
            log.sent(world.now, frame.kind, self.endpoint.send_video(now, frame)?);
        }
        Ok(Shutter::Fired)
    }

    /// Takes all that the endpoint has to give, and works out when to wake next.
    pub(super) fn flush(&mut self, world: &mut World<'_>) {
        let now = self.clock.read(world.now);
        let mut polled = false;
        loop {
            // Acting on an event can make a packet, and sending a packet can make an event.
            while let Some(event) = self.endpoint.poll_event() {
                self.handle(world, &event);
                polled = false;
            }
            if polled {
                break;
            }
            while let Some(transmit) = self.endpoint.poll_transmit(now) {
                match &mut self.phone {
                    Some(phone) => phone.overhear(now, &transmit),
                    None => self.send(world, transmit),
                }
            }
            polled = true;
        }
        while let Some(transmit) = self.phone.as_mut().and_then(|phone| phone.poll(now)) {
            self.send(
                world,
                Transmit::new(transmit.into(), MediaKind::Video, PacketKind::Report),
            );
        }
        let timer = self.endpoint.poll_timeout().unwrap_or(Timestamp::MAX);
        let timer = timer.min(self.phone.as_ref().map_or(Timestamp::MAX, FarPhone::due));
        self.wakes = self
            .clock
            .time_of(timer.min(self.captures.next).min(self.audio_frames.next));
    }

    fn send(&mut self, world: &mut World<'_>, transmit: Transmit) {
        if (world.observer).sends(world.now, self.flow, self.way, &transmit) {
            let (data, ecn) = (transmit.data.clone(), transmit.ecn);
            if (world.testbed).offer(world.now, (self.flow, self.way), data, ecn) == Entry::Refused
            {
                (self.endpoint).handle_refused(self.clock.read(world.now), &transmit);
            }
        }
    }

    fn handle(&mut self, world: &mut World<'_>, event: &Event) {
        world.observer.event(world.now, self.flow, self.way, event);
        match event {
            Event::Video(frame) => self.view(world, frame),
            _ => {
                if let Some(log) = world.testbed.stream(self.flow, self.way.opposite()) {
                    log.received(world.now, event);
                }
            }
        }
    }

    fn view(&mut self, world: &mut World<'_>, frame: &VideoFrame) {
        let (now, incoming) = (self.clock.read(world.now), self.way.opposite());
        let feedback = |feedback| self.endpoint.send_decoder_feedback(now, feedback);
        let picture = (self.decoder.as_mut()).and_then(|decoder| decoder.play(frame, feedback));
        if frame.presentation != Presentation::Show || (self.decoder.is_some() && picture.is_none())
        {
            return;
        }
        if let Some(picture) = &picture {
            world
                .observer
                .shown(world.now, self.flow, incoming, picture);
        }
        if let Some(log) = world.testbed.stream(self.flow, incoming) {
            log.shown(world.now, frame, picture);
        }
    }
}
