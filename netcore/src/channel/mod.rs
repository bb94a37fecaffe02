//! The side of a channel that any thread may hold.

mod handle;
mod multicast;
mod operation;
mod options;
mod shared;
mod writability;

pub use handle::Channel;
pub(crate) use operation::Operation;
pub use options::ChannelOptions;
pub use shared::{ChannelId, ChannelState};
pub(crate) use shared::{CloseHook, Shared};
pub(crate) use writability::Refusal;
