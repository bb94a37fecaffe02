//! Building the rest of a pipeline once the protocol is known.

use std::fmt;

use super::TlsSession;
use crate::{Context, Handler, Message, Pipeline, Result};

type Configure = Box<dyn FnOnce(&mut Pipeline<'_>, &TlsSession)>;

/// Waits behind a [`TlsHandler`](super::TlsHandler) for the handshake, lets a closure add the
/// handlers for the negotiated protocol, and leaves. They get the [`TlsSession`] event and all
/// plaintext; the channel is active already when they hear `added`.
///
/// ```
/// use netcore::Pipeline;
/// use netcore::codec::LineDecoder;
/// use netcore::tls::{AfterHandshake, TlsServer};
///
/// fn initialize(pipeline: &mut Pipeline<'_>, tls: &TlsServer) {
///     let choose = AfterHandshake::new(|pipeline, session| {
///         let limit = if session.protocol() == Some("chat/2") { 65_536 } else { 512 };
///         pipeline.add_last("lines", LineDecoder::new(limit));
///     });
///     pipeline.add_last("tls", tls.handler()).add_last("alpn", choose);
/// }
/// ```
#[doc(alias = "ApplicationProtocolNegotiationHandler", alias = "ALPN")]
pub struct AfterHandshake(Option<Configure>);

impl AfterHandshake {
    /// Runs `configure` once, if the handshake succeeds.
    pub fn new(configure: impl FnOnce(&mut Pipeline<'_>, &TlsSession) + 'static) -> Self {
        Self(Some(Box::new(configure)))
    }

    fn configure(&mut self, ctx: &mut Context<'_>, session: &TlsSession) {
        if let Some(configure) = self.0.take() {
            configure(&mut ctx.pipeline(), session);
            ctx.remove_self();
        }
    }
}

impl Handler for AfterHandshake {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Some(session) = ctx.channel().attribute() {
            self.configure(ctx, &session);
        }
        Ok(())
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        if let Some(session) = event.downcast_ref() {
            self.configure(ctx, session);
        }
        ctx.fire_user_event(event);
        Ok(())
    }
}

impl fmt::Debug for AfterHandshake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AfterHandshake").finish_non_exhaustive()
    }
}
