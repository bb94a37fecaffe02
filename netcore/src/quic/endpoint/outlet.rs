//! An endpoint's way out: its socket, and the packets that the socket had no room for.

use std::cell::Cell;
use std::io;

use quinn_proto::Transmit;
use quinn_udp::EcnCodepoint;

use crate::transport::packets::PacketSocket;

thread_local! {
    /// The endpoints of a loop share it.
    static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// Lends an empty buffer for packets.
pub(super) fn with_buffer<R>(fill: impl FnOnce(&mut Vec<u8>) -> R) -> R {
    let mut buffer = BUFFER.take();
    buffer.clear();
    let result = fill(&mut buffer);
    BUFFER.set(buffer);
    result
}

pub(super) struct Outlet {
    /// Absent once the endpoint has finished.
    socket: Option<PacketSocket>,
    held: Option<(Transmit, Vec<u8>)>,
}

impl Outlet {
    pub(super) fn new(socket: Option<PacketSocket>) -> Self {
        Self { socket, held: None }
    }

    pub(super) fn socket(&self) -> Option<&PacketSocket> {
        self.socket.as_ref()
    }

    pub(super) fn is_full(&self) -> bool {
        self.held.is_some()
    }

    /// Tries again what the socket had no room for.
    pub(super) fn retry(&mut self) {
        if let Some((transmit, packets)) = self.held.take() {
            let _ = self.send(transmit, &packets);
        }
    }

    /// After an error the packets are lost, which QUIC mends or times out on.
    pub(super) fn send(&mut self, transmit: Transmit, buffer: &[u8]) -> io::Result<()> {
        let Some(socket) = self.socket.as_ref().filter(|_| !self.is_full()) else { return Ok(()) };
        let contents = &buffer[..transmit.size];
        let result = socket.send(&quinn_udp::Transmit {
            destination: transmit.destination,
            ecn: transmit.ecn.and_then(|mark| EcnCodepoint::from_bits(mark as u8)),
            contents,
            segment_size: transmit.segment_size,
            src_ip: transmit.src_ip,
        });
        if result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
            self.held = Some((transmit, contents.to_vec()));
            return Ok(());
        }
        result
    }
}
