//! The WebSocket client that `tests/conformance/run` has Autobahn test: it echoes each case of the
//! fuzzing server at the address that it is given.

use std::sync::mpsc;

use netcore::{Bootstrap, Context, Error, EventLoopGroup, Message, Result};
use netcore_http::h1::ClientCodec;
use netcore_http::websocket::{ClientHandshake, WebSocketOptions};
use netcore_http::{Method, RequestHead};

fn converse(
    client: &Bootstrap,
    address: &str,
    target: &str,
    on_message: impl FnMut(&mut Context<'_>, Message) -> Result<()> + Send + 'static,
) -> Result<()> {
    let request = RequestHead::new(Method::GET, target)?.with_header("host", address)?;
    let options = WebSocketOptions::new().max_message_bytes(64 << 20).deflate(true);
    let connect = client.connect_with(address, move |pipeline| {
        pipeline
            .add_last("http", ClientCodec::new())
            .add_last("websocket", ClientHandshake::new(request, &options))
            .add_last("application", on_message);
    });
    connect.wait()?.close_future().wait().map(drop)
}

fn main() -> Result<()> {
    let address =
        std::env::args().nth(1).ok_or_else(|| Error::other("usage: autobahn_client HOST:PORT"))?;
    let client = Bootstrap::new(EventLoopGroup::new(1)?);
    let (sender, count) = mpsc::channel();
    converse(&client, &address, "/getCaseCount", move |_, message| {
        sender.send(message.downcast::<String>().unwrap_or_default()).map_err(Error::other)
    })?;
    for case in 1..=count.recv().map_err(Error::other)?.parse::<u32>()? {
        converse(
            &client,
            &address,
            &format!("/runCase?case={case}&agent=netcore"),
            |ctx, message| {
                ctx.write_and_flush(message);
                Ok(())
            },
        )?;
    }
    converse(&client, &address, "/updateReports?agent=netcore", |_, _| Ok(()))
}
