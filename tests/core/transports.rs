//! One suite over every stream transport.

use std::io::Write;
use std::sync::mpsc;

use netcore::codec::{LineDecoder, StringCodec};
use netcore::quic::{QuicBootstrap, QuicConnection, QuicServerBootstrap, StreamKind};
use netcore::tls::TlsSession;
use netcore::{
    Address, Bootstrap, Bytes, Channel, ChannelOptions, Context, Error, EventLoopGroup, FileRegion,
    Pipeline, ServerBootstrap,
};

use crate::probe::{Echo, Reports, Seen, pattern, reporter};
use support::authority::Authority;
use support::{PATIENCE, eventually};

#[derive(Clone, Copy)]
enum Transport {
    Tcp,
    Unix,
    Local,
    Tls,
    /// One stream of a connection.
    Quic,
}

/// A client and its server's channel, each on a loop of its own.
struct Pair {
    client: Channel,
    server: Channel,
    /// What the client receives.
    reports: Reports,
}

impl Transport {
    fn pair(
        self,
        options: ChannelOptions,
        build: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Pair {
        if let Self::Quic = self {
            return quic_pair(options, build);
        }
        let folder = tempfile::tempdir().unwrap();
        let address = match self {
            Self::Unix => Address::unix(folder.path().join("socket")),
            Self::Local => Address::local(&folder.path().to_string_lossy()),
            _ => "127.0.0.1:0".parse().unwrap(),
        };
        let authority = matches!(self, Self::Tls).then(Authority::new);
        let (server_tls, client_tls) = authority.map(|own| (own.server(), own.client())).unzip();
        let group = EventLoopGroup::new(2).unwrap();
        let (sender, accepted) = mpsc::channel();
        let listener = ServerBootstrap::new(&group, &group.loops()[0])
            .child_options(options)
            .child_handler(move |pipeline| {
                if let Some(tls) = &server_tls {
                    pipeline.add_last("tls", tls.handler());
                }
                build(pipeline);
                sender.send(pipeline.channel().clone()).unwrap();
            })
            .bind(address)
            .unwrap();
        let (reporter, reports) = reporter();
        let connect = Bootstrap::new(&group.loops()[1]).connect_with(
            listener.local_address().unwrap(),
            move |pipeline| {
                if let Some(tls) = client_tls {
                    pipeline.add_last("tls", tls.handler("localhost"));
                }
                pipeline.add_last("report", reporter());
            },
        );
        let client = connect.wait_timeout(PATIENCE).unwrap();
        let server = accepted.recv_timeout(PATIENCE).unwrap();
        if matches!(self, Self::Tls) {
            let is_secure = |end: &Channel| end.attribute::<TlsSession>().is_some();
            eventually("the handshake is done", || is_secure(&client) && is_secure(&server));
        }
        listener.close();
        Pair { client, server, reports }
    }

    fn echo(self) -> Pair {
        self.pair(ChannelOptions::new(), |pipeline| {
            pipeline.add_last("echo", Echo);
        })
    }

    /// Also returns what the server receives.
    fn reporting(self, options: ChannelOptions) -> (Pair, Reports) {
        let (reporter, reports) = reporter();
        let pair = self.pair(options, move |pipeline| {
            pipeline.add_last("report", reporter());
        });
        (pair, reports)
    }
}

/// A stream exists for its peer only once something is sent on it or on a later one.
fn quic_pair(
    options: ChannelOptions,
    build: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
) -> Pair {
    let (authority, group) = (Authority::new(), EventLoopGroup::new(2).unwrap());
    let (sender, accepted) = mpsc::channel();
    let listener = QuicServerBootstrap::new(&group.loops()[0], &authority.server())
        .child_options(options)
        .stream_handler(move |pipeline, stream| {
            if stream.id() == 0 {
                build(pipeline);
                sender.send(pipeline.channel().clone()).unwrap();
            }
        })
        .bind("127.0.0.1:0")
        .unwrap();
    let bootstrap = QuicBootstrap::new(&group.loops()[1], &authority.client());
    let connect = bootstrap.server_name("localhost").connect(listener.local_address().unwrap());
    let connection = QuicConnection::of(&connect.wait_timeout(PATIENCE).unwrap()).unwrap();
    let (reporter, reports) = reporter();
    let client = connection.open_stream(StreamKind::Bidirectional, move |pipeline, _| {
        pipeline.add_last("report", reporter());
    });
    connection.open_stream(StreamKind::Bidirectional, |_, _| {}).channel().close();
    let server = accepted.recv_timeout(PATIENCE).unwrap();
    listener.close();
    Pair { client: client.wait_timeout(PATIENCE).unwrap(), server, reports }
}

macro_rules! on_every_transport {
    ($(fn $name:ident($transport:ident) $body:block)*) => {$(
        mod $name {
            use super::*;

            fn check($transport: Transport) $body

            #[test]
            fn over_tcp() { check(Transport::Tcp) }
            #[test]
            fn over_unix() { check(Transport::Unix) }
            #[test]
            fn over_local() { check(Transport::Local) }
            #[test]
            fn over_tls() { check(Transport::Tls) }
            #[test]
            fn over_quic() { check(Transport::Quic) }
        }
    )*};
}

on_every_transport! {
    fn writes_of_every_size_come_back_whole_and_in_order(transport) {
        let pair = transport.echo();
        let all = Bytes::from(pattern(6 << 20));
        let mut rest = all.clone();
        for size in [0, 1, 17, 2047, 2048, 70_000, 1 << 20].into_iter().cycle() {
            pair.client.write_and_flush(rest.split_to(rest.len().min(size)));
            if rest.is_empty() {
                break;
            }
        }
        assert!(pair.reports.bytes(all.len()) == all);
    }

    fn a_codec_pipeline_answers_each_line(transport) {
        let pair = transport.pair(ChannelOptions::new(), |pipeline| {
            pipeline.add_last("lines", LineDecoder::new(64)).add_last("text", StringCodec::new());
            pipeline.add_last("shout", |ctx: &mut Context, line: String| {
                ctx.write_and_flush(line.to_uppercase());
                Ok(())
            });
        });
        pair.client.write(&b"a\nb\nlast"[..]);
        pair.client.shutdown_output();
        assert_eq!(pair.reports.bytes_until_event().0, b"ABLAST");
    }

    fn close_sends_what_was_written_first(transport) {
        let pair = transport.echo();
        pair.server.write(pattern(4 << 20));
        pair.server.close().wait_timeout(PATIENCE).unwrap();
        let (bytes, end) = pair.reports.bytes_until_event();
        assert!(bytes == pattern(4 << 20) && matches!(end, Seen::InputClosed), "{} bytes, then {end:?}", bytes.len());
        assert!(matches!(pair.reports.next(), Seen::Inactive));
    }

    fn abort_does_not(transport) {
        let pair = transport.echo();
        pair.client.pause_reads();
        pair.client.with_pipeline(|_| Ok(())).wait().unwrap();
        let write = pair.server.send(vec![0u8; 32 << 20]);
        pair.server.abort().wait_timeout(PATIENCE).unwrap();
        assert!(matches!(write.wait_timeout(PATIENCE), Err(Error::Closed)));
        pair.client.resume_reads();
        assert!(pair.reports.bytes_until_event().0.len() < 32 << 20);
        pair.client.close_future().wait_timeout(PATIENCE).unwrap();
    }

    fn a_half_closed_channel_still_writes_and_closes_when_both_ways_have_ended(transport) {
        let (pair, received) = transport.reporting(ChannelOptions::new().half_closure(true));
        pair.client.write(&b"question"[..]);
        pair.client.shutdown_output().wait_timeout(PATIENCE).unwrap();
        assert!(pair.client.send(&b"late"[..]).wait_timeout(PATIENCE).is_err());
        assert!(matches!(received.bytes_until_event(), (bytes, Seen::InputClosed) if bytes == b"question"));
        pair.server.write(&b"answer"[..]);
        pair.server.shutdown_output();
        assert_eq!(pair.reports.bytes_until_event().0, b"answer");
        pair.server.close_future().wait_timeout(PATIENCE).unwrap();
    }

    fn a_paused_reader_holds_back_the_writer_and_loses_nothing(transport) {
        let (pair, received) = transport.reporting(ChannelOptions::new().auto_read(false));
        let write = pair.client.send(pattern(24 << 20));
        eventually("the writer is held back", || !pair.client.is_writable());
        let writable = pair.client.writable();
        assert!(received.is_quiet() && !write.is_done());
        pair.server.resume_reads();
        assert!(received.bytes(24 << 20) == pattern(24 << 20));
        write.wait_timeout(PATIENCE).unwrap();
        writable.wait_timeout(PATIENCE).unwrap();
    }

    fn each_manual_read_brings_one_line(transport) {
        let (reporter, received) = reporter();
        let pair = transport.pair(ChannelOptions::new().auto_read(false), move |pipeline| {
            pipeline.add_last("lines", LineDecoder::new(1 << 20)).add_last("report", reporter());
        });
        pair.client.write_and_flush(format!("one\n{}\nthree\n", "x".repeat(300_000)).into_bytes());
        for length in [3, 300_000, 5] {
            pair.server.with_pipeline(|_| Ok(())).wait().unwrap();
            assert!(received.is_quiet());
            pair.server.read();
            assert!(matches!(received.next(), Seen::Bytes(line) if line.len() == length));
        }
    }

    fn a_file_region_keeps_its_place_between_other_writes(transport) {
        let (content, mut file) = (pattern(3 << 20), tempfile::tempfile().unwrap());
        file.write_all(&content).unwrap();
        let pair = transport.echo();
        pair.server.write(&b"head"[..]);
        pair.server.write(FileRegion::new(file, 5, (3 << 20) - 10));
        pair.server.send(&b"tail"[..]).then_close();
        assert!(pair.reports.bytes_until_event().0 == [b"head", &content[5..(3 << 20) - 5], b"tail"].concat());
    }

    fn disconnect_closes_a_stream(transport) {
        let pair = transport.echo();
        pair.client.disconnect().wait_timeout(PATIENCE).unwrap();
        pair.server.close_future().wait_timeout(PATIENCE).unwrap();
    }
}
