//! Reads pcap, pcapng and rtpdump files, gzipped or not, without seeking.
//!
//! The links may be Ethernet, Linux cooked v1 and v2, BSD loopback, PPP, Cisco HDLC, and raw IPv4 and IPv6.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::error::Error;
use std::io::{self, Cursor, Read};
use std::rc::Rc;
use std::time::Duration;

use flate2::read::MultiGzDecoder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReader};
use vtrate_units::{Timestamp, micros, secs};

use super::Skipped;
use super::link::{self, Datagram, Transport};
use super::rtpdump::{self, RtpdumpReader};
use super::tcp::Connections;

/// The largest record: four times the largest that tcpdump and Wireshark write for a network.
const MAX_RECORD: usize = 1 << 20;
/// The most interfaces in one section of a pcapng file.
const MAX_INTERFACES: usize = 4096;
/// The most kinds of skipped packets that are counted.
const MAX_SKIPPED: usize = 256;

type Input<'a> = Box<dyn Read + 'a>;

/// Why a capture cannot be read, or read on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CaptureError {
    /// There is nothing in the file.
    #[error("it is empty")]
    Empty,
    /// The file is of another kind.
    #[error("it is not a pcap, pcapng or rtpdump capture")]
    NotACapture,
    /// The file ends inside a record.
    #[error("it is cut off")]
    Cut,
    /// A record makes no sense.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// Reading failed.
    #[error(transparent)]
    Io(io::Error),
}

impl CaptureError {
    /// Sorts an error of a file format by its deepest cause.
    fn sort(error: impl Error + 'static) -> Self {
        let mut cause: &dyn Error = &error;
        while let Some(deeper) = cause.source() {
            cause = deeper;
        }
        match cause.downcast_ref::<io::Error>() {
            Some(io) if io.kind() == io::ErrorKind::UnexpectedEof => Self::Cut,
            Some(io) if let Some(code) = io.raw_os_error() => {
                Self::Io(io::Error::from_raw_os_error(code))
            }
            _ => Self::Damaged(cause.to_string()),
        }
    }
}

enum File<'a> {
    Pcap(PcapReader<Input<'a>>),
    PcapNg(PcapNgReader<Input<'a>>),
    Rtpdump(RtpdumpReader<Input<'a>>),
}

/// An open capture.
pub struct Reader<'a> {
    file: File<'a>,
    links: Links,
    ended: Rc<Cell<bool>>,
    /// How the file ended, while packets that TCP held back are still handed out.
    end: Option<Result<bool, CaptureError>>,
}

/// Notes when its input runs out.
struct Watched<R> {
    input: R,
    ended: Rc<Cell<bool>>,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.ended.set(count == 0 && !buffer.is_empty());
        Ok(count)
    }
}

/// What has passed through the link layer.
#[derive(Default)]
struct Links {
    records: u64,
    latest: Timestamp,
    connections: Connections,
    skipped: BTreeMap<Skipped, u64>,
}

