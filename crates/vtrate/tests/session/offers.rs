//! Later offers in a running call, in paused time.

use vtrate::sdp::{Local, Terms};
use vtrate::units::{Bitrate, assert_within, kbps, millis, secs};
use vtrate::*;

use crate::channel::Call;
use crate::support::{Task, Viewer, film, pass};

/// The addresses only go into SDP: the packets travel over channels.
fn local(port: u16) -> Local {
    let mut config = Config::default();
    config.audio = Some(AudioConfig::default());
    Local::new(config, ([127, 0, 0, 1], port).into())
}

fn up_to(max: f64) -> RateLimits {
    RateLimits::new(kbps(100.0), kbps(100.0), kbps(max)).unwrap()
}

/// An end that has answered, and films.
struct Callee {
    call: Call,
    offer: String,
    terms: Terms,
    _camera: Task,
}

impl Callee {
    /// `first` rewrites the first offer, and `edit` the agreed settings.
    fn new(first: impl Fn(&str) -> String, edit: impl Fn(&mut Config)) -> Self {
        let offer = local(5000).offer().unwrap();
        let text = offer.text().to_owned();
        let (_, mut terms) = local(6000).answer(&first(&text)).unwrap();
        edit(&mut terms.config);
        let far = offer.accept(&local(6000).answer(&text).unwrap().0).unwrap();
        let call = Call::between(terms.session().unwrap(), far.session().unwrap());
        Self {
            _camera: film(&call.near),
            call,
            offer: text,
            terms,
        }
    }

    fn gets_offer(&mut self, rewrite: impl Fn(&str) -> String) {
        let answered = local(6000).answer_again(&self.terms, &rewrite(&self.offer));
        self.terms = answered.unwrap().1;
        self.terms.apply(&self.call.near);
    }

    /// Whether video and audio leave in the next second.
    async fn sends(&self) -> [bool; 2] {
        let near = &self.call.near;
        pass(millis(500)).await;
        let before = near.stats().sent;
        near.send_audio(&b"a word"[..], near.now()).unwrap();
        pass(secs(1)).await;
        let after = near.stats().sent;
        [after.video != before.video, after.audio != before.audio]
    }

    async fn settled_rate(&self) -> Bitrate {
        pass(secs(10)).await;
        self.call.rate().await
    }

    fn sets(&self, direction: Direction) {
        for media in [MediaKind::Video, MediaKind::Audio] {
            self.call.near.set_direction(media, direction);
        }
    }
}

fn same(offer: &str) -> String {
    offer.to_owned()
}

fn hold(offer: &str) -> String {
    offer.replace("sendrecv", "sendonly")
}

fn narrow(offer: &str) -> String {
    assert!(offer.contains("b=AS:2500"));
    offer.replace("b=AS:2500", "b=AS:600")
}

#[tokio::test(start_paused = true)]
async fn a_repeated_offer_leaves_the_call_muted_and_capped() {
    let mut callee = Callee::new(same, |_| {});
    assert_eq!(callee.sends().await, [true; 2]);
    callee.sets(Direction::RecvOnly);
    callee.call.near.set_limits(up_to(400.0));

    callee.gets_offer(same);
    assert_eq!(callee.sends().await, [false; 2]);
    callee.sets(Direction::SendRecv);
    assert_eq!(callee.sends().await, [true; 2]);
    assert_within!(callee.settled_rate().await, kbps(350.0)..kbps(410.0));
}

#[tokio::test(start_paused = true)]
async fn a_mute_outlasts_a_hold_and_an_unmute_does_not_end_one() {
    let mut callee = Callee::new(same, |_| {});
    callee.sets(Direction::RecvOnly);
    callee.gets_offer(hold);
    callee.gets_offer(same);
    assert_eq!(callee.sends().await, [false; 2]);

    callee.gets_offer(hold);
    callee.sets(Direction::SendRecv);
    assert_eq!(callee.sends().await, [false; 2]);
    callee.gets_offer(same);
    assert_eq!(callee.sends().await, [true; 2]);
}

#[tokio::test(start_paused = true)]
async fn what_the_first_offer_withheld_a_later_one_can_allow() {
    let mut callee = Callee::new(|offer| hold(&narrow(offer)), |_| {});
    assert_eq!(callee.sends().await, [false; 2]);
    callee.gets_offer(same);
    assert_eq!(callee.sends().await, [true; 2]);
    assert_within!(callee.settled_rate().await, kbps(2200.0)..kbps(2550.0));
}

#[tokio::test(start_paused = true)]
async fn the_lower_of_the_apps_and_the_peers_maximum_holds() {
    let mut callee = Callee::new(narrow, |_| {});
    callee.call.near.set_limits(up_to(1500.0));
    assert_within!(callee.settled_rate().await, kbps(530.0)..kbps(610.0));
    callee.gets_offer(same);
    assert_within!(callee.settled_rate().await, kbps(1350.0)..kbps(1520.0));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_the_app_starts_muted_and_capped_stays_so() {
    let mut callee = Callee::new(same, |config| {
        config.video.direction = Direction::RecvOnly;
        config.limits = up_to(400.0);
    });
    callee.gets_offer(same);
    assert_eq!(callee.sends().await, [false, true]);
    callee.sets(Direction::SendRecv);
    assert_within!(callee.settled_rate().await, kbps(350.0)..kbps(410.0));
}

#[tokio::test(start_paused = true)]
async fn a_call_sends_with_the_ssrc_that_its_sdp_names_unless_that_has_used_the_key() {
    let local = |port| sdp::Local::new(Config::default(), ([127, 0, 0, 1], port).into());
    let offer = local(5000).with_srtp().offer().unwrap();
    let (answer, far_terms) = local(6000).answer(offer.text()).unwrap();
    let near_terms = offer.accept(&answer).unwrap();
    let named = Negotiated::of(&near_terms.config).sources.unwrap().video;
    for uses in [1, 0] {
        let call = Call::between(near_terms.session().unwrap(), far_terms.session().unwrap());
        let (_camera, viewer) = (film(&call.near), Viewer::of(&call.far));
        viewer.sees(10).await;
        assert_eq!(viewer.count(|it| *it == Event::PeerJoined(named)), uses);
    }
}
