//! Results that arrive later, for listeners, blocked threads and `async` code alike.

mod channel_future;
mod latch;
mod late;
mod promise;
mod wait;

pub use channel_future::ChannelFuture;
pub(crate) use latch::Latch;
pub use promise::Promise;
pub(crate) use wait::{block_on, listen};
