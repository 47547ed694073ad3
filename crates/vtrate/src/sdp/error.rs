//! Why an exchange failed.

use std::net::{IpAddr, SocketAddr};

use vtrate_proto::ConfigError;

/// Why an exchange failed. No message quotes a key.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum Error {
    #[error("the SDP is over the limit of 256 kB or 64 media sections")]
    TooLarge,
    #[error("the text is not SDP: its first line must be v=0")]
    NotSdp,
    #[error("the SDP is malformed: {0}")]
    Syntax(String),
    #[error("the SDP has no open video section for RTP over UDP")]
    NoVideo,
    #[error("no common video codec: the peer has {theirs}; this end has {ours}")]
    NoCommonCodec { theirs: String, ours: String },
    #[error("the SDP's c= line is missing or is not a unicast IP address; names are not looked up")]
    NoAddress,
    #[error("the peer's address {peer} and this end's {local} are of different IP versions")]
    AddressFamily { local: IpAddr, peer: IpAddr },
    #[error("{0} cannot go into SDP: it takes a reachable address and a port from 1 to 65532")]
    UnusableAddress(SocketAddr),
    #[error("this end requires SRTP, but the peer's SDP is for plain RTP")]
    Unencrypted,
    #[error("no usable SRTP key in the SDP: it takes a crypto line of a known suite, without MKI")]
    NoCommonSuite,
    #[error(
        "the peer wants its SRTP keys from a DTLS handshake, which takes vtrate::webrtc or the app's own"
    )]
    NeedsDtls,
    #[error("a codec or attribute of this end holds a control character")]
    ControlCharacter,
    #[error("this end's list of video codecs or of SRTP suites is empty")]
    NothingToOffer,
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("the SDP has no open audio section for RTP over UDP")]
    NoAudio,
    #[error("no common audio codec: the peer has {theirs}; this end has {ours}")]
    NoCommonAudioCodec { theirs: String, ours: String },
    #[error("the app's own video format needs a name of letters, digits and hyphens")]
    UnnamedFormat,
    #[error("the call has used up its payload types, so no stream can be added")]
    NoPayloadType,
    #[error("the SDP is not for WebRTC: it has no fingerprint of SHA-1 or SHA-2 for DTLS")]
    NoFingerprint,
    #[error("the SDP has no usable ice-ufrag and ice-pwd")]
    NoIceCredentials,
    #[error("the peer does not take all streams and their RTCP on one port (BUNDLE and rtcp-mux)")]
    NotBundled,
}
