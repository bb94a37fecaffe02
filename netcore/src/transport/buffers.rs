//! The memory that a loop lends to its channels, so that an idle channel holds none.

use std::io;
use std::mem::{self, MaybeUninit};

use bytes::{Bytes, BytesMut};
use socket2::Socket;

use super::batch::Slots;
use super::outbound::Outbound;
use super::spliced::Pipes;
use super::{Received, system};
use crate::error::Result;

/// Enough that a read of 64 KiB is seen to be short.
const BLOCK: usize = 80 << 10;
/// From this size on, handing the buffer over is cheaper than copying out of it.
const HAND_OVER: usize = 8 << 10;
/// How much memory idle outbound queues may keep for the next writer.
const POOL_BYTES: usize = 2 << 20;

#[derive(Default)]
pub(crate) struct Buffers {
    block: Vec<u8>,
    slots: Slots,
    pipes: Pipes,
    scratch: BytesMut,
    /// Each with the memory of itself and all before it.
    pool: Vec<(Box<Outbound>, usize)>,
}

impl Buffers {
    #[inline]
    fn space(&mut self) -> &mut [MaybeUninit<u8>] {
        self.block.clear();
        self.block.reserve_exact(BLOCK);
        self.block.spare_capacity_mut()
    }

    /// Reads once. The flag says that the socket had no more.
    #[inline]
    #[allow(unsafe_code)]
    pub(super) fn read(&mut self, socket: &Socket) -> io::Result<(Received, bool)> {
        let length = system::receive(socket, self.space())?;
        // SAFETY: recv(2) has initialized `length` bytes at the start of the empty block.
        unsafe { self.block.set_len(length) };
        let received =
            if (1..HAND_OVER).contains(&length) { Received::InBlock } else { self.take_block() };
        Ok((received, length < BLOCK))
    }

    /// What was read, in an allocation of at most twice its size, so keeping it pins no block.
    #[inline(never)]
    fn take_block(&mut self) -> Received {
        Received::of_stream(match self.block.len() {
            0 => Bytes::new(),
            // A block that stays whole is the very one that the allocator gives us next.
            length if length > BLOCK / 2 => mem::take(&mut self.block).into(),
            _ => mem::take(&mut self.block).into_boxed_slice().into(),
        })
    }

    /// How many bytes the last read of a stream has given.
    pub(super) fn size_of(&self, received: &Received) -> usize {
        match received {
            Received::Message(message) => message.size(),
            Received::InBlock => self.block.len(),
            _ => 0,
        }
    }

    /// What was last read. It is to be [given back](Self::return_block).
    #[inline]
    pub(crate) fn lend_block(&mut self) -> Vec<u8> {
        mem::take(&mut self.block)
    }

    #[inline]
    pub(crate) fn return_block(&mut self, block: Vec<u8>) {
        self.block = block;
    }

    pub(super) fn pipes(&mut self) -> &mut Pipes {
        &mut self.pipes
    }

    pub(super) fn slots(&mut self) -> &mut Slots {
        &mut self.slots
    }

    pub(super) fn discard(&mut self, socket: &Socket) -> io::Result<usize> {
        socket.recv(self.space())
    }

    /// Returns what `fill` writes.
    pub(crate) fn encode(
        &mut self,
        fill: impl FnOnce(&mut BytesMut) -> Result<()>,
    ) -> Result<Bytes> {
        let mut scratch = mem::take(&mut self.scratch);
        scratch.reserve(1024);
        fill(&mut scratch)?;
        if scratch.len() >= HAND_OVER {
            return Ok(scratch.freeze());
        }
        let bytes = Bytes::copy_from_slice(&scratch);
        scratch.clear();
        self.scratch = scratch;
        Ok(bytes)
    }

    #[inline]
    pub(super) fn lend(&mut self) -> Box<Outbound> {
        self.pool.pop().map_or_else(Box::default, |(queue, _)| queue)
    }

    #[inline]
    pub(super) fn take_back(&mut self, mut queue: Box<Outbound>) {
        queue.reset();
        let total = self.pool.last().map_or(0, |(_, below)| *below) + queue.footprint();
        if total <= POOL_BYTES {
            self.pool.push((queue, total));
        }
    }
}
