//! The HTTP client, and the parts for building one of your own.
//!
//! With the feature `client`, `Client` calls any URL from a handler, a plain thread or another
//! runtime, with pools, redirects, proxies and time limits.
//!
//! [`Caller`] and [`ChannelPool`] make requests on pipelines that you build yourself:
//!
//! ```no_run
//! use netcore::{Bootstrap, EventLoopGroup};
//! use netcore_http::client::{Caller, ChannelPool, PoolOptions};
//! use netcore_http::h1::ClientCodec;
//! use netcore_http::{HttpAggregator, Method, Request};
//!
//! let loops = EventLoopGroup::new(1)?;
//! let bootstrap = Bootstrap::new(&loops).handler(|pipeline| {
//!     pipeline
//!         .add_last("http", ClientCodec::new())
//!         .add_last("whole", HttpAggregator::new(1 << 20))
//!         .add_last("calls", Caller::new());
//! });
//! let pool = ChannelPool::new(&loops, PoolOptions::new(), move || bootstrap.connect("localhost:8080"));
//!
//! let channel = pool.acquire().wait()?;
//! let request = Request::new(Method::GET, "http://localhost:8080/json")?;
//! let response = Caller::call(&channel, request).wait()?;
//! channel.release();
//! println!("{}", response.status());
//! # Ok::<(), netcore::Error>(())
//! ```

#[cfg(feature = "client")]
mod agent;
mod caller;

#[cfg(feature = "client")]
pub use agent::*;
pub use caller::{Caller, CallerError};
#[doc(inline)]
pub use netcore::pool::{ChannelPool, Lease, Pending, PoolError, PoolOptions};
#[cfg(feature = "client")]
#[doc(no_inline)]
pub use url::Url;
