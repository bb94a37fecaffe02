//! Results that arrive later, for listeners, blocked threads and `async` code alike.

#[cfg(feature = "calls")]
mod call_promise;
mod channel_future;
mod latch;
mod late;
mod pending;
mod promise;
mod wait;

#[cfg(feature = "calls")]
pub use call_promise::CallPromise;
pub use channel_future::ChannelFuture;
pub(crate) use latch::Latch;
pub use pending::Pending;
pub use promise::Promise;
pub(crate) use wait::{block_on, listen};
