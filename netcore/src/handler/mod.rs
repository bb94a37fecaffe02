//! Handlers that many protocols need.
//!
//! | For | Handler |
//! |---|---|
//! | Heartbeats and timeouts | [`IdleState`], [`ReadTimeout`], [`WriteTimeout`] |
//! | Who may connect, in a server's parent pipeline | [`IpFilter`], [`ConnectionCap`] |
//! | Several protocols on one port | [`ProtocolDetector`] |
//! | A peer that does not take its replies | [`Backpressure`] |
//! | Long output | [`ChunkedWriter`] |
//! | Bandwidth | [`TrafficShaper`] |
//! | Slow work | [`Offload`] |
//! | Fewer flushes | [`FlushConsolidator`] |
//! | Debugging | [`Logger`] |

mod admission;
mod backpressure;
mod chunked;
mod connection_cap;
mod deferred;
mod detector;
mod flush;
mod idle;
mod ip_filter;
mod logger;
mod offload;
mod rate_limit;
pub(crate) mod read_ahead;
mod shaper;
mod timeout;

pub use backpressure::Backpressure;
pub use chunked::{ChunkedInput, ChunkedWriter};
pub use connection_cap::ConnectionCap;
pub use detector::{Detection, ProtocolDetector, UnknownProtocol};
pub use flush::FlushConsolidator;
pub use idle::{Idle, IdleState};
pub use ip_filter::{InvalidNetwork, IpFilter};
pub use logger::Logger;
pub use offload::Offload;
pub use rate_limit::RateLimit;
pub use shaper::TrafficShaper;
pub use timeout::{ReadTimeout, TimeoutError, WriteTimeout};
