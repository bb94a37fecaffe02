//! The pool without HTTP. Its limits and its order are tested with HTTP/1.

use std::time::Duration;

use netcore::EventLoopGroup;
use netcore::pool::{ChannelPool, Lease, PoolOptions};
use netcore::testing::EmbeddedChannel;

#[test]
fn an_idle_channel_is_closed_by_the_loops_clock_and_the_released_paths_name_the_same_types() {
    let mut embedded = EmbeddedChannel::new(|_| {});
    let channel = embedded.channel().clone();
    let loops = EventLoopGroup::from(channel.event_loop());
    let options: netcore_http::client::PoolOptions = PoolOptions::new();
    let pool: netcore_http::client::ChannelPool =
        ChannelPool::new(loops, options, move || channel.writable());
    let lease: netcore_http::client::Pending<Lease> = pool.acquire();
    embedded.advance(Duration::from_secs(20));
    lease.wait().unwrap().release();
    embedded.advance(Duration::from_secs(49));
    assert!(embedded.is_open() && pool.idle_channels() == 1);
    embedded.advance(Duration::from_secs(1));
    assert!(!embedded.is_open());
}
