//! The line of jobs for one origin on one loop, and the connections that serve it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;

use netcore::{Channel, Error, task};
use parking_lot::{Mutex, MutexGuard};

use super::alternative::{Alternative, Service};
use super::job::{Failure, Job};
use super::multiplexed::Multiplexed;
use super::opening;
use super::route::Route;
use crate::client::agent::error::Step;
use crate::message::Headers;

pub(super) struct Host {
    pub(super) route: Route,
    /// Whether the origin has ever answered. Until then a lost connection is no stale one.
    has_answered: AtomicBool,
    alternative: Mutex<Alternative>,
    state: Mutex<State>,
}

/// A job that is still wanted is never dropped under the lock, since that wakes its caller.
#[derive(Default)]
struct State {
    line: VecDeque<Job>,
    /// The length of the line when the jobs that are no longer wanted last left it.
    swept_at: usize,
    /// The HTTP/1 connections that have no job, by their tickets: the last one is the freshest.
    idle: BTreeMap<u64, Waker>,
    tickets: u64,
    /// Those with a lower ticket are not used again.
    trusted_from: u64,
    /// How many have been taken out of `idle` and woken, and have not yet come.
    summoned: usize,
    opening: usize,
    /// How many HTTP/1 connections are open.
    seats: usize,
    multiplexed: Option<Arc<Multiplexed>>,
    /// The next connection may serve the whole line, so only one is opened at a time.
    expects_multiplexing: bool,
    is_closed: bool,
}

impl State {
    fn close(&mut self) {
        (self.is_closed, self.multiplexed) = (true, None);
        self.dismiss_idle();
    }

    fn dismiss_idle(&mut self) {
        self.trusted_from = self.tickets;
        self.summoned += self.idle.len();
        std::mem::take(&mut self.idle).into_values().for_each(Waker::wake);
    }
}

impl Host {
    pub(super) fn new(route: Route) -> Arc<Self> {
        let state = State { expects_multiplexing: route.may_multiplex(), ..State::default() };
        let (has_answered, alternative) = (false.into(), Mutex::default());
        Arc::new(Self { route, has_answered, alternative, state: Mutex::new(state) })
    }

    pub(super) fn has_answered(&self) -> bool {
        self.has_answered.load(Ordering::Relaxed)
    }

    pub(super) fn note_answer(&self) {
        self.has_answered.store(true, Ordering::Relaxed);
    }

    pub(super) fn alternative(&self) -> MutexGuard<'_, Alternative> {
        self.alternative.lock()
    }

    /// Acts on the `Alt-Svc` of a response, if it has one.
    pub(super) fn hear(self: &Arc<Self>, headers: &Headers) {
        if !(self.route.follows_alt_svc() && headers.contains("alt-svc")) {
            return;
        }
        let is_in_use =
            self.state.lock().multiplexed.as_ref().is_some_and(|own| own.is_alternative());
        let now = task::now();
        let untried =
            self.alternative().hear(Service::announced(&self.route, headers, now), is_in_use, now);
        untried.into_iter().for_each(|service| opening::try_out(self.clone(), service));
    }

    /// `connection` takes the line and all later calls. The others end when they have no more.
    pub(super) fn adopt(self: &Arc<Self>, connection: Arc<Multiplexed>) {
        let mut state = self.state.lock();
        state.multiplexed = None;
        state.dismiss_idle();
        self.give_line_to(state, connection);
    }

    fn give_line_to(
        self: &Arc<Self>,
        mut state: MutexGuard<'_, State>,
        connection: Arc<Multiplexed>,
    ) {
        state.expects_multiplexing = true;
        let line = std::mem::take(&mut state.line);
        if !state.is_closed {
            state.multiplexed.get_or_insert_with(|| connection.clone());
        }
        drop(state);
        line.into_iter().for_each(|job| connection.clone().carry(self.clone(), job));
    }

    pub(super) fn submit(self: &Arc<Self>, job: Job) {
        let mut state = self.state.lock();
        state.multiplexed.take_if(|connection| !connection.channel().is_active());
        if let Some(connection) = state.multiplexed.clone() {
            drop(state);
            return connection.carry(self.clone(), job);
        }
        if state.line.len() > 2 * state.swept_at + 64 {
            state.line.retain(Job::is_wanted);
            state.swept_at = state.line.len();
        }
        state.line.push_back(job);
        self.provide(state);
    }

    /// Sees to it that a connection is on its way for each job in line, as far as there may be.
    fn provide(self: &Arc<Self>, mut state: MutexGuard<'_, State>) {
        while state.line.len() > state.summoned
            && let Some((_, idle)) = state.idle.pop_last()
        {
            state.summoned += 1;
            idle.wake();
        }
        if state.line.len() <= state.summoned {
            return;
        }
        while state.line.pop_front_if(|job| !job.is_wanted()).is_some() {}
        let (settings, event_loop) = (&self.route.settings, &self.route.event_loop);
        let patience = settings.connect_timeout.saturating_add(settings.head_timeout);
        // Jobs come to be without a connection at the line's end, or where the summoned ones stop.
        let unserved = state.line.iter().skip(state.summoned);
        let limit_wait = |job: &&Job| job.limit_wait(event_loop, patience);
        unserved.clone().next_back().filter(limit_wait);
        unserved.take_while(limit_wait).for_each(drop);
        let room = match state.expects_multiplexing {
            true => 1,
            false => settings.max_connections.saturating_sub(state.seats),
        };
        let wanted = state.line.len().saturating_sub(state.summoned).min(room);
        let missing = wanted.saturating_sub(state.opening);
        state.opening += missing;
        drop(state);
        (0..missing).for_each(|_| opening::begin(Vacancy(Some(self.clone()))));
    }

    /// One connection was stale, so those that have been idle for longer are no better.
    pub(super) fn distrust_idle(&self) {
        self.state.lock().dismiss_idle();
    }

    /// Gives `connection` no more jobs. It closes when its streams have ended.
    pub(super) fn retire(&self, connection: &Channel) {
        self.state.lock().multiplexed.take_if(|own| own.channel() == connection);
    }

    pub(super) fn close(self: &Arc<Self>) {
        self.state.lock().close();
    }

    /// Closes it unless it has a call, and returns whether it did.
    pub(super) fn close_if_idle(&self) -> bool {
        let mut state = self.state.lock();
        let is_idle = state.opening == 0
            && state.idle.len() == state.seats
            && state.multiplexed.as_ref().is_none_or(|own| Arc::strong_count(own) == 1);
        if is_idle {
            state.close();
        }
        is_idle
    }
}

