//! The core: queues, decoders, handlers and TLS.

use std::sync::{Arc, RwLock};

use netcore::codec::{
    Decoder, DelimiterDecoder, JsonDecoder, LengthFieldDecoder, LineDecoder, ProxyDecoder,
    Varint32Decoder,
};
use netcore::handler::{
    ChunkedInput, ChunkedWriter, Detection, ProtocolDetector, RateLimit, TrafficShaper,
};
use netcore::task::BlockingPool;
use netcore::testing::EmbeddedChannel;
use netcore::tls::TrustRoots;
use netcore::{Bytes, BytesMut, Error, Message};

use crate::{KIB, MIB, check, check_time, letters, send};
use support::authority::Authority;

fn unread() -> EmbeddedChannel {
    let mut channel = EmbeddedChannel::new(|_| {});
    channel.set_peer_reading(false);
    channel
}

#[test]
fn a_channel_is_writable_below_64_kib_and_takes_writes_below_64_mib() {
    let queue = |size| {
        let mut channel = unread();
        letters(size).for_each(|piece| drop(channel.write_outbound(piece)));
        channel
    };
    check(64 * KIB - 1, 64 * KIB, |size| queue(size).channel().is_writable());
    check(64 * MIB - 1, 2 * MIB, |size| {
        let refusal = queue(size).write_outbound(&b"more"[..]).result();
        !matches!(refusal, Some(Err(Error::QueueFull { .. })))
    });
}

#[test]
fn writes_that_wait_in_a_handler_have_the_channels_cap() {
    let authority = Authority::new();
    let holders: [&dyn Fn() -> EmbeddedChannel; 3] = [
        &|| EmbeddedChannel::with_handler(authority.server().handler()),
        &|| EmbeddedChannel::with_handler(TrafficShaper::new().writes(RateLimit::per_second(1))),
        &|| {
            let mut channel = EmbeddedChannel::with_handler(ChunkedWriter::new());
            channel.set_peer_reading(false);
            channel.write_outbound(ChunkedInput::from_chunks(letters(usize::MAX)));
            channel
        },
    ];
    for holder in holders {
        // In mebibytes, since what each has already taken or sent differs.
        check(64, 2 * MIB, |size| {
            let mut channel = holder();
            letters(size.min(256) * MIB - MIB / 2)
                .for_each(|piece| drop(channel.write_outbound(piece)));
            channel.write_outbound(&b"more"[..]).result().is_none()
        });
    }
}

#[test]
fn a_close_waits_30_seconds_for_the_peer() {
    let mut channel = unread();
    channel.write_outbound(&b"unsent"[..]);
    channel.close();
    check_time(30, channel, EmbeddedChannel::is_open);
}

#[test]
fn a_decoder_may_leave_16_mib_undecoded() {
    struct Undecided;
    impl Decoder for Undecided {
        type Item = ();
        fn decode(&mut self, _: &mut BytesMut) -> netcore::Result<Option<()>> {
            Ok(None)
        }
    }
    check(16 * MIB, 33 * MIB, |size| {
        let mut channel = EmbeddedChannel::with_handler(Undecided);
        send(&mut channel, "", size, "");
        channel.take_error().is_none()
    });
}

#[test]
fn each_frame_decoder_holds_to_the_limit_that_it_is_given() {
    const LIMIT: usize = 100_000;
    fn frames<D: Decoder + 'static>(
        make: fn() -> D,
        ends: fn(usize) -> (Vec<u8>, usize, &'static str),
    ) {
        check(LIMIT, 4 * LIMIT, |size| {
            let (mut channel, (before, size, after)) =
                (EmbeddedChannel::with_handler(make()), ends(size));
            send(&mut channel, before, size, after);
            channel.read_inbound::<Message>().is_some()
        });
    }
    frames(|| LineDecoder::new(LIMIT), |size| (vec![], size, "\r\n"));
    frames(|| DelimiterDecoder::new(LIMIT, "END"), |size| (vec![], size, "END"));
    frames(|| JsonDecoder::<String>::new(LIMIT), |size| (vec![b'"'], size - 2, "\""));
    frames(
        || LengthFieldDecoder::new(LIMIT, 8),
        |size| ((size as u64).to_be_bytes().into(), size, ""),
    );
    frames(
        || Varint32Decoder::new(LIMIT),
        |size| (vec![size as u8 | 0x80, (size >> 7) as u8 | 0x80, (size >> 14) as u8], size, ""),
    );
}

