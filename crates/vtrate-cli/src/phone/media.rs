//! A phone's offers and answers, and the session that follows them.

use std::fmt::Display;
use std::io::IsTerminal;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::Context;
use tokio::sync::oneshot;
use vtrate::sdp::{Local, Offer, Path, Security, Terms};
use vtrate::srtp::Suite;
use vtrate::{Config, Direction, DtmfDigit, MediaKind, Session, UdpTransport};
use vtrate_sip::{App, Notice};
use vtrate_units::{TimeDelta, millis};

use super::Phone;
use super::commands::Change;
use super::ports::Ports;
use super::wishes::{VideoWish, Wishes};
use crate::live::{self, Route, Tap, Worker};
use crate::terminal;

const KEY_PRESS: TimeDelta = millis(100);
/// Strangers cannot fill the terminal.
const BETWEEN_CALLERS: Duration = Duration::from_secs(1);

/// The session of the first agreement, and the work of its capture.
pub(super) struct Started {
    pub(super) session: Session,
    pub(super) capture: Worker,
}

struct Running {
    session: Session,
    terms: Terms,
    /// Whether this end holds the call.
    holds: bool,
}

pub(super) struct Media {
    phone: Rc<Phone>,
    config: Config,
    listen: SocketAddr,
    start: Option<oneshot::Sender<Started>>,
    ports: Option<Ports>,
    running: Option<Running>,
    wishes: Wishes,
    /// This end's offer that waits for its answer, and the wishes of the latest.
    offer: Option<Offer>,
    offered: Wishes,
    muted: Vec<MediaKind>,
    is_ready: bool,
    peer: Option<String>,
    state_told: Option<&'static str>,
    caller_told: Option<Instant>,
}

impl Media {
    pub(super) fn new(
        phone: Rc<Phone>,
        config: Config,
        listen: SocketAddr,
        start: oneshot::Sender<Started>,
    ) -> Self {
        let video = match phone.args.voice_only {
            true => VideoWish::None,
            false => VideoWish::Welcome,
        };
        let wishes = Wishes { hold: false, video };
        Self {
            phone,
            config,
            listen,
            start: Some(start),
            ports: None,
            running: None,
            wishes,
            offer: None,
            offered: wishes,
            muted: Vec::new(),
            is_ready: false,
            peer: None,
            state_told: None,
            caller_told: None,
        }
    }

    pub(super) fn peer(&self) -> Option<&str> {
        self.peer.as_deref()
    }

    /// Whose answer the phone needs before it has a call or can wait for one.
    pub(super) fn awaited(&self) -> Option<&str> {
        let args = &self.phone.args;
        let registrar = args.register.as_deref().filter(|_| !self.is_ready);
        registrar.or(args.dial.as_deref())
    }

    pub(super) fn suite(&self) -> Option<Suite> {
        match &self.terms()?.video.security {
            Security::Sdes(keys) => Some(keys.send.suite()),
            _ => None,
        }
    }

    pub(super) fn title(&self) -> String {
        terminal::plain(match (self.peer(), self.suite()) {
            (Some(peer), Some(suite)) => format!("Call with {peer}, encrypted with {suite}"),
            (Some(peer), None) => format!("Call with {peer}, not encrypted"),
            (None, _) => "No call".into(),
        })
    }

    pub(super) fn change(&mut self, change: Change) {
        match change {
            Change::Hold => self.wishes.hold = true,
            Change::Resume => self.wishes.hold = false,
            Change::AddVideo => self.wishes.video = VideoWish::Wanted,
            Change::EndVideo => self.wishes.video = VideoWish::None,
            Change::Mute(streams) | Change::Unmute(streams) => {
                self.muted.retain(|it| !streams.contains(it));
                if change == Change::Mute(streams) {
                    self.muted.extend(streams);
                }
                self.apply_mutes();
                self.note(match self.muted[..] {
                    [] => "microphone and camera are on",
                    [MediaKind::Audio] => "the microphone is muted",
                    [_] => "the camera is muted",
                    _ => "microphone and camera are muted",
                });
            }
            Change::Press(digits) => {
                if let Err(error) = self.press(&digits) {
                    self.note(error);
                }
            }
        }
        self.stop_asking_for_video();
        self.phone.controls.look_for_changes();
    }

