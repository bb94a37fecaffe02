//! The datagrams of a connection (RFC 9221).

use std::collections::VecDeque;
use std::io;

use bytes::Bytes;
use quinn_proto::SendDatagramError;

use super::{Connection, Stage};
use crate::message::Message;
use crate::quic::error::QuicError;
use crate::reactor::Readiness;
use crate::transport::layered::Outbound;
use crate::transport::{Progress, Received, Refused};

/// What a waiting datagram costs beside its payload.
const OVERHEAD: usize = 64;
const DATAGRAMS_PER_SEND: usize = 256;

#[derive(Default)]
pub(super) struct Datagrams {
    /// Copies, since a few bytes that are left in their packet would keep all of it.
    inbound: VecDeque<Bytes>,
    inbound_bytes: usize,
    /// The channel has more than there was room for.
    is_blocked: bool,
}

impl Datagrams {
    fn pop(&mut self) -> Option<Bytes> {
        let datagram = self.inbound.pop_front()?;
        self.inbound_bytes -= datagram.len() + OVERHEAD;
        if self.inbound.is_empty() {
            self.inbound.shrink_to(DATAGRAMS_PER_SEND);
        }
        Some(datagram)
    }
}

impl Connection {
    pub(super) fn collect_datagrams(&mut self) {
        while let Some(datagram) = self.proto.datagrams().recv() {
            self.datagrams.inbound_bytes += datagram.len() + OVERHEAD;
            self.datagrams.inbound.push_back(Bytes::copy_from_slice(&datagram));
            while self.datagrams.inbound_bytes > self.settings.quic.datagram_buffer {
                self.datagrams.pop();
            }
        }
    }

    pub(in crate::quic) fn read_datagram(&mut self, readiness: &mut Readiness) -> Received {
        if let Some(datagram) = self.datagrams.pop() {
            return Received::Message(Message::new(datagram));
        }
        readiness.readable = false;
        match &self.stage {
            Stage::Ended(end) if end.is_known && end.is_orderly => Received::End,
            Stage::Ended(end) if end.is_known => Received::Failed(end.failure.to_io()),
            _ => Received::Nothing,
        }
    }

    pub(in crate::quic) fn has_no_more_datagrams(&self) -> bool {
        self.datagrams.inbound.is_empty() && matches!(self.stage, Stage::Ended(_))
    }

    pub(in crate::quic) fn max_datagram_size(&mut self) -> Option<usize> {
        self.proto.datagrams().max_size().filter(|_| self.settings.quic.datagram_buffer > 0)
    }

    /// Sends flushed datagrams until one is refused or there is no room.
    pub(in crate::quic) fn send_datagrams(&mut self, queue: &mut Outbound) -> io::Result<Progress> {
        if let Some(failure) = self.failure() {
            return Err(failure.to_io());
        }
        self.touch();
        let mut progress = Progress { bytes: 0, full: false, dropped: None };
        for _ in 0..DATAGRAMS_PER_SEND {
            let Some(message) = queue.front_whole() else { break };
            let (size, payload) = (message.size(), message.downcast_ref::<Bytes>().cloned());
            let result = payload.map(|payload| self.proto.datagrams().send(payload, false));
            progress.full = matches!(result, Some(Err(SendDatagramError::Blocked(_))));
            let Some((message, promise)) = (!progress.full).then(|| queue.pop_whole()).flatten()
            else {
                break;
            };
            let refused = match (result, self.max_datagram_size()) {
                (Some(Ok(())), _) => {
                    progress.bytes += size;
                    promise.succeed();
                    continue;
                }
                (None, _) => Refused::unencoded(&message, promise),
                (_, Some(limit)) => {
                    Refused(promise, QuicError::DatagramTooLarge { size, limit }.into())
                }
                (_, None) => Refused(promise, QuicError::DatagramsUnsupported.into()),
            };
            progress.dropped = Some(Box::new(refused));
            break;
        }
        self.datagrams.is_blocked = queue.has_flushed();
        Ok(progress)
    }

    pub(super) fn has_sent_datagrams(&mut self) -> bool {
        let all_room = self.settings.quic.datagram_buffer;
        let all_room = all_room.saturating_sub(size_of::<quinn_proto::Datagram>());
        !self.datagrams.is_blocked && self.proto.datagrams().send_buffer_space() >= all_room
    }
}
