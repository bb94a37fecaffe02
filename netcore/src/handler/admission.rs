//! What the handlers that judge incoming connections share.

use std::net::IpAddr;

use crate::{Context, Error, Incoming, Result};

/// Anywhere else such a handler would see no connection, and let everyone in without a word.
pub(super) fn require_listener(ctx: &mut Context<'_>) -> Result<()> {
    if ctx.channel().is_server() {
        return Ok(());
    }
    ctx.abort();
    Err(Error::unsupported("judge connections: add that handler with ServerBootstrap::handler"))
}

/// A listener on IPv6 sees IPv4 clients as `::ffff:a.b.c.d`. This gives their own address.
pub(super) fn peer_ip(connection: &Incoming) -> Option<IpAddr> {
    Some(connection.peer_address()?.socket_addr()?.ip().to_canonical())
}
