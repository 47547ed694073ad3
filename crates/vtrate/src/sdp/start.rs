//! From agreed terms to a running session.

use vtrate_proto::MediaKind;

use super::{Error, Path, Security, Terms};
use crate::session::Change;
use crate::{Peer, Route, Session, SessionBuilder, UdpTransport};

impl Terms {
    /// Binds the addresses that this end's SDP named, and starts the call.
    ///
    /// # Panics
    /// Outside a tokio runtime with I/O and timers.
    pub fn connect(&self) -> Result<Session, crate::Error> {
        let bind = |path: &Path| UdpTransport::bind(path.local, path);
        self.session()?.start(self.transport(bind)?)
    }

    /// A session with the agreed settings and keys, for an app that brings its own parts.
    ///
    /// It fails on [`Security::External`], so that such a call cannot start unencrypted by mistake:
    /// give [`Self::config`] and the handshake's keys to [`Session::builder`].
    pub fn session(&self) -> Result<SessionBuilder, Error> {
        let keys = |path: &Path| match &path.security {
            Security::Plain => Ok(None),
            Security::Sdes(keys) => Ok(Some(keys.clone())),
            Security::External => Err(Error::NeedsDtls),
        };
        let mut builder = Session::builder(self.config.clone()).routes(self.routes());
        if let Some(keys) = keys(&self.video)? {
            builder = builder.keys(keys);
        }
        if let Some(keys) = self.audio.as_ref().map_or(Ok(None), keys)? {
            builder = builder.audio_keys(keys);
        }
        Ok(builder)
    }

    /// Joins what `bind` makes for each path. Behind a NAT, `bind` takes another address than the
    /// SDP named.
    pub fn transport(
        &self,
        mut bind: impl FnMut(&Path) -> Result<UdpTransport, crate::Error>,
    ) -> Result<UdpTransport, crate::Error> {
        let video = bind(&self.video)?;
        Ok(match &self.audio {
            Some(path) => video.with_audio(bind(path)?),
            None => video,
        })
    }

    /// Gives a running call the outcome of a later exchange, with no restart: its streams, formats,
    /// directions, limits, addresses and keys. A mute or a limit that the app has set stays in force.
    ///
    /// A [`UdpTransport`] binds the ports of a new stream and releases those of one that has gone. If
    /// that fails, nothing has changed. With [`Security::External`], addresses and keys are left to the app.
    #[doc(alias("re-INVITE", "renegotiate"))]
    pub fn try_apply(&self, session: &Session) -> Result<(), crate::Error> {
        let is_apps = self.paths().any(|path| path.security == Security::External);
        session.renegotiate(Change {
            config: &self.config,
            routes: (!is_apps).then(|| self.routes()),
            earlier_routes: self.history.routes.as_deref(),
            keys: self.video.keys(),
            audio_keys: self.audio.as_ref().and_then(Path::keys),
        })
    }

    /// As [`Self::try_apply`], except that after an error the call still takes the directions and limits.
    pub fn apply(&self, session: &Session) {
        if let Err(error) = self.try_apply(session) {
            tracing::warn!(%error, "the call follows only the directions and limits of its new terms");
            session.set_negotiated(self.negotiated());
        }
    }

    pub(super) fn routes(&self) -> Vec<Route> {
        let route = |media, path: &Path| Route::new(media, path.local, path.into());
        match &self.audio {
            Some(audio) => vec![
                route(Some(MediaKind::Video), &self.video),
                route(Some(MediaKind::Audio), audio),
            ],
            None => vec![route(None, &self.video)],
        }
    }
}

impl From<&Path> for Peer {
    fn from(path: &Path) -> Self {
        let peer = Self::new(path.peer);
        path.peer_rtcp.map_or(peer, |rtcp| peer.with_rtcp(rtcp))
    }
}
