//! Tasks of a handler, conversations, and tokio.

mod clients;
mod conversations;
mod fixtures;
mod runtimes;
mod servers;
mod tasks;
