//! A SIP peer that a test drives message by message. It shares no code with the phone.

use std::collections::{HashSet, VecDeque};
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use crate::program::Program;

pub(crate) const PATIENCE: Duration = Duration::from_secs(100);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Message(pub(crate) String);

impl Message {
    pub(crate) fn line(&self) -> &str {
        self.0.lines().next().unwrap()
    }

    pub(crate) fn all(&self, name: &str) -> Vec<&str> {
        let head = self.0.lines().take_while(|line| !line.is_empty());
        Vec::from_iter(head.filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")))
    }

    pub(crate) fn get(&self, name: &str) -> &str {
        self.all(name).first().copied().unwrap_or_default()
    }

    pub(crate) fn body(&self) -> &str {
        self.0.split_once("\r\n\r\n").unwrap().1
    }

    pub(crate) fn sequence(&self) -> u32 {
        self.get("CSeq").split(' ').next().unwrap().parse().unwrap()
    }
}

/// Of SDP, the section of that kind.
pub(crate) fn section<'a>(message: &'a Message, kind: &str) -> &'a str {
    let mut sections = message.body().split("m=");
    sections.find(|it| it.starts_with(kind)).unwrap_or_default()
}

pub(crate) struct Mock {
    pub(crate) socket: UdpSocket,
    pub(crate) address: SocketAddr,
    pub(crate) phone: SocketAddr,
    /// Where it takes audio and video, each with a port for RTCP.
    pub(crate) media: [UdpSocket; 4],
    /// `From` and `To` of its own requests.
    pub(crate) us: String,
    pub(crate) them: String,
    call_id: String,
    pub(crate) sequence: u32,
    seen: HashSet<String>,
    skipped: VecDeque<Message>,
}

impl Mock {
    pub(crate) fn new() -> Self {
        let bind = || {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            socket
        };
        let socket = bind();
        let address = socket.local_addr().unwrap();
        Self {
            socket,
            address,
            phone: address,
            media: [(); 4].map(|()| bind()),
            us: format!("<sip:mock@{address}>;tag=mock"),
            them: "<sip:phone@example.invalid>".into(),
            call_id: format!("call-{}", address.port()),
            sequence: 0,
            seen: HashSet::new(),
            skipped: VecDeque::new(),
        }
    }

    pub(crate) fn towards(phone: SocketAddr) -> Self {
        Self {
            phone,
            ..Self::new()
        }
    }

    /// A phone that is dialling the mock, and its INVITE.
    pub(crate) fn dialled(flags: &str) -> (Program, Self, Message) {
        let mut mock = Self::new();
        let phone = Program::phone(&format!("--dial sip:mock@{} {flags}", mock.address));
        let invite = mock.expect("INVITE");
        (phone, mock, invite)
    }

    /// A phone that the mock has called with voice and video.
    pub(crate) fn in_call(flags: &str) -> (Program, Self) {
        let (phone, address) = Program::answering(flags);
        let mut mock = Self::towards(address);
        mock.invite("", &mock.sdp("sendrecv"), 200);
        (phone, mock)
    }

    pub(crate) fn voice(&self, direction: &str) -> String {
        let [rtp, rtcp] = [0, 1].map(|it| self.media[it].local_addr().unwrap().port());
        format!(
            "v=0\r\no=- 1 {} IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=audio {rtp} RTP/AVP 8\r\na=rtcp:{rtcp}\r\na={direction}\r\n",
            self.sequence
        )
    }

    /// Voice, and H.264 with no feedback.
    pub(crate) fn sdp(&self, direction: &str) -> String {
        let [rtp, rtcp] = [2, 3].map(|it| self.media[it].local_addr().unwrap().port());
        format!(
            "{}m=video {rtp} RTP/AVP 96\r\na=rtcp:{rtcp}\r\na=rtpmap:96 H264/90000\r\n\
             a=fmtp:96 profile-level-id=42e01f;packetization-mode=1\r\na={direction}\r\n",
            self.voice(direction)
        )
    }

    pub(crate) fn send(&self, message: &Message) {
        self.socket
            .send_to(message.0.as_bytes(), self.phone)
            .unwrap();
    }

    /// The next message that starts so, even if it is a repeat.
    #[track_caller]
    pub(crate) fn expect_again(&mut self, start: &str) -> Message {
        loop {
            let message = self.receive();
            if message.0.starts_with(start) {
                return message;
            }
            self.skipped.push_back(message);
        }
    }

    /// The next new message that starts so. Others are kept for later.
    #[track_caller]
    pub(crate) fn expect(&mut self, start: &str) -> Message {
        self.find(|message| message.0.starts_with(start))
    }

    /// Whether such a message has been passed over.
    pub(crate) fn got(&self, start: &str) -> bool {
        self.skipped.iter().any(|it| it.0.starts_with(start))
    }

    #[track_caller]
    fn find(&mut self, wanted: impl Fn(&Message) -> bool) -> Message {
        loop {
            let is_it = |it: &Message| wanted(it) && !self.seen.contains(&it.0);
            if let Some(place) = self.skipped.iter().position(is_it) {
                let message = self.skipped.remove(place).unwrap();
                self.seen.insert(message.0.clone());
                return message;
            }
            let message = self.receive();
            self.skipped.push_back(message);
        }
    }

