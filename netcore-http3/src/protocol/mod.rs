//! RFC 9114 as state machines. They do no I/O, and are told the time.
//!
//! A [`Connection`] has what its streams share. Each of the peer's unidirectional streams feeds it
//! through an [`Auxiliary`], and each request stream is read by an [`Inbound`].

mod auxiliary;
mod connection;
mod control;
mod inbound;
pub(crate) mod wire;

pub(crate) use auxiliary::{Auxiliary, Critical};
pub(crate) use connection::{Connection, Role};
pub(crate) use inbound::{Arrival, Fault, Inbound};
