//! A connection's state, which takes memory only while there is an exchange.

use std::ops::{Deref, DerefMut};

use super::connection::Connection;
use crate::spares::Spares;

static IDLE: Connection = Connection::IDLE;

thread_local!(static SPARES: Spares<Connection> = const { Spares::new() });

/// To change it is to borrow one from the thread.
#[derive(Default)]
pub(super) struct OnDemand(Option<Box<Connection>>);

impl OnDemand {
    /// Gives the memory back if the connection is idle, and returns whether it is.
    #[inline]
    pub(super) fn rest(&mut self) -> bool {
        if let Some(idle) = self.0.take_if(|connection| connection.is_idle()) {
            Spares::keep(&SPARES, idle);
        }
        self.0.is_none()
    }
}

impl Deref for OnDemand {
    type Target = Connection;

    #[inline]
    fn deref(&self) -> &Connection {
        self.0.as_deref().unwrap_or(&IDLE)
    }
}

impl DerefMut for OnDemand {
    #[inline]
    fn deref_mut(&mut self) -> &mut Connection {
        self.0.get_or_insert_with(|| Spares::take(&SPARES))
    }
}
