//! `vtrate demo`.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::PathBuf;

use anyhow::Context;
use vtrate::{Event, Session, UdpTransport, VideoFrame};
use vtrate_media::{Picture, Video};
use vtrate_sim::{Simulation, StreamLog, Way};
use vtrate_units::{DataSize, TimeDelta, Timestamp};

use crate::flags::CallFlags;
use crate::live::{
    self, Capture, Display, Interrupt, LINGER, Links, Reading, RecentQuality, Route,
    SAMPLE_INTERVAL, Sender, Tap, Viewer,
};
use crate::{Usage, output, sim};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A built-in scenario (see `vtrate sim --list`) or a TOML file [default: demo, or the link of
    /// --rate, --delay and --loss]
    scenario: Option<PathBuf>,
    #[command(flatten)]
    setup: sim::Setup,
    #[command(flatten)]
    call: CallFlags,
}

pub(crate) fn run(mut args: Args) -> anyhow::Result<()> {
    let video = args.call.video.get_or_insert(Video::Pattern).clone();
    let name = args.setup.name(args.scenario.as_deref(), "demo");
    let simulation = args.setup.simulation(name, &args.call)?;
    let testbed = simulation.testbed()?;
    if !simulation.scenario().is_one_plain_stream() {
        return Err(Usage(
            "the demo runs one video one way, with no pause or drift; use `vtrate sim` for this scenario".into(),
        )
        .into());
    }
    if simulation.scenario().phone().is_some() {
        return Err(
            Usage("the demo has vtrate at both ends; use `vtrate sim` for a phone".into()).into(),
        );
    }
    let inputs = args.setup.inputs(name, simulation.scenario());
    output::check(inputs.chain(args.call.input()), args.call.outputs())?;

    let codec = args
        .call
        .codec(simulation.scenario().codec().unwrap_or_default());
    let source = video.open()?;
    let mut config = simulation.endpoint_config()?;
    config.video.frame_rate = source.frame_rate();
    config.audio = None;
    let viewer = Viewer {
        decoder: codec.decoder(&config.video)?,
        out: args.call.out.as_ref(),
        format: Some((source.size(), source.frame_rate())),
    };
    let camera = Sender::new(source, codec, &config)?;
    live::block_on(async {
        let interrupt = Interrupt::catch()?;
        let ([near, far], [from, to]) = two_sockets()?;
        let links = Links::new(testbed);
        log(&links, |log| log.set_frame_rate(config.video.frame_rate));
        let (far, capture) = Tap::new(
            links.behind(far, Way::Forward),
            Route::nominal(),
            args.call.pcap.as_ref(),
        )?;
        let builder = || Session::builder(config.clone()).origin(links.origin);
        let sender = match simulation.replacement_controller(&config) {
            Some(controller) => builder().controller(controller),
            None => builder(),
        };
        let call = Call {
            sender: sender.start(links.behind(near, Way::Return))?,
            receiver: builder().start(far)?,
            display: Display::new(title(&simulation, from.port(), to.port())),
            links,
        };
        let links = call.links.clone();
        let on_picture = move |frame: &VideoFrame, picture: &Picture| {
            log(&links, |log| {
                log.shown(frame.playout, frame, Some(picture.clone()))
            });
        };
        let view = viewer.start(&call.receiver, |event| call.event(event), on_picture)?;
        let mut video_ended = None;
        let talk = async {
            tokio::select! {
                sent = call.send(camera, simulation.scenario().duration(), &mut video_ended) => sent,
                () = interrupt.wait() => Ok(()),
            }
        };
        let ended = live::until_ended(talk, view, capture, &[&call.sender, &call.receiver]).await;
        let outcome = call.finish(video_ended)?;
        ended.and(sim::publish(&outcome, &args.call))
    })
}

/// Two transports that have each other as the peer, and their addresses.
fn two_sockets() -> anyhow::Result<([UdpTransport; 2], [SocketAddr; 2])> {
    let bind =
        || UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).context("cannot bind a port on 127.0.0.1");
    let (near, far) = (bind()?, bind()?);
    let [from, to] = [near.local_addr()?, far.local_addr()?];
    Ok((
        [UdpTransport::new(near, to)?, UdpTransport::new(far, from)?],
        [from, to],
    ))
}

fn title(simulation: &Simulation, from: u16, to: u16) -> String {
    let scenario = simulation.scenario();
    let about = Some(scenario.description()).filter(|text| !text.is_empty());
    let (about, duration) = (about.unwrap_or(scenario.name()), scenario.duration());
    format!("{about} ({duration}, UDP port {from} to {to})")
}

fn log(links: &Links, note: impl FnOnce(&mut StreamLog)) {
    links.with(|testbed| testbed.stream(0, Way::Forward).map(note));
}

struct Call {
    sender: Session,
    receiver: Session,
    links: Links,
    display: Display,
}

impl Call {
    /// Notes in `video_ended` when a piped video ran out.
    async fn send(
        &self,
        camera: Sender,
        duration: TimeDelta,
        video_ended: &mut Option<Timestamp>,
    ) -> anyhow::Result<()> {
        let left = Timestamp::at(duration) - self.sender.now();
        tokio::select! {
                    sent = camera.run(&self.sender, |capture| self.captured(capture)) => {
                        *video_ended = Some(self.sender.now());
                        sent?;
                    }
                    () = live::after(Some(left)) => {}
        never = self.show() => never,
                }
        live::after(Some(LINGER)).await;
        Ok(())
    }

    fn captured(&self, Capture { at, picture, sent }: Capture) {
        log(&self.links, |log| {
            log.captured(at, Some(picture));
            if let Some((kind, rtp_time)) = sent {
                log.sent(at, kind, rtp_time);
            }
        });
        self.sample();
    }

    fn sample(&self) {
        let (sender, receiver) = (self.sender.stats(), self.receiver.stats());
        log(&self.links, |log| {
            log.sample(self.sender.now(), &sender, &receiver)
        });
    }

    fn event(&self, event: &Event) {
        let now = self.receiver.now();
        log(&self.links, |log| log.received(now, event));
        if let Event::RateRequested(_) = event {
            self.display.log(now, event);
        }
    }

    async fn show<T>(&self) -> T {
        let mut ticks = live::ticks(SAMPLE_INTERVAL);
        let mut before = (Timestamp::ZERO, DataSize::ZERO);
        let mut quality = RecentQuality::default();
        loop {
            ticks.tick().await;
            let (now, stats) = (self.sender.now(), self.sender.stats());
            let (then, sent_then) = std::mem::replace(&mut before, (now, live::sent_size(&stats)));
            let link = self
                .links
                .with(|testbed| (testbed.link_rate(then), testbed.queue_delay()));
            let (link_rate, queue_delay) = link.unwrap_or_default();
            let score = quality.update(self.receiver.stats().received.quality);
            let rows = [
                ("link", Reading::Rate(link_rate)),
                ("sent", Reading::Rate((before.1 - sent_then) / (now - then))),
                ("queue", Reading::Delay(queue_delay)),
                ("quality", Reading::Quality(score)),
            ];
            self.display.sample(now, &rows, Some(stats.rate.reason));
        }
    }

    fn finish(self, video_ended: Option<Timestamp>) -> anyhow::Result<vtrate_sim::Outcome> {
        self.sample();
        let testbed = self.links.take().context("the call has ended twice")?;
        Ok(testbed.finish(video_ended.unwrap_or(self.sender.now())))
    }
}
