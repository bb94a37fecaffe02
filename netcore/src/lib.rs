//! Event loops, channels and handler pipelines for network protocols, in the manner of Netty.
//!
//! ```
//! use std::io::{BufRead, BufReader, Write};
//! use netcore::codec::{LineDecoder, StringCodec};
//! use netcore::{Context, EventLoopGroup, ServerBootstrap};
//!
//! let (boss, workers) = (EventLoopGroup::new(1)?, EventLoopGroup::new(0)?);
//! let server = ServerBootstrap::new(&boss, &workers)
//!     .child_handler(|pipeline| {
//!         pipeline
//!             .add_last("lines", LineDecoder::new(8192))
//!             .add_last("text", StringCodec::new())
//!             .add_last("greet", |ctx: &mut Context, name: String| {
//!                 ctx.write_and_flush(format!("Hello, {name}!\n"));
//!                 Ok(())
//!             });
//!     })
//!     .bind("127.0.0.1:0")?;
//!
//! let mut client = std::net::TcpStream::connect(server.local_address().unwrap().to_string())?;
//! client.write_all(b"Ada\n")?;
//! assert_eq!(BufReader::new(client).lines().next().unwrap()?, "Hello, Ada!");
//! # Ok::<(), netcore::Error>(())
//! ```
//!
//! # The parts
//! - An [`EventLoopGroup`] is a set of threads. A [`ServerBootstrap`] or a [`Bootstrap`] opens
//!   channels on them.
//! - A [`Channel`] belongs to one loop for life, and its handle works from any thread. A
//!   [`ChannelGroup`] writes to many at once.
//! - Each channel has a [`Pipeline`] of [`Handler`]s. Inbound events travel from its head, the
//!   transport, to its tail, and outbound operations the other way. A handler acts through its
//!   [`Context`].
//! - [`codec`] turns bytes into messages and back, [`handler`] has timeouts, limits and other
//!   ready handlers, [`task`] runs `async` and blocking work, and [`testing`] runs a pipeline with
//!   no socket.
//!
//! # The dispatch rules
//! 1. **Inbound events are queued.** What a handler fires is delivered after its callback
//!    returns, in the order fired, each to the end of the pipeline before the next.
//! 2. **Outbound operations are direct calls** toward the head, so [`Context::is_writable`] is
//!    true to the moment. Those of a [`Channel`] are queued, and start from the tail.
//! 3. **No handler is re-entered**, so each has `&mut self` and needs no lock or `RefCell`.
//! 4. **Edits take effect at once.** A handler hears `added` first and `removed` last.
//! 5. **A decoder fires one message, then resumes**, so a pause or a protocol switch falls exactly
//!    between two messages.
//! 6. **A panic or an `Err` costs one channel**, never the loop.
//!
//! # Cargo features
//! | Feature | Adds |
//! |---|---|
//! | `signal` (default) | `ShutdownSignal` |
//! | `conversation` (default) | The `conversation` module: a protocol as one async function |
//! | `calls` (default) | The `calls` module: calls with answers, their deadlines, and reconnecting |
//! | `futures` | A channel as a `Stream` and a `Sink` |
//! | `tokio` | A tokio runtime around every loop, so that tokio's libraries work in handlers |
//! | `tls` | The `tls` module, on rustls |
//! | `tls-aws-lc` | `tls` on aws-lc-rs in place of *ring*, with post-quantum key exchange |
//! | `quic` | The `quic` module, on quinn-proto |
//! | `proxy` | The `proxy` module: connecting through SOCKS5 and HTTP proxies |
//! | `simulation` | `testing::Simulation`: whole systems in simulated time |
//! | `json`, `base64` | Those codecs |

#[doc(hidden)]
pub mod __private;
mod address;
mod bootstrap;
#[cfg(feature = "calls")]
pub mod calls;
mod channel;
pub mod codec;
mod contain;
#[cfg(feature = "conversation")]
pub mod conversation;
mod error;
mod event_loop;
mod future;
mod group;
pub mod handler;
mod lifecycle;
mod message;
mod mistake;
mod options;
mod pipeline;
pub mod pool;
#[cfg(feature = "proxy")]
pub mod proxy;
#[cfg(feature = "quic")]
pub mod quic;
mod reactor;
mod recycle;
pub mod resolve;
#[cfg(feature = "signal")]
mod signal;
pub mod splice;
#[cfg(feature = "simulation")]
mod stand_in;
mod sync;
pub mod task;
pub mod testing;
#[cfg(feature = "tls")]
pub mod tls;
mod transport;
mod watchdog;

#[doc(no_inline)]
pub use bytes::{Buf, BufMut, Bytes, BytesMut};

pub use crate::address::{Address, ToAddress};
pub use crate::bootstrap::{Bootstrap, ServerBootstrap};
pub use crate::channel::{Channel, ChannelId, CloseCause, ContextHandle, Incoming};
pub use crate::error::{Error, Result};
pub use crate::event_loop::{
    EventLoop, EventLoopGroup, EventLoopGroupBuilder, LoopMetrics, Termination, Timer,
};
pub use crate::future::{ChannelFuture, Promise};
pub use crate::group::{ChannelGroup, GroupError, GroupFuture, Selection};
pub use crate::lifecycle::ChannelState;
pub use crate::message::Message;
pub use crate::options::ChannelOptions;
pub use crate::pipeline::{
    BoxedHandler, Child, Context, Handler, InboundHandler, IntoHandler, Pipeline,
};
#[cfg(feature = "signal")]
pub use crate::signal::ShutdownSignal;
pub use crate::transport::{ChildEvent, ChildId, Datagram, FileRegion, PeerCredentials};
pub use crate::watchdog::Stall;
