//! Building a server, and running it.

mod builder;
mod codings;
mod config;
#[cfg(feature = "web-config")]
mod config_sources;
mod error;
#[cfg(feature = "web-files")]
mod pages;
mod protocol;
mod running;
#[cfg(all(feature = "web-files", feature = "web-service"))]
mod single_page;
mod tls;

pub use builder::WebServer;
pub(super) use codings::Codings;
pub use config::Config;
pub(super) use config::Seconds;
pub use error::SetupError;
pub use protocol::{Listening, Protocol};
pub use running::RunningServer;
pub(super) use tls::is_secure;
