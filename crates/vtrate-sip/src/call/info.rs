//! INFO: requests for a keyframe (RFC 5168), and the key presses of phones that lack RFC 4733.

use std::time::Duration;

use rsipstack::sip::{Method, Request};

use super::{Context, Refusal, abilities, text};
use crate::Notice;
use crate::dialog::{Dialog, Draft};
use crate::header::Fields;

const MEDIA_CONTROL: &str = "application/media_control+xml";
const DTMF: &str = "application/dtmf-relay";
pub(super) const TYPES: [&str; 2] = [MEDIA_CONTROL, DTMF];

const FAST_UPDATE: &str = "<?xml version=\"1.0\" encoding=\"utf-8\"?>\r\n<media_control><vc_primitive>\
                           <to_encoder><picture_fast_update/></to_encoder></vc_primitive></media_control>\r\n";
/// A keyframe takes about this long to be made and to cross a slow link.
const SPACING: Duration = Duration::from_secs(1);

/// Acts on the peer's INFO, and returns the response.
pub(super) fn read(context: Context<'_>, request: &Request) -> Refusal {
    let Some(body) = text(&request.body) else {
        return (200, Vec::new());
    };
    if request.has_type(MEDIA_CONTROL) {
        // An error report may quote our own request (section 5.2).
        if body.contains("picture_fast_update") && !body.contains("general_error") {
            context.notice(Notice::KeyframeWanted);
        }
    } else if request.has_type(DTMF) {
        digit(&body)
            .into_iter()
            .for_each(|it| context.notice(Notice::Digit(it)));
    } else {
        return (415, abilities());
    }
    (200, Vec::new())
}

fn digit(body: &str) -> Option<char> {
    let mut lines = body.lines().filter_map(|line| line.split_once('='));
    let (_, signal) = lines.find(|(name, _)| name.trim().eq_ignore_ascii_case("Signal"))?;
    match signal.trim().parse::<usize>() {
        Ok(event) => "0123456789*#ABCD".chars().nth(event),
        Err(_) => signal.trim().parse().ok(),
    }
}

/// Passes on the app's requests, until the peer shows that it does not take them.
pub(super) async fn ask_for_keyframes<T>(context: Context<'_>, dialog: &Dialog) -> T {
    let mut draft = Draft::new(Method::Info);
    draft.body = Some((MEDIA_CONTROL, FAST_UPDATE.into()));
    loop {
        context.controls.keyframe.notified().await;
        let outcome = dialog.send(context.stack, &draft).await;
        if outcome.is_ok_and(|it| matches!(it.code(), 405 | 415 | 501)) {
            return std::future::pending().await;
        }
        tokio::time::sleep(SPACING).await;
    }
}
