//! The work that others leave for an endpoint, from any thread.

use std::mem;
use std::sync::OnceLock;
use std::task::Waker;

use parking_lot::Mutex;
use quinn_proto::ConnectionHandle;

use crate::transport::packets::Packet;

/// Packets from other workers beyond this many bytes are dropped, as a full socket drops them.
const MAIL_BYTES: usize = 2 << 20;
/// What a waiting packet costs beside its contents.
const OVERHEAD: usize = 256;

#[derive(Default)]
pub(in crate::quic) struct Agenda {
    due: Mutex<Vec<ConnectionHandle>>,
    /// Packets for its connections that have reached another worker's socket, and what they cost.
    mail: Mutex<(Vec<Packet>, usize)>,
    /// Its wake-up goes through the loop's queue, and so comes after the turn's I/O and flushes.
    waker: OnceLock<Waker>,
}

impl Agenda {
    pub(super) fn set_waker(&self, waker: Waker) {
        self.waker.get_or_init(|| waker);
    }

    pub(super) fn wake(&self) {
        if let Some(waker) = self.waker.get() {
            waker.wake_by_ref();
        }
    }

    pub(in crate::quic) fn add(&self, connection: ConnectionHandle) {
        let mut due = self.due.lock();
        due.push(connection);
        let is_first = due.len() == 1;
        drop(due);
        if is_first {
            self.wake();
        }
    }

    pub(super) fn take_due(&self, into: &mut impl Extend<ConnectionHandle>) {
        into.extend(self.due.lock().drain(..));
    }

    pub(super) fn post(&self, packet: Packet) {
        let mut mail = self.mail.lock();
        let cost = mail.1 + packet.data.len() + OVERHEAD;
        if cost <= MAIL_BYTES {
            mail.0.push(packet);
            mail.1 = cost;
            drop(mail);
            self.wake();
        }
    }

    pub(super) fn has_mail(&self) -> bool {
        self.mail.lock().1 > 0
    }

    pub(super) fn take_mail(&self) -> Vec<Packet> {
        mem::take(&mut *self.mail.lock()).0
    }
}
