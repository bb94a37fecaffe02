//! Conversations over real transports, from inside the loop and from outside it.

use std::future::pending;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc;

use futures_util::{FutureExt, SinkExt, StreamExt, stream};
use netcore::codec::LineDecoder;
use netcore::conversation::{self, Conversation, Duplex, Peer};
use netcore::{
    Address, Bootstrap, Bytes, Datagram, Error, EventLoopGroup, Pipeline, ServerBootstrap,
};
use support::authority::Authority;
use support::{PATIENCE, eventually};

use crate::conversations::echo;
use crate::fixtures::add_lines;

fn lines(group: &EventLoopGroup) -> Bootstrap {
    Bootstrap::new(group).handler(|pipeline| {
        add_lines(pipeline);
    })
}

fn serve(
    group: &EventLoopGroup,
    address: Address,
    last: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
) -> Address {
    let server = ServerBootstrap::new(group, group);
    let server = server.child_handler(move |pipeline| last(add_lines(pipeline)));
    server.bind(address).unwrap().local_address().unwrap()
}

fn any_port() -> Address {
    std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()
}

fn add_echo(pipeline: &mut Pipeline<'_>) {
    pipeline.add_last("echo", Conversation::new(echo));
}

/// A client that is connected to a plain socket.
async fn facing_socket<Out: Send + 'static>(
    group: &EventLoopGroup,
) -> (Duplex<String, Out>, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let duplex = Duplex::connect(&lines(group), listener.local_addr().unwrap()).await.unwrap();
    (duplex, listener.accept().unwrap().0)
}

#[test]
fn two_conversations_talk_over_tcp_a_unix_socket_and_in_process() {
    let (group, folder) = (EventLoopGroup::new(2).unwrap(), tempfile::tempdir().unwrap());
    for address in [any_port(), Address::unix(folder.path().join("s")), Address::local("talk")] {
        let address = serve(&group, address, add_echo);
        let sum =
            conversation::connect(&lines(&group), address, async |peer: &mut Peer<String>| {
                let write = async {
                    for number in 0..20_000 {
                        peer.send(number.to_string()).await?;
                    }
                    peer.with_context(|ctx| ctx.shutdown_output())
                };
                let read = async {
                    let mut count = 0;
                    while let Some(line) = peer.next().await? {
                        assert_eq!(line, count.to_string());
                        count += 1;
                    }
                    Ok(count)
                };
                Ok(futures_util::future::try_join(write, read).await?.1)
            });
        assert_eq!(sum.wait().unwrap(), 20_000);
    }
}

#[tokio::test]
async fn a_conversation_and_a_duplex_exchange_datagrams() {
    let group = EventLoopGroup::new(1).unwrap();
    let reflect = async |peer: &mut Peer<Datagram>| loop {
        peer.send(peer.require().await?).await?;
    };
    let server = Bootstrap::new(&group).handler(move |pipeline| {
        pipeline.add_last("reflect", Conversation::new(reflect));
    });
    let address = server.bind_udp("127.0.0.1:0").await.unwrap().local_address().unwrap();
    let (give, made) = mpsc::channel();
    let client = Bootstrap::new(&group).handler(move |pipeline| {
        give.send(Duplex::<Datagram, Bytes>::attach(pipeline)).unwrap();
    });
    client.connect_udp(address).await.unwrap();
    let mut duplex = made.recv().unwrap();
    duplex.send("ping".into()).await.unwrap();
    assert_eq!(duplex.next().await.unwrap().unwrap().data(), "ping");
    duplex.close().await.unwrap();
}

#[test]
fn a_clients_result_says_why_it_did_not_finish() {
    let group = EventLoopGroup::new(1).unwrap();
    let (client, address) = (lines(&group), serve(&group, any_port(), add_echo));
    let never = async |_: &mut Peer<String>| pending::<netcore::Result<()>>().await;
    let refused = conversation::connect(&client, Address::local("nobody"), never).wait();
    assert!(matches!(refused, Err(Error::Connect { .. })), "{refused:?}");
    let cancelled = conversation::connect(&client, address.clone(), never);
    cancelled.cancel();
    assert!(matches!(cancelled.wait(), Err(Error::Cancelled)));
    let panicked =
        conversation::connect::<String, ()>(&client, address.clone(), async |_| panic!());
    assert!(matches!(panicked.wait(), Err(Error::Panicked(_))));
    let failed = conversation::connect(&client, address, async |peer: &mut Peer<String>| {
        peer.send("x").await?;
        Ok(peer.require().await?.parse::<u8>()?)
    });
    assert_eq!(failed.wait().unwrap_err().to_string(), "invalid digit found in string");
}

