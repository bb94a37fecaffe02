//! Getting to HTTP/2: by ALPN, by prior knowledge, or by an upgrade from HTTP/1.1.

#[cfg(feature = "client")]
mod client;
mod client_upgrade;
mod detector;
#[cfg(any(feature = "client", feature = "web-core"))]
mod plug_in;
mod server;
mod server_upgrade;
#[cfg(feature = "web-core")]
mod web;

use std::sync::Arc;

pub use client_upgrade::ClientUpgrade;
use netcore::{Context, Pipeline, Result};
#[cfg(any(feature = "client", feature = "web-core"))]
pub use plug_in::Http2;
pub use server::HttpServer;

use crate::multiplex::Upgraded;
use crate::{Http2Options, Multiplexer};

/// The names under which to offer HTTP/2 and HTTP/1.1 in a TLS handshake, the better one first.
pub const ALPN: [&str; 2] = ["h2", "http/1.1"];

/// A server's application, which can move from its connection to the connection's streams.
trait Offer: 'static {
    fn options(&self) -> Http2Options;

    /// Adds the application's handlers.
    fn install(&self, pipeline: &mut Pipeline<'_>);

    /// Removes those, and the HTTP/1 codec called `"http"` if it is still there.
    fn uninstall(&self, pipeline: &mut Pipeline<'_>, running: &str);
}

/// Replaces the running handler, and all that serves HTTP/1, with a multiplexer.
fn switch(
    ctx: &mut Context<'_>,
    offer: &Arc<impl Offer>,
    upgraded: Option<Upgraded>,
) -> Result<()> {
    let (name, application) = (ctx.name().to_owned(), offer.clone());
    let mut multiplexer =
        Multiplexer::server(&offer.options(), move |pipeline| application.install(pipeline));
    if let Some(upgraded) = upgraded {
        multiplexer = multiplexer.after(upgraded);
    }
    offer.uninstall(&mut ctx.pipeline(), &name);
    ctx.pipeline().replace(&name, "http2", multiplexer).map(drop)
}
