//! TLS 1.2 and 1.3 as an ordinary handler, for servers and clients.
//!
//! A [`TlsServer`] or a [`TlsClient`] holds the settings, and makes one [`TlsHandler`] for each
//! channel. The handlers after it read and write plaintext.
//!
//! ```no_run
//! use netcore::tls::{Identity, TlsServer};
//! use netcore::{Bytes, Context, EventLoopGroup, ServerBootstrap};
//!
//! let tls = TlsServer::new(Identity::from_pem_files("cert.pem", "key.pem")?);
//! let group = EventLoopGroup::new(0)?;
//! ServerBootstrap::new(&group, &group)
//!     .child_handler(move |pipeline| {
//!         pipeline.add_last("tls", tls.handler());
//!         pipeline.add_last("echo", |ctx: &mut Context, bytes: Bytes| {
//!             ctx.write_and_flush(bytes);
//!             Ok(())
//!         });
//!     })
//!     .bind("127.0.0.1:8443")?;
//! # Ok::<(), netcore::Error>(())
//! ```

mod backlog;
mod client;
mod error;
mod handler;
mod negotiation;
mod pem;
mod policy;
mod records;
mod server;
mod session;

pub use client::TlsClient;
pub use error::{PemError, TlsError};
pub use handler::TlsHandler;
pub use negotiation::AfterHandshake;
pub use pem::{Identity, TrustRoots};
pub use server::TlsServer;
pub use session::TlsSession;
