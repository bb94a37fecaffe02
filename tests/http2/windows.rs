//! Windows that grow with the path, on a simulated clock.

use std::collections::VecDeque;
use std::sync::mpsc;
use std::time::Duration;

use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, Channel, Context, Message};
use netcore_http::{Method, Request, RequestHead, Response, StatusCode};
use netcore_http2::{Http2Options, Multiplexer, NewStream};

use crate::script::*;

const MIB: usize = 1 << 20;
const ROUND_TRIP: Duration = Duration::from_millis(100);

/// How long our client and our server take to move 12 MB one way, over a path with no limit but
/// its round trip. The first `near` half trips take no time.
fn transfer(options: &Http2Options, uploads: bool, near: usize) -> Duration {
    const SIZE: usize = 12_000_000;
    let (sender, pieces) = mpsc::channel();
    let count = move |_: &mut Context, message: Message| {
        sender.send(message.downcast_ref::<Bytes>().map_or(0, Bytes::len)).unwrap();
        Ok(())
    };
    let count_request = count.clone();
    let mut server = EmbeddedChannel::with_handler(Multiplexer::server(options, move |stream| {
        stream.add_last("download", |ctx: &mut Context, _: Request| {
            ctx.write(Response::new(StatusCode::OK).with_body(vec![0; SIZE]));
            Ok(())
        });
        stream.add_last("count", count_request.clone());
    }));
    let mut client = EmbeddedChannel::with_handler(Multiplexer::client(options));
    for _ in 0..near {
        server.write_inbound(client.read_outbound_bytes());
        client.write_inbound(server.read_outbound_bytes());
    }
    let body = vec![0; if uploads { SIZE } else { 0 }];
    let stream = NewStream::new(|stream| _ = stream.add_last("count", count));
    client.write_outbound(
        stream.with_request(Request::new(Method::PUT, "http://a/").unwrap().with_body(body)),
    );
    let (start, mut arrived) = (client.now(), 0);
    while arrived < SIZE {
        let (up, down) = (client.read_outbound_bytes(), server.read_outbound_bytes());
        for (end, bytes) in [(&mut server, up), (&mut client, down)] {
            end.advance(ROUND_TRIP / 2);
            bytes.chunks(64 << 10).for_each(|read| end.write_inbound_bytes(read));
            assert!(end.take_error().is_none());
        }
        arrived += pieces.try_iter().sum::<usize>();
        assert!(client.now() - start < Duration::from_secs(30));
    }
    client.now() - start
}

#[test]
fn twelve_megabytes_take_ten_round_trips_at_most_each_way() {
    for uploads in [true, false] {
        let time = transfer(&Http2Options::new(), uploads, 0);
        assert!(time <= 10 * ROUND_TRIP, "{time:?}");
    }
}

#[test]
fn windows_grow_on_a_path_that_has_become_longer() {
    let time = transfer(&Http2Options::new(), true, 3);
    assert!(time <= 19 * ROUND_TRIP, "{time:?}");
}

#[test]
fn a_window_that_was_set_stays_as_it_is() {
    let time = transfer(&Http2Options::new().stream_window(MIB as u32), true, 0);
    assert!(time >= 11 * ROUND_TRIP, "{time:?}");
}

/// A client that sends all that its windows allow, once in each round trip.
struct Greedy {
    peer: Peer,
    channels: mpsc::Receiver<Channel>,
    /// The connection's window first, and then each stream's.
    windows: VecDeque<usize>,
}

impl Greedy {
    fn new() -> Self {
        let (opened, channels) = mpsc::channel();
        let server = Multiplexer::server(&Http2Options::new(), move |stream| {
            stream.add_last("opened", {
                let opened = opened.clone();
                move |ctx: &mut Context, _: RequestHead| Ok(_ = opened.send(ctx.channel().clone()))
            });
            stream.add_last("sink", |_: &mut Context, _: Message| Ok(()));
        });
        let mut peer = Peer::of(|pipeline, _| _ = pipeline.add_last("http2", server));
        peer.channel.write_inbound(PREFACE);
        peer.channel.advance(ROUND_TRIP);
        Self { peer: peer.exchange_settings(&[]), channels, windows: [32 * MIB].into() }
    }

    fn open(&mut self) -> Channel {
        self.peer.request(2 * self.windows.len() as u32 - 1, 0, "POST /", &[]);
        self.windows.push_back(256 << 10);
        self.channels.recv().unwrap()
    }

    /// Returns how much each stream has sent.
    fn round(&mut self) -> Vec<usize> {
        self.peer.channel.advance(ROUND_TRIP);
        for line in self.peer.received() {
            if let Some((stream, increment)) = line.split_once(" WINDOW ") {
                self.windows[stream.parse::<usize>().unwrap().div_ceil(2)] +=
                    increment.parse::<usize>().unwrap();
            }
        }
        let sent = (1..self.windows.len()).map(|nth| {
            let size = self.windows[nth].min(self.windows[0]);
            self.windows[nth] -= size;
            self.windows[0] -= size;
            for piece in vec![0; size].chunks(16 << 10) {
                self.peer.send(DATA, 0, 2 * nth as u32 - 1, piece);
            }
            size
        });
        sent.collect()
    }
}

#[test]
fn grown_windows_share_half_of_the_connections_so_paused_streams_leave_room_for_others() {
    let mut client = Greedy::new();
    let streams = [(); 6].map(|()| client.open());
    (0..6).for_each(|_| drop(client.round()));
    streams.iter().for_each(Channel::pause_reads);
    let held: usize = (0..3).flat_map(|_| client.round()).sum();
    assert!((8 * MIB..=16 * MIB + 6 * (256 << 10)).contains(&held), "{held}");
    client.open();
    assert!((0..3).all(|_| client.round()[6] >= 256 << 10));
}

#[test]
fn a_stream_that_ends_leaves_its_share_to_the_next() {
    let mut client = Greedy::new();
    for nth in 0..4 {
        let stream = client.open();
        let most = (0..7).map(|_| client.round()[nth]).max().unwrap();
        assert!((7 * MIB..=8 * MIB).contains(&most), "{most}");
        stream.abort();
        client.peer.channel.run_pending();
        client.windows[0] += client.peer.credit(0) as usize;
        client.windows[nth + 1] = 0;
    }
}
