//! Addresses on the command line.

use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::str::FromStr;

use anyhow::Context;

/// An IP address or a host name, with a port.
#[derive(Clone, Debug)]
pub(crate) struct Address(String);

impl FromStr for Address {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_name = |host: &str| {
            let last_label = host
                .trim_end_matches('.')
                .rsplit('.')
                .next()
                .unwrap_or_default();
            last_label.starts_with(char::is_alphabetic) && !host.contains([':', '/', ' '])
        };
        let named = (text.rsplit_once(':'))
            .is_some_and(|(host, port)| is_name(host) && port.parse::<u16>().is_ok());
        match named || text.parse::<SocketAddr>().is_ok() {
            true => Ok(Self(text.into())),
            false => Err("an address is a host and a port, such as 127.0.0.1:5004 or [::1]:5004"),
        }
    }
}

impl Address {
    /// A name with both kinds of address stands for its IPv4 one.
    pub(super) fn bind(&self) -> anyhow::Result<UdpSocket> {
        let address = self.resolve(SocketAddr::is_ipv4)?;
        Ok(UdpSocket::bind(address).map_err(|cause| vtrate::Error::Bind { address, cause })?)
    }

    #[cfg(feature = "serve")]
    pub(crate) fn host(&self) -> &str {
        self.0.rsplit_once(':').map_or("", |(host, _)| host)
    }

    /// The first of the name's addresses that is `preferred`, or else any.
    pub(crate) fn resolve(
        &self,
        preferred: impl Fn(&SocketAddr) -> bool,
    ) -> anyhow::Result<SocketAddr> {
        let cannot = || format!("cannot find the address {}", self.0);
        let found = self.0.to_socket_addrs().with_context(cannot)?;
        found
            .min_by_key(|address| !preferred(address))
            .with_context(cannot)
    }
}
