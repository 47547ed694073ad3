//! The flags of `phone`.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::ensure;
use vtrate_sip::{Account, IpNet, Password, Settings, Uri};
use vtrate_units::{DataSize, TimeDelta, bytes, secs};

use crate::Usage;
use crate::call::{Address, EndFlags};

const MAX_PASSWORD_FILE: DataSize = bytes(4096);

#[derive(Debug, clap::Args)]
#[command(
    after_help = "In a call, a line on stdin is a command: hold, resume, video [off], \
                  mute [audio|video], unmute [audio|video], dtmf DIGITS, hangup."
)]
pub(crate) struct Args {
    /// Where to take SIP, over UDP and TCP, such as 0.0.0.0:5060
    #[arg(long, value_name = "ADDR")]
    listen: Address,
    // The URIs are read later, since clap would quote one that holds a password.
    /// Call this address; add `;transport=tcp` for TCP. Without it, answer anyone who reaches --listen
    #[arg(long, value_name = "sip:URI")]
    pub(super) dial: Option<String>,
    /// Register this address at its host first, and call from it
    #[arg(long, value_name = "sip:USER@HOST")]
    pub(super) register: Option<String>,
    /// The password for --register is the first line of this file
    #[arg(long, value_name = "FILE", requires = "register")]
    pub(super) password_file: Option<PathBuf>,
    /// Take calls only from these addresses or networks. A source can be forged, and a proxy's stands for all its users
    #[arg(long, value_name = "IP[/BITS]", value_delimiter = ',', value_parser = network)]
    allow: Vec<IpNet>,
    /// Require SRTP. An offer with keys is answered with keys in any case. They travel in the clear
    #[arg(long)]
    pub(super) srtp: bool,
    /// Offer and take no video until the command `video`
    #[arg(long)]
    pub(super) voice_only: bool,
    /// Take media on this even port and the three above it [default: free ones from 16384 to 32767]
    #[arg(long, value_name = "PORT", value_parser = even_port)]
    pub(super) rtp_port: Option<u16>,
    /// The session interval to ask for (RFC 4028). Most peers insist on 90s or more
    #[arg(long, value_name = "D", default_value = "1800s", value_parser = period)]
    session_expires: TimeDelta,
    /// How long a request waits for a response
    #[arg(long, value_name = "D", default_value = "32s", value_parser = period)]
    sip_timeout: TimeDelta,
    #[command(flatten)]
    pub(super) end: EndFlags,
}

impl Args {
    pub(super) fn settings(&self) -> anyhow::Result<Settings> {
        let dial = uri("--dial", self.dial.as_deref())?;
        let account = match uri("--register", self.register.as_deref())? {
            Some(uri) if uri.user().is_none() => {
                let cause = "--register takes a user, as in sip:alice@example.com";
                return Err(Usage(cause.into()).into());
            }
            Some(uri) => {
                let password = self.password_file.as_deref().map(password).transpose()?;
                Some(Account { uri, password })
            }
            None => None,
        };
        Ok(Settings {
            listen: self.listen.resolve(SocketAddr::is_ipv4)?,
            dial,
            account,
            callers: self.allow.clone(),
            latch: self.end.latch,
            patience: self.sip_timeout.into(),
            session_interval: self.session_expires.into(),
        })
    }
}

fn uri(flag: &str, text: Option<&str>) -> Result<Option<Uri>, Usage> {
    let read = text.map(str::parse).transpose();
    read.map_err(|cause| Usage(format!("{flag}: {cause}")))
}

fn password(path: &Path) -> anyhow::Result<Password> {
    let text = vtrate_text::read(path, MAX_PASSWORD_FILE)?;
    let line = text.lines().next().unwrap_or_default();
    ensure!(
        !line.is_empty(),
        "{} has no password on its first line",
        path.display()
    );
    Ok(line.into())
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let single = text.parse::<IpAddr>().map(|it| it.to_canonical().into());
    (single.or(text.parse()))
        .map_err(|_| "it takes an IP address, or a network such as 192.0.2.0/24")
}

fn even_port(text: &str) -> Result<u16, &'static str> {
    let fits = |port: &u16| (2..=65_532).contains(port) && port.is_multiple_of(2);
    (text.parse().ok().filter(fits)).ok_or("it takes an even number from 2 to 65532")
}

fn period(text: &str) -> anyhow::Result<TimeDelta> {
    let time = text.parse()?;
    ensure!(
        (secs(1)..=secs(86_400)).contains(&time),
        "it must be from a second to a day"
    );
    Ok(time)
}
