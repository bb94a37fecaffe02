//! Turning host names into addresses: by [the system](system), or by a [`Resolver`] of your own.
//!
//! ```
//! use std::net::SocketAddr;
//! use netcore::{Bootstrap, ChannelOptions, EventLoopGroup, resolve};
//!
//! let group = EventLoopGroup::new(1)?;
//! let options = ChannelOptions::new().resolver(async |name: String, port: u16| {
//!     match name.as_str() {
//!         "db.internal" => Ok(vec![SocketAddr::from(([10, 0, 0, 7], port))]),
//!         _ => resolve::system(&name, port).await,
//!     }
//! });
//! let bootstrap = Bootstrap::new(&group).options(options);
//! # Ok::<(), netcore::Error>(())
//! ```

mod system;

use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

pub use system::system;

use crate::task::{spawn_local, timeout};

/// The addresses of a name, best first, once they are found.
pub type Lookup = Pin<Box<dyn Future<Output = io::Result<Vec<SocketAddr>>> + Send>>;

/// Finds the addresses of host names. An `async` closure of a `String` and a `u16` is one.
///
/// It is called, and its future is polled, on the loop of the channel that asks, so it must not
/// block. The future is dropped when the [connect timeout](crate::ChannelOptions::connect_timeout)
/// ends. It is not asked about IP addresses.
#[doc(alias = "AddressResolver", alias = "NameResolver", alias = "DNS")]
pub trait Resolver: Send + Sync + 'static {
    /// Finds where `port` of `name` is. The addresses may have other ports.
    fn resolve(&self, name: &str, port: u16) -> Lookup;
}

impl<F, Found> Resolver for F
where
    F: Fn(String, u16) -> Found + Send + Sync + 'static,
    Found: Future<Output = io::Result<Vec<SocketAddr>>> + Send + 'static,
{
    fn resolve(&self, name: &str, port: u16) -> Lookup {
        Box::pin(self(name.to_owned(), port))
    }
}

/// The user's resolver. Its panic is caught where it runs.
pub(crate) struct Chosen(AssertUnwindSafe<Arc<dyn Resolver>>);

impl Chosen {
    pub(crate) fn new(resolver: impl Resolver) -> Self {
        Self(AssertUnwindSafe(Arc::new(resolver)))
    }

    /// Runs a look-up as a task of the current loop, for at most `limit`.
    pub(crate) fn ask(&self, name: Arc<str>, port: u16, limit: Duration) -> Lookup {
        let resolver = self.0.0.clone();
        let task = spawn_local(async move { timeout(limit, resolver.resolve(&name, port)).await });
        Box::pin(async {
            task.await?.unwrap_or_else(|error| Err(io::Error::new(io::ErrorKind::TimedOut, error)))
        })
    }
}

impl Clone for Chosen {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(self.0.0.clone()))
    }
}

impl fmt::Debug for Chosen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Resolver")
    }
}
