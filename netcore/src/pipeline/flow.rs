//! How a handler holds back writers and readers.

use super::demand::Hold;
use super::{Context, Head};
use crate::error::Result;

/// # Flow control
impl Context<'_> {
    /// Whether the channel wants more writes. It counts those of this very callback.
    #[inline]
    pub fn is_writable(&self) -> bool {
        self.channel().is_writable()
    }

    /// Changes this channel's [watermarks](crate::ChannelOptions::watermarks).
    ///
    /// # Panics
    /// Unless `low` is below `high`.
    #[track_caller]
    pub fn set_watermarks(&mut self, low: usize, high: usize) {
        assert!(low < high, "the low watermark ({low}) must be below the high one ({high})");
        self.pipeline.head.set_watermarks(low, high);
    }

    /// Counts outbound bytes that this handler keeps back toward writability and the cap, until
    /// it [releases](Self::release_bytes) them or is removed.
    ///
    /// # Errors
    /// [`QueueFull`](crate::Error::QueueFull) if the channel is at its cap. Nothing is counted then.
    pub fn hold_bytes(&mut self, bytes: usize) -> Result<()> {
        self.pipeline.head.hold_bytes(bytes)?;
        self.extras().held_bytes += bytes;
        Ok(())
    }

    /// Stops counting up to `bytes` of those that this handler [holds](Self::hold_bytes).
    pub fn release_bytes(&mut self, bytes: usize) {
        if let Some(extras) = &mut self.slot_mut().extras {
            let released = bytes.min(extras.held_bytes);
            extras.held_bytes -= released;
            self.pipeline.head.release_bytes(released);
        }
    }

    /// How many bytes the peer has taken so far. It grows while a large write is in progress, so
    /// a timeout can tell a slow reader from a stalled one. It may cost a system call.
    pub fn bytes_delivered(&self) -> u64 {
        self.pipeline.head.bytes_delivered()
    }

    /// Asks a paused channel for one more message.
    pub fn read(&mut self) {
        self.pipeline.read(self.at);
    }

    /// Pauses the channel: decoders deliver no more messages, and the transport is not read.
    /// This is the one switch that [`Channel::pause_reads`](crate::Channel::pause_reads) also sets.
    #[doc(alias = "setAutoRead")]
    pub fn pause_reads(&mut self) {
        self.pipeline.set_auto_read(false);
    }

    /// Undoes [`pause_reads`](Self::pause_reads).
    pub fn resume_reads(&mut self) {
        self.pipeline.set_auto_read(true);
    }

    /// Whether the channel is [paused](Self::pause_reads).
    #[inline]
    pub fn reads_paused(&self) -> bool {
        self.pipeline.line().demand.is_paused()
    }

    /// Stops the transport and the decoders before this handler, until this handler
    /// [releases](Self::release_reads) them or is removed. Unlike a pause, a hold belongs to its
    /// handler, so reusable handlers do not undo each other's or the application's.
    pub fn hold_reads(&mut self) {
        self.pipeline.hold(self.at, Hold::Own);
    }

    /// Undoes this handler's [`hold_reads`](Self::hold_reads), if any.
    #[inline]
    pub fn release_reads(&mut self) {
        self.pipeline.release(self.at, Hold::Own);
    }

    /// While this is on, input reaches this handler whatever pauses, holds and
    /// [tasks](Self::spawn) there are. A handler that keeps writes back until the peer has answered
    /// a handshake needs it, since those may be waiting for its very writes. It must then ask
    /// [`may_fire_read`](Self::may_fire_read) before it fires what came behind the handshake.
    pub fn set_handshaking(&mut self, on: bool) {
        self.pipeline.set_handshaking(self.at, on);
    }

    /// Allows or forbids [half-closure](crate::ChannelOptions::half_closure) on this channel.
    pub fn set_half_closure(&mut self, allow: bool) {
        self.pipeline.line_mut().demand.allow_half_closure(allow);
    }

    /// Whether the handlers after this one want a message now. A decoder asks before each one,
    /// and also when it has only part of one, which keeps a manual [`read`](Self::read) going.
    /// After a no, its [`resume`](crate::Handler::resume) is called when reading goes on.
    #[inline]
    pub fn may_fire_read(&mut self) -> bool {
        self.pipeline.may_fire_read(self.at)
    }

    /// Has this handler's [`resume`](crate::Handler::resume) called as soon as the pipeline is
    /// done with what it has fired so far.
    #[inline]
    pub fn resume_later(&mut self) {
        let (line, dispatch, _) = self.pipeline.head.parts_mut();
        dispatch.events.push_resume(&line.chain, self.at);
    }
}
