//! Event loops: one thread each, serving sockets, timers and tasks in turns.

pub(crate) mod current;
mod doorbell;
mod engine;
mod group;
mod handle;
mod metrics;
mod poller;
mod registry;
mod run;
mod timers;
mod watchdog;

pub(crate) use engine::{Engine, Task};
pub use group::{EventLoopGroup, EventLoopGroupBuilder, Termination};
pub use handle::{EventLoop, Timer};
pub use metrics::LoopMetrics;
pub(crate) use poller::{Readiness, SHORT_COUNT_BLOCKS};
pub(crate) use registry::Key;
pub(crate) use timers::{Alarm, TimerKey, deadline_after};
pub use watchdog::Stall;
pub(crate) use watchdog::Suspect;