#[tokio::test]
async fn a_duplex_starts_tls_with_a_conversation() {
    let (group, authority) = (EventLoopGroup::new(1).unwrap(), Authority::new());
    let (tls, client) = (authority.server(), authority.client());
    let address = serve(&group, any_port(), move |pipeline| {
        let tls = tls.handler();
        let upgrade = async move |peer: &mut Peer<String>| {
            peer.require().await?;
            peer.send("go ahead").await?;
            peer.with_context(|ctx| {
                tls.start_tls(&mut ctx.pipeline(), "lines", LineDecoder::new(16))
            })??;
            echo(peer).await
        };
        pipeline.add_last("app", Conversation::new(upgrade));
    });
    let mut duplex = Duplex::<String, &str>::connect(&lines(&group), address).await.unwrap();
    duplex.send("starttls").await.unwrap();
    assert_eq!(duplex.next().await.unwrap().unwrap(), "go ahead");
    let start = duplex.channel().with_pipeline(move |pipeline| {
        client.handler("localhost").start_tls(pipeline, "lines", LineDecoder::new(16))
    });
    start.await.unwrap();
    // This waits for the handshake while nothing asks for a message.
    duplex.send("secret").await.unwrap();
    duplex.close().await.unwrap();
    assert!(duplex.channel().has_tls());
    assert_eq!(duplex.map(Result::unwrap).collect::<Vec<_>>().await, ["secret"]);
}

#[tokio::test]
async fn a_duplex_decodes_nothing_ahead_unless_it_is_told_to() {
    let group = EventLoopGroup::new(1).unwrap();
    let (mut duplex, mut socket) = facing_socket::<String>(&group).await;
    socket.write_all(b"a\nb\nc\nd\ne\n").unwrap();
    assert_eq!(duplex.next().await.unwrap().unwrap(), "a");
    duplex.set_read_ahead(2);
    duplex.channel().with_pipeline(|_| Ok(())).await.unwrap();
    duplex.set_read_ahead(0);
    duplex.channel().with_pipeline(|all| all.remove("lines").map(drop)).await.unwrap();
    let rest: Vec<_> = duplex.take(3).map(Result::unwrap).collect().await;
    assert_eq!(rest, ["b", "c", "d\ne\n"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_halves_of_a_duplex_stream_both_ways_from_different_tasks() {
    let group = EventLoopGroup::new(1).unwrap();
    let address = serve(&group, any_port(), add_echo);
    let mut duplex = Duplex::<String>::connect(&lines(&group), address).await.unwrap();
    duplex.set_read_ahead(32);
    let (sink, source) = duplex.split();
    let numbers = || (0..20_000).map(|number| number.to_string());
    let writer = tokio::spawn(stream::iter(numbers().map(Ok)).forward(sink));
    let echoed: Vec<_> = source.map(Result::unwrap).collect().await;
    assert!(numbers().eq(echoed));
    writer.await.unwrap().unwrap();
}

#[tokio::test]
async fn the_sink_is_not_ready_while_the_peer_does_not_read_and_fails_when_it_has_gone() {
    let group = EventLoopGroup::new(1).unwrap();
    let (mut duplex, socket) = facing_socket::<Bytes>(&group).await;
    let block = Bytes::from(vec![0; 32 << 20]);
    duplex.feed(block.clone()).await.unwrap();
    assert!(duplex.feed(block).now_or_never().is_none());
    eventually("the peer has unread bytes", || socket.peek(&mut [0]).is_ok());
    drop(socket);
    assert!(duplex.flush().await.unwrap_err().is_disconnect());
    assert!(duplex.next().await.unwrap().unwrap_err().is_disconnect());
    assert!(duplex.next().await.is_none());
}

#[tokio::test]
async fn dropping_a_duplex_sends_what_was_written_and_closes() {
    let group = EventLoopGroup::new(1).unwrap();
    let (mut duplex, mut socket) = facing_socket(&group).await;
    duplex.feed("last").await.unwrap();
    drop(duplex);
    let mut all = String::new();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.read_to_string(&mut all).unwrap();
    assert_eq!(all, "last\n");
}
