//! Building a server, and running it.

mod builder;
mod codings;
mod config;
mod error;
mod protocol;
mod running;
mod tls;

pub use builder::WebServer;
pub(super) use codings::Codings;
pub use config::Config;
pub(super) use config::Seconds;
pub use error::SetupError;
pub use protocol::Protocol;
pub use running::RunningServer;
pub(super) use tls::is_secure;
