//! Relaying a TCP stream without copying it through the process.
//!
//! With [`ChannelOptions::splice`](crate::ChannelOptions::splice), the long reads of a channel come
//! as [`Spliced`] messages, and the others as bytes. A relay takes both as a
//! [`Message`](crate::Message), and writes them to the other channel. Pausing, writability and the
//! ways that a connection ends are the same for both.
//!
//! ```
//! use netcore::{Channel, Context, Message, Pipeline};
//!
//! fn relay_to(other: Channel, pipeline: &mut Pipeline<'_>) {
//!     pipeline.add_last("relay", move |ctx: &mut Context<'_>, message: Message| {
//!         other.write_and_flush(message);
//!         if !other.is_writable() {
//!             ctx.pause_reads();
//!             let own = ctx.channel().clone();
//!             other.writable().on_complete(move |_, _| own.resume_reads());
//!         }
//!         Ok(())
//!     });
//! }
//! ```

pub use crate::transport::Spliced;
