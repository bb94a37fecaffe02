//! A WebSocket route as one async function.

use netcore::__private::BoxedFuture;
use netcore::conversation::{Conversation, Peer};
use netcore::{Context, Handler, Message, Pipeline, Promise};
use tracing::{Instrument, Span};

use super::{WebSocketMessage, WebSocketRoute};
use crate::web::dispatch::{guarded, log};
use crate::web::{Error, Request, Result};
use crate::websocket::{Close, CloseCode};

/// Adds a socket's conversation at the end of its pipeline.
pub(super) type Talk = Box<dyn Fn(&mut Pipeline<'_>, Request) + Send + Sync>;

impl WebSocketRoute {
    /// Runs `talk` for each socket, with the request that opened it. It reads the messages in place
    /// of [`on_message`](Self::on_message); the other callbacks and broadcasts work as ever.
    ///
    /// The [`Peer`] sends a `String`, `Bytes`, a [`WebSocketMessage`] or a [`Close`]. Returning
    /// closes the socket. An error or a panic is logged, and closes it with 1011.
    ///
    /// The socket is read only while the function waits for a message. One that only sends should
    /// race its work against [`Peer::next`], or the client's pings and its close go unanswered.
    ///
    /// ```
    /// use netcore_http::web::{WebServer, WebSocketRoute};
    ///
    /// let echo = WebSocketRoute::new().conversation(async |peer, _| {
    ///     while let Some(message) = peer.next().await? {
    ///         peer.send(message).await?;
    ///     }
    ///     Ok(())
    /// });
    /// let server = WebServer::new().websocket("/echo", echo);
    /// ```
    pub fn conversation(
        self,
        talk: impl AsyncFn(&mut Peer<WebSocketMessage>, Request) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let talk = std::sync::Arc::new(talk);
        let install = move |pipeline: &mut Pipeline<'_>, request: Request| {
            let talk = talk.clone();
            let conversation = Conversation::new(async move |peer: &mut Peer<WebSocketMessage>| {
                let span = request.span().unwrap_or_else(Span::none);
                let talking = async { talk(peer, request.share()).await }.instrument(span);
                match guarded(BoxedFuture::new(talking)).await.and_then(|outcome| outcome) {
                    Err(error) if peer.channel().is_active() && !is_closed(&error) => {
                        log::failure(&request, &error, "a WebSocket conversation failed");
                        let close = Close::new(CloseCode::INTERNAL_ERROR, "");
                        peer.with_context(|ctx| ctx.write_and_flush(close))
                    }
                    _ => Ok(()),
                }
            });
            pipeline.add_last("web-messages", Unwrapper).add_last("web-conversation", conversation);
        };
        Self { talk: Some(Box::new(install)), ..self }
    }
}

fn is_closed(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(netcore::Error::Closed))
}

/// Lets a conversation send a message as it has received it.
struct Unwrapper;

impl Handler for Unwrapper {
    fn write(
        &mut self,
        ctx: &mut Context<'_>,
        message: Message,
        promise: Promise,
    ) -> netcore::Result<()> {
        match message.downcast() {
            Ok(WebSocketMessage::Text(text)) => ctx.write_with(text, promise),
            Ok(WebSocketMessage::Binary(data)) => ctx.write_with(data, promise),
            Err(other) => match other.downcast::<&'static str>() {
                Ok(text) => ctx.write_with(String::from(text), promise),
                Err(other) => ctx.write_with(other, promise),
            },
        }
        Ok(())
    }
}
