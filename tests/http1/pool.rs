//! The pool, and calls through it.

use std::collections::HashSet;
use std::thread;
use std::time::Duration;

use netcore::{Channel, Context, Error, EventLoopGroup};
use netcore_http::client::{Caller, ChannelPool, PoolError, PoolOptions};
use netcore_http::h1::ServerCodec;
use netcore_http::{HttpError, InvalidMessage, Method, Request};

use crate::dialogue::ok;
use crate::servers::{Server, calling};
use support::{PATIENCE, eventually};

fn pool_for(server: &Server, options: PoolOptions) -> ChannelPool {
    let (bootstrap, address) = (calling(&server.loops), server.address);
    ChannelPool::new(&server.loops, options, move || bootstrap.connect(address))
}

fn put(body: &str) -> Request {
    Request::new(Method::PUT, "http://a/").unwrap().with_body(body.to_owned())
}

#[test]
fn many_threads_share_no_more_channels_than_the_limit() {
    let server = Server::echo();
    let pool = pool_for(&server, PoolOptions::new().max_channels(3));
    let call = |text: String| {
        let channel = pool.acquire().wait().unwrap();
        assert_eq!(Caller::call(&channel, put(&text)).wait().unwrap().body(), &text);
        let id = channel.id();
        channel.release();
        id
    };
    let used: HashSet<_> = thread::scope(|scope| {
        let user =
            |n| scope.spawn(move || (0..20).map(|k| call(format!("{n} {k}"))).collect::<Vec<_>>());
        let users: Vec<_> = (0..8).map(user).collect();
        users.into_iter().flat_map(|user| user.join().unwrap()).collect()
    });
    assert!(used.len() <= 3 && pool.idle_channels() == used.len());
}

#[test]
fn a_channel_that_the_server_closed_while_it_was_idle_is_not_lent() {
    let (sender, accepted) = std::sync::mpsc::channel();
    let server = Server::start(move |pipeline| sender.send(pipeline.channel().clone()).unwrap());
    let pool = pool_for(&server, PoolOptions::new().max_channels(1));
    let first = pool.acquire().wait().unwrap();
    let id = first.id();
    first.release();
    assert_eq!(pool.idle_channels(), 1);
    accepted.recv_timeout(PATIENCE).unwrap().close();
    eventually("the close is seen", || pool.idle_channels() == 0);
    let second = pool.acquire().wait().unwrap();
    assert!(second.is_active() && second.id() != id);
}

#[test]
fn waiters_are_bounded_and_served_in_order_and_one_that_gives_up_leaves_its_place() {
    let server = Server::echo();
    let pool = pool_for(&server, PoolOptions::new().max_channels(1).max_waiters(3));
    let held = pool.acquire().wait().unwrap();
    let (gives_up, second, third) = (pool.acquire(), pool.acquire(), pool.acquire());
    let error = pool.acquire().wait().unwrap_err();
    assert!(matches!(error.downcast_ref(), Some(PoolError::Full { limit: 3, .. })));
    drop(gives_up);
    let id = held.id();
    held.release();
    let lease = second.wait().unwrap();
    assert_eq!(lease.id(), id);
    pool.close();
    assert_eq!(third.wait().unwrap_err().downcast_ref(), Some(&PoolError::Closed));
    let closed = lease.close_future();
    lease.release();
    closed.wait_timeout(PATIENCE).unwrap();
}

#[test]
fn a_wait_for_a_channel_has_a_limit() {
    let server = Server::echo();
    let connected = calling(&server.loops).connect(server.address);
    connected.wait().unwrap();
    let options = PoolOptions::new().max_channels(1).acquire_timeout(Duration::from_millis(20));
    let pool = ChannelPool::new(&server.loops, options, move || connected.clone());
    let _held = pool.acquire().wait().unwrap();
    assert!(matches!(pool.acquire().wait(), Err(Error::TimedOut(_))));
}

#[test]
fn a_channel_is_closed_when_it_is_not_released_or_idles_or_loses_its_pool() {
    let server = Server::echo();
    let brief = pool_for(&server, PoolOptions::new().idle_timeout(Duration::from_millis(10)));
    let lasting = || pool_for(&server, PoolOptions::new().idle_timeout(Duration::MAX));
    let kept = lasting();
    for (pool, releases) in [(kept.clone(), false), (brief.clone(), true), (lasting(), true)] {
        let lease = pool.acquire().wait().unwrap();
        let channel = Channel::clone(&lease);
        if releases {
            lease.release()
        } else {
            drop(lease)
        }
        drop(pool);
        channel.close_future().wait_timeout(PATIENCE).unwrap();
    }
}

#[test]
fn a_failed_connect_gives_its_error_and_frees_its_place() {
    let loops = EventLoopGroup::new(1).unwrap();
    let bootstrap = calling(&loops);
    let nobody = move || bootstrap.connect(netcore::Address::local("nobody listens here"));
    let pool = ChannelPool::new(&loops, PoolOptions::new().max_channels(1).max_waiters(0), nobody);
    for _ in 0..3 {
        assert!(matches!(pool.acquire().wait(), Err(Error::Connect { .. })));
    }
}

#[test]
fn overlapping_calls_each_get_their_own_response_or_error() {
    let server = Server::start(|pipeline| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("app", |ctx: &mut Context, request: Request| {
            match request.into_body() {
                body if body == "hang up" => ctx.close(),
                body => ctx.write_and_flush(ok("").with_body(body)),
            }
            Ok(())
        });
    });
    let channel = calling(&server.loops).connect(server.address).wait().unwrap();
    let hostless = Request::new(Method::GET, "/").unwrap();
    let [first, invalid, second, last] = [put("1"), hostless, put("2"), put("hang up")]
        .map(|request| Caller::call(&channel, request));
    assert_eq!(second.wait().unwrap().body(), "2");
    assert_eq!(first.wait().unwrap().body(), "1");
    assert_eq!(invalid.wait().unwrap_err().downcast_ref(), Some(&InvalidMessage::NoHost));
    assert_eq!(last.wait().unwrap_err().downcast_ref(), Some(&HttpError::NoResponse));
    assert!(matches!(Caller::call(&channel, put("")).wait(), Err(Error::Closed)));
}