#[test]
fn a_blocking_pool_takes_as_many_jobs_as_it_runs_and_queues() {
    check(2 + 100, MIB, |count| {
        let (pool, gate) = (BlockingPool::new(2, 100), Arc::new(RwLock::new(())));
        let closed = gate.write();
        let mut jobs =
            (0..count).map(|_| gate.clone()).map(|gate| pool.run(move || drop(gate.read())));
        let last = jobs.by_ref().fold(None, |_, job| Some(job)).unwrap();
        drop(closed);
        !matches!(last.wait(), Err(Error::PoolFull { .. }))
    });
}

#[test]
fn a_proxy_header_has_107_bytes_or_4_kib_and_10_seconds() {
    let proxy = || EmbeddedChannel::with_handler(ProxyDecoder::new());
    let passes = |before: &[u8], size: usize, after: &str| {
        let mut channel = proxy();
        send(&mut channel, before, size - before.len() - after.len(), after);
        channel.is_open()
    };
    check(107, 64 * KIB, |size| passes(b"PROXY UNKNOWN ", size, "\r\n"));
    check(4 * KIB, 64 * KIB, |size| {
        let length = u16::try_from(size - 16).unwrap_or(u16::MAX).to_be_bytes();
        passes(&[&b"\r\n\r\n\0\r\nQUIT\n\x20\0"[..], &length].concat(), size, "")
    });
    check_time(10, proxy(), EmbeddedChannel::is_open);
}

#[test]
fn a_protocol_is_detected_within_256_bytes_and_10_seconds() {
    let detector = || {
        let shouts = |start: &[u8]| {
            if start.contains(&b'!') { Detection::Match } else { Detection::NeedMore }
        };
        EmbeddedChannel::with_handler(ProtocolDetector::new().when(shouts, |_| {}))
    };
    check(256, 64 * KIB, |size| {
        let mut channel = detector();
        send(&mut channel, "", size - 1, "!");
        channel.read_inbound::<Bytes>().is_some()
    });
    check_time(10, detector(), EmbeddedChannel::is_open);
}

#[test]
fn a_tls_handshake_has_10_seconds_and_cannot_grow_without_end() {
    let authority = Authority::new();
    for handler in [authority.server().handler(), authority.client().handler("localhost")] {
        check_time(10, EmbeddedChannel::with_handler(handler), EmbeddedChannel::is_open);
    }
    // One hello of 64 KiB, in records of one byte: six times as much on the wire.
    let mut channel = EmbeddedChannel::with_handler(authority.server().handler());
    let record = |byte: u8| [22, 3, 1, 0, 1, byte];
    channel.write_inbound_bytes([1, 0, 0xff, 0xf0].map(record).concat());
    let ((), peak) = crate::counting::with_peak(|| {
        (0..32).for_each(|_| channel.write_inbound(record(0).repeat(2000)));
    });
    assert!(!channel.is_open() && peak < MIB, "{peak} bytes");
}

#[test]
fn a_pem_file_has_16_mib() {
    let authority = Authority::new();
    check(16 * MIB, 100 * MIB, |size| {
        let file = std::fs::File::options().write(true).open(&authority.file).unwrap();
        file.set_len(size as u64).unwrap();
        TrustRoots::from_pem_file(&authority.file).is_ok()
    });
}
