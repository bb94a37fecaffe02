//! One open socket of a route.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use netcore::{Channel, Context, Handler, Message};

use super::members::Params;
use super::{WebSocketRoute, WebSockets};
use crate::web::dispatch::log;
use crate::web::{Request, Result};
use crate::websocket::{Broadcast, Close, CloseCode, WebSocketError};

/// A whole message. Strings convert into text, and bytes into binary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WebSocketMessage {
    /// Text.
    Text(String),
    /// Any bytes.
    Binary(Bytes),
}

impl WebSocketMessage {
    pub(super) fn framed(&self) -> Broadcast {
        match self {
            Self::Text(text) => Broadcast::text(text),
            Self::Binary(data) => Broadcast::binary(data),
        }
    }
}

macro_rules! conversions {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for WebSocketMessage {
            fn from(content: $source) -> Self {
                Self::$variant(content.into())
            }
        }
    )*};
}

conversions!(String => Text, &str => Text, Bytes => Binary, Vec<u8> => Binary);

/// An open socket, for the length of one callback of its [`WebSocketRoute`].
pub struct WebSocket<'a, 'ctx> {
    ctx: &'a mut Context<'ctx>,
    callbacks: &'a Callbacks,
}

impl WebSocket<'_, '_> {
    /// The request that opened it, with its parameters, cookies, state and extensions.
    /// [`Request::set_extension`] keeps a value for this socket's later callbacks.
    pub fn request(&self) -> &Request {
        &self.callbacks.request
    }

    /// Its channel, which can be kept, and takes a `String` or `Bytes` from any thread.
    pub fn channel(&self) -> &Channel {
        self.ctx.channel()
    }

    /// All the sockets of its route.
    pub fn sockets(&self) -> &WebSockets {
        &self.callbacks.route.sockets
    }

    /// Sends `message` to this socket, in order with broadcasts.
    pub fn send(&mut self, message: impl Into<WebSocketMessage>) {
        match message.into() {
            WebSocketMessage::Text(text) => self.channel().write_and_flush(text),
            WebSocketMessage::Binary(data) => self.channel().write_and_flush(data),
        }
    }

    /// Sends `message` to every socket of the route, this one included.
    pub fn broadcast(&mut self, message: impl Into<WebSocketMessage>) {
        self.sockets().broadcast(message);
    }

    /// Sends `message` to the sockets that have the same parameters, this one included.
    pub fn broadcast_to_same(&mut self, message: impl Into<WebSocketMessage>) {
        self.sockets().broadcast_to(&self.callbacks.params, message);
    }

    /// Starts the closing handshake, after what was sent.
    pub fn close(&mut self, code: CloseCode, reason: &str) {
        self.channel().write_and_flush(Close::new(code, reason));
    }
}

impl fmt::Debug for WebSocket<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WebSocket").field(self.request()).finish()
    }
}

/// The handler that calls a route's callbacks.
pub(super) struct Callbacks {
    route: Arc<WebSocketRoute>,
    request: Request,
    params: Params,
}

impl Callbacks {
    pub(super) fn new(route: Arc<WebSocketRoute>, request: Request) -> Self {
        let params = request.params().map(|(_, value)| value.to_owned()).collect();
        Self { route, request, params }
    }

    fn call(
        &self,
        ctx: &mut Context<'_>,
        callback: impl FnOnce(&mut WebSocket<'_, '_>) -> Result<()>,
    ) {
        let mut socket = WebSocket { ctx, callbacks: self };
        if let Err(error) = callback(&mut socket) {
            log::failure(&self.request, &error, "a WebSocket callback failed");
            socket.close(CloseCode::INTERNAL_ERROR, "");
        }
        if !ctx.is_writable() {
            ctx.hold_reads();
        }
    }
}

impl Handler for Callbacks {
    fn added(&mut self, ctx: &mut Context<'_>) -> netcore::Result<()> {
        self.route.sockets.join(&self.params, ctx.channel());
        if let Some(on_open) = &self.route.on_open {
            self.call(ctx, on_open);
        }
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> netcore::Result<()> {
        let message = message
            .downcast()
            .map(WebSocketMessage::Text)
            .or_else(|other| other.downcast().map(WebSocketMessage::Binary));
        match (message, &self.route.on_message) {
            (Ok(message), _) if self.route.has_conversation() => ctx.fire_read(message),
            (Ok(message), Some(on_message)) => self.call(ctx, |socket| on_message(socket, message)),
            _ => {}
        }
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> netcore::Result<()> {
        if ctx.is_writable() {
            ctx.release_reads();
        }
        ctx.fire_writability_changed();
        Ok(())
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> netcore::Result<()> {
        if let Some(close) = event.downcast_ref() {
            self.route.sockets.leave(&self.params, ctx.channel());
            if let Some(on_close) = &self.route.on_close {
                on_close(&mut WebSocket { ctx, callbacks: self }, close);
            }
        }
        if self.route.has_conversation() {
            ctx.fire_user_event(event);
        }
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: netcore::Error) -> netcore::Result<()> {
        match error {
            netcore::Error::QueueFull { .. } => ctx.abort(),
            // The peer was told, and `on_close` has heard of it.
            _ if error.downcast_ref::<WebSocketError>().is_some() => {}
            _ => return Err(error),
        }
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> netcore::Result<()> {
        self.route.sockets.leave(&self.params, ctx.channel());
        Ok(())
    }
}
