//! Listeners, connections and streams as the transports of their channels.

mod connection;
mod listener;
mod stream;

pub(super) use connection::ConnectionWire;
pub(super) use listener::ListenerWire;
pub(super) use stream::StreamWire;
