//! Kamailio as a registrar and a proxy that stays in the route, with one password for everyone.

use std::fs;

use tempfile::TempDir;

use super::outside;
use crate::program::{PASSWORD, Program};

const SCRIPT: &str = r#"
children=1
tcp_children=1
auto_aliases=no
listen=127.0.0.1:5060
MODULES

request_route {
    if (has_totag()) {
        if (loose_route()) {
            xlog("L_WARN", "routed $rm\n");
            t_relay();
        } else if (method == "ACK" && t_check_trans()) {
            t_relay();
        }
        exit;
    }
    if (!pv_auth_check("$fd", "PASSWORD", "0", "1")) {
        auth_challenge("$fd", "1");
        exit;
    }
    consume_credentials();
    xlog("L_WARN", "authorized $rm\n");
    if (method == "REGISTER") {
        save("location");
        if (registered("location", "$tu")) {
            xlog("L_WARN", "registered $tU\n");
        } else {
            xlog("L_WARN", "unregistered $tU\n");
        }
        exit;
    }
    if (!lookup("location")) {
        sl_send_reply("404", "Not Found");
        exit;
    }
    record_route();
    t_relay();
}
"#;

pub(super) fn start() -> Program {
    let folder = TempDir::new().unwrap();
    let modules = "tm sl rr pv xlog textops siputils usrloc registrar auth".split(' ');
    let modules = String::from_iter(modules.map(|name| format!("loadmodule \"{name}.so\"\n")));
    let script = SCRIPT
        .replace("MODULES", &modules)
        .replace("PASSWORD", PASSWORD);
    fs::write(folder.path().join("kamailio.cfg"), script).unwrap();
    outside(folder, "kamailio -f kamailio.cfg -DD -E -w . -Y .", 5060)
}
