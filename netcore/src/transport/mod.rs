//! Sockets and their stand-ins. With the loop's poller, this is all that touches the system.

mod buffers;
mod capture;
mod file_region;
mod listener;
mod local;
mod outbound;
mod socket;
mod stream;
mod udp;

pub(crate) use buffers::Buffers;
pub(crate) use capture::Capture;
pub use file_region::FileRegion;
pub(crate) use listener::Listener;
pub(crate) use outbound::{Outbound, Progress};
pub(crate) use socket::address_of;
pub(crate) use stream::Stream;
pub use udp::Datagram;
pub(crate) use udp::UdpSocket;
