//! Connection ids that name their worker, so that a packet finds its loop from any socket.
//!
//! An id is six unpredictable bytes, and then the worker's number under a mask that only the server
//! can derive from them. An observer cannot link the ids of a connection (RFC 9000, section 5.1).

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use quinn_proto::{ConnectionId, ConnectionIdGenerator, InvalidCid};

use super::agenda::Agenda;

const NONCE_BYTES: usize = 6;
const ID_BYTES: usize = NONCE_BYTES + size_of::<u32>();
const LONG_HEADER: u8 = 0x80;

/// The workers of one server.
pub(in crate::quic) struct Team {
    key: RandomState,
    agendas: Box<[Arc<Agenda>]>,
}

impl Team {
    pub(in crate::quic) fn new(workers: usize) -> Arc<Self> {
        let agendas = (0..workers).map(|_| Arc::default()).collect();
        Arc::new(Self { key: RandomState::new(), agendas })
    }

    fn mask(&self, nonce: &[u8]) -> u32 {
        self.key.hash_one(nonce) as u32
    }

    /// An id that is not ours almost never names a worker.
    fn worker_of(&self, id: &[u8]) -> Option<usize> {
        let (nonce, masked) = id.split_at_checked(NONCE_BYTES)?;
        let worker = (u32::from_le_bytes(masked.try_into().ok()?) ^ self.mask(nonce)) as usize;
        (worker < self.agendas.len()).then_some(worker)
    }
}

/// One worker of a server.
#[derive(Clone)]
pub(in crate::quic) struct Member {
    team: Arc<Team>,
    number: usize,
    ids_issued: u64,
}

/// The id that a packet is addressed to (RFC 8999, section 5).
fn destination(packet: &[u8]) -> Option<&[u8]> {
    match packet {
        [first, _, _, _, _, length, rest @ ..] if first & LONG_HEADER != 0 => {
            rest.get(..usize::from(*length))
        }
        _ => packet.get(1..=ID_BYTES),
    }
}

impl Member {
    pub(in crate::quic) fn new(team: Arc<Team>, number: usize) -> Self {
        Self { team, number, ids_issued: 0 }
    }

    pub(super) fn agenda(&self) -> &Arc<Agenda> {
        &self.team.agendas[self.number]
    }

    /// The other worker that `packet` belongs to, if any.
    #[inline]
    pub(super) fn other_owner(&self, packet: &[u8]) -> Option<&Agenda> {
        if self.team.agendas.len() == 1 {
            return None;
        }
        let owner = self.team.worker_of(destination(packet)?)?;
        (owner != self.number).then(|| &*self.team.agendas[owner])
    }
}

impl ConnectionIdGenerator for Member {
    fn generate_cid(&mut self) -> ConnectionId {
        self.ids_issued += 1;
        let nonce = self.team.key.hash_one((self.number, self.ids_issued)).to_le_bytes();
        let nonce = &nonce[..NONCE_BYTES];
        let masked = self.number as u32 ^ self.team.mask(nonce);
        ConnectionId::new(&[nonce, &masked.to_le_bytes()].concat())
    }

    /// Only a packet for one of our own ids is answered with a stateless reset.
    fn validate(&self, id: &ConnectionId) -> Result<(), InvalidCid> {
        (self.team.worker_of(id) == Some(self.number)).then_some(()).ok_or(InvalidCid)
    }

    fn cid_len(&self) -> usize {
        ID_BYTES
    }

    fn cid_lifetime(&self) -> Option<Duration> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_of_either_form_finds_the_worker_that_made_its_id_and_junk_finds_none() {
        let team = Team::new(3);
        let [first, mut last] = [0, 2].map(|number| Member::new(team.clone(), number));
        let id = last.generate_cid();
        for packet in
            [[&[0x40], &id[..], b"rest"].concat(), [&[0xc0, 0, 0, 0, 1, 10], &id[..]].concat()]
        {
            assert!(std::ptr::eq(first.other_owner(&packet).unwrap(), &**last.agenda()));
            assert!(last.other_owner(&packet).is_none());
            assert!((0..10).all(|length| first.other_owner(&packet[..length]).is_none()));
        }
        assert!(first.other_owner(&[0x40; 30]).is_none());
    }
}
