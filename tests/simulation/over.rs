//! The transports that the scenarios run on.

use std::time::Duration;

use netcore::quic::{QuicBootstrap, QuicConnection, QuicServerBootstrap, StreamKind};
use netcore::testing::{Link, Simulation};
use netcore::{
    Bootstrap, Channel, ChannelFuture, EventLoopGroup, Pipeline, Result, ServerBootstrap,
};

use crate::scenario::tls;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Over {
    Tcp,
    /// Each channel is the one stream of its connection.
    Quic,
}

impl Over {
    pub const ALL: [Self; 2] = [Self::Tcp, Self::Quic];

    /// QUIC mends loss, repetition and reordering by itself, so even its good links have them.
    pub fn set_links(self, sim: &Simulation) {
        if self == Self::Quic {
            let latency = Duration::from_millis(1)..=Duration::from_millis(4);
            sim.set_links(Link::new().latency(latency).loss(0.03).duplication(0.03));
        }
    }

    /// How many sockets a listener with so many workers has.
    pub fn sockets(self, workers: usize) -> usize {
        if self == Self::Quic { workers } else { 1 }
    }

    pub fn bind(
        self,
        group: &EventLoopGroup,
        port: u16,
        build: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Result<Channel> {
        let address = ("0.0.0.0", port);
        match self {
            Self::Tcp => ServerBootstrap::new(group, group).child_handler(build).bind(address),
            Self::Quic => QuicServerBootstrap::new(group, &tls().0)
                .stream_handler(move |pipeline, _| build(pipeline))
                .bind(address),
        }
    }

    /// Connects to the host `server`. QUIC first waits for its handshake, which may fail.
    pub fn connect(
        self,
        loops: &EventLoopGroup,
        port: u16,
        build: impl FnOnce(&mut Pipeline<'_>) + Send + 'static,
    ) -> Result<ChannelFuture> {
        if self == Self::Tcp {
            return Ok(Bootstrap::new(loops).connect_with(("server", port), build));
        }
        let channel = QuicBootstrap::new(loops, &tls().1).connect(("server", port)).wait()?;
        let connection = QuicConnection::of(&channel).unwrap();
        let stream =
            connection.open_stream(StreamKind::Bidirectional, |pipeline, _| build(pipeline));
        stream.channel().close_future().on_complete(move |_, _| drop(channel.close()));
        Ok(stream)
    }
}
