//! What stands in for batches on a system that has none: one datagram for each call.

use std::collections::VecDeque;
use std::io;

use bytes::Bytes;
use socket2::Socket;

use super::Datagram;
use super::system::ip_sender;
use super::udp::Parcel;

pub(super) fn allow_merging(_: &Socket) {}

pub(super) fn tell_destinations(_: &Socket, _ipv6: bool) -> io::Result<bool> {
    Ok(false)
}

#[derive(Default)]
pub(super) struct Slots(Vec<u8>);

impl Slots {
    #[allow(unsafe_code)]
    pub(super) fn receive(
        &mut self,
        socket: &Socket,
        _most: usize,
        queue: &mut VecDeque<Datagram>,
    ) -> io::Result<bool> {
        self.0.clear();
        self.0.reserve_exact(64 << 10);
        let (length, sender) = socket.recv_from(self.0.spare_capacity_mut())?;
        // SAFETY: without MSG_TRUNC, recvfrom(2) returns how many bytes it has initialized.
        unsafe { self.0.set_len(length) };
        let data = Bytes::copy_from_slice(&self.0);
        queue.push_back(Datagram::received(data, ip_sender(&sender)?, None));
        Ok(false)
    }
}

pub(super) struct Sender;

impl Sender {
    pub(super) fn new(_: &Socket) -> Self {
        Self
    }

    pub(super) fn send(&mut self, socket: &Socket, parcels: &[Parcel<'_>]) -> io::Result<usize> {
        let Parcel { data, to, .. } = parcels[0];
        to.map_or_else(|| socket.send(data), |to| socket.send_to(data, &to.into())).map(|_| 1)
    }
}
