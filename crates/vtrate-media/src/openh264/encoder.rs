//! Encodes with OpenH264, each frame to its budget.

use vtrate_h264::Picture;
use vtrate_h264::inspect::{Header, HeaderReader};
use vtrate_proto::{EncodedFrame, FrameBudget, FrameKind, VideoCodec, VideoConfig};
use vtrate_units::{DataSize, FrameRate, Resolution, Timestamp, bytes};

use super::long_term::{LongTerm, Orders};
use super::quantizer::{ChangeMeter, Quantizer};
use super::raw::RawEncoder;
use crate::CodecError;
use crate::codec::h264_of;

/// The library refuses a limit that one uncompressed macroblock and its headers would exceed.
const SMALLEST_SLICE: DataSize = bytes(450);
/// A keyframe or a recovery frame does not depend on the frame before, so it can be encoded again
/// until it fits.
const RETRIES: usize = 2;
const FILL: std::ops::RangeInclusive<f64> = 0.75..=1.05;

pub(crate) struct Encoder {
    frame_rate: FrameRate,
    /// Slices cost bits and gain nothing without concealment, so they are made only on demand.
    limits_slices: bool,
    stream: Option<Stream>,
    quantizer: Quantizer,
    meter: ChangeMeter,
}

impl Encoder {
    pub(crate) fn new(video: &VideoConfig) -> Self {
        Self {
            frame_rate: video.frame_rate,
            limits_slices: video.codec == VideoCodec::H264SingleNal || video.slice_size.is_some(),
            stream: None,
            quantizer: Quantizer::new(),
            meter: ChangeMeter::default(),
        }
    }
}

impl crate::Encoder for Encoder {
    fn encode(
        &mut self,
        picture: &Picture,
        captured: Timestamp,
        budget: &FrameBudget,
    ) -> Result<EncodedFrame, CodecError> {
        let side = |pixels: u32| pixels.next_multiple_of(2).max(16);
        let size = Resolution::new(side(picture.size().width), side(picture.size().height));
        let picture = crate::scale(picture, size)?;
        let limits_slices = self.limits_slices || budget.codec == VideoCodec::H264SingleNal;
        let slice = limits_slices.then(|| budget.max_slice.max(SMALLEST_SLICE));
        // The library declares the lowest level that has room for the size and the rate.
        let format = Format {
            size,
            rate: budget.hint.decodable().frame_rate(self.frame_rate),
            peer_level: budget.hint.peer_decoder().h264_level,
        };
        let (stream, kind) = match &mut self.stream {
            Some(stream) if stream.format == format && stream.keeps_to(slice) => {
                (stream, budget.kind)
            }
            stale => {
                let stream = Stream::new(format, slice)?;
                (stale.insert(stream), FrameKind::Key)
            }
        };
        stream.long_term.review(budget.confirmed, captured);
        let job = Job {
            picture: &picture,
            captured,
            budget: budget.size,
            codec: h264_of(budget),
        };
        let change = self.meter.measure(&picture);
        let recovery = match kind {
            FrameKind::Key => None,
            FrameKind::Recovery => stream.recovery(job, self.quantizer.for_recovery())?,
            _ => {
                let qp = self.quantizer.for_frame(job.per_pixel(job.budget), change);
                let orders = stream.long_term.delta(captured);
                let (frame, _) = stream.encode(job, qp, orders)?;
                self.quantizer
                    .frame_sent(qp, job.per_pixel(bytes(frame.data.len())), change);
                return Ok(frame);
            }
        };
        let (frame, qp) = recovery.map_or_else(|| stream.keyframe(job), Ok)?;
        self.quantizer.restart(qp);
        Ok(frame)
    }
}

/// One capture to encode.
#[derive(Clone, Copy)]
struct Job<'a> {
    picture: &'a Picture,
    captured: Timestamp,
    budget: DataSize,
    codec: VideoCodec,
}

impl Job<'_> {
    fn per_pixel(self, data: DataSize) -> f64 {
        data.bits().max(1) as f64 / self.picture.size().pixels() as f64
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Format {
    size: Resolution,
    rate: FrameRate,
    peer_level: Option<u8>,
}

/// The library's encoder, with the format and slice limit that it was made for.
struct Stream {
    format: Format,
    slice: Option<DataSize>,
    raw: RawEncoder,
    headers: HeaderReader,
    long_term: LongTerm,
}

impl Stream {
    fn new(format: Format, slice: Option<DataSize>) -> Result<Self, CodecError> {
        Ok(Self {
            format,
            slice,
            raw: RawEncoder::new(
                format.size,
                (format.rate.per_second(), format.peer_level),
                slice,
            )?,
            headers: HeaderReader::default(),
            long_term: LongTerm::default(),
        })
    }

    fn keeps_to(&self, limit: Option<DataSize>) -> bool {
        limit.is_none_or(|limit| self.slice.is_some_and(|slice| slice <= limit))
    }

    /// Labels the frame by what its header says, whatever was ordered.
    fn encode(
        &mut self,
        job: Job,
        qp: u8,
        orders: Orders,
    ) -> Result<(EncodedFrame, Header), CodecError> {
        let data = self.raw.encode(job.picture, qp, orders)?;
        let header = (self.headers.read(&data))
            .ok_or_else(|| CodecError::new("OpenH264: a frame has no slice"))?;
        let kind = match header.idr_pic_id {
            Some(_) => FrameKind::Key,
            None => FrameKind::Delta,
        };
        let mut frame = EncodedFrame::new(data, kind, job.captured);
        frame.codec = Some(job.codec);
        frame.retention = self.long_term.record(header, job.captured);
        Ok((frame, header))
    }

    /// Gives the frame and its quantizer.
    fn keyframe(&mut self, job: Job) -> Result<(EncodedFrame, u8), CodecError> {
        let mut qp = Quantizer::for_keyframe(job.per_pixel(job.budget));
        let mut retries = 0..RETRIES;
        loop {
            self.raw.force_keyframe();
            let (frame, _) = self.encode(job, qp, Orders::default())?;
            let fill = bytes(frame.data.len()) / job.budget;
            let next = Quantizer::retry_keyframe(qp, fill);
            if FILL.contains(&fill) || next == qp || retries.next().is_none() {
                return Ok((frame, qp));
            }
            qp = next;
        }
    }

    /// Gives the frame and its quantizer, or `None` if only a keyframe will do. The frames that it
    /// throws away merely lengthen the gap that the decoder sees anyway.
    fn recovery(&mut self, job: Job, finest: u8) -> Result<Option<(EncodedFrame, u8)>, CodecError> {
        if self.long_term.confirmed_slot().is_some() && self.long_term.lags() {
            let orders = self.long_term.plain();
            self.encode(job, finest, orders)?;
        }
        let (mut qp, mut before, mut retries) = (finest, None, 0..RETRIES);
        while let Some(slot) = self.long_term.confirmed_slot() {
            let orders = self.long_term.recovery();
            let (mut frame, header) = self.encode(job, qp, orders)?;
            if header.predicts_from != Some(slot) || header.stores.is_some() {
                break;
            }
            let fill = bytes(frame.data.len()) / job.budget;
            // Sharper than the stream it need not be, and a small frame arrives sooner.
            let next = Quantizer::retry_recovery(qp, fill, before.replace((qp, fill))).max(finest);
            if FILL.contains(&fill) || next == qp || retries.next().is_none() {
                frame.kind = FrameKind::Recovery;
                return Ok(Some((frame, qp)));
            }
            qp = next;
        }
        Ok(None)
    }
}
