//! Just enough of an HTTP client to send any request, good or bad.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

/// Far longer than any step needs.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) struct Request {
    address: SocketAddr,
    line: String,
    headers: Vec<(String, String)>,
    body: String,
}

impl Request {
    pub(crate) fn new(address: SocketAddr, method: &str, path: &str) -> Self {
        let request = Self {
            address,
            line: format!("{method} {path} HTTP/1.1\r\n"),
            headers: Vec::new(),
            body: String::new(),
        };
        (request.header("Host", &address.to_string())).header("Connection", "close")
    }

    pub(crate) fn header(self, name: &str, value: &str) -> Self {
        let mut request = self.without(name);
        request.headers.push((name.into(), value.into()));
        request
    }

    pub(crate) fn without(mut self, name: &str) -> Self {
        self.headers.retain(|(known, _)| known != name);
        self
    }

    pub(crate) fn body(mut self, media_type: &str, body: &str) -> Self {
        self.body = body.into();
        (self.header("Content-Type", media_type)).header("Content-Length", &body.len().to_string())
    }

    pub(crate) fn open(&self) -> TcpStream {
        let headers = (self.headers.iter()).map(|(name, value)| format!("{name}: {value}\r\n"));
        let text = format!(
            "{}{}\r\n{}",
            self.line,
            String::from_iter(headers),
            self.body
        );
        let mut stream = TcpStream::connect(self.address).unwrap();
        // A server may refuse a request before it has all of it.
        let _ = stream.write_all(text.as_bytes());
        stream
    }

    pub(crate) fn send(&self) -> Response {
        Response::read(self.open())
    }
}

/// All that comes until the server closes the connection.
pub(crate) fn until_closed(mut stream: TcpStream) -> String {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8(bytes).unwrap()
}

#[derive(Debug)]
pub(crate) struct Response {
    pub(crate) status: u16,
    head: String,
    pub(crate) body: String,
}

impl Response {
    pub(crate) fn read(stream: TcpStream) -> Self {
        let text = until_closed(stream);
        let (head, body) = text.split_once("\r\n\r\n").expect("there is a response");
        Self {
            status: head.split(' ').nth(1).unwrap().parse().unwrap(),
            head: head.into(),
            body: body.into(),
        }
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        Some(headers.find(|it| it.0.eq_ignore_ascii_case(name))?.1)
    }

    #[track_caller]
    pub(crate) fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    /// It must name `cause` in one line of plain text.
    #[track_caller]
    pub(crate) fn refuses(self, status: u16, cause: &str) -> Self {
        assert!(self.body.contains(cause), "{self:?}");
        assert_eq!(self.body.lines().count(), 1, "{self:?}");
        assert_eq!(
            self.header("Content-Type"),
            Some("text/plain; charset=utf-8")
        );
        assert_eq!(self.header("X-Content-Type-Options"), Some("nosniff"));
        self.is(status)
    }
}
