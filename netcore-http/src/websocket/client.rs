//! The client's side of the opening handshake (RFC 6455, section 4.1).

use std::mem;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::StatusCode;
use netcore::{Context, Error, Handler, Message, Promise, Result};

use super::server::{accept_value, take_over};
use super::{HandshakeError, Opened, Role, WebSocketCodec, WebSocketOptions, extension};
use crate::{Part, Request, RequestHead, ResponseHead};

/// Opens a WebSocket as soon as the channel is active. It stands behind an HTTP/1
/// [`ClientCodec`](crate::h1::ClientCodec).
///
/// On success it replaces itself with a [`WebSocketCodec`] of the same name, sends what was
/// written meanwhile, and fires the user event [`Opened`]. Otherwise it fires a
/// [`HandshakeError`] and closes. A close that comes behind such writes waits for them.
///
/// ```no_run
/// use netcore::{Bootstrap, Context, EventLoopGroup};
/// use netcore_http::h1::ClientCodec;
/// use netcore_http::websocket::{ClientHandshake, WebSocketOptions};
/// use netcore_http::{Method, RequestHead};
///
/// let request = RequestHead::new(Method::GET, "/chat")?.with_header("host", "localhost:9001")?;
/// let channel = Bootstrap::new(&EventLoopGroup::new(1)?)
///     .connect_with("localhost:9001", |pipeline| {
///         pipeline
///             .add_last("http", ClientCodec::new())
///             .add_last("websocket", ClientHandshake::new(request, &WebSocketOptions::new()))
///             .add_last("print", |_: &mut Context, text: String| Ok(println!("{text}")));
///     })
///     .wait()?;
/// channel.write_and_flush("hello");
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Debug)]
#[doc(alias = "WebSocketClientProtocolHandler", alias = "WebSocketClientHandshaker")]
pub struct ClientHandshake {
    request: RequestHead,
    options: WebSocketOptions,
    /// What the server must answer, once the request is sent.
    expected: Option<String>,
    early: Early,
    failed: bool,
}

/// What was asked of a WebSocket before it was open.
#[derive(Debug, Default)]
pub(super) struct Early {
    pub(super) writes: Vec<(Message, Promise)>,
    pub(super) closes: bool,
}

impl ClientHandshake {
    /// `request` is a `GET` with the target, the `Host`, and any headers of your own, such as
    /// `Authorization`. The handshake's own headers are added to it.
    pub fn new(request: RequestHead, options: &WebSocketOptions) -> Self {
        Self {
            request,
            options: options.clone(),
            expected: None,
            early: Early::default(),
            failed: false,
        }
    }

    fn send_request(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.expected.is_some() || !ctx.channel().is_active() {
            return Ok(());
        }
        let mut nonce = [0; 16];
        getrandom::fill(&mut nonce).map_err(Error::other)?;
        let (key, settings) = (STANDARD.encode(nonce), &self.options.0);
        let headers = self.request.headers_mut();
        headers.insert("upgrade", "websocket")?;
        headers.insert("connection", "upgrade")?;
        headers.insert("sec-websocket-version", "13")?;
        headers.insert("sec-websocket-key", &key)?;
        if !settings.subprotocols.is_empty() {
            headers.insert("sec-websocket-protocol", settings.subprotocols.join(", "))?;
        }
        if settings.deflate {
            headers.insert(extension::HEADER, extension::CLIENT_OFFER)?;
        }
        self.expected = Some(accept_value(key.as_bytes()));
        ctx.set_timer(settings.handshake_timeout);
        ctx.set_handshaking(true);
        if let Some(Err(error)) = ctx.send(Request::from(self.request.clone())).result() {
            self.fail(ctx, error);
        }
        Ok(())
    }

    fn check(&self, response: &ResponseHead) -> Result<(WebSocketCodec, Opened), HandshakeError> {
        let (headers, settings) = (response.headers(), &self.options.0);
        let subprotocol = headers.get("sec-websocket-protocol");
        let agreed = settings.subprotocols.iter().find(|name| Some(name.as_bytes()) == subprotocol);
        if response.status() != StatusCode::SWITCHING_PROTOCOLS {
            return Err(HandshakeError::Refused(response.status()));
        } else if !(headers.has_token("upgrade", "websocket")
            && headers.has_token("connection", "upgrade"))
        {
            return Err(HandshakeError::BadHeader("Upgrade"));
        } else if self.expected.is_none()
            || headers.get_str("sec-websocket-accept") != self.expected.as_deref()
        {
            return Err(HandshakeError::BadHeader("Sec-WebSocket-Accept"));
        } else if subprotocol.is_some() && agreed.is_none() {
            return Err(HandshakeError::BadHeader("Sec-WebSocket-Protocol"));
        }
        let deflate = extension::read_answer(headers, settings.deflate)?;
        let opened = Opened { request: self.request.clone(), subprotocol: agreed.cloned() };
        Ok((WebSocketCodec::new(Role::Client, settings.clone(), deflate), opened))
    }

    fn fail(&mut self, ctx: &mut Context<'_>, error: impl Into<Error>) {
        self.failed = true;
        let error = error.into();
        if !self.early.writes.is_empty() {
            ctx.fail_close(error.clone());
        }
        self.early.writes.drain(..).for_each(|(_, promise)| promise.fail(error.clone()));
        ctx.fire_error(error);
        ctx.close();
    }
}

impl Handler for ClientHandshake {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.send_request(ctx)
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_active();
        self.send_request(ctx)
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let checked = match Part::try_from(message) {
            _ if self.failed => return Ok(()),
            Ok(Part::Response(whole)) => self.check(&whole),
            Ok(Part::ResponseHead(head)) => self.check(&head),
            _ => return Ok(()),
        };
        match checked {
            Ok((mut codec, opened)) => {
                codec.early = mem::take(&mut self.early);
                ctx.release_bytes(usize::MAX);
                take_over(ctx, codec, opened)?;
            }
            Err(error) => self.fail(ctx, error),
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.fail(ctx, HandshakeError::TimedOut(self.options.0.handshake_timeout));
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        ctx.hold_bytes(message.size().max(1))?;
        self.early.writes.push((message, promise));
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match self.early.writes.is_empty() {
            true => ctx.close(),
            false => self.early.closes = true,
        }
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !self.early.writes.is_empty() {
            ctx.fail_close(Error::Closed);
        }
        Ok(())
    }
}
