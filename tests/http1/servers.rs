//! Servers on loopback for the tests over sockets, and a bare client for them.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use netcore::{
    Bootstrap, Channel, Context, EventLoopGroup, Handler, Message, Pipeline, Result,
    ServerBootstrap,
};
use netcore_http::client::Caller;
use netcore_http::compression::{Compressor, Decompressor};
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::{HttpAggregator, Part, Response, ResponseHead, StatusCode};

/// Streams each request's body and trailers back, and reads only as fast as the client does.
pub struct Echo;

impl Handler for Echo {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let head = || ResponseHead::new(StatusCode::OK).with_header("content-type", "text/plain");
        match Part::try_from(message).unwrap() {
            Part::Request(whole) => {
                ctx.write_and_flush(Response::from(head()?).with_body(whole.into_body()));
            }
            Part::RequestHead(_) => ctx.write_and_flush(head()?),
            body => ctx.write_and_flush(Message::from(body)),
        }
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.is_writable() {
            ctx.release_reads()
        } else {
            ctx.hold_reads()
        }
        Ok(())
    }
}

pub struct Server {
    pub loops: EventLoopGroup,
    pub address: SocketAddr,
    _listener: Channel,
}

impl Server {
    pub fn start(build: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static) -> Self {
        let loops = EventLoopGroup::new(1).unwrap();
        let bootstrap = ServerBootstrap::new(&loops, &loops).child_handler(build);
        let listener = bootstrap.bind("127.0.0.1:0").unwrap();
        let address = listener.local_address().unwrap().socket_addr().unwrap();
        Self { loops, address, _listener: listener }
    }

    /// An [`Echo`] behind both compression handlers.
    pub fn echo() -> Self {
        Self::start(|pipeline| {
            pipeline
                .add_last("http", ServerCodec::new())
                .add_last("compress", Compressor::new())
                .add_last("decompress", Decompressor::new(1 << 30))
                .add_last("echo", Echo);
        })
    }

    pub fn url(&self) -> String {
        format!("http://{}/", self.address)
    }

    /// Connects, and sends `request`.
    pub fn send(&self, request: &str) -> TcpStream {
        let mut stream = support::connect(self.address);
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }
}

pub fn read_until(stream: &mut TcpStream, end: &str) -> String {
    let mut text = Vec::new();
    while !text.ends_with(end.as_bytes()) {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        text.push(byte[0]);
    }
    String::from_utf8(text).unwrap()
}

/// Opens channels that take [`Caller::call`].
pub fn calling(loops: &EventLoopGroup) -> Bootstrap {
    Bootstrap::new(loops).handler(|pipeline| {
        pipeline
            .add_last("http", ClientCodec::new())
            .add_last("decompress", Decompressor::new(1 << 30))
            .add_last("whole", HttpAggregator::new(1 << 30))
            .add_last("calls", Caller::new());
    })
}
