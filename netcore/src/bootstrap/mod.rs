//! Setting up servers and clients.

mod client;
mod server;

use std::sync::Arc;

pub use client::Bootstrap;
pub use server::ServerBootstrap;

use crate::channel::{Operation, Shared};
use crate::driver::{Initializer, Registration, Role, Transport};
use crate::{Channel, ChannelFuture, ChannelOptions, Error, EventLoop, Promise, Result};

fn empty_pipeline() -> Initializer {
    Arc::new(|_| {})
}

/// Sends a new channel to its loop, where its pipeline is built.
fn create(
    event_loop: &EventLoop,
    role: Role,
    options: Arc<ChannelOptions>,
    initializer: Initializer,
) -> Channel {
    let mut shared = Shared::new(event_loop.clone(), options);
    shared.is_server = matches!(role, Role::Server(..));
    let channel = Channel(Arc::new(shared));
    Registration::submit(&channel, Transport::opening(role), initializer);
    channel
}

/// Queues the bind or connect that opens `channel`. If that fails, the channel closes.
fn open<T>(
    channel: &Channel,
    target: Result<T>,
    operation: fn(Box<T>, Promise) -> Operation,
) -> ChannelFuture {
    let (promise, future) = channel.promise();
    match target {
        Ok(_) if !channel.is_open() && channel.event_loop().has_stopped() => {
            promise.fail(Error::ShutDown)
        }
        Ok(target) => channel.submit(operation(Box::new(target), promise)),
        Err(error) => promise.fail(error),
    }
    future.close_on_failure();
    future
}
