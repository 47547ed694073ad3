//! The page: one document that needs nothing from outside.

use hyper::StatusCode;
use hyper::header::CONTENT_SECURITY_POLICY;

use super::reply::Reply;

const SCRIPT: &str = concat!(
    include_str!("plots.js"),
    include_str!("call.js"),
    include_str!("controls.js"),
    include_str!("main.js"),
);

pub(super) fn reply() -> Reply {
    let nonce = super::secret();
    let style = format!(
        "<style nonce=\"{nonce}\">\n{}</style>",
        include_str!("page.css")
    );
    let script = format!("<script type=\"module\" nonce=\"{nonce}\">\n{SCRIPT}</script>");
    let page = include_str!("page.html")
        .replacen("<!-- style -->", &style, 1)
        .replacen("<!-- script -->", &script, 1);
    // Trusted types make the browser refuse any string that the script would treat as markup.
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; \
         connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; \
         frame-ancestors 'none'; require-trusted-types-for 'script'"
    );
    Reply::new(StatusCode::OK, "text/html; charset=utf-8", page)
        .with(CONTENT_SECURITY_POLICY, &policy)
}
