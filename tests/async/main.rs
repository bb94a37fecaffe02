//! Tasks of a handler, conversations, and tokio.

mod clients;
mod conversations;
mod costs;
mod driven;
mod fixtures;
mod libraries;
mod mail_sink;
mod runtimes;
mod servers;
mod tasks;
