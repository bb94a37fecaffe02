//! The client's side of the `h2c` upgrade (RFC 7540, section 3.2).

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use netcore::{Context, Handler, Message, Pipeline, Promise, Result};
use netcore_http::{InterimResponse, Request, Response, StatusCode};

use crate::connection::{Connection, Role};
use crate::error::misplaced;
use crate::multiplex::{Initializer, Upgraded, once};
use crate::{Http2Options, Multiplexer};

/// Sends one request over HTTP/1.1 with an offer to go on in HTTP/2. It stands last, behind an
/// HTTP/1 [`ClientCodec`](netcore_http::h1::ClientCodec).
///
/// If the server agrees, it becomes a [`Multiplexer`] of the same name, and the response arrives
/// on a stream. If not, it leaves, and the response arrives on the connection. Either way the same
/// initializer adds the handlers that get it. Until then the channel takes no other writes.
#[doc(alias = "Http2ClientUpgradeCodec", alias = "h2c")]
pub struct ClientUpgrade {
    options: Http2Options,
    request: Request,
    initializer: Initializer,
    sent: bool,
}

impl ClientUpgrade {
    /// Sends `request` when the channel is active.
    pub fn new(
        options: &Http2Options,
        request: Request,
        initializer: impl FnOnce(&mut Pipeline<'_>) + 'static,
    ) -> Self {
        Self { options: options.clone(), request, initializer: once(initializer), sent: false }
    }

    fn send(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_active() && !std::mem::replace(&mut self.sent, true) {
            let settings = Connection::first_settings(Role::Client, &self.options.0).encode();
            let offer = self
                .request
                .clone()
                .with_header("connection", "upgrade, http2-settings")?
                .with_header("upgrade", "h2c")?;
            ctx.write_and_flush(
                offer.with_header("http2-settings", URL_SAFE_NO_PAD.encode(settings))?,
            );
        }
        Ok(())
    }

    fn stay_with_http1(&self, ctx: &mut Context<'_>) {
        ctx.remove_self();
        (self.initializer)(&mut ctx.pipeline());
    }
}

impl Handler for ClientUpgrade {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.send(ctx)
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_active();
        self.send(ctx)
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let agrees = |response: &Response| {
            response.status() == StatusCode::SWITCHING_PROTOCOLS
                && response.headers().has_token("upgrade", "h2c")
        };
        if message.downcast_ref().is_some_and(agrees) {
            let (name, first) = (
                ctx.name().to_owned(),
                Upgraded::Client(self.request.clone(), self.initializer.clone()),
            );
            ctx.pipeline().replace(
                &name,
                name.clone(),
                Multiplexer::client(&self.options).after(first),
            )?;
        } else if !message.is::<InterimResponse>() {
            self.stay_with_http1(ctx);
            ctx.fire_read(message);
        }
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: netcore::Error) -> Result<()> {
        self.stay_with_http1(ctx);
        Err(error)
    }

    fn write(&mut self, _: &mut Context<'_>, message: Message, _: Promise) -> Result<()> {
        Err(misplaced(message.type_name(), "wait until the server has answered the h2c upgrade"))
    }
}

impl fmt::Debug for ClientUpgrade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientUpgrade").field("request", &self.request).finish_non_exhaustive()
    }
}
