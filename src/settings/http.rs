//! The `http` settings.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};

use foldin_core::error::{Error, Result};
use foldin_core::settings::{Section, Settings, parsed, some_text};
use serde::{Deserialize, Deserializer};

const DEFAULT_ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8080));

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct HttpSettings {
    listen: Listen,
    #[serde(deserialize_with = "given_text")]
    pub advertise: Option<String>,
    #[serde(deserialize_with = "given_text")]
    pub token: Option<String>,
}

impl Section for HttpSettings {
    const PREFIX: &str = "http.";
}

impl HttpSettings {
    pub fn read(settings: &Settings) -> Result<Self> {
        let read: Self = settings.read()?;
        if let Some(address) = read
            .address()
            .filter(|address| !address.ip().is_loopback() && read.token.is_none())
        {
            return Err(Error::usage(format!(
                "http.listen is {address}, which other machines can reach, so http.token must be set"
            )));
        }
        if read
            .advertise
            .as_ref()
            .is_some_and(|url| !url.starts_with("http://") && !url.starts_with("https://"))
        {
            return Err(Error::usage("http.advertise must start with http:// or https://"));
        }
        Ok(read)
    }

    /// `None` serves nothing.
    pub fn address(&self) -> Option<SocketAddr> {
        match self.listen {
            Listen::Default => Some(DEFAULT_ADDRESS),
            Listen::At(address) => Some(address),
            Listen::Off => None,
        }
    }

    pub fn is_default_address(&self) -> bool {
        matches!(self.listen, Listen::Default)
    }
}

#[derive(Clone, Copy, Default)]
enum Listen {
    #[default]
    Default,
    At(SocketAddr),
    Off,
}

impl<'de> Deserialize<'de> for Listen {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(
            deserializer,
            "an address and port such as 127.0.0.1:8080, or off",
            |text| match text {
                "off" => Some(Self::Off),
                _ => text
                    .replacen("localhost:", "127.0.0.1:", 1)
                    .parse()
                    .ok()
                    .map(Self::At),
            },
        )
    }
}

fn given_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    some_text(deserializer).map(Some)
}
