//! The defaults in `docs/limits.md`, each tried just below, at, just above and far above, under a
//! cap on memory.

#![allow(unsafe_code, reason = "the counting allocator")]

mod channels;
mod client;
#[path = "../support/counting.rs"]
mod counting;
mod http1;
mod http2;
mod http3;
#[path = "../quic/pair.rs"]
#[allow(dead_code, reason = "only a part of it is needed here")]
mod pair;
#[path = "../core/probe.rs"]
#[allow(dead_code, reason = "only a part of it is needed here")]
mod probe;
mod quic;
#[path = "../http3/script/mod.rs"]
mod quic_script;
#[path = "../http2/script.rs"]
#[allow(dead_code, reason = "only a part of the script is needed here")]
mod script;
mod services;
mod tasks;
mod web;
mod websocket;

use std::time::Duration;

use netcore::Bytes;
use netcore::testing::EmbeddedChannel;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// `admits` tries one size, and says whether that was taken. It is far above at sixteen times the
/// limit, or at more where that would fit under `memory` anyway.
#[track_caller]
fn check(limit: usize, memory: usize, admits: impl Fn(usize) -> bool) {
    let far = (16 * limit).max((2 * memory).min(2048 * limit));
    for (size, is_within) in [(limit - 1, true), (limit, true), (limit + 1, false), (far, false)] {
        let (admitted, peak) = counting::with_peak(|| admits(size));
        assert_eq!(admitted, is_within, "whether {size} is admitted");
        assert!(peak <= memory, "{size} took {peak} bytes");
    }
}

/// The channel that `open` makes is left alone, and must stand until `seconds` and fall then.
#[track_caller]
fn check_time(
    seconds: u64,
    mut channel: EmbeddedChannel,
    stands: impl Fn(&mut EmbeddedChannel) -> bool,
) {
    const MOMENT: Duration = Duration::from_millis(10);
    channel.advance(Duration::from_secs(seconds) - MOMENT);
    assert!(stands(&mut channel), "it fell early");
    channel.advance(2 * MOMENT);
    assert!(!stands(&mut channel), "it still stands");
    channel.advance(Duration::from_secs(3600));
    assert!(!channel.is_open(), "it is open an hour later");
}

/// `size` letters, which take no memory until something copies them.
fn letters(size: usize) -> impl Iterator<Item = Bytes> {
    static BLOCK: [u8; 16 * KIB] = [b'x'; 16 * KIB];
    (0..size)
        .step_by(BLOCK.len())
        .map(move |sent| Bytes::from_static(&BLOCK[..BLOCK.len().min(size - sent)]))
}

/// Sends `size` letters between two texts, as a peer that does not stop when it is refused.
fn send(channel: &mut EmbeddedChannel, before: impl AsRef<[u8]>, size: usize, after: &str) {
    let ends = [before.as_ref(), after.as_bytes()].map(Bytes::copy_from_slice);
    let [before, after] = ends.map(|end| Some(end).filter(|end| !end.is_empty()));
    before
        .into_iter()
        .chain(letters(size))
        .chain(after)
        .for_each(|piece| channel.write_inbound(piece));
}
