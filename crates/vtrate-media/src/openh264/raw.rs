//! The calls into OpenH264 that its safe API lacks: a quantizer per frame, long-term references
//! and concealment.
#![allow(unsafe_code)]

use std::ptr::null_mut;

use openh264::encoder::{BitRate, Encoder, EncoderConfig, Profile, RateControlMode};
use openh264::formats::YUVSlices;
use openh264::{OpenH264API, decoder::Decoder};
use openh264_sys2 as sys;
use vtrate_h264::{Picture, Plane};
use vtrate_units::{DataSize, Resolution};

use super::long_term::{Orders, Verdict};
use crate::CodecError;

fn failure(cause: impl std::fmt::Display) -> CodecError {
    CodecError::new(format_args!("OpenH264: {cause}"))
}

fn check(status: impl Into<i64>) -> Result<(), CodecError> {
    match status.into() {
        0 => Ok(()),
        status => Err(failure(format_args!(
            "an option was refused with code {status}"
        ))),
    }
}

/// An encoder for one picture size, with the library's rate control off.
pub(super) struct RawEncoder {
    encoder: Encoder,
    params: sys::SEncParamExt,
}

impl RawEncoder {
    /// `size` must be even, and at least 16 pixels each way.
    pub(super) fn new(
        size: Resolution,
        (fps, level): (f64, Option<u8>),
        slice: Option<DataSize>,
    ) -> Result<Self, CodecError> {
        let mut config = EncoderConfig::new()
            .rate_control_mode(RateControlMode::Off)
            .max_frame_rate(openh264::encoder::FrameRate::from_hz(fps as f32))
            .profile(Profile::Baseline)
            .skip_frames(false)
            .scene_change_detect(false)
            .adaptive_quantization(false)
            .background_detection(false)
            .long_term_reference(true)
            .num_threads(1);
        // With rate control off, the rate only picks the level. The default is too high for level 1.
        if level.is_some_and(|idc| idc <= 11) {
            config = config.bitrate(BitRate::from_bps(64_000));
        }
        let encoder = Encoder::with_api_config(OpenH264API::from_source(), config);
        let mut this = Self {
            encoder: encoder.map_err(failure)?,
            params: sys::SEncParamExt::default(),
        };
        // Options exist only after a first picture.
        this.run(&Picture::new(size).map_err(failure)?)?;
        let (option, params) = (
            sys::ENCODER_OPTION_SVC_ENCODE_PARAM_EXT,
            &raw mut this.params,
        );
        // SAFETY: the encoder is initialized, and this option writes one `SEncParamExt`.
        check(unsafe { this.encoder.raw_api().get_option(option, params.cast()) })?;
        // Set at the start, before the library's log can be turned off, this prints a warning.
        if let Some(limit) = slice.map(|limit| limit.bytes() as u32) {
            let slices = &mut this.params.sSpatialLayers[0].sSliceArgument;
            slices.uiSliceMode = sys::SM_SIZELIMITED_SLICE;
            (slices.uiSliceSizeConstraint, this.params.uiMaxNalSize) = (limit, limit);
        }
        Ok(this)
    }

    /// Makes the next picture an IDR picture.
    pub(super) fn force_keyframe(&mut self) {
        self.encoder.force_intra_frame();
    }

    /// Encodes a picture of this encoder's size to Annex B.
    pub(super) fn encode(
        &mut self,
        picture: &Picture,
        qp: u8,
        orders: Orders,
    ) -> Result<Vec<u8>, CodecError> {
        // The least number of frames between two marks.
        self.params.iLtrMarkPeriod = if orders.may_mark { 1 } else { u32::MAX };
        self.params.sSpatialLayers[0].iDLayerQp = qp.into();
        let (option, params) = (
            sys::ENCODER_OPTION_SVC_ENCODE_PARAM_EXT,
            &raw mut self.params,
        );
        // SAFETY: this option reads one `SEncParamExt`. It is the encoder's own but for the
        // quantizer, slice size and marking period, none of which the safe wrapper relies on.
        check(unsafe { self.encoder.raw_api().set_option(option, params.cast()) })?;
        if let Some(verdict) = orders.verdict {
            self.give_verdict(orders.idr_pic_id, verdict)?;
        }
        if orders.recovers {
            self.request_recovery(orders.idr_pic_id)?;
        }
        self.run(picture)
    }

    fn give_verdict(&mut self, idr_pic_id: u32, verdict: Verdict) -> Result<(), CodecError> {
        let (kind, frame_num) = match verdict {
            Verdict::Confirmed(frame_num) => (sys::LTR_MARKING_SUCCESS, frame_num),
            Verdict::Abandoned(frame_num) => (sys::LTR_MARKING_FAILED, frame_num),
        };
        let mut feedback = sys::SLTRMarkingFeedback {
            uiFeedbackType: kind as _,
            uiIDRPicId: idr_pic_id,
            iLTRFrameNum: frame_num.into(),
            iLayerId: 0,
        };
        let (option, feedback) = (sys::ENCODER_LTR_MARKING_FEEDBACK, &raw mut feedback);
        // SAFETY: this option reads one `SLTRMarkingFeedback`.
        check(unsafe { self.encoder.raw_api().set_option(option, feedback.cast()) })
    }

