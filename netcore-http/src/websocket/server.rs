//! The server's side of the opening handshake (RFC 6455, section 4.2).

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::{Method, StatusCode};
use netcore::__private::MendForUnhandled;
use netcore::{Context, Error, Handler, Message, Promise, Result};
use sha1::{Digest, Sha1};

use super::early_writes::EarlyWrites;
use super::options::Settings;
use super::{HandshakeError, Opened, Role, WebSocketCodec, WebSocketOptions, extension};
use crate::{Request, RequestHead, Response, ResponseHead};

/// The value of `Sec-WebSocket-Accept` for a key.
pub(super) fn accept_value(key: &[u8]) -> String {
    STANDARD.encode(
        Sha1::new()
            .chain_update(key)
            .chain_update("258EAFA5-E914-47DA-95CA-C5AB0DC85B11")
            .finalize(),
    )
}

/// A handshake request that has passed every check, for a handler that does its own routing or
/// authentication. [`ServerHandshake`] does all of this by itself.
///
/// ```
/// use netcore::{Context, Result};
/// use netcore_http::websocket::{Upgrade, WebSocketOptions};
/// use netcore_http::Request;
///
/// fn open(ctx: &mut Context, request: Request) -> Result<()> {
///     match Upgrade::accept(&request, &WebSocketOptions::new()) {
///         Ok(upgrade) => {
///             let (response, codec) = upgrade.into_parts();
///             ctx.write_and_flush(response);
///             ctx.remove_self();
///             ctx.pipeline().add_last("websocket", codec).add_last("echo", |ctx: &mut Context, text: String| {
///                 Ok(ctx.write_and_flush(text))
///             });
///         }
///         Err(refusal) => ctx.write_and_flush(refusal.response_to(&request)),
///     }
///     Ok(())
/// }
/// ```
#[derive(Debug)]
#[doc(alias = "WebSocketServerHandshaker")]
pub struct Upgrade {
    response: Response,
    codec: WebSocketCodec,
}

impl Upgrade {
    /// Checks `request`, and agrees on a subprotocol and on compression.
    ///
    /// # Errors
    /// Why the request is refused.
    pub fn accept(
        request: &RequestHead,
        options: &WebSocketOptions,
    ) -> Result<Self, HandshakeError> {
        let (headers, settings) = (request.headers(), &options.0);
        let has_body = headers.contains("transfer-encoding")
            || headers.content_length().is_some_and(|n| n > 0);
        if request.method() != Method::GET || !request.offers_upgrade("websocket") {
            return Err(HandshakeError::NotAnUpgrade);
        } else if has_body {
            return Err(HandshakeError::BadHeader("Content-Length"));
        } else if !headers.has_token("sec-websocket-version", "13") {
            return Err(HandshakeError::UnsupportedVersion);
        } else if !headers.get_all("origin").all(|origin| is_allowed(origin, request, settings)) {
            return Err(HandshakeError::ForbiddenOrigin);
        }
        let key = headers
            .get("sec-websocket-key")
            .filter(|key| STANDARD.decode(key).is_ok_and(|nonce| nonce.len() == 16));
        let key = key.ok_or(HandshakeError::BadHeader("Sec-WebSocket-Key"))?;

        let mut response = Response::new(StatusCode::SWITCHING_PROTOCOLS);
        let answer = response.headers_mut();
        answer.push(b"upgrade", b"websocket");
        answer.push(b"connection", b"upgrade");
        answer.push(b"sec-websocket-accept", accept_value(key).as_bytes());
        let offered = |name: &&String| {
            headers.tokens("sec-websocket-protocol").any(|offer| offer == name.as_bytes())
        };
        if let Some(name) = settings.subprotocols.iter().find(offered) {
            answer.push(b"sec-websocket-protocol", name.as_bytes());
        }
        let deflate = extension::accept_offer(headers).filter(|_| settings.deflate).map(
            |(agreement, header)| {
                answer.push(extension::HEADER.as_bytes(), header.as_bytes());
                agreement
            },
        );
        Ok(Self { response, codec: WebSocketCodec::new(Role::Server, settings.clone(), deflate) })
    }

    /// The subprotocol that was chosen, if any.
    pub fn subprotocol(&self) -> Option<&str> {
        self.response.headers().get_str("sec-websocket-protocol")
    }

    /// The 101 response and the codec. Write the one, then add the other, in the same callback.
    pub fn into_parts(self) -> (Response, WebSocketCodec) {
        (self.response, self.codec)
    }
}

