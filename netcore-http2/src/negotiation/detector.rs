//! Tells from a connection's first bytes, or from its TLS handshake, which HTTP it speaks.

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use netcore::{Context, Handler, Message, Pipeline, Result};

use super::server_upgrade::ServerUpgrade;
use super::{Offer, switch};

/// No HTTP/1 request starts like this.
const PREFACE_LINE: &[u8] = b"PRI * HTTP/2.0";

/// Stands before the HTTP/1 codec until it knows, and then leaves, so that it costs an HTTP/1
/// connection nothing after its first read.
pub(super) struct Detector<O> {
    offer: Arc<O>,
    /// A start of the preface that is too short to be sure.
    seen: Bytes,
}

impl<O: Offer> Detector<O> {
    /// Offers HTTP/2 on a pipeline whose HTTP/1 codec is called `"http"`.
    pub(super) fn add(pipeline: &mut Pipeline<'_>, offer: Arc<O>) {
        let added = pipeline.add_before("http", "detect http2", Self { offer, seen: Bytes::new() });
        added.expect("the pipeline has one HTTP/1 codec, and is offered HTTP/2 once");
    }
}

/// Whether the first request may offer an upgrade: it is not all here, or it mentions one.
fn may_offer_h2c(start: &[u8]) -> bool {
    !start.ends_with(b"\r\n\r\n") || start.windows(3).any(|word| word.eq_ignore_ascii_case(b"h2c"))
}

impl<O: Offer> Handler for Detector<O> {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let start = match message.downcast::<Bytes>() {
            Ok(bytes) if self.seen.is_empty() => bytes,
            Ok(bytes) => [mem::take(&mut self.seen), bytes].concat().into(),
            Err(other) => {
                ctx.fire_read(other);
                return Ok(());
            }
        };
        if start.starts_with(PREFACE_LINE) {
            switch(ctx, &self.offer, None)?;
        } else if PREFACE_LINE.starts_with(&start) {
            self.seen = start;
            ctx.read();
            return Ok(());
        } else {
            ctx.remove_self();
            if may_offer_h2c(&start) {
                ctx.pipeline().add_after("http", "h2c", ServerUpgrade(self.offer.clone()))?;
            }
        }
        ctx.fire_read(start);
        Ok(())
    }

    /// Over TLS only ALPN leads to HTTP/2 (RFC 9113, section 3.3).
    #[cfg(feature = "tls")]
    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        match event.downcast_ref::<netcore::tls::TlsSession>() {
            Some(session) if session.protocol() == Some("h2") => switch(ctx, &self.offer, None)?,
            Some(_) => ctx.remove_self(),
            None => {}
        }
        ctx.fire_user_event(event);
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !self.seen.is_empty() {
            ctx.fire_read(mem::take(&mut self.seen));
        }
        ctx.fire_input_closed();
        Ok(())
    }
}
