//! The addresses of a channel, as it keeps them.

use std::net::{SocketAddr, SocketAddrV4};

use crate::address::Address;
use crate::transport::Ends;

/// Two addresses of any kind take 64 bytes, and most are of a kind that takes 12.
#[derive(Default)]
pub(super) enum KeptEnds {
    #[default]
    None,
    V4 {
        local: SocketAddrV4,
        peer: SocketAddrV4,
    },
    Other(Box<Ends>),
}

impl KeptEnds {
    pub(super) fn local(&self) -> Option<Address> {
        match self {
            Self::None => None,
            Self::V4 { local, .. } => Some(Address::Ip((*local).into())),
            Self::Other(ends) => ends.local.clone(),
        }
    }

    pub(super) fn peer(&self) -> Option<Address> {
        match self {
            Self::None => None,
            Self::V4 { peer, .. } => Some(Address::Ip((*peer).into())),
            Self::Other(ends) => ends.peer.clone(),
        }
    }
}

impl From<Ends> for KeptEnds {
    fn from(ends: Ends) -> Self {
        match (&ends.local, &ends.peer) {
            (None, None) => Self::None,
            (
                &Some(Address::Ip(SocketAddr::V4(local))),
                &Some(Address::Ip(SocketAddr::V4(peer))),
            ) => Self::V4 { local, peer },
            _ => Self::Other(Box::new(ends)),
        }
    }
}
