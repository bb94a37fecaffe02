//! Both sides against an independent implementation, over real sockets.

use std::net::TcpListener;
use std::sync::mpsc;

use netcore::{Bootstrap, Bytes, Context, Error, EventLoopGroup};
use netcore_http::h1::ClientCodec;
use netcore_http::websocket::{ClientHandshake, WebSocketOptions};
use netcore_http::{Method, RequestHead};
use tungstenite::Message;
use tungstenite::protocol::frame::coding::CloseCode;

use support::{Example, PATIENCE};

#[test]
fn tungstenite_is_echoed_and_hears_of_a_shutdown() {
    let mut server = Example::start("ws_echo", &[]);
    let (mut socket, _) =
        tungstenite::client(format!("ws://{}/any/path", server.address), server.connect()).unwrap();
    for message in
        [Message::text("héllo"), Message::binary(vec![]), Message::binary(vec![7; 3 << 20])]
    {
        socket.send(message.clone()).unwrap();
        assert!(socket.read().unwrap() == message);
    }
    socket.send(Message::Ping("ping".into())).unwrap();
    assert_eq!(socket.read().unwrap(), Message::Pong("ping".into()));

    server.process.signal("TERM");
    assert!(
        matches!(socket.read().unwrap(), Message::Close(Some(close)) if close.code == CloseCode::Away)
    );
    assert!(matches!(socket.read(), Err(tungstenite::Error::ConnectionClosed)));
    assert!(server.process.exit_status().success());
}

#[test]
fn our_client_talks_to_a_tungstenite_server() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (sender, received) = mpsc::channel();
    let connect = Bootstrap::new(EventLoopGroup::new(1).unwrap()).connect_with(
        listener.local_addr().unwrap(),
        |pipeline| {
            let request = RequestHead::new(Method::GET, "/")
                .unwrap()
                .with_header("host", "localhost")
                .unwrap();
            pipeline
                .add_last("http", ClientCodec::new())
                .add_last(
                    "websocket",
                    ClientHandshake::new(request, &WebSocketOptions::new().deflate(true)),
                )
                .add_last("collect", move |_: &mut Context, data: Bytes| {
                    sender.send(data).map_err(Error::other)
                });
        },
    );
    let channel = connect.channel();
    channel.write_and_flush(vec![5u8; 100_000]);
    let mut socket = tungstenite::accept(listener.accept().unwrap().0).unwrap();
    let message = socket.read().unwrap();
    socket.send(message).unwrap();
    assert!(received.recv_timeout(PATIENCE).unwrap() == vec![5u8; 100_000]);

    channel.close();
    assert!(
        matches!(socket.read().unwrap(), Message::Close(Some(close)) if close.code == CloseCode::Normal)
    );
    let _ = socket.flush();
    drop(socket);
    channel.close_future().wait_timeout(PATIENCE).unwrap();
}
