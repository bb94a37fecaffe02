//! Reading, writing and ending an established connection.

use std::io::Write;
use std::time::Duration;

use netcore::testing::EmbeddedChannel;
use netcore::tls::TlsError;
use netcore::{Bytes, ChannelOptions, Context, Error, FileRegion};

use crate::pair::{Pair, failure, plaintext, session};
use support::authority::Authority;

pub fn pattern(length: usize) -> Vec<u8> {
    let period: Vec<u8> = (0..251).collect();
    let mut bytes = period.repeat(length / period.len() + 1);
    bytes.truncate(length);
    bytes
}

fn region(content: &[u8], length: usize) -> FileRegion {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(content).unwrap();
    FileRegion::new(file, 0, length as u64)
}

fn with_server_options(options: ChannelOptions) -> Pair {
    let ca = Authority::new();
    let server = EmbeddedChannel::with_options(options, |pipeline| {
        pipeline.add_last("tls", ca.server().handler());
    });
    Pair { client: EmbeddedChannel::with_handler(ca.client().handler("localhost")), server }
}

#[test]
fn the_writes_of_one_batch_share_a_record_and_each_future_completes() {
    let mut pair = Pair::established();
    let sent: Vec<_> = (0..100u8).map(|byte| pair.client.channel().send(vec![byte; 16])).collect();
    let wire = pair.client.read_outbound_bytes();
    assert_eq!(wire.len(), 5 + 1600 + 1 + 16, "a header, the data, its type and a tag");
    assert!(sent.iter().all(|future| matches!(future.result(), Some(Ok(())))));
    pair.server.write_inbound(wire);
    assert_eq!(
        plaintext(&mut pair.server),
        (0..100).flat_map(|byte| [byte; 16]).collect::<Vec<_>>()
    );
}

#[test]
fn writes_of_every_size_and_files_arrive_in_order() {
    let (mut pair, mut expected) = (Pair::established(), Vec::new());
    for length in [0, 1, 16_383, 2, 16_384, 16_385, 9, 131_072, 300_000, 5] {
        let bytes = pattern(length);
        pair.server.channel().write(bytes.clone());
        pair.server.channel().write(region(&bytes, length));
        pair.server.channel().write(bytes.clone());
        expected.extend(bytes.repeat(3));
    }
    pair.server.channel().flush();
    pair.exchange();
    assert!(plaintext(&mut pair.client) == expected);
    assert_eq!(pair.server.channel().queued_bytes(), 0);
}

#[test]
fn a_file_is_read_only_as_fast_as_the_peer_takes_it_and_a_close_waits_for_it() {
    let (mut pair, content) = (Pair::established(), pattern(4 << 20));
    pair.server.set_peer_reading(false);
    let sent = pair.server.write_outbound(region(&content, content.len()));
    pair.server.close();
    assert!(pair.server.channel().queued_bytes() < 256 << 10);
    assert!(!sent.is_done() && !pair.server.channel().is_writable());
    pair.server.set_peer_reading(true);
    pair.exchange();
    assert!(plaintext(&mut pair.client) == content);
    assert!(sent.result().unwrap().is_ok() && !pair.server.is_open());
}

#[test]
fn a_close_does_not_wait_for_ever_for_a_file() {
    let mut pair = with_server_options(ChannelOptions::new().close_timeout(Duration::from_secs(3)));
    pair.exchange();
    pair.server.set_peer_reading(false);
    let sent = pair.server.write_outbound(region(&pattern(1 << 20), 1 << 20));
    pair.server.close();
    pair.server.advance(Duration::from_secs(3));
    assert!(matches!(sent.result(), Some(Err(Error::CloseTimeout { .. }))));
    assert!(!pair.server.is_open());
}

#[test]
fn a_file_that_is_too_short_fails_its_write_and_the_stream_does_not_end_cleanly() {
    let mut pair = Pair::established();
    assert!(pair.server.write_outbound(region(b"short", 100)).result().unwrap().is_err());
    assert!(!pair.server.is_open());
    pair.exchange();
    pair.client.close_input();
    assert_eq!(failure(&mut pair.client), TlsError::Truncated);
}

#[test]
fn plaintext_that_waits_for_the_handshake_counts_toward_writability_and_the_cap() {
    let mut pair = with_server_options(ChannelOptions::new().max_queued_bytes(100_000));
    let sent = pair.server.write_outbound(pattern(100_000));
    assert!(!pair.server.channel().is_writable());
    let refused = pair.server.write_outbound(pattern(1));
    assert!(matches!(refused.result(), Some(Err(Error::QueueFull { .. }))));
    pair.exchange();
    assert!(sent.result().unwrap().is_ok() && pair.server.channel().is_writable());
    assert_eq!(plaintext(&mut pair.client).len(), 100_000);
}