/// The place of a connection that is being opened. Dropping it means that the loop has stopped.
pub(super) struct Vacancy(Option<Arc<Host>>);

impl Vacancy {
    pub(super) fn host(&self) -> &Arc<Host> {
        self.0.as_ref().expect("only filling it takes the host")
    }

    fn into_host(mut self) -> Arc<Host> {
        self.0.take().expect("only filling it takes the host")
    }

    /// An HTTP/1 connection is open, and is about to ask for a job.
    pub(super) fn fill(self) -> Seat {
        let host = self.into_host();
        let mut state = host.state.lock();
        state.opening -= 1;
        state.seats += 1;
        state.summoned += 1;
        state.expects_multiplexing = false;
        host.provide(state);
        Seat { host, ticket: Some(u64::MAX) }
    }

    /// A connection is open that takes the whole line.
    pub(super) fn fill_with(self, connection: Arc<Multiplexed>) {
        let host = self.into_host();
        let mut state = host.state.lock();
        state.opening -= 1;
        host.give_line_to(state, connection);
    }

    /// Fails a job that it was for; or all that no connection is coming for, if none is open.
    pub(super) fn fail(&mut self, step: Step, cause: &Error) {
        let Some(host) = self.0.take() else { return };
        let mut state = host.state.lock();
        state.opening -= 1;
        state.line.retain(Job::is_wanted);
        let unserved = state.line.len().saturating_sub(state.summoned + state.opening);
        let count = if state.seats == 0 { unserved } else { unserved.min(1) };
        let failed: Vec<_> = state.line.drain(..count).collect();
        host.provide(state);
        // A server that restarts may hang up on connections that it had only just accepted.
        let is_passing = host.has_answered() && is_hang_up(cause);
        for job in failed {
            match is_passing {
                true => job.turn_back(step, || cause.clone()),
                false => job.reply(Err(Failure::for_good(step, cause.clone()))),
            }
        }
    }
}

fn is_hang_up(cause: &Error) -> bool {
    #[cfg(feature = "tls")]
    if cause.downcast_ref() == Some(&netcore::tls::TlsError::HandshakeInterrupted) {
        return true;
    }
    cause.is_disconnect()
}

impl Drop for Vacancy {
    fn drop(&mut self) {
        self.fail(Step::Connect, &Error::ShutDown);
    }
}

/// An HTTP/1 connection's membership of its host.
pub(super) struct Seat {
    pub(super) host: Arc<Host>,
    /// Present while it is idle or summoned.
    ticket: Option<u64>,
}

/// What a connection without a job is to do.
pub(super) enum Next {
    Carry(Job),
    /// It is idle from now on, and will be woken.
    Rest,
    /// It was idle already.
    Stay,
    Leave,
}

impl Seat {
    pub(super) fn next(&mut self, waker: impl FnOnce() -> Waker) -> Next {
        let mut state = self.host.state.lock();
        match self.ticket {
            Some(ticket) if state.idle.contains_key(&ticket) => return Next::Stay,
            Some(ticket) if ticket < state.trusted_from => return Next::Leave,
            Some(_) => state.summoned -= 1,
            None => {}
        }
        self.ticket = None;
        if let Some(job) = state.line.pop_front() {
            return Next::Carry(job);
        } else if state.is_closed {
            return Next::Leave;
        }
        let ticket = state.tickets;
        state.tickets += 1;
        state.idle.insert(ticket, waker());
        self.ticket = Some(ticket);
        Next::Rest
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut state = self.host.state.lock();
        state.seats -= 1;
        if self.ticket.is_some_and(|ticket| state.idle.remove(&ticket).is_none()) {
            state.summoned -= 1;
        }
        self.host.provide(state);
    }
}
