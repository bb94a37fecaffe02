//! Many datagrams for each system call, on Linux. See recvmmsg(2), sendmmsg(2) and udp(7).

mod control;
mod receive;
mod send;
mod source;

pub(super) use receive::{Slots, allow_merging};
pub(super) use send::Sender;
pub(super) use source::tell_destinations;