#[test]
fn a_close_during_the_handshake_sends_what_was_written_first() {
    let ca = Authority::new();
    let mut pair = Pair::new(&ca.client(), "localhost", &ca.server());
    pair.client.channel().write(&b"bye"[..]);
    pair.client.close();
    pair.exchange();
    assert_eq!(plaintext(&mut pair.server), b"bye");
    assert!(!pair.client.is_open() && !pair.server.is_open());
    assert!(pair.server.take_error().is_none());
}

#[test]
fn after_a_shutdown_of_output_the_other_direction_goes_on() {
    let mut pair = with_server_options(ChannelOptions::new().half_closure(true));
    pair.client.channel().write(&b"question"[..]);
    let shut = pair.client.channel().shutdown_output();
    pair.exchange();
    pair.server.close_input();
    assert!(shut.result().unwrap().is_ok() && pair.client.is_output_shut_down());
    let late = pair.client.write_outbound(&b"late"[..]);
    assert!(matches!(late.result(), Some(Err(Error::OutputShutDown))));
    assert_eq!(plaintext(&mut pair.server), b"question");

    pair.server.write_outbound(&b"answer"[..]);
    pair.server.close();
    pair.exchange();
    assert_eq!(plaintext(&mut pair.client), b"answer");
    assert!(!pair.client.is_open());
    assert!(pair.client.take_error().is_none() && pair.server.take_error().is_none());
}

#[test]
fn an_end_without_close_notify_is_a_disconnect_after_the_data_unless_it_is_allowed() {
    for required in [true, false] {
        let ca = Authority::new();
        let mut pair =
            Pair::new(&ca.client(), "localhost", &ca.server().require_close_notify(required));
        pair.client.write_outbound(&b"part"[..]);
        pair.exchange();
        pair.server.close_input();
        assert_eq!(plaintext(&mut pair.server), b"part");
        let error = pair.server.take_error().filter(Error::is_disconnect);
        let truncated = error.as_ref().and_then(Error::downcast_ref);
        assert_eq!(truncated, required.then_some(&TlsError::Truncated));
        assert!(!pair.server.is_open());
    }
}

#[test]
fn a_damaged_record_ends_the_connection_after_the_good_ones() {
    let mut pair = Pair::established();
    pair.client.write_outbound(&b"good"[..]);
    pair.client.write_outbound(&b"bad"[..]);
    let mut wire = pair.client.read_outbound_bytes().to_vec();
    *wire.last_mut().unwrap() ^= 1;
    pair.server.write_inbound(wire);
    assert_eq!(plaintext(&mut pair.server), b"good");
    assert!(matches!(failure(&mut pair.server), TlsError::Protocol(_)));
    pair.exchange();
    assert_eq!(failure(&mut pair.client), TlsError::Alert("BadRecordMac".into()));
}

#[test]
fn with_manual_reads_half_a_record_asks_for_more() {
    let mut pair = with_server_options(ChannelOptions::new().auto_read(false));
    pair.client.write_outbound(&b"first"[..]);
    pair.exchange();
    assert_eq!(session(&pair.server).version(), "TLSv1.3", "the handshake reads for itself");
    assert_eq!(plaintext(&mut pair.server), b"");
    pair.server.channel().read();
    assert_eq!(plaintext(&mut pair.server), b"first");

    pair.client.write_outbound(&b"second"[..]);
    let record = pair.client.read_outbound_bytes();
    pair.server.channel().read();
    pair.server.write_inbound(record.slice(..10));
    pair.server.write_inbound(record.slice(10..));
    pair.client.write_outbound(&b"third"[..]);
    pair.exchange();
    assert_eq!(plaintext(&mut pair.server), b"second");
    pair.server.channel().resume_reads();
    assert_eq!(plaintext(&mut pair.server), b"third");
}

#[test]
fn a_reply_to_the_last_message_goes_out_before_the_close() {
    let mut pair = Pair::established();
    pair.server.with_pipeline(|pipeline| {
        pipeline.add_last("echo", |ctx: &mut Context, bytes: Bytes| {
            ctx.write(bytes);
            Ok(())
        });
    });
    pair.client.channel().write(&b"last"[..]);
    pair.client.channel().shutdown_output();
    assert_eq!(plaintext(&mut pair.exchanged().client), b"last");
}

#[test]
fn a_message_that_is_not_bytes_never_leaves_in_the_clear() {
    let mut pair = Pair::established();
    let sent = pair.client.write_outbound("text");
    assert!(matches!(sent.result(), Some(Err(Error::Unencoded { .. }))));
    assert!(pair.client.read_outbound_bytes().is_empty());
}
