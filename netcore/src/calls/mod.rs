//! The parts of a client: calls that have answers, their deadlines, and a connection that comes
//! back by itself.
//!
//! - [`call`] sends a message that holds a [`CallPromise`], and gives the caller the [`Pending`]
//!   answer. A handler takes the message, writes the request, and completes the promise later.
//! - [`Deadlines`] keeps that handler's calls by their ids, each with a time limit.
//! - [`Reconnecting`] keeps one channel to a peer open.
//!
//! ```
//! use std::time::Duration;
//! use netcore::EventLoopGroup;
//! use netcore::calls::CallPromise;
//!
//! let loops = EventLoopGroup::new(1)?;
//! let (promise, answer) = CallPromise::new(loops.next());
//! std::thread::spawn(|| promise.succeed(42));
//! assert_eq!(answer.timeout(Duration::from_secs(60)).wait()?, 42);
//! # Ok::<(), netcore::Error>(())
//! ```
//!
//! The manual's page "Writing a client" has a whole multiplexed client. For a protocol that serves
//! one request at a time, see [`pool`](crate::pool).

mod call;
mod deadlines;
mod link;
mod reconnect_options;
mod reconnecting;

pub use call::call;
pub use deadlines::Deadlines;
pub use link::ReconnectError;
pub use reconnect_options::ReconnectOptions;
pub use reconnecting::Reconnecting;

pub use crate::future::{CallPromise, Pending};
