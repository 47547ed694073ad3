//! Linphone's console phone, with files for a sound card.

use std::fs;

use vtrate_tests::real_time::until;

use super::{Media, RealPhone, THEIR_PORT, folder_with_tone, outside};
use crate::program::Program;
use crate::sound;

pub(super) struct Linphone(Program);

impl Linphone {
    /// It logs its decoder's frame rate every five seconds.
    fn spells_of_video(&self) -> usize {
        let log = self.0.file("linphone.log");
        let rate = |rest: &str| rest.split('.').next()?.parse::<u32>().ok();
        let rates = log.split("decoder: FPS=").skip(1).filter_map(rate);
        rates.filter(|rate| *rate >= 2).count()
    }
}

impl RealPhone for Linphone {
    const RESUME: &str = "resume";
    const HANG_UP: &str = "terminate";

    fn start(media: Media) -> Self {
        let folder = folder_with_tone();
        let (encryption, mandatory) = match media {
            Media::Plain => ("none", 0),
            Media::Srtp => ("srtp", 1),
        };
        let config = format!(
            "[sip]\nsip_port={THEIR_PORT}\nsip_tcp_port=0\nsip_tls_port=0\nuse_ipv6=0\n\
             bind_address=127.0.0.1\nguess_hostname=0\ncontact=sip:phone@127.0.0.1\n\
             media_encryption={encryption}\nmedia_encryption_mandatory={mandatory}\n\
             [rtp]\nbind_address=127.0.0.1\naudio_rtp_port=10000\nvideo_rtp_port=10002\n\
             [sound]\nechocancellation=0\n\
             [video]\nenabled=1\ncapture=1\ndisplay=1\nself_view=0\nshow_local=0\n\
             automatically_initiate=1\nautomatically_accept=1\nsize=qcif\n\
             device=Mire: Mire (synthetic moving picture)\ndisplaytype=MSExtDisplay\n"
        );
        fs::create_dir_all(folder.path().join(".local/share/linphone")).unwrap();
        fs::write(folder.path().join("rc"), config).unwrap();
        let line = "linphonec -c ./rc -V -a -d 5 -l linphone.log";
        let mut phone = Self(outside(folder, line, THEIR_PORT));
        for line in [
            "soundcard use files",
            "play tone.wav",
            "record heard.wav",
            "calls",
        ] {
            phone.command(line);
        }
        phone.0.says("No active call");
        phone
    }

    fn command(&mut self, line: &str) {
        self.0.enter(line);
    }

    fn dial(&mut self, uri: &str) {
        self.command(&format!("call {uri}"));
    }

    fn hold(&mut self) {
        self.command("pause");
        self.0.says("is now paused");
    }

    fn press(&mut self, digit: char) {
        self.command(&digit.to_string());
    }

    fn sees(&mut self) {
        let before = self.spells_of_video();
        until(|| self.spells_of_video() > before);
    }

    fn hears(&mut self, hertz: f64) {
        sound::hears(&self.0.path("heard.wav"), hertz);
    }

    fn gets(&mut self, digit: char) {
        self.0.says(&format!("Receiving tone {digit}"));
    }
}
