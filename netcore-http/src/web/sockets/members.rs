//! The open sockets of a route.

use std::collections::HashMap;
use std::sync::Arc;

use netcore::{Channel, ChannelGroup};
use parking_lot::Mutex;

use super::WebSocketMessage;

/// The values that a route's pattern captured, in its order.
pub(super) type Params = Vec<String>;

/// The open sockets of a [`WebSocketRoute`](super::WebSocketRoute). It works from any thread, and
/// a clone is another handle to the same sockets.
///
/// A broadcast is framed once, and waits for nobody. A socket that falls behind by its channel's
/// [cap](netcore::ChannelOptions::max_queued_bytes) is dropped.
#[derive(Clone, Debug)]
pub struct WebSockets {
    all: ChannelGroup,
    by_params: Arc<Mutex<HashMap<Params, ChannelGroup>>>,
}

impl Default for WebSockets {
    fn default() -> Self {
        Self { all: ChannelGroup::new("websockets"), by_params: Arc::default() }
    }
}

impl WebSockets {
    /// Sends `message` to every socket of the route.
    pub fn broadcast(&self, message: impl Into<WebSocketMessage>) {
        self.all.write_and_flush(message.into().framed());
    }

    /// Sends `message` to the sockets whose parameters have these values, in the pattern's order:
    /// `["rust"]` for those that came by `/rooms/rust` to `/rooms/:room`.
    pub fn broadcast_to(
        &self,
        params: impl IntoIterator<Item: Into<String>>,
        message: impl Into<WebSocketMessage>,
    ) {
        let params: Params = params.into_iter().map(Into::into).collect();
        let group = self.by_params.lock().get(&params).cloned();
        if let Some(group) = group {
            group.write_and_flush(message.into().framed());
        }
    }

    /// The sockets as channels, to count them, pick among them or close them.
    pub fn group(&self) -> &ChannelGroup {
        &self.all
    }

    pub(super) fn join(&self, params: &Params, channel: &Channel) {
        self.all.add(channel);
        self.by_params
            .lock()
            .entry(params.clone())
            .or_insert_with(|| ChannelGroup::new("room"))
            .add(channel);
    }

    /// Clients choose the parameters, so an empty room is not kept.
    pub(super) fn leave(&self, params: &Params, channel: &Channel) {
        self.all.remove(channel.id());
        let mut rooms = self.by_params.lock();
        if rooms
            .get(params)
            .inspect(|room| drop(room.remove(channel.id())))
            .is_some_and(ChannelGroup::is_empty)
        {
            rooms.remove(params);
        }
    }
}
