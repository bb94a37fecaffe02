//! What the fuzz targets share: how an input is read, and the two checks beyond "no panic".

#[path = "../../support/counting.rs"]
mod counting;
mod transcript;
pub mod web;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

pub use counting::counts;
use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, ChannelOptions, Message, Pipeline};
pub use transcript::{Transcript, describe_part};

/// A flood takes long, so one case in this many is one.
const CASES_FOR_EACH_FLOOD: u64 = 128;
const FLOOD_PIECE: usize = 2048;

/// One input: a byte of choices for the target, a byte that says how to send, and what is sent.
pub struct Case<'a> {
    pub choices: u8,
    manner: u8,
    hash: u64,
    pub bytes: &'a [u8],
}

impl<'a> Case<'a> {
    pub fn new(input: &'a [u8]) -> Option<Self> {
        let (&[choices, manner], bytes) = input.split_first_chunk()?;
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(input);
        Some(Self { choices, manner, hash, bytes })
    }

    pub fn chooses(&self, bit: u8) -> bool {
        self.choices >> bit & 1 == 1
    }

    pub fn is_flood(&self) -> bool {
        (self.hash / 2).is_multiple_of(CASES_FOR_EACH_FLOOD)
    }

    pub fn pieces(&self) -> impl Iterator<Item = &'a [u8]> {
        let (mut rest, mut state) = (self.bytes, u32::from(self.manner));
        let longest = 1 << (self.manner % 8);
        std::iter::from_fn(move || {
            state = state.wrapping_mul(1_103_515_245).wrapping_add(12_345);
            let length = 1 + (state >> 16) as usize % longest;
            rest.split_off(..length.min(rest.len())).filter(|piece| !piece.is_empty())
        })
    }

    /// Sends the bytes in pieces to a channel that `open` makes, and then hangs up.
    pub fn run_split(&self, open: impl Fn(&Transcript) -> EmbeddedChannel) -> Transcript {
        run(open, self.pieces())
    }

    /// Insists that the transcript is the same whether the bytes come whole or in pieces.
    pub fn check_splitting(&self, open: impl Fn(&Transcript) -> EmbeddedChannel) {
        assert_eq!(run(&open, [self.bytes]), self.run_split(&open), "whole (left), split (right)");
    }

    /// Sends the bytes, and then three times `most` of their end over and over, perhaps without
    /// reading the answers. Insists that the channel never keeps more than `most` bytes.
    pub fn check_memory(&self, most: isize, open: impl Fn(&Transcript) -> EmbeddedChannel) {
        let end = &self.bytes[self.bytes.len().saturating_sub(usize::from(self.manner) + 1)..];
        let piece = Bytes::from(end.repeat(FLOOD_PIECE.div_ceil(end.len().max(1))));
        let mut channel = open(&Transcript::unkept());
        channel.set_peer_reading(self.hash.is_multiple_of(2));
        let before = counts().live_bytes;
        channel.write_inbound_bytes(self.bytes);
        for _ in 0..3 * most / FLOOD_PIECE as isize {
            // Clones share one allocation, so what waits while reads are held hardly counts.
            channel.write_inbound(piece.clone());
            discard_output(&mut channel);
            let kept = counts().live_bytes - before;
            assert!(kept <= most, "the channel keeps {kept} bytes");
        }
        channel.advance(Duration::from_secs(3600));
    }

    /// One of the two checks, as the case asks.
    pub fn check(&self, most: isize, open: impl Fn(&Transcript) -> EmbeddedChannel) {
        if self.is_flood() { self.check_memory(most, open) } else { self.check_splitting(open) }
    }
}

/// A channel whose limits are small enough for a flood to reach.
pub fn channel(initializer: impl FnOnce(&mut Pipeline<'_>)) -> EmbeddedChannel {
    let options = ChannelOptions::new().watermarks(512, 1024).max_queued_bytes(16 << 10);
    EmbeddedChannel::with_options(options, initializer)
}

fn run<'a>(
    open: impl Fn(&Transcript) -> EmbeddedChannel,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> Transcript {
    let transcript = Transcript::kept();
    let mut channel = open(&transcript);
    pieces.into_iter().for_each(|piece| channel.write_inbound_bytes(piece));
    channel.close_input();
    channel.advance(Duration::from_secs(3600));
    assert!(!channel.is_open(), "the channel outlives its peer by an hour");
    transcript
}

fn discard_output(channel: &mut EmbeddedChannel) {
    while channel.read_outbound::<Message>().is_some() {}
    while channel.read_inbound::<Message>().is_some() {}
    while channel.take_user_event::<Message>().is_some() {}
    while channel.take_error().is_some() {}
}
