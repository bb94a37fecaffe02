//! Flow control in both directions (RFC 9113, section 6.9).

use netcore_http::rules::Progress;

use super::{Connection, Result, control};
use crate::wire::{MAX_31_BITS, kind, read_31_bits};
use crate::{ConnectionError, ErrorCode, StreamId};

/// What the peer may send us, on a stream or on the whole connection.
pub(super) struct Credit {
    /// It goes negative when our settings shrink the window.
    pub(super) available: i64,
    /// Consumed, and not yet given back.
    unannounced: u32,
}

impl Credit {
    pub(super) fn new(window: u32) -> Self {
        Self { available: window.into(), unannounced: 0 }
    }

    /// Whether the peer had the credit for `bytes`.
    #[inline]
    pub(super) fn spend(&mut self, bytes: usize) -> bool {
        self.available -= bytes as i64;
        bytes == 0 || self.available >= 0
    }

    /// Returns the increment to announce: 0 while it is small and the peer has plenty.
    #[inline]
    fn restore(&mut self, bytes: usize, worthwhile: u32) -> u32 {
        self.unannounced += bytes as u32;
        if self.unannounced < worthwhile && self.available >= worthwhile.into() {
            return 0;
        }
        self.available += i64::from(self.unannounced);
        std::mem::take(&mut self.unannounced)
    }
}

impl Connection {
    /// The application has dealt with `bytes` of a stream's data.
    pub(crate) fn consume(&mut self, id: StreamId, bytes: usize) {
        let Some(stream) = self.streams.get(id) else { return };
        let bytes = bytes.min(stream.unconsumed);
        stream.unconsumed -= bytes;
        if stream.queue.is_empty() {
            stream.active_at = self.now;
        }
        if stream.inbound != Progress::Ended {
            let increment = stream.credit.restore(bytes, self.ours.initial_window.div_ceil(2));
            if increment > 0 {
                let gain = self.grow_window(id, increment);
                self.send_window_update(id.get(), increment + gain);
            }
        }
        self.return_connection_credit(bytes);
    }

    #[inline]
    pub(super) fn return_connection_credit(&mut self, bytes: usize) {
        if bytes > 0 {
            let worthwhile =
                self.limits.stream_window.min(self.limits.connection_window()).div_ceil(2);
            let increment = self.credit.restore(bytes, worthwhile);
            self.send_window_update(0, increment);
        }
    }

    pub(super) fn send_window_update(&mut self, stream: u32, increment: u32) {
        if increment > 0 {
            self.output.control(kind::WINDOW_UPDATE, 0, stream, &increment.to_be_bytes());
        }
    }

    /// Moves the window of every stream that we receive on.
    pub(super) fn set_own_initial_window(&mut self, size: u32) {
        let change =
            i64::from(size) - i64::from(std::mem::replace(&mut self.ours.initial_window, size));
        let ids: Vec<_> = self.streams.iter().map(|(id, _)| id).collect();
        for id in ids {
            if let Some(stream) = self.streams.get(id) {
                stream.credit.available += change;
            }
            // What was too little to announce may now be all that the peer has.
            self.consume(id, 0);
        }
    }

    /// Moves the window of every stream that we send on.
    pub(super) fn set_peer_initial_window(&mut self, size: u32) -> Result {
        let change =
            i64::from(size) - i64::from(std::mem::replace(&mut self.theirs.initial_window, size));
        for (id, stream) in self.streams.iter() {
            stream.send_window += change;
            if stream.send_window > MAX_31_BITS.into() {
                return Err(OVERFLOW);
            }
            stream.schedule(id, &mut self.ready);
        }
        Ok(())
    }

    pub(super) fn on_window_update(&mut self, id: Option<StreamId>, payload: &[u8]) -> Result {
        let increment = i64::from(read_31_bits(control::fixed(payload)?));
        let grow = |window: &mut i64| {
            *window += increment;
            match increment {
                0 => Err(ConnectionError::protocol("WINDOW_UPDATE adds nothing")),
                _ if *window > MAX_31_BITS.into() => Err(OVERFLOW),
                _ => Ok(()),
            }
        };
        let Some(id) = id else { return grow(&mut self.send_window) };
        if self.streams.is_idle(id) {
            return Err(ConnectionError::protocol(
                "WINDOW_UPDATE names a stream that was never opened",
            ));
        }
        let Some(stream) = self.streams.get(id) else { return Ok(()) };
        if let Err(ConnectionError { code, reason }) = grow(&mut stream.send_window) {
            return self.stream_error(id, code, reason);
        }
        stream.schedule(id, &mut self.ready);
        Ok(())
    }
}

const OVERFLOW: ConnectionError =
    ConnectionError::new(ErrorCode::FLOW_CONTROL_ERROR, "a window has grown beyond 2^31 - 1");
