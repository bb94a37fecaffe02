//! Handlers, and the chain of them that each channel owns.

mod adapter;
mod chain;
mod child;
mod context;
mod context_handle;
mod dispatch;
mod edit;
mod events;
mod handler;
mod outbound;
mod skips;

pub(crate) use adapter::{Adapter, Stored, via};
pub use adapter::{BoxedHandler, IntoHandler};
pub(crate) use chain::{Chain, HEAD, SlotId, TAIL};
pub use child::{Child, ChildEvent, ChildId};
pub use context::Context;
pub use context_handle::ContextHandle;
pub use edit::Pipeline;
pub(crate) use events::{Event, EventQueue};
pub use handler::{Handler, InboundHandler};
pub(crate) use skips::{Callback, KnownSkips};
