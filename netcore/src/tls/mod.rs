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
mod certificate;
mod client;
mod der;
mod error;
#[cfg(feature = "simulation")]
mod even_signer;
mod handler;
mod identity;
mod key;
mod negotiation;
mod notes;
mod pem;
mod pem_error;
mod policy;
mod provider;
#[cfg(feature = "quic")]
pub(crate) mod quic;
mod reasons;
mod records;
mod resumption;
mod roots;
mod server;
mod session;
mod verifier;

pub use client::TlsClient;
pub use error::TlsError;
pub use handler::TlsHandler;
pub use identity::Identity;
pub use negotiation::AfterHandshake;
pub use pem_error::PemError;
pub use roots::TrustRoots;
pub use server::TlsServer;
pub use session::TlsSession;
