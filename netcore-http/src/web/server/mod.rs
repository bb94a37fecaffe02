//! Building a server, and running it.

mod builder;
mod config;
mod env;
mod error;
mod protocol;
mod running;
mod tls;

pub use builder::WebServer;
pub use config::Config;
pub use env::Env;
pub use error::SetupError;
pub use protocol::Protocol;
pub use running::RunningServer;
pub(super) use tls::is_secure;