impl Links {
    fn visit(&mut self, link: DataLink, frame: &[u8], visit: impl FnOnce(&Datagram<'_>)) {
        self.records += 1;
        let read = link::transport(link, frame, self.latest).and_then(|found| match found {
            Transport::Udp(datagram) => {
                visit(&datagram.without_relay());
                Ok(())
            }
            Transport::Tcp(segment) => self.connections.push(segment),
        });
        if let Err(kind) = read
            && (self.skipped.len() < MAX_SKIPPED || self.skipped.contains_key(&kind))
        {
            *self.skipped.entry(kind).or_default() += 1;
        }
    }
}

impl<'a> Reader<'a> {
    /// Tells the format from the first bytes and reads the file's header.
    pub fn new(input: impl Read + 'a) -> Result<Self, CaptureError> {
        let ended = Rc::default();
        let watched = Watched {
            input,
            ended: Rc::clone(&ended),
        };
        let (mut start, mut input) = peek(Box::new(watched))?;
        if start.starts_with(&[0x1f, 0x8b]) {
            (start, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
        }
        let file = match start[..] {
            [] => return Err(CaptureError::Empty),
            [0xa1, 0xb2, 0xc3, 0xd4, ..]
            | [0xd4, 0xc3, 0xb2, 0xa1, ..]
            | [0xa1, 0xb2, 0x3c, 0x4d, ..]
            | [0x4d, 0x3c, 0xb2, 0xa1, ..] => File::Pcap(
                PcapReader::with_capacity(input, MAX_RECORD).map_err(CaptureError::sort)?,
            ),
            [0x0a, 0x0d, 0x0d, 0x0a, ..] => File::PcapNg(
                PcapNgReader::with_capacity(input, MAX_RECORD).map_err(CaptureError::sort)?,
            ),
            _ if start == rtpdump::MAGIC => {
                File::Rtpdump(RtpdumpReader::new(input).map_err(CaptureError::sort)?)
            }
            _ => return Err(CaptureError::NotACapture),
        };
        let links = Links::default();
        Ok(Self {
            file,
            links,
            ended,
            end: None,
        })
    }

    /// Reads one record, and calls `visit` if it holds a UDP datagram; or calls it with the next
    /// packet that was framed in TCP. Returns false at the end. After an error, all that came
    /// before it still stands.
    pub fn next_record(&mut self, visit: impl FnOnce(&Datagram<'_>)) -> Result<bool, CaptureError> {
        if let Some(packet) = self.links.connections.ready.pop_front() {
            visit(&packet.datagram().without_relay());
            return Ok(true);
        }
        if let Some(end) = self.end.take() {
            return end;
        }
        let read = self.read(visit);
        if !matches!(read, Ok(true)) {
            self.links.connections.finish();
            if !self.links.connections.ready.is_empty() {
                self.end = Some(read);
                return Ok(true);
            }
        }
        read
    }

    fn read(&mut self, visit: impl FnOnce(&Datagram<'_>)) -> Result<bool, CaptureError> {
        let read = match &mut self.file {
            File::Pcap(reader) => next_pcap(reader, &mut self.links, visit),
            File::PcapNg(reader) => next_pcapng(reader, &mut self.links, visit),
            File::Rtpdump(reader) => {
                let datagram = reader.next_datagram().map_err(CaptureError::sort)?;
                self.links.records += u64::from(datagram.is_some());
                Ok(datagram.as_ref().map(visit).is_some())
            }
        };
        match read {
            // `pcap_file` reports a record that overfills its buffer as the end of the file.
            Err(CaptureError::Cut) if !self.ended.get() => Err(CaptureError::Damaged(
                "a record is larger than 1 MiB".into(),
            )),
            read => read,
        }
    }

    /// The packets read so far, of any protocol.
    pub fn packets(&self) -> u64 {
        self.links.records
    }

    /// The number of a link type whose packets were skipped as unreadable, if there was one.
    pub fn unknown_link(&self) -> Option<u32> {
        self.skipped().find_map(|(kind, _)| match kind {
            Skipped::Link(number) => Some(number),
            _ => None,
        })
    }

    /// What the packets held that gave no datagram, with the count of each kind.
    pub fn skipped(&self) -> impl Iterator<Item = (Skipped, u64)> {
        (self.links.skipped.iter()).map(|(kind, count)| (*kind, *count))
    }
}

impl std::fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Reader(after {} packets)", self.packets())
    }
}

/// Reads the first bytes, and puts them back.
fn peek(mut input: Input<'_>) -> Result<(Vec<u8>, Input<'_>), CaptureError> {
    let mut start = Vec::new();
    let mut first = input.by_ref().take(rtpdump::MAGIC.len() as u64);
    first.read_to_end(&mut start).map_err(CaptureError::sort)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

/// Reads raw records, since real files overrun their own snap length.
fn next_pcap(
    reader: &mut PcapReader<Input<'_>>,
    links: &mut Links,
    visit: impl FnOnce(&Datagram<'_>),
) -> Result<bool, CaptureError> {
    let header = reader.header();
    let Some(record) = reader
        .next_raw_packet()
        .transpose()
        .map_err(CaptureError::sort)?
    else {
        return Ok(false);
    };
    let fraction = match header.ts_resolution {
        PcapTsResolution::MicroSecond => record.ts_frac,
        PcapTsResolution::NanoSecond => record.ts_frac / 1000,
    };
    links.latest = Timestamp::at(secs(record.ts_sec.into()) + micros(fraction.into()));
    links.visit(header.datalink, &record.data, visit);
    Ok(true)
}

fn next_pcapng(
    reader: &mut PcapNgReader<Input<'_>>,
    links: &mut Links,
    visit: impl FnOnce(&Datagram<'_>),
) -> Result<bool, CaptureError> {
    let Some((raw, state)) = reader
        .next_raw_block()
        .transpose()
        .map_err(CaptureError::sort)?
    else {
        return Ok(false);
    };
    if state.interfaces().len() > MAX_INTERFACES {
        return Err(CaptureError::Damaged(format!(
            "over {MAX_INTERFACES} interfaces"
        )));
    }
    // Packet, simple packet and enhanced packet blocks. A flaw in any other does not matter.
    if ![2, 3, 6].contains(&raw.type_) {
        return Ok(true);
    }
    let (interface, time, data): (_, Option<Duration>, _) =
        match raw.try_into_block(state).map_err(CaptureError::sort)? {
            Block::EnhancedPacket(it) => (it.interface_id as usize, Some(it.timestamp), it.data),
            Block::Packet(it) => (it.interface_id.into(), Some(it.timestamp), it.data),
            Block::SimplePacket(it) => (0, None, it.data),
            _ => return Ok(true),
        };
    if let Some(interface) = state.interfaces().get(interface) {
        links.latest = time.map_or(links.latest, |time| Timestamp::at(time.into()));
        links.visit(interface.linktype, &data, visit);
    }
    Ok(true)
}
