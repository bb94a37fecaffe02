//! WebSocket routes.

mod members;
mod socket;
#[cfg(feature = "web-service")]
mod talk;

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

pub use members::WebSockets;
pub use socket::{WebSocket, WebSocketMessage};

use self::socket::Callbacks;
use super::response::Body;
use super::routing::Methods;
use super::{Request, Response, Result, Route, Router};
use crate::websocket::{Close, Upgrade, WebSocketOptions};

type OnOpen = Box<dyn Fn(&mut WebSocket<'_, '_>) -> Result<()> + Send + Sync>;
type OnMessage = Box<dyn Fn(&mut WebSocket<'_, '_>, WebSocketMessage) -> Result<()> + Send + Sync>;
type OnClose = Box<dyn Fn(&mut WebSocket<'_, '_>, &Close) + Send + Sync>;

/// What happens on the WebSockets of one route, for
/// [`WebServer::websocket`](super::WebServer::websocket).
///
/// The handshake is a request like any other, so interceptors and middleware can refuse it. The
/// callbacks run on the socket's loop and must not block. An error in one closes the socket with
/// 1011. By default only the server's own pages may connect, and a silent peer is pinged and then
/// dropped: see [`WebSocketOptions`].
///
/// ```
/// use netcore_http::web::{WebServer, WebSocketRoute};
///
/// let chat = WebSocketRoute::new().on_message(|socket, message| {
///     socket.broadcast_to_same(message);
///     Ok(())
/// });
/// let sockets = chat.sockets();
/// let server = WebServer::new().websocket("/rooms/:room", chat).post("/shout", async move |req| {
///     sockets.broadcast(req.text().await?);
///     Ok(())
/// });
/// ```
#[derive(Default)]
#[must_use]
pub struct WebSocketRoute {
    options: WebSocketOptions,
    sockets: WebSockets,
    on_open: Option<OnOpen>,
    on_message: Option<OnMessage>,
    on_close: Option<OnClose>,
    #[cfg(feature = "web-service")]
    talk: Option<talk::Talk>,
}

impl WebSocketRoute {
    /// A route that accepts sockets, and ignores what they send.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces the limits, timeouts and allowed origins. Messages always arrive whole.
    pub fn options(self, options: WebSocketOptions) -> Self {
        Self { options: options.fragments(false), ..self }
    }

    /// Called when a socket has opened, and is among the route's [`sockets`](Self::sockets).
    pub fn on_open(
        self,
        callback: impl Fn(&mut WebSocket<'_, '_>) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self { on_open: Some(Box::new(callback)), ..self }
    }

    /// Called for each message. A socket that does not read its replies is not read either.
    pub fn on_message(
        self,
        callback: impl Fn(&mut WebSocket<'_, '_>, WebSocketMessage) -> Result<()>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        Self { on_message: Some(Box::new(callback)), ..self }
    }

    /// Called once for each socket, however it ends, when it has left the route's sockets.
    pub fn on_close(
        self,
        callback: impl Fn(&mut WebSocket<'_, '_>, &Close) + Send + Sync + 'static,
    ) -> Self {
        Self { on_close: Some(Box::new(callback)), ..self }
    }

    /// A handle to the route's open sockets, for HTTP handlers and other threads.
    pub fn sockets(&self) -> WebSockets {
        self.sockets.clone()
    }

    pub(super) fn mount(self, router: &mut Router, route: Route) {
        let this = Arc::new(self);
        router.add(Methods::These(vec![http::Method::GET]), route, async move |request| {
            this.clone().accept(request)
        });
    }

    fn has_conversation(&self) -> bool {
        #[cfg(feature = "web-service")]
        if self.talk.is_some() {
            return true;
        }
        false
    }

    fn accept(self: Arc<Self>, request: Request) -> Response {
        #[allow(unused_mut, reason = "only a proxy changes it")]
        let mut asked = Cow::Borrowed(&request.exchange.head);
        #[cfg(feature = "web-service")]
        if let Some(host) = request.forwarded_host() {
            asked.to_mut().headers_mut().set(b"host", host.as_bytes());
        }
        let (answer, install) = match Upgrade::accept(&asked, &self.options) {
            Ok(upgrade) => {
                let (answer, codec) = upgrade.into_parts();
                (answer, Some(codec))
            }
            Err(refusal) => (refusal.response_to(&asked), None),
        };
        let (head, text, _) = answer.into_parts();
        let mut response = Response::ok();
        response.head = head;
        response.body = match install {
            Some(codec) => Body::Upgrade(Box::new(move |ctx| {
                let mut pipeline = ctx.pipeline();
                pipeline
                    .add_last("websocket", codec)
                    .add_last("web-socket", Callbacks::new(self.clone(), request.share()));
                #[cfg(feature = "web-service")]
                if let Some(talk) = &self.talk {
                    talk(&mut pipeline, request);
                }
            })),
            None => Body::Bytes(text),
        };
        response
    }
}

impl fmt::Debug for WebSocketRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WebSocketRoute").field("options", &self.options).finish_non_exhaustive()
    }
}
