//! What a channel sends on a stream, and how much of it the peer has.

use std::{io, slice};

use quinn_proto::{Connection as Proto, VarInt};

use super::{Input, Leaving, Output, Stream};
use crate::message::Message;
use crate::quic::error::{Failure, QuicError};
use crate::quic::handles::StopSending;
use crate::reactor::Readiness;
use crate::transport::layered::{Outbound, Signal};
use crate::transport::{Io, Progress};

/// Acknowledgements are counted by pieces of up to this size.
const PIECE_BYTES: usize = 32 << 10;
const BYTES_PER_SEND: usize = 256 << 10;
/// Each piece costs memory and time beyond its bytes, which the send buffer does not count.
const MOST_PIECES: usize = 1024;

impl Stream {
    pub(in crate::quic::streams) fn write(
        &mut self,
        queue: &mut Outbound,
        proto: &mut Proto,
    ) -> io::Result<Progress> {
        let mut progress = Progress { bytes: 0, full: self.awaits_credit, dropped: None };
        self.backlog = queue.unsent();
        if let Output::Failed(failure, _) = &self.output {
            return Err(failure.to_io());
        }
        while !progress.full && progress.bytes < BYTES_PER_SEND && queue.has_flushed() {
            let piece = match queue.front_piece(PIECE_BYTES) {
                Ok(piece) => piece,
                // It fails again at the next call, when what has gone is counted.
                Err(_) if progress.bytes > 0 => break,
                Err(error) => {
                    self.fail(&Failure::from(&error), proto);
                    return Err(error);
                }
            };
            let (length, mut output) = (piece.len(), proto.send_stream(self.id));
            // Only a write that takes nothing makes quinn-proto say when there is room again.
            let taken = self.receipts.lend(piece, |piece| {
                while !piece.is_empty() && output.write_chunks(slice::from_mut(piece)).is_ok() {}
            });
            queue.advance(taken);
            progress.bytes += taken;
            progress.full = taken < length || self.has_too_many_pieces();
        }
        self.backlog = queue.unsent();
        Ok(progress)
    }

    pub(in crate::quic::streams) fn has_too_many_pieces(&self) -> bool {
        self.receipts.outstanding_pieces() >= MOST_PIECES
    }

    pub(in crate::quic::streams) fn finish(&mut self, proto: &mut Proto) -> Result<(), &Failure> {
        if matches!(self.output, Output::Open) {
            let _ = proto.send_stream(self.id).finish();
            self.output = Output::Finished;
        }
        match &self.output {
            Output::Failed(failure, _) => Err(failure),
            _ => Ok(()),
        }
    }

    /// Whether a read finds an end as soon as the output has one.
    pub(in crate::quic::streams) fn input_follows_output(&self) -> bool {
        matches!(self.input, Input::Absent | Input::Unwanted(_))
    }

    /// The answer is a reset with the same code (RFC 9000, section 3.5).
    pub(in crate::quic::streams) fn on_stopped(
        &mut self,
        code: VarInt,
        proto: &mut Proto,
        io: &mut Io,
    ) {
        self.reset(QuicError::Stopped { code: code.into() }.into(), code, proto);
        self.stopped_with = Some(code);
        self.announce_stop(io);
        self.report(io);
    }

    /// Tells the channel if the peer has stopped it, which may have been before it started.
    pub(in crate::quic::streams) fn announce_stop(&self, io: &mut Io) {
        if let Some(code) = self.stopped_with {
            self.signal(Signal::Event(Message::new(StopSending { code: code.into() })), io);
        }
    }

    pub(in crate::quic::streams) fn on_acknowledged(&mut self, io: &mut Io) {
        self.output = Output::Acknowledged;
        if self.leaving == Leaving::Closing {
            self.signal(Signal::Ready(Readiness::default()), io);
        }
    }

    /// Drops what the peer has not acknowledged. If that is only the end, nothing has failed.
    pub(in crate::quic) fn reset(&mut self, failure: Failure, code: VarInt, proto: &mut Proto) {
        if matches!(self.output, Output::Open | Output::Finished) {
            self.receipts.freeze();
            let _ = proto.send_stream(self.id).reset(code);
            let is_whole = matches!(self.output, Output::Finished) && !self.awaits_credit;
            self.output = match is_whole && self.in_doubt() == 0 {
                true => Output::Acknowledged,
                false => Output::Failed(failure, code),
            };
        }
    }

    pub(in crate::quic) fn unacknowledged(&mut self) -> u64 {
        self.receipts.outstanding()
    }

    pub(in crate::quic::streams) fn in_doubt(&mut self) -> u64 {
        self.backlog + self.unacknowledged()
    }

    /// The bytes in doubt that the connection is still trying to deliver.
    pub(in crate::quic::streams) fn underway(&mut self) -> u64 {
        if matches!(self.output, Output::Open | Output::Finished) { self.in_doubt() } else { 0 }
    }

    pub(in crate::quic::streams) fn awaits_acknowledgement(&self) -> bool {
        matches!(self.output, Output::Finished) && !self.awaits_credit
    }
}
