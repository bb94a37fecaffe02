//! What a request and an idle connection cost in memory, which no machine's load can change.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::Write;

use netcore::Context;
use netcore_http::h1::ServerCodec;
use netcore_http::{HttpAggregator, Request};

use crate::dialogue::{GET, ok, post};
use crate::servers::{Server, read_until};

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    static LIVE_BYTES: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged, and counting allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        LIVE_BYTES.set(LIVE_BYTES.get() + layout.size() as isize);
        // SAFETY: the caller's promises are those that this call needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE_BYTES.set(LIVE_BYTES.get() - layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn hello() -> Server {
    Server::start(|pipeline| {
        pipeline
            .add_last("http", ServerCodec::new())
            .add_last("whole", HttpAggregator::new(1 << 20))
            .add_last("app", |ctx: &mut Context, _: Request| {
                ctx.write_and_flush(ok("Hello!").with_header("content-type", "text/plain")?);
                Ok(())
            });
    })
}

/// The allocations so far and the bytes in use, on the server's one thread.
fn counts(server: &Server) -> (usize, isize) {
    server.loops.next().spawn(async { (ALLOCATIONS.get(), LIVE_BYTES.get()) }).wait().unwrap()
}

fn allocations_for_each_write(request: &str, pipelined: usize) -> usize {
    let (server, batch) = (hello(), request.repeat(pipelined));
    let mut client = server.send("");
    let mut exchange = || {
        client.write_all(batch.as_bytes()).unwrap();
        (0..pipelined).for_each(|_| drop(read_until(&mut client, "Hello!")));
    };
    exchange();
    let (before, _) = counts(&server);
    (0..100).for_each(|_| exchange());
    // Rounding down leaves out what counting costs, and the date of each second.
    (counts(&server).0 - before) / 100
}

#[test]
fn a_read_takes_one_allocation_and_a_request_one_for_each_of_its_two_messages() {
    assert_eq!(allocations_for_each_write(GET, 1), 1 + 2);
    assert_eq!(allocations_for_each_write(GET, 16), 1 + 16 * 2);
}

#[test]
fn headers_take_no_allocation() {
    let request = format!("GET / HTTP/1.1\r\nHost: a\r\n{}\r\n", "Name: value\r\n".repeat(50));
    assert_eq!(allocations_for_each_write(&request, 1), 1 + 2);
}

#[test]
fn an_idle_connection_holds_no_buffer() {
    // Below the size at which a read takes the loop's own block with it.
    let (server, request) = (hello(), post(20_000) + &"x".repeat(20_000));
    let served = || {
        let mut client = server.send(&request);
        read_until(&mut client, "Hello!");
        client
    };
    let _first: Vec<_> = (0..64).map(|_| served()).collect();
    let (_, before) = counts(&server);
    let _second: Vec<_> = (0..64).map(|_| served()).collect();
    let each = (counts(&server).1 - before) / 64;
    assert!(each < 1024, "{each} bytes");
}
