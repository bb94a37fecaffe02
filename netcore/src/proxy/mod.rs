//! Connecting through a SOCKS5 or an HTTP proxy, for any protocol.
//!
//! ```no_run
//! use netcore::codec::LineDecoder;
//! use netcore::proxy::Proxy;
//! use netcore::{Bootstrap, EventLoopGroup};
//!
//! let proxy = Proxy::socks5("127.0.0.1:1080")?.credentials("ada", "secret");
//! let channel = Bootstrap::new(&EventLoopGroup::new(1)?)
//!     .handler(move |pipeline| {
//!         pipeline.add_last("proxy", proxy.handler()).add_last("lines", LineDecoder::new(8192));
//!     })
//!     .connect("mail.internal:25")
//!     .wait()?;
//! # Ok::<(), netcore::Error>(())
//! ```

mod error;
mod handler;
mod http;
mod socks5;

use std::fmt;
use std::sync::Arc;

use bytes::BytesMut;
pub use error::TunnelError;
pub use handler::ProxyHandler;

use crate::address::{Address, ToAddress};
use crate::error::Result;

/// Where a proxy is, and how to speak to it. Clones are cheap.
#[derive(Clone, Debug)]
#[must_use]
pub struct Proxy {
    kind: Kind,
    address: Address,
    credentials: Option<Arc<Credentials>>,
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Socks5,
    Http,
}

struct Credentials {
    user: Vec<u8>,
    password: Vec<u8>,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

impl Proxy {
    /// A SOCKS5 proxy (RFC 1928). Host names are left to it to resolve.
    ///
    /// # Errors
    /// [`Error::InvalidAddress`](crate::Error::InvalidAddress).
    #[doc(alias = "Socks5ProxyHandler", alias = "socks5h")]
    pub fn socks5(address: impl ToAddress) -> Result<Self> {
        Ok(Self { kind: Kind::Socks5, address: address.to_address()?, credentials: None })
    }

    /// An HTTP proxy, which is asked for a tunnel with `CONNECT` (RFC 9110, section 9.3.6).
    ///
    /// # Errors
    /// [`Error::InvalidAddress`](crate::Error::InvalidAddress).
    #[doc(alias = "HttpProxyHandler", alias = "CONNECT")]
    pub fn http(address: impl ToAddress) -> Result<Self> {
        Ok(Self { kind: Kind::Http, address: address.to_address()?, credentials: None })
    }

    /// Logs in: by RFC 1929 with SOCKS5, and by the `Basic` scheme with HTTP. Neither encrypts.
    pub fn credentials(mut self, user: impl AsRef<[u8]>, password: impl AsRef<[u8]>) -> Self {
        let (user, password) = (user.as_ref().into(), password.as_ref().into());
        self.credentials = Some(Arc::new(Credentials { user, password }));
        self
    }

    /// The handler for one channel. Add it first, before any for TLS with the target.
    pub fn handler(&self) -> ProxyHandler {
        ProxyHandler::new(self.clone())
    }

    /// What is to be said for a tunnel to `target`: the first words, and the one who reads the reply.
    fn dialogue(&self, target: &Address) -> Result<(Vec<u8>, Box<dyn Dialogue>), TunnelError> {
        let credentials = self.credentials.as_deref();
        match self.kind {
            Kind::Socks5 => socks5::begin(target, credentials),
            Kind::Http => http::begin(target, credentials),
        }
    }
}

/// One protocol's way to a tunnel. It does no I/O.
trait Dialogue {
    /// Takes one whole reply from `input`, if it is there.
    fn hear(&mut self, input: &mut BytesMut) -> Result<Turn, TunnelError>;
}

enum Turn {
    Wait,
    Say(Vec<u8>),
    /// What is left of the input is the target's.
    Open,
}
