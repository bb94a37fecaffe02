//! An answer for plain HTTP on a port that speaks TLS.

use bytes::Bytes;
use http::StatusCode;
use netcore::{Context, Handler, Message, Result};

use super::facts::Framing;
use super::head_encoder::{self, Additions, Persistence};
use crate::ResponseHead;

const ADVICE: &[u8] = b"this port speaks TLS: use https:// in place of http://\n";

/// Answers plain HTTP with a 400 that says to use `https`, and closes.
///
/// It stands directly before a server's `TlsHandler`, and leaves at the first byte that starts no
/// method. The web server and HTTP/2's `HttpServer` add it themselves.
#[derive(Debug, Default)]
pub struct RequireTls(());

impl RequireTls {
    /// A handler for one connection.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Handler for RequireTls {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        // A handshake record starts with 22.
        let start = message.downcast_ref::<Bytes>().map_or(&[][..], |bytes| bytes);
        if !start.first().is_some_and(u8::is_ascii_alphabetic) {
            ctx.remove_self();
            ctx.fire_read(message);
            return Ok(());
        }
        tracing::debug!("refusing plain HTTP on {}, which speaks TLS", ctx.channel());
        let mut head = ResponseHead::new(StatusCode::BAD_REQUEST);
        head.headers_mut().push(b"content-type", b"text/plain; charset=utf-8");
        let additions = Additions {
            framing: Some(Framing::Length(ADVICE.len() as u64)),
            connection: Some(Persistence::Close),
            date: true,
            ..Additions::default()
        };
        let now = ctx.now();
        ctx.write_in_place(|out| {
            head_encoder::response(out, &head, &additions, now);
            out.extend_from_slice(if start.starts_with(b"HEAD ") { b"" } else { ADVICE });
        });
        ctx.flush();
        ctx.close();
        Ok(())
    }
}
