//! A protocol as one async function.
//!
//! A [`Conversation`] is an ordinary last handler. It polls its function on the channel's loop, and
//! the function reads and writes through a [`Peer`].
//!
//! ```
//! use netcore::codec::{LineDecoder, StringCodec};
//! use netcore::conversation::{Conversation, Peer};
//! use netcore::testing::EmbeddedChannel;
//!
//! async fn greet(peer: &mut Peer<String>) -> netcore::Result<()> {
//!     peer.send("Who is there?\n").await?;
//!     while let Some(name) = peer.next().await? {
//!         peer.send(format!("Hello, {name}!\n")).await?;
//!     }
//!     Ok(())
//! }
//!
//! let mut channel = EmbeddedChannel::new(|pipeline| {
//!     pipeline
//!         .add_last("lines", LineDecoder::new(80))
//!         .add_last("text", StringCodec::new())
//!         .add_last("greet", Conversation::new(greet));
//! });
//! channel.write_inbound_bytes("Ada\n");
//! assert_eq!(channel.read_outbound_bytes(), "Who is there?\nHello, Ada!\n");
//! ```
//!
//! A client runs one with [`connect`]. With the feature `futures`, a `Duplex` offers the same to
//! code outside the loop, as a `Stream` and a `Sink`.

mod client;
#[cfg(feature = "futures")]
mod duplex;
mod handler;
mod inbox;
mod lease;
mod patience;
mod peer;
mod waits;

pub use client::connect;
#[cfg(feature = "futures")]
pub use duplex::Duplex;
pub use handler::Conversation;
pub use peer::{Event, Peer};
