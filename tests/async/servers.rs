//! Servers that are bound, awaited and stopped from async code.

use std::future::pending;
use std::sync::Arc;

use netcore::{Bytes, Context, EventLoopGroup, ServerBootstrap};
use netcore_http::web::WebServer;
use support::PATIENCE;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Notify, oneshot};

#[tokio::test]
async fn groups_serve_until_a_future_completes_and_then_close_their_channels() {
    let (boss, workers) = (EventLoopGroup::new(1).unwrap(), EventLoopGroup::new(1).unwrap());
    let server = ServerBootstrap::new(&boss, &workers).child_handler(|pipeline| {
        pipeline.add_last("echo", |ctx: &mut Context, bytes: Bytes| {
            ctx.write_and_flush(bytes);
            Ok(())
        });
    });
    let address = server.bind("127.0.0.1:0").unwrap().local_address().unwrap().to_string();
    let mut client = TcpStream::connect(address).await.unwrap();
    let exchange = async {
        client.write_u8(7).await.unwrap();
        assert_eq!(client.read_u8().await.unwrap(), 7);
    };
    EventLoopGroup::serve_until(&[&boss, &workers], exchange, PATIENCE).await;
    assert!(boss.termination().is_done() && workers.termination().is_done());
    assert_eq!(client.read(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn serving_ends_when_the_groups_are_stopped_from_elsewhere() {
    let group = EventLoopGroup::new(1).unwrap();
    group.shutdown_gracefully(PATIENCE);
    EventLoopGroup::serve_until(&[&group], pending::<()>(), PATIENCE).await;
    assert!(group.termination().is_done());
}

#[tokio::test]
async fn a_web_server_that_a_future_stops_first_answers_the_request_in_flight() {
    let (began, go_on) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
    let gates = (began.clone(), go_on.clone());
    let site = WebServer::new().get("/", async move |_| {
        gates.0.notify_one();
        gates.1.notified().await;
        "late"
    });
    let server = site.bind("127.0.0.1:0").unwrap();
    let mut client = TcpStream::connect(server.local_address().to_string()).await.unwrap();
    let (stop, stopped) = oneshot::channel::<()>();
    let serving = tokio::spawn(server.clone().serve_until(stopped));
    client.write_all(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n").await.unwrap();
    began.notified().await;
    drop(stop);
    while !server.workers().is_shutting_down() {
        tokio::task::yield_now().await;
    }
    assert!(!serving.is_finished());
    go_on.notify_one();
    let mut answer = String::new();
    client.read_to_string(&mut answer).await.unwrap();
    assert!(answer.ends_with("late"), "{answer}");
    drop(client);
    serving.await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn awaiting_a_web_server_ends_when_one_of_its_own_loops_stops_it() {
    let server = WebServer::new().bind("127.0.0.1:0").unwrap();
    let (other, listener) = (server.clone(), server.listener().clone());
    server.workers().next().execute(move || drop(other.stop(PATIENCE))).unwrap();
    server.await.unwrap();
    assert!(!listener.is_open());
}
