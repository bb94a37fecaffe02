//! The server's side of the `h2c` upgrade (RFC 7540, section 3.2).

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD_INDIFFERENT;
use netcore::{Context, Handler, Message, Result};
use netcore_http::{Request, Response, StatusCode, Version};

use super::{Offer, switch};
use crate::Settings;
use crate::multiplex::Upgraded;

/// Looks at a connection's first request. One whose body is still arriving, or whose offer is
/// faulty, is served over HTTP/1.1, as a server may.
pub(super) struct ServerUpgrade<O>(pub(super) Arc<O>);

fn offered_settings(request: &Request) -> Option<Settings> {
    let mut values = request.headers().get_all("http2-settings");
    let only =
        values.next().filter(|_| values.next().is_none() && request.offers_upgrade("h2c"))?;
    Settings::decode(&URL_SAFE_NO_PAD_INDIFFERENT.decode(only).ok()?).ok()
}

impl<O: Offer> Handler for ServerUpgrade<O> {
    fn read(&mut self, ctx: &mut Context<'_>, mut message: Message) -> Result<()> {
        let Some((settings, request)) =
            message.downcast_mut().and_then(|request| Some((offered_settings(request)?, request)))
        else {
            ctx.remove_self();
            ctx.fire_read(message);
            return Ok(());
        };
        let response =
            Response::new(StatusCode::SWITCHING_PROTOCOLS).with_header("connection", "upgrade")?;
        ctx.write_and_flush(response.with_header("upgrade", "h2c")?);
        request.headers_mut().retain(|header| {
            !["connection", "upgrade", "http2-settings"].iter().any(|name| header.is(name))
        });
        request.set_version(Version::HTTP_2);
        switch(ctx, &self.0, Some(Upgraded::Server(Request::clone(request), settings)))
    }
}
