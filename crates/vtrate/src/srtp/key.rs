//! Cipher suites and master keys.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use rtc_srtp::crypto::{RTCCryptoProvider, SecretVec, constant_time_eq, default_provider};
use rtc_srtp::protection_profile::ProtectionProfile;
use vtrate_units::{DataSize, bytes};

use super::ledger::Ledger;

pub(crate) fn provider() -> Arc<dyn RTCCryptoProvider> {
    default_provider().expect("rtc-srtp is built with ring")
}

pub(crate) fn fill_random(bytes: &mut [u8]) {
    provider()
        .random()
        .fill(bytes)
        .expect("the system has a random source");
}

/// A cipher with its authentication. It prints and parses as its SDES name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Suite {
    /// `AEAD_AES_128_GCM`: the fastest.
    AesGcm128,
    /// `AEAD_AES_256_GCM`.
    AesGcm256,
    /// `AES_CM_128_HMAC_SHA1_80`: the one that every SRTP stack has.
    AesCm128Sha1_80,
    /// `AES_CM_128_HMAC_SHA1_32`.
    AesCm128Sha1_32,
    /// `AES_256_CM_HMAC_SHA1_80`.
    AesCm256Sha1_80,
}

impl Suite {
    /// Every suite.
    pub const ALL: &[Self] = &[
        Self::AesGcm128,
        Self::AesGcm256,
        Self::AesCm128Sha1_80,
        Self::AesCm128Sha1_32,
        Self::AesCm256Sha1_80,
    ];

    /// The bytes that the suite adds to each RTP packet.
    pub fn overhead(self) -> DataSize {
        bytes(self.profile().rtp_auth_tag_len() + self.profile().aead_auth_tag_len())
    }

    /// The length of the master key and the master salt together, in bytes.
    pub fn key_len(self) -> usize {
        self.profile().key_len() + self.profile().salt_len()
    }

    /// The length of the master salt alone.
    #[cfg(feature = "webrtc")]
    pub(crate) fn salt_len(self) -> usize {
        self.profile().salt_len()
    }

    pub(super) fn profile(self) -> ProtectionProfile {
        self.entry().0
    }

    fn entry(self) -> (ProtectionProfile, &'static str) {
        use ProtectionProfile::*;
        match self {
            Self::AesGcm128 => (AeadAes128Gcm, "AEAD_AES_128_GCM"),
            Self::AesGcm256 => (AeadAes256Gcm, "AEAD_AES_256_GCM"),
            Self::AesCm128Sha1_80 => (Aes128CmHmacSha1_80, "AES_CM_128_HMAC_SHA1_80"),
            Self::AesCm128Sha1_32 => (Aes128CmHmacSha1_32, "AES_CM_128_HMAC_SHA1_32"),
            Self::AesCm256Sha1_80 => (Aes256CmHmacSha1_80, "AES_256_CM_HMAC_SHA1_80"),
        }
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.entry().1)
    }
}

impl FromStr for Suite {
    type Err = KeyError;
    fn from_str(name: &str) -> Result<Self, KeyError> {
        let named = |suite: &&Self| suite.entry().1.eq_ignore_ascii_case(name);
        Self::ALL
            .iter()
            .find(named)
            .copied()
            .ok_or(KeyError::UnknownSuite)
    }
}

/// Why a key cannot be used. The text never quotes the input, which may be a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The name is not that of a [`Suite`].
    #[error("unknown SRTP suite; try AEAD_AES_128_GCM or AES_CM_128_HMAC_SHA1_80")]
    UnknownSuite,
    /// The text is not a suite's name and a key in base64.
    #[error("an SRTP key reads as the suite's name, a space, and the key and salt in base64")]
    Syntax,
    /// The key does not have its suite's length.
    #[error("{suite} needs {} bytes of key and salt, not {found}", suite.key_len())]
    Length {
        /// The suite.
        suite: Suite,
        /// The length given.
        found: usize,
    },
}

/// A master key and salt for one direction. Its memory is wiped when it is dropped.
///
/// It parses from the suite's name, a space, and base64, with or without SDES's `inline:`.
#[derive(Clone)]
pub struct Key {
    suite: Suite,
    secret: SecretVec,
    pub(super) ledger: Ledger,
}

impl Key {
    /// From the master key followed by the master salt: [`Suite::key_len`] bytes.
    pub fn new(suite: Suite, key_and_salt: &[u8]) -> Result<Self, KeyError> {
        match key_and_salt.len() {
            found if found != suite.key_len() => Err(KeyError::Length { suite, found }),
            _ => Ok(Self::from_secret(suite, key_and_salt.to_vec())),
        }
    }

    pub(crate) fn from_secret(suite: Suite, secret: Vec<u8>) -> Self {
        Self {
            suite,
            ledger: Ledger::new(&secret),
            secret: SecretVec::new(secret),
        }
    }

    /// A new random key.
    ///
    /// # Panics
    ///
    /// If the operating system has no source of randomness.
    pub fn generate(suite: Suite) -> Self {
        let mut secret = vec![0; suite.key_len()];
        fill_random(&mut secret);
        Self::from_secret(suite, secret)
    }

    /// The suite that the key is for.
    pub fn suite(&self) -> Suite {
        self.suite
    }

    /// The suite and the secret as an SDES `crypto` attribute has them, and as `parse` reads them.
    pub fn reveal(&self) -> String {
        format!(
            "{} inline:{}",
            self.suite,
            STANDARD.encode(self.secret.as_ref())
        )
    }

    pub(super) fn parts(&self) -> (&[u8], &[u8]) {
        self.secret
            .as_ref()
            .split_at(self.suite.profile().key_len())
    }
}

impl FromStr for Key {
    type Err = KeyError;
    fn from_str(text: &str) -> Result<Self, KeyError> {
        let (name, key) = text
            .trim()
            .split_once(char::is_whitespace)
            .ok_or(KeyError::Syntax)?;
        let suite = name.parse()?;
        let key = match key.trim_start().split_once(':') {
            Some((method, key)) if method.eq_ignore_ascii_case("inline") => key,
            _ => key.trim_start(),
        };
        let secret = STANDARD_NO_PAD.decode(key.trim_end_matches('='));
        Self::new(
            suite,
            SecretVec::new(secret.map_err(|_| KeyError::Syntax)?).as_ref(),
        )
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.suite == other.suite && constant_time_eq(self.secret.as_ref(), other.secret.as_ref())
    }
}

impl Eq for Key {}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key")
            .field("suite", &self.suite)
            .finish_non_exhaustive()
    }
}

/// The keys of a call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Keys {
    /// Protects what this end sends.
    pub send: Key,
    /// Checks what the peer sends.
    pub receive: Key,
}

impl Keys {
    /// The peer has the same two keys the other way round.
    pub fn new(send: Key, receive: Key) -> Self {
        Self { send, receive }
    }
}
