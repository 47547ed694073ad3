//! Input that is not SIP, or not quite, ends no call.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use crate::mock::{Message, Mock, PATIENCE};
use crate::program::{MEDIA, Program};

fn connect(mock: &Mock) -> TcpStream {
    let stream = TcpStream::connect(mock.phone).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

/// The head of the next response, whose body is skipped.
fn read(stream: &mut BufReader<TcpStream>) -> Message {
    let mut head = Message(String::new());
    while !head.0.ends_with("\r\n\r\n") {
        assert_ne!(stream.read_line(&mut head.0).unwrap(), 0);
    }
    let length = head.get("Content-Length").parse().unwrap();
    stream.read_exact(&mut vec![0; length]).unwrap();
    head
}

#[track_caller]
fn is_closed(mut stream: TcpStream) {
    let end = stream.read_to_end(&mut Vec::new());
    assert!(end.is_ok() || end.unwrap_err().kind() == std::io::ErrorKind::ConnectionReset);
}

#[test]
fn broken_datagrams_are_dropped() {
    let (mut phone, mut mock) = Mock::in_call(MEDIA);
    let bye = mock.write("BYE", "", "").0;
    let mut broken = Vec::from_iter((0..bye.len()).step_by(7).map(|it| bye[..it].into()));
    for (good, bad) in [
        ("Length: 0", "Length: 9"),
        ("Length: 0", "Length: -1"),
        ("Length: 0", "Length: 18446744073709551615"),
        ("2 BYE", "2 INVITE"),
        ("2 BYE", "99999999999 BYE"),
        ("Via:", "Way:"),
        ("To:", "Too:"),
        ("Max-Forwards", "Max\rForwards"),
        (" SIP/2.0\r", " SIP/9\r"),
    ] {
        broken.push(Vec::from(bye.replace(good, bad)));
    }
    let mut random = fastrand::Rng::with_seed(1);
    broken.extend([1, 100, 9000].map(|length| Vec::from_iter((0..length).map(|_| random.u8(..)))));
    for datagram in broken {
        mock.socket.send_to(&datagram, mock.phone).unwrap();
        mock.request("OPTIONS", "", "", 200);
    }
    assert!(!mock.got("SIP/2.0 500"));
    mock.gets_media();
    mock.hang_up(&mut phone);
}

#[test]
fn broken_streams_are_closed_and_the_call_goes_on_over_a_new_one() {
    let (mut phone, address) = Program::answering(MEDIA);
    let mut mock = Mock::towards(address);
    let mut call = BufReader::new(connect(&mock));
    let invite = mock
        .write("INVITE", "", &mock.sdp("sendrecv"))
        .0
        .replace("/UDP", "/TCP");
    for piece in format!("\r\n{invite}").as_bytes().chunks(50) {
        call.get_ref().write_all(piece).unwrap();
    }
    let ok = read(&mut call);
    assert!(ok.get("Contact").contains(";transport=tcp"));
    mock.them = ok.get("To").into();
    mock.ack("");

    // Idle connections make room for new ones, and the call's does not.
    let mut idle = Vec::from_iter((0..70).map(|_| connect(&mock)));
    is_closed(idle.remove(0));
    let options = mock.write("OPTIONS", "", "").0;
    write!(call.get_ref(), "no SIP\r\n\r\n{options}").unwrap();
    while read(&mut call).get("CSeq") != "2 OPTIONS" {}

    for text in [
        "x".repeat(70_000),
        options.replace("Length: 0", "Length: 18446744073709551615"),
    ] {
        let mut stream = connect(&mock);
        let _ = stream.write_all(text.as_bytes());
        is_closed(stream);
    }
    write!(
        call.get_ref(),
        "{}",
        options.replace("Length: 0", "Length: many")
    )
    .unwrap();
    is_closed(call.into_inner());
    mock.gets_media();

    let mut again = BufReader::new(connect(&mock));
    write!(again.get_ref(), "{}", mock.write("BYE", "", "").0).unwrap();
    assert_eq!(read(&mut again).line(), "SIP/2.0 200 OK");
    phone.ends("peer-hung-up");
}
