//! H.264 profiles, and which of them a call can work with.

use std::fmt;

const BASELINE: u8 = 66;
const MAIN: u8 = 77;
const EXTENDED: u8 = 88;
const HIGH: u8 = 100;
/// A decoder of one of these also reads those before it (H.264 annex A.2), of Baseline the Constrained
/// part. The last three are High 10, High 4:2:2 and High 4:4:4 Predictive.
const NESTED: [u8; 6] = [BASELINE, MAIN, HIGH, 110, 122, 244];
/// The other values of `profile_idc` in annexes A and G to J.
const OTHERS: [u8; 10] = [EXTENDED, 44, 83, 86, 118, 128, 134, 135, 138, 139];

/// Constraint flags 0 and 1 say that a stream also keeps to Baseline and to Main.
const KEEPS_TO_BASELINE: u8 = 0x80;
const KEEPS_TO_MAIN: u8 = 0x40;
/// Flag 3, above High.
const INTRA_ONLY: u8 = 0x10;
/// Flags 4 and 5: no fields, and no B-frames.
const FEWER_TOOLS: u8 = 0x0c;

/// H.264's `profile-level-id` (RFC 6184 section 8.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct H264Profile {
    profile: u8,
    constraints: u8,
    level: u8,
}

impl H264Profile {
    /// Constrained Baseline at level 3.1, `42e01f`: up to 720p at 30 frames a second.
    pub const CONSTRAINED_BASELINE: Self = Self::new(BASELINE, 0xe0, 0x1f);
    /// Main at level 3.1, `4d001f`.
    pub const MAIN: Self = Self::new(MAIN, 0x00, 0x1f);
    /// High at level 3.1, `64001f`.
    pub const HIGH: Self = Self::new(HIGH, 0x00, 0x1f);
    /// What a format without the parameter means.
    const UNSTATED: Self = Self::new(BASELINE, 0x00, 0x0a);

    /// From `profile_idc`, the constraint flags and `level_idc`: the first three bytes of an SPS.
    pub const fn new(profile: u8, constraints: u8, level: u8) -> Self {
        Self {
            profile,
            constraints,
            level,
        }
    }

    /// Ten times the level: 31 is level 3.1.
    pub const fn level(self) -> u8 {
        self.level
    }

    /// A value that is not six hexadecimal digits of a known profile counts as unstated.
    pub(super) fn read(text: Option<&str>) -> Self {
        Self::stated(text).unwrap_or(Self::UNSTATED)
    }

    pub(super) fn stated(text: Option<&str>) -> Option<Self> {
        let read = |text: &str| {
            let text = text.trim_matches('"');
            let digits = text.strip_prefix("0x").unwrap_or(text);
            let number = u32::from_str_radix(digits, 16)
                .ok()
                .filter(|_| digits.len() == 6)?;
            let [_, profile, constraints, level] = number.to_be_bytes();
            let is_known = NESTED.contains(&profile) || OTHERS.contains(&profile);
            is_known.then_some(Self::new(profile, constraints, level))
        };
        text.and_then(read)
    }

    /// Level 1b lies between 1 and 1.1. Up to Extended it is written as 1.1 with flag 3.
    pub(super) fn is_level_1b(self) -> bool {
        let is_flagged = self.profile < HIGH && self.constraints & INTRA_ONLY != 0;
        self.level == 9 || (self.level == 11 && is_flagged)
    }

    pub(super) fn at_level(self, level: u8) -> Self {
        Self { level, ..self }
    }

    fn family(self) -> u8 {
        match self.constraints & KEEPS_TO_BASELINE {
            0 => self.profile,
            _ => BASELINE,
        }
    }

    /// Whether a decoder of this profile reads every stream of the `other`, levels aside.
    fn decodes(self, other: Self) -> bool {
        let rank = |family| NESTED.iter().position(|it| *it == family);
        if self.profile > HIGH && self.constraints & INTRA_ONLY != 0 {
            return self.profile == other.profile && other.constraints & INTRA_ONLY != 0;
        }
        match (self.family(), other.family()) {
            (BASELINE | EXTENDED, BASELINE) => true,
            (own, BASELINE) => rank(own).is_some() && other.constraints & KEEPS_TO_MAIN != 0,
            (own, theirs) => {
                let includes = rank(own)
                    .zip(rank(theirs))
                    .is_some_and(|(own, theirs)| own > theirs);
                (own == theirs || includes)
                    && self.constraints & !other.constraints & FEWER_TOOLS == 0
            }
        }
    }
}

impl fmt::Display for H264Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:02x}{:02x}{:02x}",
            self.profile, self.constraints, self.level
        )
    }
}

/// How well the peer's profile suits this end. The better sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    Same,
    /// Each end decodes what the other sends.
    Decodable,
}

/// The H.264 of this end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Abilities<'a> {
    pub(super) own: H264Profile,
    pub(super) also_decodes: &'a [H264Profile],
    pub(super) sends: bool,
}

impl Abilities<'_> {
    pub(super) fn fit(self, theirs: H264Profile) -> Option<Fit> {
        if theirs.family() == self.own.family() {
            return Some(Fit::Same);
        }
        // Devices that name plain Baseline keep to its Constrained part.
        let stream = match theirs.family() {
            BASELINE => H264Profile::CONSTRAINED_BASELINE,
            _ => theirs,
        };
        let receives = self.also_decodes.iter().any(|it| it.decodes(stream));
        (receives && (!self.sends || theirs.decodes(self.own))).then_some(Fit::Decodable)
    }
}
