//! What ties a certificate to a description (RFC 8122 section 5).

use ring::digest::{self, Algorithm};

/// The strongest first.
static HASHES: [(&str, &Algorithm); 4] = [
    ("sha-512", &digest::SHA512),
    ("sha-384", &digest::SHA384),
    ("sha-256", &digest::SHA256),
    ("sha-1", &digest::SHA1_FOR_LEGACY_USE_ONLY),
];

/// How SDP names `certificate`.
pub(super) fn of(certificate: &[u8]) -> String {
    format!("sha-256 {}", spelled(&digest::SHA256, certificate))
}

fn spelled(hash: &'static Algorithm, certificate: &[u8]) -> String {
    let digest = digest::digest(hash, certificate);
    Vec::from_iter(digest.as_ref().iter().map(|byte| format!("{byte:02X}"))).join(":")
}

/// Those of a description's fingerprints that have its strongest hash. The others do not count.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Fingerprints {
    hash: &'static Algorithm,
    digests: Vec<String>,
}

impl Fingerprints {
    pub(super) fn read(lines: &[String]) -> Option<Self> {
        HASHES.iter().find_map(|&(name, hash)| {
            let lines = lines.iter().filter_map(|line| line.split_once(' '));
            let named = lines.filter(|(theirs, _)| theirs.eq_ignore_ascii_case(name));
            let mut digests = Vec::from_iter(named.map(|(_, it)| it.to_ascii_uppercase()));
            digests.sort();
            digests.dedup();
            (!digests.is_empty()).then_some(Self { hash, digests })
        })
    }

    pub(super) fn matches(&self, certificate: &[u8]) -> bool {
        self.digests.contains(&spelled(self.hash, certificate))
    }
}
