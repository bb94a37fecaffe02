//! Whether a reconnecting client has a channel, and who waits for one.

use std::collections::VecDeque;
use std::mem;

use parking_lot::Mutex;

use super::call::Waiter;
use crate::channel::Channel;
use crate::error::Error;

/// Why a [`Reconnecting`](super::Reconnecting) has no channel for a call.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReconnectError {
    /// There is no connection, and as many as may are waiting for one.
    #[error("there is no connection, and the limit of {limit} calls are waiting for one")]
    #[non_exhaustive]
    Full {
        /// How many may wait.
        limit: usize,
    },
    /// As many attempts in a row have failed as were allowed.
    #[error("gave up after {attempts} attempts: {last}")]
    #[non_exhaustive]
    GaveUp {
        /// How many failed.
        attempts: u32,
        /// Why the last one did.
        last: Error,
    },
}

impl From<ReconnectError> for Error {
    fn from(error: ReconnectError) -> Self {
        Self::other(error)
    }
}

enum Phase {
    Down,
    /// The channel may have closed a moment ago.
    Up(Channel),
    Ended(Error),
}

struct State {
    phase: Phase,
    waiters: VecDeque<Box<dyn Waiter>>,
    last_error: Option<Error>,
}

/// Waiters are served and dropped outside the lock, since they hold users' messages.
pub(super) struct Link {
    max_waiters: usize,
    state: Mutex<State>,
}

impl Link {
    pub(super) fn new(max_waiters: usize) -> Self {
        let state = State { phase: Phase::Down, waiters: VecDeque::new(), last_error: None };
        Self { max_waiters, state: Mutex::new(state) }
    }

    pub(super) fn channel(&self) -> Option<Channel> {
        match &self.state.lock().phase {
            Phase::Up(channel) if channel.is_active() => Some(channel.clone()),
            _ => None,
        }
    }

    pub(super) fn last_error(&self) -> Option<Error> {
        self.state.lock().last_error.clone()
    }

    /// Serves `waiter` now if the outcome is known, and otherwise in its turn.
    pub(super) fn admit(&self, waiter: Box<dyn Waiter>, is_shutting_down: bool) {
        let mut given_up = VecDeque::new();
        let mut state = self.state.lock();
        let outcome = match &state.phase {
            Phase::Up(channel) if channel.is_active() => Ok(channel.clone()),
            Phase::Ended(error) => Err(error.clone()),
            _ if is_shutting_down => Err(Error::ShutDown),
            _ => {
                if state.waiters.len() >= self.max_waiters {
                    let all = mem::take(&mut state.waiters).into_iter();
                    (given_up, state.waiters) = all.partition(|waiter| waiter.is_given_up());
                }
                if state.waiters.len() < self.max_waiters {
                    return state.waiters.push_back(waiter);
                }
                Err(ReconnectError::Full { limit: self.max_waiters }.into())
            }
        };
        drop((state, given_up));
        waiter.serve(outcome.as_ref().map_err(Error::clone));
    }

    /// Newcomers queue until those before them are served, so calls keep their order.
    pub(super) fn go_up(&self, channel: &Channel) {
        loop {
            let mut state = self.state.lock();
            if matches!(state.phase, Phase::Ended(_)) || !channel.is_active() {
                return;
            } else if state.waiters.is_empty() {
                state.phase = Phase::Up(channel.clone());
                return;
            }
            let waiters = mem::take(&mut state.waiters);
            drop(state);
            for waiter in waiters.into_iter().filter(|waiter| !waiter.is_given_up()) {
                waiter.serve(Ok(channel));
            }
        }
    }

    pub(super) fn go_down(&self, cause: Error) {
        let mut state = self.state.lock();
        state.last_error = Some(cause);
        if let Phase::Up(_) = state.phase {
            state.phase = Phase::Down;
        }
    }

    /// Fails those who wait, and all who come later. The first reason stays.
    pub(super) fn end(&self, reason: Error) {
        let mut state = self.state.lock();
        if !matches!(state.phase, Phase::Ended(_)) {
            state.phase = Phase::Ended(reason.clone());
            let waiters = mem::take(&mut state.waiters);
            drop(state);
            waiters.into_iter().for_each(|waiter| waiter.serve(Err(reason.clone())));
        }
    }
}
