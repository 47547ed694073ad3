//! The ports of a call whose routes change.

use std::net::SocketAddr;

use vtrate_proto::MediaKind;

use super::{UdpTransport, bind};
use crate::Error;
use crate::transport::port::{Port, Traffic};
use crate::transport::{Peer, Route};

/// How a route comes by one of its ports.
enum Source {
    /// The place of a port that is there, and its new peer with the spelling of the address.
    Kept(usize, Option<(Peer, SocketAddr)>),
    Bound(Box<Port>),
}

impl UdpTransport {
    /// New ports take the DSCP and the latching of the first. Nothing changes until all are bound.
    pub(super) fn reroute(&mut self, before: &[Route], after: &[Route]) -> Result<(), Error> {
        let mut plan = Vec::new();
        for route in after {
            self.plan(before, route, &mut plan)?;
        }
        if plan.is_empty() {
            return Ok(());
        }
        let mut old = Vec::from_iter(self.ports.drain(..).map(Some));
        let port = |(media, source)| {
            let (mut port, moved) = match source {
                Source::Kept(place, moved) => (old[place].take()?, moved),
                Source::Bound(port) => (*port, None),
            };
            port.media = media;
            moved
                .into_iter()
                .for_each(|(peer, to)| port.set_peer(peer, to));
            Some(port)
        };
        (self.ports, self.candidate) = (plan.into_iter().filter_map(port).collect(), None);
        Ok(())
    }

    fn plan(
        &self,
        before: &[Route],
        route: &Route,
        plan: &mut Vec<(Option<MediaKind>, Source)>,
    ) -> Result<(), Error> {
        let (ports, first) = (&self.ports, self.first());
        let named = |port: &Port| before.iter().find(|old| old.media == port.media);
        let mut local = route.local;
        // Behind a NAT, or on the wildcard, the app binds another address than its SDP names.
        let bound = first.local_addr()?.ip();
        if named(first).is_some_and(|old| old.local.ip() != bound) {
            local.set_ip(bound);
        }
        let serves = |port: &&Port| {
            named(port).is_some_and(|old| old.local == route.local)
                || port.local_addr().is_ok_and(|it| it == local)
        };
        let rtp = ports
            .iter()
            .filter(|it| it.traffic == Traffic::Rtp)
            .find(serves);
        let stays = rtp
            .and_then(named)
            .is_some_and(|old| old.peer == route.peer);
        local = rtp.map_or(Ok(local), |port| port.local_addr())?;

        let peer = route.peer.admitted_as(first.peer);
        for traffic in [Traffic::Rtp]
            .into_iter()
            .chain(peer.rtcp.map(|_| Traffic::Rtcp))
        {
            let is_it = |port: &Port| {
                port.traffic == traffic && rtp.is_some_and(|rtp| rtp.media == port.media)
            };
            let source = match ports.iter().position(is_it) {
                // A port that has latched goes on as it is.
                Some(place) if stays => Source::Kept(place, None),
                Some(place) => {
                    Source::Kept(place, Some((peer, ports[place].destination_for(peer)?)))
                }
                None => {
                    let above = local
                        .port()
                        .checked_add(u16::from(traffic == Traffic::Rtcp));
                    let address = SocketAddr::new(local.ip(), above.ok_or(Error::NoRtcpPort)?);
                    let mut port = Port::new(bind(address)?, peer, traffic)?;
                    first.dscp().map_or(Ok(()), |dscp| port.set_dscp(dscp))?;
                    Source::Bound(Box::new(port))
                }
            };
            plan.push((route.media, source));
        }
        Ok(())
    }
}