    /// Says what the call is like, if that is news.
    pub(super) fn tell_state(&mut self) {
        let Some(Running { terms, holds, .. }) = &self.running else {
            return;
        };
        let audio = terms.config.audio.as_ref().map(|audio| audio.direction);
        let video = terms.has_video().then_some(terms.config.video.direction);
        let is_held = match audio {
            Some(audio) => !audio.sends() && !video.is_some_and(Direction::sends),
            None => video == Some(Direction::Inactive),
        };
        let state = match (audio, video.filter(|it| *it != Direction::Inactive)) {
            _ if *holds => "on hold",
            _ if is_held => "held by the peer",
            (Some(_), Some(_)) => "with voice and video",
            (Some(_), None) => "with voice only",
            (None, _) => "with video only",
        };
        if self.state_told.replace(state) != Some(state) {
            self.note(format_args!("now {state}"));
        }
    }

    fn terms(&self) -> Option<&Terms> {
        self.running.as_ref().map(|it| &it.terms)
    }

    fn holds(&self) -> bool {
        self.running.as_ref().is_some_and(|it| it.holds)
    }

    fn press(&self, digits: &[DtmfDigit]) -> anyhow::Result<()> {
        let running = self.running.as_ref().context("there is no call yet")?;
        Ok((digits.iter()).try_for_each(|digit| running.session.send_dtmf(*digit, KEY_PRESS))?)
    }

    fn apply_mutes(&self) {
        let Some(Running { session, .. }) = &self.running else {
            return;
        };
        for media in [MediaKind::Audio, MediaKind::Video] {
            match self.muted.contains(&media) {
                true => session.set_direction(media, Direction::RecvOnly),
                false => session.set_direction(media, Direction::SendRecv),
            }
        }
    }

    /// Video that the peer ends later is not to be offered again by itself.
    fn stop_asking_for_video(&mut self) {
        if self.wishes.video == VideoWish::Wanted && self.terms().is_some_and(Terms::has_video) {
            self.wishes.video = VideoWish::Welcome;
        }
    }

    /// A call keeps the address that it began with.
    fn local(&mut self, ip: IpAddr) -> anyhow::Result<Local> {
        let args = &self.phone.args;
        (self.ports).take_if(|ports| self.running.is_none() && ports.first.ip() != ip);
        let ports = match &mut self.ports {
            Some(ports) => ports,
            none => none.insert(Ports::reserve(ip, args.rtp_port)?),
        };
        let local = args.end.local(&self.config, ports.first).without_bundle();
        Ok(if args.srtp { local.with_srtp() } else { local })
    }

    fn make_offer(&mut self, ip: IpAddr) -> anyhow::Result<String> {
        let local = self.wishes.for_offer(self.local(ip)?, self.terms());
        let offer = match self.terms() {
            Some(terms) => local.offer_again(terms)?,
            None => local.offer()?,
        };
        self.offered = self.wishes;
        Ok(self.offer.insert(offer).text().into())
    }

    fn take_answer(&mut self, answer: &str) -> anyhow::Result<()> {
        let offer = self.offer.take().context("there was no offer")?;
        self.settle(offer.accept(answer)?, self.offered.hold)?;
        if (self.offered.video, self.wishes.video) == (VideoWish::Wanted, VideoWish::Wanted) {
            self.wishes.video = VideoWish::Welcome;
            self.note("the peer declined video");
        }
        Ok(())
    }

    fn make_answer(&mut self, ip: IpAddr, offer: &str) -> anyhow::Result<String> {
        // Only an offer of this end starts or ends its hold.
        let hold = self.holds();
        let local = Wishes {
            hold,
            ..self.wishes
        }
        .for_answer(self.local(ip)?);
        let (answer, terms) = match self.terms() {
            Some(terms) => local.answer_again(terms, offer)?,
            None => local.answer(offer)?,
        };
        self.settle(terms, hold)?;
        Ok(answer)
    }

    fn settle(&mut self, terms: Terms, holds: bool) -> anyhow::Result<()> {
        // This refuses terms that need DTLS, which `try_apply` would leave to the app.
        drop(terms.session()?);
        let session = match &self.running {
            Some(Running { session, .. }) => {
                terms.try_apply(session)?;
                session.clone()
            }
            None => self.start(&terms)?,
        };
        self.phone.voice.follow(&terms);
        if terms.has_video() {
            (self.phone.codecs).follow(&terms.config.video, terms.parameter_sets());
        }
        self.running = Some(Running {
            session,
            terms,
            holds,
        });
        self.apply_mutes();
        self.stop_asking_for_video();
        // The first state follows the call's title.
        if self.state_told.is_some() {
            self.tell_state();
        }
        Ok(())
    }

