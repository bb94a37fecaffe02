//! A channel: the handle that any thread may hold, and in [`on_loop`] the side that joins one
//! pipeline to one transport.

mod context_handle;
mod ending;
mod ends;
mod handle;
mod incoming;
mod multicast;
mod on_loop;
mod operation;
mod shared;
mod writability;

pub use context_handle::ContextHandle;
pub use ending::CloseCause;
pub(crate) use ending::CloseWatch;
pub use handle::Channel;
pub use incoming::Incoming;
pub(crate) use incoming::{Acceptor, Initializer};
pub(crate) use on_loop::{Channels, OnLoop, Registration, Start};
pub(crate) use operation::Operation;
pub use shared::ChannelId;
pub(crate) use shared::CloseHook;
