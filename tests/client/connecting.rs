//! Overlapping attempts, and resolvers.

use std::future::{pending, ready};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use netcore::resolve::{self, Resolver};
use netcore::{Address, Bootstrap, Channel, ChannelOptions, EventLoopGroup, Result, task};
use parking_lot::RwLock;
use socket2::{Domain, Socket, Type};
use support::{PATIENCE, eventually};

/// A loopback listener whose backlog is full, so that it answers no connect.
pub struct Silent {
    pub address: SocketAddr,
    listener: Socket,
    _filler: TcpStream,
}

fn bound() -> (Socket, SocketAddr) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

/// An address that refuses connections for as long as the socket is kept.
pub fn refusing() -> (Socket, SocketAddr) {
    bound()
}

impl Silent {
    pub fn new() -> Self {
        let (listener, address) = bound();
        listener.listen(0).unwrap();
        Self { address, listener, _filler: TcpStream::connect(address).unwrap() }
    }
}

pub fn fixed(addresses: &[SocketAddr]) -> impl Resolver + use<> {
    let addresses = addresses.to_vec();
    move |_, _| ready(Ok(addresses.clone()))
}

fn connect(resolver: impl Resolver, limit: Duration) -> Result<Channel> {
    let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap());
    bootstrap
        .options(ChannelOptions::new().resolver(resolver))
        .connect_timeout(limit)
        .connect("a.test:1")
        .wait_timeout(PATIENCE)
}

fn listening() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn silent_and_refusing_addresses_do_not_use_up_the_connect_timeout() {
    let (silent, refusing, (_listener, good)) = (Silent::new(), refusing(), listening());
    let channel = connect(fixed(&[silent.address, refusing.1, good]), HOUR).unwrap();
    assert_eq!(channel.peer_address(), Some(Address::Ip(good)));
}

#[test]
fn the_second_address_is_tried_before_the_loops_clock_has_gone_half_a_second() {
    let (silent, (_listener, good)) = (Silent::new(), listening());
    let loops = EventLoopGroup::new(1).unwrap();
    let bootstrap = Bootstrap::new(&loops)
        .options(ChannelOptions::new().resolver(fixed(&[silent.address, good])));
    // Both timers are the loop's, so a busy machine delays them alike. Each sleep is a turn or more.
    let in_time = loops.next().spawn(async move {
        let connecting = bootstrap.connect("a.test:1");
        for _ in 0..9 {
            task::sleep(Duration::from_millis(50)).await;
        }
        connecting.result()
    });
    assert!(matches!(in_time.wait().unwrap(), Some(Ok(()))));
}

#[test]
fn a_slow_first_address_is_still_waited_for_when_the_others_have_failed() {
    let (slow, second, refusing) = (Silent::new(), Silent::new(), refusing());
    let loops = EventLoopGroup::new(1).unwrap();
    let addresses = [slow.address, second.address, refusing.1];
    let bootstrap = Bootstrap::new(&loops)
        .options(ChannelOptions::new().resolver(fixed(&addresses)))
        .connect_timeout(HOUR);
    let connecting = bootstrap.connect("a.test:1");
    loops.next().spawn(async { task::sleep(Duration::from_millis(700)).await }).wait().unwrap();
    // The system sends its SYN again, and now finds room.
    slow.listener.accept().unwrap();
    let channel = connecting.wait_timeout(PATIENCE).unwrap();
    assert_eq!(channel.peer_address(), Some(Address::Ip(slow.address)));
}

#[test]
fn attempts_from_one_fixed_port_take_turns() {
    let (silent, (_listener, good), from) = (Silent::new(), listening(), bound().1);
    let bootstrap = Bootstrap::new(EventLoopGroup::new(1).unwrap())
        .options(ChannelOptions::new().resolver(fixed(&[silent.address, good])))
        .connect_timeout(Duration::from_secs(4))
        .local_address(from);
    let channel = bootstrap.connect("a.test:1").wait().unwrap();
    assert_eq!(channel.local_address(), Some(Address::Ip(from)));
}

#[test]
fn each_way_of_finding_no_peer_is_named() {
    let (silent, refusing, short) = (Silent::new(), refusing(), Duration::from_millis(200));
    let unknown = |_, _| ready(Err(io::Error::new(ErrorKind::NotFound, "no such name")));
    for (result, kind, text) in [
        (connect(fixed(&[silent.address; 2]), short), ErrorKind::TimedOut, "within 200ms"),
        (connect(fixed(&[refusing.1; 2]), HOUR), ErrorKind::ConnectionRefused, "refused"),
        (connect(fixed(&[]), HOUR), ErrorKind::NotFound, "the name has no address"),
        (connect(unknown, HOUR), ErrorKind::NotFound, "no such name"),
        (connect(async |_, _| panic!("boom"), HOUR), ErrorKind::Other, "panicked: boom"),
        (connect(|_, _| pending(), short), ErrorKind::TimedOut, "200ms from the resolver"),
    ] {
        let error = result.unwrap_err();
        assert_eq!(error.io_kind(), Some(kind), "{error}");
        let told = error.to_string();
        assert!(told.starts_with("cannot connect to a.test:1: ") && told.contains(text), "{told}");
    }
}

#[test]
fn a_look_up_that_never_ends_is_dropped() {
    let witness = Arc::new(());
    let watched = Arc::downgrade(&witness);
    let endless = move |_, _| {
        let held = watched.upgrade();
        async move { (pending::<()>().await, held, Ok(vec![])).2 }
    };
    connect(endless, Duration::from_millis(50)).unwrap_err();
    eventually("the look-up is dropped", || Arc::strong_count(&witness) == 1);
}

#[test]
fn names_are_resolved_while_every_blocking_thread_is_taken() {
    let (gate, (started, starts)) = (Arc::new(RwLock::new(())), mpsc::channel());
    let shut = gate.write();
    for _ in 0..256 {
        let (gate, started) = (gate.clone(), started.clone());
        task::blocking(move || (started.send(()), drop(gate.read())));
    }
    assert_eq!(starts.iter().take(256).count(), 256);
    let (_listener, address) = listening();
    let loops = EventLoopGroup::new(1).unwrap();
    Bootstrap::new(&loops).connect(("localhost", address.port())).wait_timeout(PATIENCE).unwrap();
    let found = loops.next().spawn(resolve::system("localhost", 7)).wait().unwrap().unwrap();
    assert!(found.contains(&SocketAddr::from(([127, 0, 0, 1], 7))));
    drop(shut);
}
