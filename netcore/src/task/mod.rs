//! `async` code on an event loop, and blocking work off it.
//!
//! Each loop polls futures of its own, which need not be `Send`. Their wakers are plain `std`
//! wakers, so they can await the tasks and channels of any other runtime. Work for one channel
//! belongs in [`Context::spawn`](crate::Context::spawn), which ties it to its handler.
//!
//! ```
//! use std::time::Duration;
//! use netcore::{EventLoopGroup, task};
//!
//! let group = EventLoopGroup::new(1)?;
//! let answer = group.next().spawn(async {
//!     task::sleep(Duration::from_millis(1)).await;
//!     task::blocking(|| 6 * 7).await
//! });
//! assert_eq!(answer.wait()??, 42);
//! # Ok::<(), netcore::Error>(())
//! ```

mod blocking;
pub(crate) mod boxed;
mod join;
mod local;
pub(crate) mod moment;
mod sleep;
mod time;

pub use blocking::{BlockingPool, blocking};
pub use join::JoinHandle;
#[cfg(feature = "signal")]
pub(crate) use join::pair;
#[cfg(feature = "conversation")]
pub(crate) use join::pair_with;
pub use local::spawn_local;
pub(crate) use local::{LocalTasks, TaskWaker, spawn_on};
pub(crate) use moment::Moment;
pub use sleep::{Sleep, sleep, sleep_until, timeout};

pub use crate::pipeline::{TaskId, WrongHandlerType};
pub use time::{now, system_time};
