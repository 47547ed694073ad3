//! Where a call's packets travel, and how they are protected.

use std::net::SocketAddr;

use vtrate_proto::MediaKind;

use super::read::Section;
use super::{Error, Local, Terms};
use crate::srtp::{Key, Keys};

/// The addresses and the protection of one RTP session.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// Where this end told the peer to send RTP.
    pub local: SocketAddr,
    /// Where to send RTP. With ICE it may be a placeholder.
    pub peer: SocketAddr,
    /// Where to send RTCP if it does not share the RTP port. This end then takes it on its port + 1.
    pub peer_rtcp: Option<SocketAddr>,
    /// How packets are protected.
    pub security: Security,
}

impl Path {
    /// A hold by the address `0.0.0.0` names no new place, so the path stays where it was. One that
    /// is new takes the host of the call's other path.
    pub(super) fn through_hold(mut self, before: Option<&Self>, call: Option<&Terms>) -> Self {
        match (before, call) {
            _ if !self.peer.ip().is_unspecified() => {}
            (Some(before), _) => {
                self.peer = before.peer;
                let elsewhere = |rtcp: SocketAddr| SocketAddr::new(before.peer.ip(), rtcp.port());
                self.peer_rtcp =
                    (self.peer_rtcp).map(|it| before.peer_rtcp.unwrap_or(elsewhere(it)));
            }
            (None, Some(call)) => ([&mut self.peer].into_iter().chain(&mut self.peer_rtcp))
                .for_each(|address| address.set_ip(call.video.peer.ip())),
            (None, None) => {}
        }
        self
    }

    pub(super) fn keys(&self) -> Option<&Keys> {
        match &self.security {
            Security::Sdes(keys) => Some(keys),
            _ => None,
        }
    }

    pub(super) fn renew_key(&mut self) {
        if let Security::Sdes(keys) = &mut self.security {
            keys.send = Key::generate(keys.send.suite());
        }
    }
}

/// How the packets of a [`Path`] are protected.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Security {
    /// They are not.
    Plain,
    /// By SRTP with keys from the SDP (RFC 4568).
    Sdes(Keys),
    /// By SRTP with keys that the app must get from a DTLS handshake (RFC 5764), as with a browser.
    External,
}

impl Local {
    /// The path to `section`, which this end receives at `local`.
    pub(super) fn path(
        &self,
        local: SocketAddr,
        section: Section<'_>,
        security: Security,
    ) -> Result<Path, Error> {
        let peer = section.rtp_address()?;
        if peer.is_ipv4() != local.is_ipv4()
            && !peer.ip().is_unspecified()
            && !section.has("ice-ufrag")
        {
            return Err(Error::AddressFamily {
                local: local.ip(),
                peer: peer.ip(),
            });
        }
        let muxed = self.rtcp_mux && section.has("rtcp-mux");
        let peer_rtcp = if muxed {
            None
        } else {
            Some(section.rtcp_address()?)
        };
        Ok(Path {
            local,
            peer,
            peer_rtcp,
            security,
        })
    }

    /// Where this end takes the video and the audio while they travel apart or alone. A stream keeps
    /// the port that it has had, and a new one gets the port that is left.
    pub(super) fn addresses(&self, previous: Option<&Terms>) -> [SocketAddr; 2] {
        let had_audio_port = |media| {
            let path = previous?.path_of(media)?;
            Some(path.local.port() == self.audio_port)
        };
        let is_swapped = had_audio_port(MediaKind::Video)
            .or(had_audio_port(MediaKind::Audio).map(|had| !had))
            .unwrap_or(false);
        match is_swapped {
            true => [self.audio_address(), self.address],
            false => [self.address, self.audio_address()],
        }
    }
}
