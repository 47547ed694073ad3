//! The DTLS handshake that gives SRTP its keys (RFC 5764).

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use rtc_dtls::config::{ClientAuthType, ConfigBuilder, HandshakeConfig};
use rtc_dtls::crypto::Certificate;
use rtc_dtls::endpoint::{Endpoint, EndpointEvent};
use rtc_dtls::extension::extension_use_srtp::SrtpProtectionProfile as Profile;
use rtc_shared::TransportProtocol;
use rtc_shared::error::Error as DtlsError;

use super::Error;
use super::error::printable;
use super::fingerprint::{self, Fingerprints};
use crate::srtp::{Key, Keys, Suite, provider};

/// The library files a connection under an address. Ours goes wherever ICE leads.
const PEER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9);
/// The fastest first. Every stack has the last.
const PROFILES: [(Profile, Suite); 3] = [
    (Profile::Srtp_Aead_Aes_128_Gcm, Suite::AesGcm128),
    (Profile::Srtp_Aead_Aes_256_Gcm, Suite::AesGcm256),
    (Profile::Srtp_Aes128_Cm_Hmac_Sha1_80, Suite::AesCm128Sha1_80),
];
/// The wait before a flight is first sent again. It doubles from there. RFC 9147 section 5.8.2 suggests
/// this for DTLS-SRTP, where a second would hold up the call.
const FIRST_TIMEOUT: Duration = Duration::from_millis(400);
/// With a handshake's and TURN's headers, a fragment still fits the 1,280 bytes of any IPv6 path.
const FRAGMENT: usize = 1100;

/// A self-signed certificate, new for each connection so that calls cannot be linked.
pub(super) struct Identity(Certificate);

impl Identity {
    pub(super) fn generate() -> Result<Self, Error> {
        let certificate = Certificate::generate_self_signed(["webrtc".into()], provider().crypto());
        certificate.map(Self).map_err(failure)
    }

    pub(super) fn fingerprint(&self) -> String {
        fingerprint::of(&self.0.certificate[0])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Client,
    Server,
}

/// What a datagram has led to.
pub(super) enum Progress {
    None,
    Keys(Keys),
    PeerClosed,
}

pub(super) struct Dtls {
    pub(super) role: Role,
    pub(super) expected: Fingerprints,
    endpoint: Endpoint,
    /// Until a client has sent its hello.
    unstarted: Option<Arc<HandshakeConfig>>,
    /// Set when the peer has shown a certificate.
    has_matched: Arc<OnceLock<bool>>,
    is_complete: bool,
}

impl Dtls {
    pub(super) fn new(
        identity: &Identity,
        role: Role,
        expected: Fingerprints,
    ) -> Result<Self, Error> {
        let has_matched = Arc::new(OnceLock::new());
        let (verdict, fingerprints) = (Arc::clone(&has_matched), expected.clone());
        let config = ConfigBuilder::default()
            .with_crypto_provider(provider())
            .with_certificates(vec![identity.0.clone()])
            .with_srtp_protection_profiles(PROFILES.map(|it| it.0).into())
            .with_client_auth(ClientAuthType::RequireAnyClientCert)
            // No authority signs these certificates: the fingerprint stands in for that check.
            .with_insecure_skip_verify(true)
            .with_verify_peer_certificate(Some(Arc::new(move |chain, _| {
                let matches = chain.first().is_some_and(|it| fingerprints.matches(it));
                let first_verdict = *verdict.get_or_init(|| matches);
                (matches && first_verdict)
                    .then_some(())
                    .ok_or(DtlsError::ErrInvalidCertificate)
            })))
            .with_flight_interval(FIRST_TIMEOUT)
            .with_mtu(FRAGMENT)
            .build(role == Role::Client, Some(PEER));
        let config = Arc::new(config.map_err(failure)?);
        let (unstarted, server) = match role {
            Role::Client => (Some(config), None),
            Role::Server => (None, Some(config)),
        };
        Ok(Self {
            role,
            expected,
            endpoint: Endpoint::new(PEER, TransportProtocol::UDP, server),
            unstarted,
            has_matched,
            is_complete: false,
        })
    }

    pub(super) fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Call it once ICE has a path. A client then says hello.
    pub(super) fn start(&mut self, now: Instant) -> Result<(), Error> {
        let config = self.unstarted.take();
        config.map_or(Ok(()), |it| {
            self.endpoint.connect(now, PEER, it, None).map_err(failure)
        })
    }

    pub(super) fn handle_datagram(&mut self, now: Instant, data: &[u8]) -> Result<Progress, Error> {
        let read = self.endpoint.read(now, PEER, None, BytesMut::from(data));
        if self.has_matched.get() == Some(&false) {
            return Err(Error::Fingerprint);
        }
        let events = match read {
            Ok(events) => events,
            Err(DtlsError::ErrAlertFatalOrClose) => {
                return Err(failure(match self.is_complete {
                    true => "the peer sent a fatal alert",
                    false => "the peer refused the handshake, as it does on a wrong fingerprint",
                }));
            }
            // RFC 6347 section 4.1.2.7: what is not a record is dropped.
            Err(DtlsError::ErrInvalidPacketLength | DtlsError::NoServerConfig) => Vec::new(),
            Err(_) if self.is_complete => Vec::new(),
            Err(error) => return Err(failure(error)),
        };
        let mut progress = Progress::None;
        for event in events {
            match event {
                EndpointEvent::PeerClosed => return Ok(Progress::PeerClosed),
                EndpointEvent::HandshakeComplete => {
                    (progress, self.is_complete) = (Progress::Keys(self.keys()?), true);
                }
                _ => {}
            }
        }
        Ok(progress)
    }

    /// RFC 5764 section 4.2: the client's key, the server's, and then their salts.
    fn keys(&self) -> Result<Keys, Error> {
        let state = self.endpoint.get_connection_state(PEER);
        let state =
            (state.filter(|_| self.has_matched.get() == Some(&true))).ok_or(Error::Fingerprint)?;
        let agreed = PROFILES
            .iter()
            .find(|it| it.0 == state.srtp_protection_profile());
        let suite = agreed.ok_or_else(|| failure("no common SRTP profile"))?.1;
        let material =
            state.export_keying_material("EXTRACTOR-dtls_srtp", &[], 2 * suite.key_len());
        let material = material.map_err(failure)?;
        let (master_len, salt_len) = (suite.key_len() - suite.salt_len(), suite.salt_len());
        let (masters, salts) = material.as_ref().split_at(2 * master_len);
        let key = |of: Role| {
            let place = usize::from(of == Role::Server);
            let master = &masters[place * master_len..][..master_len];
            Key::from_secret(
                suite,
                [master, &salts[place * salt_len..][..salt_len]].concat(),
            )
        };
        Ok(match self.role {
            Role::Client => Keys::new(key(Role::Client), key(Role::Server)),
            Role::Server => Keys::new(key(Role::Server), key(Role::Client)),
        })
    }

    pub(super) fn poll_transmit(&mut self) -> Option<Bytes> {
        Some(self.endpoint.poll_transmit()?.message.freeze())
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.endpoint.poll_timeout(&PEER)
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) -> Result<(), Error> {
        match self.poll_timeout() {
            Some(due) if due <= now => self.endpoint.handle_timeout(PEER, now).map_err(failure),
            _ => Ok(()),
        }
    }

    /// Queues a `close_notify`.
    pub(super) fn close(&mut self, now: Instant) {
        self.endpoint.stop(now, PEER);
    }
}

pub(super) fn failure(cause: impl ToString) -> Error {
    Error::Dtls {
        cause: printable(cause),
    }
}
