//! Handlers, the chain of them that each channel owns, and the dispatch of events through it.
//!
//! All that a pipeline can do to its channel is in the trait [`Head`].

mod adapter;
mod blame;
mod calling;
mod chain;
mod child;
mod context;
mod demand;
mod dispatch;
mod edit;
mod events;
mod flow;
mod flush_watch;
mod handler;
mod head;
#[cfg(feature = "quic")]
mod layering;
mod operations;
mod outbound;
mod removal;
mod skips;
mod spawn;
mod task_set;
mod tasks;

pub(crate) use adapter::{Adapter, Stored, via};
pub use adapter::{BoxedHandler, IntoHandler};
pub(crate) use chain::{HEAD, SlotId, TAIL};
pub use child::Child;
pub use context::Context;
pub(crate) use dispatch::{Dispatch, Dispatcher, Line};
pub use edit::Pipeline;
pub(crate) use events::Event;
pub use handler::{Handler, InboundHandler};
pub(crate) use head::Head;
use skips::Callback;
pub use spawn::{TaskId, WrongHandlerType};
