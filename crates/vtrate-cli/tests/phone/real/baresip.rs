//! baresip, driven through its control port.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;

use serde_json::{Value, json};
use vtrate_tests::real_time::until;

use super::{Media, RealPhone, THEIR_PORT, folder_with_tone, outside};
use crate::mock::PATIENCE;
use crate::program::{PASSWORD, Program, camera};
use crate::sound;

const CONTROL: &str = "127.0.0.1:4444";

pub(super) struct Baresip {
    program: Program,
    control: BufReader<TcpStream>,
}

impl Baresip {
    /// As `phone` at the registrar on this host.
    pub(super) fn registered() -> Self {
        Self::with_account(&format!("<sip:phone@127.0.0.1>;auth_pass=\"{PASSWORD}\""))
    }

    fn with_account(account: &str) -> Self {
        let folder = folder_with_tone();
        let modules = "g711 aufile aubridge sndfile avcodec avformat fakevideo srtp".split(' ');
        let modules = String::from_iter(modules.map(|name| format!("module {name}.so\n")));
        let config = format!(
            "module_path /usr/lib/baresip/modules\nnet_interface 127.0.0.1\ndns_server 127.0.0.1:53\n\
             sip_listen 127.0.0.1:{THEIR_PORT}\nctrl_tcp_listen {CONTROL}\nrtp_ports 10000-10100\n\
             audio_source aufile,tone.wav\naudio_player aubridge,out\naudio_alert aubridge,ring\n\
             video_source avformat,camera.y4m\nvideo_display fakevideo,none\n\
             video_size 64x48\nvideo_fps 15\nsnd_path .\n\
             {modules}module_tmp account.so\nmodule_app menu.so\nmodule_app ctrl_tcp.so\n"
        );
        fs::write(folder.path().join("config"), config).unwrap();
        // It does not loop the file.
        fs::write(folder.path().join("camera.y4m"), camera((64, 48), 2500)).unwrap();
        fs::write(
            folder.path().join("accounts"),
            format!("{account};answermode=auto\n"),
        )
        .unwrap();
        let mut program = outside(folder, "baresip -4 -f .", THEIR_PORT);
        program.says("baresip is ready");
        let control = TcpStream::connect(CONTROL).unwrap();
        control.set_read_timeout(Some(PATIENCE)).unwrap();
        let control = BufReader::new(control);
        Self { program, control }
    }

    /// Both ways, messages are netstrings of JSON.
    fn ask(&mut self, line: &str) -> String {
        let (command, params) = line.split_once(' ').unwrap_or((line, ""));
        let text = json!({"command": command, "params": params}).to_string();
        let framed = format!("{}:{text},", text.len());
        self.control.get_ref().write_all(framed.as_bytes()).unwrap();
        loop {
            let mut length = Vec::new();
            self.control.read_until(b':', &mut length).unwrap();
            let length: usize = String::from_utf8_lossy(&length)
                .trim_end_matches(':')
                .parse()
                .unwrap();
            let mut reply = vec![0; length + 1];
            self.control.read_exact(&mut reply).unwrap();
            let reply: Value = serde_json::from_slice(&reply[..length]).unwrap();
            if reply["response"] == true {
                return reply["data"].as_str().unwrap().into();
            }
        }
    }

    fn was_held(&self) -> bool {
        self.program.log().matches("audio: player started").count() > 1
    }

    fn recording(&self, ending: &str) -> PathBuf {
        let mut newest = None;
        until(|| {
            let files = fs::read_dir(self.program.path("."))
                .unwrap()
                .map(|it| it.unwrap().path());
            newest = files
                .filter(|it| it.to_string_lossy().ends_with(ending))
                .max();
            newest.is_some()
        });
        newest.unwrap()
    }

    fn pictures_decoded(&mut self) -> u32 {
        let text = self.ask("video_debug");
        let count = || {
            let (_, count) = text.split_once(" rx:")?.1.split_once("frames=")?;
            count
                .split(|it: char| !it.is_ascii_digit())
                .next()?
                .parse()
                .ok()
        };
        count().unwrap_or(0)
    }
}

impl RealPhone for Baresip {
    const RESUME: &str = "resume";
    const HANG_UP: &str = "hangup";

    fn start(media: Media) -> Self {
        let srtp = if media == Media::Srtp {
            ";mediaenc=srtp-mand"
        } else {
            ""
        };
        Self::with_account(&format!(
            "<sip:phone@127.0.0.1:{THEIR_PORT}>;regint=0{srtp}"
        ))
    }

    fn command(&mut self, line: &str) {
        self.ask(line);
    }

    fn dial(&mut self, uri: &str) {
        self.ask(&format!("dial {uri}"));
    }

    fn hold(&mut self) {
        self.ask("hold");
    }

    fn press(&mut self, digit: char) {
        self.ask(&format!("sndcode {digit}"));
    }

    fn sees(&mut self) {
        let before = self.pictures_decoded();
        until(|| self.pictures_decoded() >= before + 10);
    }

    fn hears(&mut self, hertz: f64) {
        if !self.was_held() {
            return sound::hears(&self.recording("-dec.wav"), hertz);
        }
        // It then records only what it sends, so its speaker is put to its microphone. Its tone
        // comes back with the next hold.
        self.ask("ausrc aubridge,out");
        sound::hears(&self.recording("-enc.wav"), hertz);
        self.ask("ausrc aufile,tone.wav");
    }

    fn gets(&mut self, digit: char) {
        self.program.says(&format!("received event: '{digit}'"));
    }
}
