//! A WebSocket route as one async function.

use std::net::TcpStream;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use http::Version;
use netcore_http::web::{Error, Trace, WebServer, WebSocketMessage, WebSocketRoute};
use support::{PATIENCE, connect, eventually};
use tungstenite::{Message, WebSocket};

use crate::client::Site;
use crate::logs::Log;
use crate::mounts::{PIECE, settled};

fn open(route: WebSocketRoute) -> (Site, WebSocket<TcpStream>) {
    let site = Site::start(Version::HTTP_11, WebServer::new().websocket("/:room", route));
    let (socket, _) = tungstenite::client("ws://a/lobby", connect(site.address)).unwrap();
    (site, socket)
}

#[track_caller]
fn close_code(socket: &mut WebSocket<TcpStream>) -> u16 {
    match socket.read().unwrap() {
        Message::Close(Some(frame)) => frame.code.into(),
        other => panic!("expected a close, and got {other:?}"),
    }
}

fn echo() -> WebSocketRoute {
    WebSocketRoute::new().conversation(async |peer, request| {
        peer.send("hello").await?;
        peer.send(request.param::<String>("room")?).await?;
        while let Some(message) = peer.next().await? {
            tokio::time::sleep(Duration::from_millis(1)).await;
            match &message {
                WebSocketMessage::Text(text) if text == "quit" => break,
                WebSocketMessage::Text(text) if text == "fail" => {
                    Err(Error::other("out of words"))?
                }
                _ => peer.send(message).await?,
            }
        }
        Ok(())
    })
}

fn greeted(route: WebSocketRoute) -> (Site, WebSocket<TcpStream>) {
    let (site, mut socket) = open(route);
    assert_eq!([(); 2].map(|()| socket.read().unwrap()), ["hello".into(), "lobby".into()]);
    (site, socket)
}

#[test]
fn messages_are_answered_in_order_broadcasts_arrive_and_returning_closes() {
    let route = echo();
    let sockets = route.sockets();
    let (_site, mut socket) = greeted(route);
    sockets.broadcast_to(["lobby"], "news");
    assert_eq!(socket.read().unwrap(), "news".into());
    let messages = [Message::text("one"), Message::binary(vec![2]), Message::text("three")];
    messages.iter().cloned().chain(["quit".into()]).for_each(|next| socket.write(next).unwrap());
    socket.flush().unwrap();
    assert_eq!([(); 3].map(|()| socket.read().unwrap()), messages);
    assert_eq!(close_code(&mut socket), 1000);
}

#[test]
fn an_error_is_logged_and_closes_with_1011_and_a_shutdown_with_1001() {
    let (log, (_site, mut socket)) = (Log::start(), greeted(echo()));
    socket.send("fail".into()).unwrap();
    assert_eq!(close_code(&mut socket), 1011);
    log.line_with(&["a WebSocket conversation failed", "out of words"]);
    let (site, mut socket) = greeted(echo());
    let _stopping = site.server.as_ref().unwrap().stop(PATIENCE);
    assert_eq!(close_code(&mut socket), 1001);
}

#[test]
fn a_panic_is_logged_and_closes_with_1011() {
    let log = Log::start();
    let (_site, mut socket) = open(WebSocketRoute::new().conversation(async |peer, _| {
        peer.next().await?;
        panic!("lost for words")
    }));
    socket.send("speak".into()).unwrap();
    assert_eq!(close_code(&mut socket), 1011);
    log.line_with(&["a WebSocket conversation failed", "lost for words"]);
}

#[test]
fn the_function_runs_in_the_span_of_its_request() {
    let log = Log::start();
    let route = WebSocketRoute::new().conversation(async |peer, _| {
        peer.next().await?;
        tracing::info!("from the conversation");
        Ok(())
    });
    let web = WebServer::new().wrap(Trace::new()).websocket("/traced", route);
    let site = Site::start(Version::HTTP_11, web);
    let (mut socket, _) = tungstenite::client("ws://a/traced", connect(site.address)).unwrap();
    socket.send("speak".into()).unwrap();
    let line = log.line_with(&["from the conversation"]);
    assert!(line.contains("path=\"/traced\""), "{line}");
}

#[test]
fn the_function_and_on_close_both_hear_that_the_client_has_closed() {
    let (sender, heard) = mpsc::channel();
    let closed = sender.clone();
    let route = WebSocketRoute::new()
        .on_close(move |_, _| closed.send("on_close").unwrap())
        .conversation(async move |peer, _| {
            assert_eq!(peer.next().await?, None);
            Ok(sender.send("the end")?)
        });
    let sockets = route.sockets();
    let (_site, mut socket) = open(route);
    socket.close(None).unwrap();
    assert_eq!([(); 2].map(|()| heard.recv_timeout(PATIENCE).unwrap()), ["on_close", "the end"]);
    assert!(sockets.group().is_empty());
}

#[test]
fn sending_waits_for_a_slow_client_and_ends_when_it_has_gone() {
    let sent = Arc::<AtomicUsize>::default();
    let own = Arc::downgrade(&sent);
    let route = WebSocketRoute::new().conversation(async move |peer, _| {
        let sent = own.upgrade().unwrap();
        loop {
            peer.send(bytes::Bytes::from_static(&PIECE)).await?;
            sent.fetch_add(1, Ordering::Relaxed);
        }
    });
    let (_site, mut socket) = open(route);
    let before = settled(&sent);
    assert!(before < 1024);
    (0..2 * before).for_each(|_| assert_eq!(socket.read().unwrap().len(), PIECE.len()));
    drop(socket);
    eventually("the function ends", || Arc::strong_count(&sent) == 1);
}