    #[track_caller]
    fn receive(&mut self) -> Message {
        let mut buffer = vec![0; 65_536];
        let received = self.socket.recv_from(&mut buffer);
        let (length, source) = received.unwrap_or_else(|_| panic!("only {:#?}", self.skipped));
        self.phone = source;
        Message(String::from_utf8_lossy(&buffer[..length]).into_owned())
    }

    /// A request with the next sequence number. Each line of `fields` ends in CRLF.
    pub(crate) fn write(&mut self, method: &str, fields: &str, body: &str) -> Message {
        self.sequence += u32::from(method != "ACK");
        let Self {
            address,
            phone,
            us,
            them,
            call_id,
            sequence,
            ..
        } = &self;
        let head = format!(
            "{method} sip:phone@{phone} SIP/2.0\r\n\
             Via: SIP/2.0/UDP {address};branch=z9hG4bK{method}{sequence}\r\nMax-Forwards: 70\r\n\
             From: {us}\r\nTo: {them}\r\nCall-ID: {call_id}\r\nCSeq: {sequence} {method}\r\n"
        );
        self.complete(&head, fields, body)
    }

    fn complete(&self, head: &str, fields: &str, body: &str) -> Message {
        let mut text = format!("{head}{fields}");
        if !fields.contains("Contact:") {
            text += &format!("Contact: <sip:mock@{}>\r\n", self.address);
        }
        if !body.is_empty() && !fields.contains("Content-Type:") {
            text += "Content-Type: application/sdp\r\n";
        }
        Message(format!(
            "{text}Content-Length: {}\r\n\r\n{body}",
            body.len()
        ))
    }

    /// Sends a request, which must get the final response `code`.
    #[track_caller]
    pub(crate) fn request(&mut self, method: &str, fields: &str, body: &str, code: u16) -> Message {
        let request = self.write(method, fields, body);
        self.exchange(&request, code)
    }

    #[track_caller]
    pub(crate) fn exchange(&mut self, request: &Message, code: u16) -> Message {
        self.send(request);
        let response =
            self.find(|it| it.0.starts_with("SIP/") && it.get("CSeq") == request.get("CSeq"));
        assert!(
            response.0.starts_with(&format!("SIP/2.0 {code} ")),
            "{}",
            response.0
        );
        if code == 200 && request.0.starts_with("INVITE") {
            self.them = response.get("To").into();
        }
        response
    }

    /// An INVITE and its ACK.
    #[track_caller]
    pub(crate) fn invite(&mut self, fields: &str, offer: &str, code: u16) -> Message {
        let response = self.request("INVITE", fields, offer, code);
        self.ack("");
        response
    }

    pub(crate) fn ack(&mut self, answer: &str) {
        let ack = self.write("ACK", "", answer);
        self.send(&ack);
    }

    pub(crate) fn respond(
        &self,
        request: &Message,
        status: &str,
        fields: &str,
        body: &str,
    ) -> Message {
        let mut head = format!("SIP/2.0 {status}\r\n");
        for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
            let value = request.get(name);
            let untagged = name == "To" && !value.contains(";tag=");
            head += &format!(
                "{name}: {value}{}\r\n",
                if untagged { ";tag=mock" } else { "" }
            );
        }
        let response = self.complete(&head, fields, body);
        self.send(&response);
        response
    }

    /// Answers an INVITE, and returns the 200 and its ACK.
    #[track_caller]
    pub(crate) fn accept(&mut self, invite: &Message, fields: &str, answer: &str) -> [Message; 2] {
        let ok = self.respond(invite, "200 OK", fields, answer);
        (self.us, self.them) = (ok.get("To").into(), ok.get("From").into());
        self.call_id = ok.get("Call-ID").into();
        let ack = self.find(|it| it.get("CSeq") == format!("{} ACK", invite.sequence()));
        [ok, ack]
    }

    /// Waits for a request, and says 200 to it.
    #[track_caller]
    pub(crate) fn grants(&mut self, method: &str, fields: &str) -> Message {
        let request = self.expect(method);
        self.respond(&request, "200 OK", fields, "");
        request
    }

    /// Ends the call, which must still have been there.
    #[track_caller]
    pub(crate) fn hang_up(&mut self, phone: &mut Program) -> serde_json::Value {
        self.request("BYE", "", "", 200);
        phone.ends("peer-hung-up")
    }

    /// How many RTP packets with a payload wait at the ports for audio and video. They are dropped.
    pub(crate) fn drain(&self) -> [usize; 2] {
        [0, 2].map(|place| {
            let socket = &self.media[place];
            socket.set_nonblocking(true).unwrap();
            let lengths = std::iter::from_fn(|| socket.recv(&mut [0; 2000]).ok());
            lengths.filter(|length| *length > 12).count()
        })
    }

    /// Waits for new audio and video.
    #[track_caller]
    pub(crate) fn gets_media(&self) {
        let mut got = self.drain().map(|_| false);
        vtrate_tests::real_time::until(|| {
            let [audio, video] = self.drain();
            got = [got[0] || audio > 0, got[1] || video > 0];
            got == [true; 2]
        });
    }

    /// Whether audio, and whether video, comes in the next half second.
    pub(crate) fn media_comes(&mut self) -> [bool; 2] {
        // What was sent before this response has arrived.
        self.request("OPTIONS", "", "", 200);
        self.drain();
        std::thread::sleep(Duration::from_millis(500));
        self.drain().map(|count| count > 0)
    }
}
