//! The handlers whose work shows only on a real socket.

use std::io::{self, Read, Seek};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use netcore::handler::{
    ChunkedInput, ChunkedWriter, ConnectionCap, Idle, IdleState, IpFilter, Logger, WriteTimeout,
};
use netcore::testing::EmbeddedChannel;
use netcore::{
    Bytes, Context, EventLoopGroup, Handler, Message, Pipeline, Result, ServerBootstrap,
};

use support::{PATIENCE, connect, eventually};

fn serve(
    group: &EventLoopGroup,
    parent: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    child: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
) -> SocketAddr {
    let server = ServerBootstrap::new(group, group).handler(parent).child_handler(child);
    server.bind("127.0.0.1:0").unwrap().local_address().unwrap().socket_addr().unwrap()
}

fn greet(pipeline: &mut Pipeline<'_>) {
    pipeline.channel().write_and_flush(&b"+"[..]);
}

fn admitted(address: SocketAddr) -> Option<TcpStream> {
    let mut stream = connect(address);
    (stream.read(&mut [0]).unwrap() == 1).then_some(stream)
}

#[test]
fn the_cap_refuses_connections_beyond_it_until_one_closes() {
    let group = EventLoopGroup::new(1).unwrap();
    for cap in [ConnectionCap::new(2), ConnectionCap::new(100).per_address(2)] {
        let shared = cap.clone();
        let address =
            serve(&group, move |parent| _ = parent.add_last("cap", shared.clone()), greet);
        let [first, second, third] = [(); 3].map(|()| admitted(address));
        assert!(first.is_some() && second.is_some() && third.is_none());
        drop(first);
        eventually("the place is free", || cap.open_connections() == 1);
        let [fourth, fifth] = [(); 2].map(|()| admitted(address));
        assert!(fourth.is_some() && fifth.is_none());
    }
}

#[test]
fn the_filter_lets_in_only_the_addresses_that_it_allows() {
    let group = EventLoopGroup::new(1).unwrap();
    for (network, is_allowed) in [("127.0.0.0/8", true), ("127.0.0.2", false)] {
        let filter = IpFilter::deny_by_default().allow(network).unwrap();
        let address = serve(&group, move |parent| _ = parent.add_last("ip", filter.clone()), greet);
        assert_eq!(admitted(address).is_some(), is_allowed);
    }
}

/// Tells the test how much was still queued when the channel fell idle.
struct ReportIdle(mpsc::Sender<usize>);

impl Handler for ReportIdle {
    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        if event.is::<Idle>() {
            let _ = self.0.send(ctx.channel().queued_bytes());
            ctx.abort();
        }
        Ok(())
    }
}

#[test]
fn one_write_of_64_mb_to_a_slow_steady_reader_is_neither_idle_nor_timed_out() {
    const PERIOD: Duration = Duration::from_secs(3);
    const MEGABYTES: usize = 64;
    let (group, (report, idle)) = (EventLoopGroup::new(1).unwrap(), mpsc::channel());
    let child = move |pipeline: &mut Pipeline<'_>| {
        pipeline.add_last("stalled", WriteTimeout::new(PERIOD));
        pipeline.add_last("idle", IdleState::new().writer(PERIOD).both(PERIOD));
        pipeline.add_last("report", ReportIdle(report.clone()));
        pipeline.channel().write_and_flush(vec![0u8; MEGABYTES << 20]);
    };
    let (mut stream, mut megabyte) = (connect(serve(&group, |_| {}, child)), vec![0; 1 << 20]);
    for _ in 0..MEGABYTES {
        thread::sleep(2 * PERIOD / MEGABYTES as u32);
        stream.read_exact(&mut megabyte).unwrap();
    }
    assert_eq!(idle.recv_timeout(PATIENCE), Ok(0), "it falls idle once all is sent");
}

#[test]
fn an_endless_reader_stops_when_the_peer_vanishes() {
    let (group, (report, outcome)) = (EventLoopGroup::new(1).unwrap(), mpsc::channel());
    let child = move |pipeline: &mut Pipeline<'_>| {
        let channel = pipeline.add_last("chunks", ChunkedWriter::new()).channel();
        let report = report.clone();
        let sent = channel.send(ChunkedInput::from_reader(io::repeat(7)));
        sent.on_complete(move |_, result| report.send(result).unwrap());
    };
    let mut start = vec![0; 8 << 20];
    connect(serve(&group, |_| {}, child)).read_exact(&mut start).unwrap();
    assert!(start == vec![7; 8 << 20]);
    assert!(outcome.recv_timeout(PATIENCE).unwrap().unwrap_err().is_disconnect());
}

#[test]
fn the_logger_tells_what_passes_at_its_level_and_changes_nothing() {
    let file = Arc::new(tempfile::tempfile().unwrap());
    let subscriber = tracing_subscriber::fmt().with_writer(file.clone()).finish();
    tracing::subscriber::with_default(subscriber, || {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("shown", Logger::info()).add_last("hidden", Logger::debug());
        });
        channel.write_inbound_bytes("hi\n");
        channel.write_outbound("ho");
        assert_eq!(channel.read_inbound::<Bytes>().unwrap(), "hi\n");
        assert_eq!(channel.read_outbound::<String>().unwrap(), "ho");
        channel.close();
    });
    (&*file).rewind().unwrap();
    let log = io::read_to_string(&*file).unwrap();
    let mut rest = &log[..];
    for expected in
        [" active", " read 3 B", "68 69 0a", "|hi.|", " write 2 B", " close", " inactive"]
    {
        rest = rest.split_once(expected).unwrap_or_else(|| panic!("no {expected:?} in {log}")).1;
    }
    assert!(!log.contains("hidden"));
}
