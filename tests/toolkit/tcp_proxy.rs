//! The `tcp_proxy` example.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, Type};

use support::{Example, PATIENCE};

/// A proxy, and the client's and the server's end of one connection through it.
fn proxied() -> (Example, TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = Example::start("tcp_proxy", &["--to", &listener.local_addr().unwrap().to_string()]);
    let (client, (server, _)) = (proxy.connect(), listener.accept().unwrap());
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    (proxy, client, server)
}

fn block(number: u32) -> Vec<u8> {
    number.to_be_bytes().repeat(1 << 18)
}

/// Sends 96 MiB and its end to a reader that rests after each megabyte.
fn pass_slowly(from: &mut TcpStream, to: &mut TcpStream) {
    const BLOCKS: u32 = 96;
    thread::scope(|scope| {
        scope.spawn(|| {
            (0..BLOCKS).for_each(|number| from.write_all(&block(number)).unwrap());
            from.shutdown(Shutdown::Write).unwrap();
        });
        let mut received = block(0);
        for number in 0..BLOCKS {
            thread::sleep(Duration::from_millis(10));
            to.read_exact(&mut received).unwrap();
            assert!(received == block(number), "block {number} differs");
        }
        assert_eq!(to.read(&mut received).unwrap(), 0);
    });
}

#[test]
fn a_slow_reader_gets_everything_in_little_memory_and_either_side_may_finish_first() {
    for client_first in [true, false] {
        let (proxy, client, server) = proxied();
        let (mut first, mut second) =
            if client_first { (client, server) } else { (server, client) };
        pass_slowly(&mut first, &mut second);
        pass_slowly(&mut second, &mut first);
        assert!(proxy.process.peak_resident_kib().is_none_or(|peak| peak < 32 << 10));
    }
}

#[test]
fn a_reset_is_passed_on_as_a_reset() {
    let (_proxy, mut client, mut server) = proxied();
    server.write_all(b"x").unwrap();
    client.read_exact(&mut [0]).unwrap();
    SockRef::from(&server).set_linger(Some(Duration::ZERO)).unwrap();
    drop(server);
    assert_eq!(client.read(&mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn a_reset_in_the_middle_of_transfers_both_ways_is_never_passed_on_as_an_end() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = Example::start("tcp_proxy", &["--to", &listener.local_addr().unwrap().to_string()]);
    let descriptors = || {
        std::fs::read_dir(format!("/proc/{}/fd", proxy.process.child.id()))
            .map(Iterator::count)
            .ok()
    };
    let at_rest = descriptors();
    for _ in 0..20 {
        let (mut client, (mut server, _)) = (proxy.connect(), listener.accept().unwrap());
        server.set_read_timeout(Some(PATIENCE)).unwrap();
        client.write_all(&block(0)[..100_000]).unwrap();
        server.read_exact(&mut block(0)[..100_000]).unwrap();
        let mut download = server.try_clone().unwrap();
        let sender = thread::spawn(move || {
            loop {
                if let Err(error) = download.write_all(&block(1)) {
                    return error.kind();
                }
            }
        });
        (0..4).for_each(|_| client.read_exact(&mut block(0)).unwrap());
        SockRef::from(&client).set_linger(Some(Duration::ZERO)).unwrap();
        drop(client);
        // Had the end of input come first, this would be `BrokenPipe`.
        assert_eq!(sender.join().unwrap(), ErrorKind::ConnectionReset);
    }
    support::eventually("sockets and pipes are closed", || descriptors() == at_rest);
}

#[test]
fn a_client_is_dropped_when_the_server_refuses_and_the_proxy_goes_on() {
    let not_listening = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    not_listening.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let to = not_listening.local_addr().unwrap().as_socket().unwrap().to_string();
    let proxy = Example::start("tcp_proxy", &["--to", &to]);
    for _ in 0..2 {
        let outcome = TcpStream::connect(proxy.address).and_then(|mut client| {
            client.set_read_timeout(Some(PATIENCE))?;
            client.read(&mut [0])
        });
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::ConnectionReset);
    }
}

#[test]
fn all_that_came_before_a_reset_reaches_a_slow_reader_and_then_the_reset() {
    let (_proxy, mut client, mut server) = proxied();
    server.write_all(&block(1)).unwrap();
    // A reset drops what the server's own system has not sent yet.
    support::eventually("the proxy's system has it all", || queued(&server) == 0);
    SockRef::from(&server).set_linger(Some(Duration::ZERO)).unwrap();
    drop(server);
    thread::sleep(Duration::from_millis(100));
    let mut received = Vec::new();
    assert_eq!(client.read_to_end(&mut received).unwrap_err().kind(), ErrorKind::ConnectionReset);
    assert!(received == block(1), "{} bytes came", received.len());
}

/// How many bytes of `stream` its peer has not acknowledged.
fn queued(stream: &TcpStream) -> u64 {
    let [own, peer] = [stream.local_addr(), stream.peer_addr()].map(|end| end.unwrap().port());
    let ends = format!("0100007F:{own:04X} 0100007F:{peer:04X} ");
    let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
    let row = table.split_once(&ends).map(|(_, rest)| &rest[3..11]);
    row.map_or(u64::MAX, |count| u64::from_str_radix(count, 16).unwrap())
}

#[test]
fn a_shutdown_lets_a_transfer_finish_and_then_closes_what_is_idle() {
    let (mut proxy, mut client, mut server) = proxied();
    let sender = thread::spawn(move || {
        (0..24).try_for_each(|number| server.write_all(&block(number))).map(|()| server)
    });
    client.read_exact(&mut block(0)).unwrap();
    proxy.process.signal("TERM");
    assert_eq!(client.read_to_end(&mut Vec::new()).unwrap(), 23 << 20);
    sender.join().unwrap().unwrap();
    assert!(proxy.process.exit_status().success());
}
