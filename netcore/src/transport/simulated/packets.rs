//! The simulated socket under QUIC.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};

use bytes::Bytes;

use super::binding::Binding;
use super::{Parts, Station};
use crate::options::ChannelOptions;
use crate::reactor::Notifier;
use crate::transport::packets::{Packet, RECEIVE_BUFFER};

pub(in crate::transport) struct SimulatedPackets {
    station: Station,
    id: u64,
    local: SocketAddr,
}

impl SimulatedPackets {
    pub(in crate::transport) fn bind(
        station: &Station,
        local: SocketAddr,
        options: &ChannelOptions,
    ) -> io::Result<Self> {
        let Parts { fabric, udp, .. } = &mut *station.network.lock();
        let room = options.receive_buffer_size.unwrap_or(RECEIVE_BUFFER);
        let (id, local) = udp.bind(fabric, Binding::new(station.host, local, options), room)?;
        Ok(Self { station: station.clone(), id, local })
    }

    /// Returns the peer's address as its packets will bear it.
    pub(in crate::transport) fn connect(&mut self, mut peer: SocketAddr) -> io::Result<SocketAddr> {
        let Parts { fabric, udp, .. } = &mut *self.station.network.lock();
        if let Some(path) = udp.socket(self.id)?.associate(fabric, Some(peer))? {
            [self.local, peer] = path;
        }
        Ok(peer)
    }

    pub(in crate::transport) fn local(&self) -> SocketAddr {
        self.local
    }

    pub(in crate::transport) fn watch(&self, notifier: Notifier) -> io::Result<()> {
        self.station.network.lock().udp.socket(self.id)?.notifier = Some(notifier);
        Ok(())
    }

    /// Appends up to `most` packets, and returns how many.
    pub(in crate::transport) fn receive(
        &self,
        most: usize,
        packets: &mut Vec<Packet>,
    ) -> io::Result<usize> {
        let udp = &mut self.station.network.lock().udp;
        let socket = udp.socket(self.id).or(Err(ErrorKind::WouldBlock))?;
        for _ in 0..most {
            let (data, peer) = socket.receive()?;
            let is_near = peer.ip().is_loopback();
            let own = if is_near { Ipv4Addr::LOCALHOST.into() } else { self.station.host.ip() };
            let own = self.local.ip().is_unspecified().then_some(own);
            packets.push(Packet { data: data.into(), peer, own, ecn: None });
        }
        Ok(most)
    }

    pub(in crate::transport) fn send(&self, packet: &[u8], to: SocketAddr) -> io::Result<()> {
        let Parts { fabric, udp, .. } = &mut *self.station.network.lock();
        udp.socket(self.id)?.send(fabric, &Bytes::copy_from_slice(packet), to).map(drop)
    }
}

impl Drop for SimulatedPackets {
    fn drop(&mut self) {
        self.station.network.lock().udp.close(self.id);
    }
}
