//! Tasks of a handler, conversations, and tokio.

mod runtimes;
mod servers;