    fn request_recovery(&mut self, idr_pic_id: u32) -> Result<(), CodecError> {
        let mut request = sys::SLTRRecoverRequest {
            uiFeedbackType: sys::LTR_RECOVERY_REQUEST as _,
            uiIDRPicId: idr_pic_id,
            // With the decoder's place unknown, the library obeys without comparing frame numbers.
            iLastCorrectFrameNum: 0,
            iCurrentFrameNum: -1,
            iLayerId: 0,
        };
        let (option, request) = (sys::ENCODER_LTR_RECOVERY_REQUEST, &raw mut request);
        // SAFETY: this option reads one `SLTRRecoverRequest`.
        check(unsafe { self.encoder.raw_api().set_option(option, request.cast()) })
    }

    fn run(&mut self, picture: &Picture) -> Result<Vec<u8>, CodecError> {
        let (width, height) = (
            picture.size().width as usize,
            picture.size().height as usize,
        );
        let planes = Plane::ALL.map(|plane| picture.plane(plane)).into();
        let yuv = YUVSlices::new(planes, (width, height), (width, width / 2, width / 2));
        Ok(self.encoder.encode(&yuv).map_err(failure)?.to_vec())
    }
}

/// A decoder that conceals lost slices and frames instead of stopping.
pub(super) struct RawDecoder(Decoder);

/// What came of one access unit.
pub(super) struct RawPicture {
    pub(super) picture: Option<Picture>,
    pub(super) error: Option<CodecError>,
}

impl RawDecoder {
    pub(super) fn new() -> Result<Self, CodecError> {
        let mut decoder = Decoder::new().map_err(failure)?;
        let mut mode = sys::ERROR_CON_SLICE_MV_COPY_CROSS_IDR;
        let (option, mode) = (sys::DECODER_OPTION_ERROR_CON_IDC, &raw mut mode);
        // SAFETY: this option reads one `int`. The safe `decode`, which expects no concealment,
        // is never called.
        check(unsafe { decoder.raw_api().set_option(option, mode.cast()) })?;
        Ok(Self(decoder))
    }

    /// `annex_b` must have been through [`vtrate_h264::relabel`], or its picture may be held back.
    pub(super) fn decode(&mut self, annex_b: &[u8]) -> RawPicture {
        let length = i32::try_from(annex_b.len()).unwrap_or(i32::MAX);
        let (mut planes, mut info) = ([null_mut(); 3], sys::SBufferInfo::default());
        // SAFETY: the call reads `length` bytes, and writes three pointers and one `SBufferInfo`.
        let state = unsafe {
            let api = self.0.raw_api();
            api.decode_frame_no_delay(annex_b.as_ptr(), length, planes.as_mut_ptr(), &raw mut info)
        };
        let ready = info.iBufferStatus == 1 && planes.iter().all(|plane| !plane.is_null());
        // SAFETY: with that status, the planes are the decoder's own and hold until its next call.
        let picture = ready.then(|| unsafe { copy_out(planes, &info) }).flatten();
        RawPicture {
            picture,
            error: (state != sys::dsErrorFree).then(|| failure(describe(state))),
        }
    }
}

/// The gravest of the faults in `state`.
fn describe(state: sys::DECODING_STATE) -> &'static str {
    let faults = [
        (
            sys::dsNoParamSets,
            "the parameter sets are missing, or of a profile that it cannot decode",
        ),
        (sys::dsOutOfMemory, "it has no room for the picture"),
        (sys::dsBitstreamError, "the stream is damaged"),
        (
            sys::dsRefLost | sys::dsRefListNullPtrs,
            "a reference picture is missing",
        ),
    ];
    let found = faults.into_iter().find(|(bits, _)| state & bits != 0);
    found.map_or("a part of the picture could not be decoded", |(_, text)| {
        text
    })
}

/// # Safety
/// `planes` must point at the live picture that `info` describes.
unsafe fn copy_out(planes: [*mut u8; 3], info: &sys::SBufferInfo) -> Option<Picture> {
    // SAFETY: the union has only this member, and it holds plain integers.
    let layout = unsafe { info.UsrData.sSystemBuffer };
    let size = Resolution::new(
        layout.iWidth.try_into().ok()?,
        layout.iHeight.try_into().ok()?,
    );
    let mut picture = Picture::new(size).ok()?;
    for (plane, start) in Plane::ALL.into_iter().zip(planes) {
        let stride = layout.iStride[usize::from(plane != Plane::Y)] as usize;
        let width = plane.size(size).width as usize;
        for (index, row) in picture.plane_mut(plane).chunks_mut(width).enumerate() {
            // SAFETY: the plane has this many rows of `width` samples, `stride` bytes apart.
            row.copy_from_slice(unsafe {
                std::slice::from_raw_parts(start.add(index * stride), width)
            });
        }
    }
    Some(picture)
}
