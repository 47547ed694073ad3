//! What a decoder can do, from its level and the parameters that amend it.

use std::num::NonZeroU32;

use vtrate_proto::{Config, DecoderLimits, VideoCodec};
use vtrate_units::{Bitrate, FrameRate};

use super::choice::VideoMatch;
use super::format::Format;
use super::write::payload_share;
use super::{H264Profile, Local};

/// A level's number, its largest picture, the most of those units in a second, and its kbit/s.
type Row = (u8, u64, u64, u64);

/// H.264 table A-1, in macroblocks.
const H264: [Row; 19] = [
    (10, 99, 1485, 64),
    (11, 396, 3000, 192),
    (12, 396, 6000, 384),
    (13, 396, 11_880, 768),
    (20, 396, 11_880, 2000),
    (21, 792, 19_800, 4000),
    (22, 1620, 20_250, 4000),
    (30, 1620, 40_500, 10_000),
    (31, 3600, 108_000, 14_000),
    (32, 5120, 216_000, 20_000),
    (40, 8192, 245_760, 20_000),
    (41, 8192, 245_760, 50_000),
    (42, 8704, 522_240, 50_000),
    (50, 22_080, 589_824, 135_000),
    (51, 36_864, 983_040, 240_000),
    (52, 36_864, 2_073_600, 240_000),
    (60, 139_264, 4_177_920, 240_000),
    (61, 139_264, 8_355_840, 480_000),
    (62, 139_264, 16_711_680, 800_000),
];
const H264_1B: Row = (9, 99, 1485, 128);

/// H.265 annex A.4, Main tier, in luma samples.
const H265: [Row; 13] = [
    (30, 36_864, 552_960, 128),
    (60, 122_880, 3_686_400, 1500),
    (63, 245_760, 7_372_800, 3000),
    (90, 552_960, 16_588_800, 6000),
    (93, 983_040, 33_177_600, 10_000),
    (120, 2_228_224, 66_846_720, 12_000),
    (123, 2_228_224, 133_693_440, 20_000),
    (150, 8_912_896, 267_386_880, 25_000),
    (153, 8_912_896, 534_773_760, 40_000),
    (156, 8_912_896, 1_069_547_520, 60_000),
    (180, 35_651_584, 1_069_547_520, 60_000),
    (183, 35_651_584, 2_139_095_040, 120_000),
    (186, 35_651_584, 4_278_190_080, 240_000),
];
/// Level 3.1 (RFC 7798 section 7.1).
pub(super) const UNSTATED_H265: u8 = 93;
const SAMPLES_PER_MACROBLOCK: u64 = 256;

/// A number between two levels counts as the lower.
fn row(table: &[Row], level: u64) -> Option<Row> {
    table.iter().rfind(|row| u64::from(row.0) <= level).copied()
}

impl Local {
    /// What the peer can decode of `theirs`. A level holds for both directions, unless the peer says
    /// that it may differ.
    pub(super) fn peer_decoder(&self, config: &Config, theirs: &VideoMatch) -> DecoderLimits {
        let own = match theirs.codec {
            _ if theirs.format.parameter("level-asymmetry-allowed") == Some("1") => u8::MAX,
            VideoCodec::H265 => self.h265_level,
            _ => self.h264_profile.level(),
        };
        limits_up_to(own, config, theirs.codec, &theirs.format)
    }
}

/// The limits that `format` states.
pub(super) fn limits(config: &Config, codec: VideoCodec, format: &Format) -> DecoderLimits {
    limits_up_to(u8::MAX, config, codec, format)
}

/// A parameter such as `max-fs` should only raise its level's limit, but counts as written.
fn limits_up_to(highest: u8, config: &Config, codec: VideoCodec, format: &Format) -> DecoderLimits {
    let stated = |name| format.count(name).filter(|count| *count > 0);
    let (level, names, unit, frame_rate) = match codec {
        VideoCodec::H265 => {
            let level = stated("level-id")
                .unwrap_or(UNSTATED_H265.into())
                .min(highest.into());
            let level = row(&H265, level.max(stated("max-recv-level-id").unwrap_or(0)));
            let frame_rate = stated("max-fps").map(|frames| (frames, 100));
            (
                level,
                ["max-lps", "max-lsr"],
                SAMPLES_PER_MACROBLOCK,
                frame_rate,
            )
        }
        VideoCodec::H264 | VideoCodec::H264SingleNal => {
            // No RFC has it for H.264. Some count frames in 100 s, as for H.265, and some in one.
            let frame_rate = stated("max-fps").map(|it| (it, if it <= 120 { 1 } else { 100 }));
            (
                h264_level(format, highest),
                ["max-fs", "max-mbps"],
                1,
                frame_rate,
            )
        }
        _ => (
            None,
            ["max-fs", "max-mbps"],
            1,
            stated("max-fr").map(|frames| (frames, 1)),
        ),
    };
    let macroblocks = |name, of_level: fn(Row) -> u64| {
        let count = stated(name).or(level.map(of_level))? / unit;
        NonZeroU32::new(count.try_into().unwrap_or(u32::MAX))
    };
    let mut limits = DecoderLimits::default();
    limits.h264_level = level.filter(|_| format.is("H264")).map(|row| row.0);
    limits.macroblocks = macroblocks(names[0], |row| row.1);
    limits.macroblocks_per_second = macroblocks(names[1], |row| row.2);
    limits.frame_rate =
        frame_rate.and_then(|(frames, seconds)| FrameRate::new(frames.try_into().ok()?, seconds));
    limits.rate = (stated("max-br").or(level.map(|row| row.3)))
        .map(|kbps| Bitrate::from_bps(kbps.saturating_mul(1000)) / payload_share(config));
    limits
}

/// RFC 6184 gives level 1 to a format that names none, but no device means that.
fn h264_level(format: &Format, highest: u8) -> Option<Row> {
    let profile = H264Profile::stated(format.parameter("profile-level-id"))?;
    // RFC 6184 section 8.1: the constraint flags, then a level above that of the profile.
    let higher = (format.parameter("max-recv-level"))
        .and_then(|text| u16::from_str_radix(text, 16).ok())
        .map(|both| both.to_be_bytes()[1])
        .filter(|level| *level > profile.level());
    match higher {
        None if profile.is_level_1b() => Some(H264_1B),
        _ => row(&H264, higher.unwrap_or(profile.level().min(highest)).into()),
    }
}
