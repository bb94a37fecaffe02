//! Event loops: one thread each, on which a reactor drives channels, timers and tasks in turns.

pub(crate) mod current;
#[cfg(feature = "tokio")]
mod driven;
mod engine;
mod group;
mod handle;
mod metrics;
#[cfg_attr(not(feature = "tokio"), path = "no_runtime.rs")]
pub(crate) mod runtime;
mod task;

pub(crate) use engine::Engine;
pub use group::{EventLoopGroup, EventLoopGroupBuilder, Termination};
pub use handle::{EventLoop, Timer};
pub use metrics::LoopMetrics;
pub(crate) use task::Task;
