//! What the user wants of a call, beside what has been agreed.

use vtrate::sdp::{Local, Terms};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum VideoWish {
    /// Not even if the peer offers it.
    None,
    /// If the call has it, or the peer offers it.
    Welcome,
    /// This end is to offer it.
    Wanted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Wishes {
    pub(super) hold: bool,
    pub(super) video: VideoWish,
}

impl Wishes {
    /// Whether it takes an offer to get from `terms`, under which this end `holds` or not, to these.
    pub(super) fn differ_from(self, terms: &Terms, holds: bool) -> bool {
        let unwanted = match terms.has_video() {
            true => VideoWish::None,
            false => VideoWish::Wanted,
        };
        self.hold != holds || self.video == unwanted
    }

    pub(super) fn for_offer(mut self, local: Local, terms: Option<&Terms>) -> Local {
        // A hold or a refresh adds no video.
        if self.video == VideoWish::Welcome && terms.is_some_and(|it| !it.has_video()) {
            self.video = VideoWish::None;
        }
        self.for_answer(local)
    }

    pub(super) fn for_answer(self, mut local: Local) -> Local {
        if self.video == VideoWish::None {
            local = local.without_video();
        }
        match self.hold {
            true => local.on_hold(),
            false => local,
        }
    }
}