/// A browser lets any page open a WebSocket, with the user's cookies, and only says whose it is.
fn is_allowed(origin: &[u8], request: &RequestHead, settings: &Settings) -> bool {
    let origin = str::from_utf8(origin).unwrap_or_default();
    let is_own =
        origin.split_once("://").zip(request.host()).is_some_and(|((scheme, authority), host)| {
            let default_port = if scheme.eq_ignore_ascii_case("https") { ":443" } else { ":80" };
            let [ours, theirs] =
                [host, authority].map(|name| name.strip_suffix(default_port).unwrap_or(name));
            ours.eq_ignore_ascii_case(theirs)
        });
    is_own
        || settings.any_origin
        || settings.origins.iter().any(|allowed| allowed.eq_ignore_ascii_case(origin))
}

/// Answers WebSocket handshakes. It stands behind an HTTP/1 [`ServerCodec`](crate::h1::ServerCodec).
///
/// On success it replaces itself with a [`WebSocketCodec`] of the same name, and fires the user
/// event [`Opened`]. A request that is no valid handshake is refused with a status and its cause.
///
/// Messages that are written before the first request, as in `active`, wait for the handshake. So
/// does a close that follows them, for up to [`close_timeout`](WebSocketOptions::close_timeout).
#[derive(Clone, Debug)]
#[doc(alias = "WebSocketServerProtocolHandler")]
pub struct ServerHandshake {
    options: WebSocketOptions,
    path: Option<Cow<'static, str>>,
    stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    BeforeRequests,
    /// Every request so far was refused, so a message for the WebSocket has nowhere to go.
    Refused,
    /// An ordinary exchange has begun, so bytes are now a part of a body.
    Http,
}

impl ServerHandshake {
    /// Takes every request for a handshake.
    pub fn new(options: &WebSocketOptions) -> Self {
        Self { options: options.clone(), path: None, stage: Stage::BeforeRequests }
    }

    /// Takes only requests for exactly `path`, and passes the others on to a handler of yours,
    /// which must answer them.
    #[must_use]
    pub fn path(mut self, path: impl Into<Cow<'static, str>>) -> Self {
        self.path = Some(path.into());
        self
    }

    /// A handshake may still follow, but what waits for it must not hold up the responses.
    fn enter(&mut self, ctx: &mut Context<'_>, stage: Stage) {
        if self.stage == Stage::Http {
            return;
        }
        self.stage = stage;
        EarlyWrites::give_up(ctx);
        EarlyWrites::set_aside(ctx);
        if let Some(path) = &self.path {
            ctx.channel().set_attribute(MendForUnhandled(format!(
                "add a handler that answers HTTP requests, since {:?} takes only {path}, or leave \
                 `path` out",
                ctx.name()
            )));
        }
    }
}

impl Handler for ServerHandshake {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let request = message.downcast_ref().map(Request::head).or(message.downcast_ref());
        let Some(request) =
            request.filter(|request| self.path.as_ref().is_none_or(|path| request.path() == path))
        else {
            if !EarlyWrites::delays_close(ctx) {
                ctx.fire_read(message);
            }
            self.enter(ctx, Stage::Http);
            return Ok(());
        };
        match Upgrade::accept(request, &self.options) {
            Ok(mut upgrade) => {
                let subprotocol = upgrade.subprotocol().map(String::from);
                upgrade.codec.early = EarlyWrites::take(ctx);
                let has_early_writes = !upgrade.codec.early.writes.is_empty();
                ctx.channel().remove_attribute::<MendForUnhandled>();
                ctx.write_and_flush(upgrade.response);
                take_over(ctx, upgrade.codec, Opened { request: request.clone(), subprotocol })?;
                if has_early_writes {
                    ctx.fire_writability_changed();
                }
            }
            Err(refusal) => {
                ctx.write_and_flush(refusal.response_to(request));
                self.enter(ctx, Stage::Refused);
            }
        }
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        if self.stage == Stage::Http || !EarlyWrites::takes(&message) {
            if message.is::<ResponseHead>() {
                self.enter(ctx, Stage::Http);
            }
            ctx.write_with(message, promise);
            return Ok(());
        } else if self.stage == Stage::Refused {
            return Err(Error::Closed);
        }
        EarlyWrites::keep(ctx, message, promise)
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.stage != Stage::BeforeRequests || !EarlyWrites::make_way(ctx) {
            ctx.fire_writability_changed();
        }
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.stage != Stage::BeforeRequests
            || !EarlyWrites::delay_close(ctx, self.options.0.close_timeout)
        {
            ctx.close();
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        EarlyWrites::give_up(ctx);
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        EarlyWrites::give_up(ctx);
        Ok(())
    }
}

/// Puts `codec` in the place of the handshake's handler.
pub(super) fn take_over(
    ctx: &mut Context<'_>,
    codec: WebSocketCodec,
    opened: Opened,
) -> Result<()> {
    let name = ctx.name().to_owned();
    ctx.pipeline().replace(&name, name.clone(), codec)?;
    ctx.fire_user_event(opened);
    Ok(())
}