    fn start(&mut self, terms: &Terms) -> anyhow::Result<Session> {
        let flags = &self.phone.args.end;
        self.ports.iter_mut().for_each(Ports::release);
        let bind = |path: &Path| UdpTransport::bind(path.local, flags.admit(path.into()));
        let transport = flags.mark(terms.transport(bind)?)?;
        let route = |path: &Path| Route::new(path.local, path.into());
        let (tap, capture) = Tap::new(transport, route(&terms.video), flags.call.pcap.as_ref())?;
        let tap = tap.with_audio(terms.audio.as_ref().map(route));
        let session = flags.control(terms.session()?, &terms.config).start(tap)?;
        if let Some(start) = self.start.take() {
            let session = session.clone();
            let _ = start.send(Started { session, capture });
        }
        Ok(session)
    }

    fn note(&self, text: impl Display) {
        match &self.running {
            Some(running) => live::note(running.session.now(), text),
            None => terminal::note(text),
        }
    }

    /// For a person who waits. A script gets only the line that says how the dialling ended.
    fn progress(&self, text: impl Display) {
        if std::io::stderr().is_terminal() {
            self.note(text);
        }
    }

    fn on_ready(&mut self) {
        self.is_ready = true;
        let (listen, args) = (self.listen, &self.phone.args);
        match (&args.dial, &args.register) {
            (Some(peer), _) => self.progress(format_args!("calling {peer}")),
            (None, Some(name)) => {
                self.note(format_args!("listening on {listen}, registered as {name}"))
            }
            (None, None) => self.note(format_args!("listening on {listen}")),
        }
    }

    /// Gives up what the refused offer asked for.
    fn roll_back(&mut self) {
        if self.wishes.hold == self.offered.hold {
            self.wishes.hold = self.holds();
        }
        let has_video = self.terms().is_some_and(Terms::has_video);
        if self.wishes.video == self.offered.video
            && (has_video || self.wishes.video == VideoWish::Wanted)
        {
            self.wishes.video = VideoWish::Welcome;
        }
    }
}

fn one_line(error: anyhow::Error) -> String {
    format!("{error:#}")
}

impl App for Media {
    fn offer(&mut self, local: IpAddr) -> Result<String, String> {
        self.make_offer(local).map_err(one_line)
    }

    fn accept(&mut self, answer: &str) -> Result<(), String> {
        self.take_answer(answer).map_err(one_line)
    }

    fn withdraw(&mut self) {
        self.offer = None;
    }

    fn answer(&mut self, local: IpAddr, offer: &str) -> Result<String, String> {
        self.make_answer(local, offer).map_err(one_line)
    }

    fn has_changes(&self) -> bool {
        (self.running.as_ref()).is_some_and(|it| self.wishes.differ_from(&it.terms, it.holds))
    }

    fn notice(&mut self, notice: Notice) {
        match notice {
            Notice::Ready => self.on_ready(),
            Notice::Ringing => self.progress("ringing"),
            Notice::Connected(peer) => self.peer = Some(peer),
            Notice::TurnedAway { caller, cause } => {
                if (self.caller_told).is_none_or(|it| it.elapsed() > BETWEEN_CALLERS) {
                    self.caller_told = Some(Instant::now());
                    self.note(format_args!("turned away {caller}: {cause}"));
                }
            }
            Notice::OfferDeclined(cause) => {
                self.note(format_args!("declined the peer's new offer: {cause}"));
            }
            Notice::ChangesRefused(error) => {
                self.roll_back();
                self.note(format_args!("{error}; the call is as it was"));
            }
            Notice::RegistrationLost(error) => {
                self.note(format_args!("cannot renew the registration: {error}"));
            }
            Notice::KeyframeWanted => {
                (self.running.iter()).for_each(|it| it.session.force_keyframe())
            }
            Notice::Digit(key) => {
                if let Ok(digit) = DtmfDigit::try_from(key) {
                    self.phone.voice.add_digit(digit);
                    self.note(format_args!("DTMF digit {digit}, by INFO"));
                }
            }
        }
    }
}
