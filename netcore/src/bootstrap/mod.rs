//! Setting up servers and clients.

mod client;
mod server;

use std::sync::Arc;

pub use client::Bootstrap;
pub use server::ServerBootstrap;
#[cfg(feature = "quic")]
pub(crate) use server::refuse_on_loop;

use crate::channel::{Acceptor, Channel, Initializer, Operation, Registration, Start};
use crate::error::Result;
use crate::event_loop::EventLoop;
use crate::future::{ChannelFuture, Promise};
use crate::options::ChannelOptions;
use crate::transport::Role;

fn empty_pipeline() -> Initializer {
    Arc::new(|_| {})
}

/// Sends a new channel to its loop, where its pipeline is built.
fn create(
    event_loop: &EventLoop,
    (role, acceptor): (Role, Option<Arc<Acceptor>>),
    options: Arc<ChannelOptions>,
    initializer: Initializer,
) -> Channel {
    Registration::create(
        event_loop,
        options,
        Start::Unopened(Box::new((role, acceptor))),
        initializer,
    )
}

/// Queues the bind or connect that opens `channel`. If that fails, the channel closes.
fn open<T>(
    channel: &Channel,
    target: Result<T>,
    operation: fn(Box<T>, Promise) -> Operation,
) -> ChannelFuture {
    let (promise, future) = channel.promise();
    match target {
        Ok(target) => channel.submit(operation(Box::new(target), promise)),
        Err(error) => promise.fail(error),
    }
    future.opens_channel();
    future
}
