//! A bounded pool of channels to one peer, for protocols that serve one request at a time.
//!
//! ```
//! use netcore::pool::{ChannelPool, PoolOptions};
//! use netcore::{Bootstrap, Bytes, Context, EventLoopGroup, ServerBootstrap};
//!
//! let loops = EventLoopGroup::new(1)?;
//! # ServerBootstrap::new(&loops, &loops)
//! #     .child_handler(|p| drop(p.add_last("sink", |_: &mut Context, _: Bytes| Ok(()))))
//! #     .bind("local:metrics")?;
//! let bootstrap = Bootstrap::new(&loops);
//! let options = PoolOptions::new().max_channels(4);
//! let pool = ChannelPool::new(&loops, options, move || bootstrap.connect("local:metrics"));
//!
//! let channel = pool.acquire().wait()?;
//! channel.send(Bytes::from("visits:1|c\n")).wait()?;
//! channel.release();
//! assert_eq!(pool.idle_channels(), 1);
//! # Ok::<(), netcore::Error>(())
//! ```

mod channel_pool;
mod options;

pub use channel_pool::{ChannelPool, Lease, PoolError};
pub use options::PoolOptions;

pub use crate::future::Pending;
