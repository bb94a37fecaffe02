//! The packets between two ends, and the timers by which an end gives up on the other.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::mem;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::end::{End, Packet, Phase};
use super::{EndId, Happening};
use crate::reactor::deadline_after;
use crate::transport::simulated::fabric::{Event, Fabric, HostId};

/// The least time after which Linux sends a packet again.
const RETRANSMISSION: Duration = Duration::from_millis(200);
/// The most time between two probes of a shut window.
const LONGEST_PAUSE: Duration = Duration::from_secs(120);

/// The packets on their way to one end, and what that end has heard.
struct Inbound {
    packets: VecDeque<Packet>,
    /// How many of them have no arrival scheduled, because the path was down.
    stalled: usize,
    last_arrival: Instant,
    /// When the peer was last heard, or an answer from it first became due.
    heard: Instant,
    is_checked: bool,
    probes: u32,
    /// Since when the peer has had no room for what this end has to send.
    shut_since: Option<Instant>,
    is_persisting: bool,
}

pub(super) struct Connection {
    pub(super) ends: [End; 2],
    inbound: [Inbound; 2],
}

impl Connection {
    pub(super) fn new(ends: [End; 2], now: Instant) -> Self {
        let inbound = || Inbound {
            packets: VecDeque::new(),
            stalled: 0,
            last_arrival: now,
            heard: now,
            is_checked: false,
            probes: 0,
            shut_since: None,
            is_persisting: false,
        };
        Self { ends, inbound: [inbound(), inbound()] }
    }

    /// Whether no packet is on its way, and neither end has more to say.
    pub(super) fn is_finished(&self) -> bool {
        self.inbound.iter().all(|inbound| inbound.packets.is_empty())
            && self.ends.iter().all(End::is_finished)
    }

    /// Sends `packet` to an end once more, after `delay`.
    pub(super) fn repeat(
        &mut self,
        fabric: &mut Fabric,
        to: EndId,
        packet: Packet,
        delay: Duration,
    ) {
        self.inbound[to.1].packets.push_back(packet);
        self.schedule_arrival(fabric, to, 0, delay);
    }

    /// Sends again what was stopped on its way to an end, if the path is back.
    pub(super) fn retransmit(&mut self, fabric: &mut Fabric, to @ EndId(id, side): EndId) {
        if fabric.connects(self.hosts_toward(side)) {
            for _ in 0..mem::take(&mut self.inbound[side].stalled) {
                self.schedule_arrival(fabric, to, 0, RETRANSMISSION);
            }
            self.ends[1 - side].probe_if_waiting();
            self.flush(fabric, EndId(id, 1 - side));
        }
    }

    pub(super) fn hosts_toward(&self, side: usize) -> [HostId; 2] {
        [self.ends[1 - side].host, self.ends[side].host]
    }

    pub(super) fn addresses_toward(&self, side: usize) -> [SocketAddr; 2] {
        [self.ends[1 - side].address, self.ends[side].address]
    }

    fn schedule_arrival(&mut self, fabric: &mut Fabric, to: EndId, size: usize, delay: Duration) {
        let hosts = self.hosts_toward(to.1);
        let is_lost = fabric.befalls(hosts, |link| link.loss);
        let at = fabric.arrival(hosts, size) + delay + RETRANSMISSION * u32::from(is_lost);
        let last = &mut self.inbound[to.1].last_arrival;
        *last = at.max(*last);
        fabric.schedule(*last, Event::Tcp(to, Happening::Arrival));
    }

    /// Puts what the end has decided to send on its way.
    pub(super) fn flush(&mut self, fabric: &mut Fabric, EndId(id, side): EndId) {
        let (end, own) = (&mut self.ends[side], &mut self.inbound[side]);
        let was_waiting = end.awaits_acknowledgement();
        if !end.is_shut_out() {
            own.shut_since = None;
        }
        end.transmit(fabric);
        if end.is_shut_out() {
            own.shut_since.get_or_insert(fabric.now());
            if !mem::replace(&mut own.is_persisting, true) {
                let first = fabric.now() + RETRANSMISSION;
                fabric.schedule(first, Event::Tcp(EndId(id, side), Happening::Persist));
            }
        }
        if end.awaits_acknowledgement() && !was_waiting {
            own.heard = fabric.now();
        }
        for packet in mem::take(&mut end.outgoing) {
            let size = if let Packet::Data(data) = &packet { data.len() } else { 0 };
            self.inbound[1 - side].packets.push_back(packet);
            self.schedule_arrival(fabric, EndId(id, 1 - side), size, Duration::ZERO);
        }
    }

    /// Takes the packet whose arrival this is, unless it cannot get through.
    pub(super) fn take_arrival(
        &mut self,
        fabric: &mut Fabric,
        EndId(id, side): EndId,
    ) -> Option<Packet> {
        let passes = fabric.connects(self.hosts_toward(side));
        let inbound = &mut self.inbound[side];
        if passes && inbound.stalled == 0 {
            (inbound.heard, inbound.probes) = (fabric.now(), 0);
            return inbound.packets.pop_front();
        }
        // Nobody sends these a second time.
        match inbound.packets.get(inbound.stalled) {
            Some(Packet::Reset | Packet::Probe) => drop(inbound.packets.remove(inbound.stalled)),
            Some(_) => inbound.stalled += 1,
            None => {}
        }
        (0..2).for_each(|side| self.schedule_check(fabric, EndId(id, side)));
        None
    }

    fn schedule_check(&mut self, fabric: &mut Fabric, at: EndId) {
        let (end, inbound) = (&self.ends[at.1], &mut self.inbound[at.1]);
        if end.awaits_acknowledgement() && !mem::replace(&mut inbound.is_checked, true) {
            let limit = deadline_after(inbound.heard, end.tuning.give_up());
            fabric.schedule(limit.max(fabric.now()), Event::Tcp(at, Happening::Check));
        }
    }

    pub(super) fn check(&mut self, fabric: &mut Fabric, at: EndId) {
        let (end, inbound) = (&self.ends[at.1], &mut self.inbound[at.1]);
        inbound.is_checked = false;
        if end.awaits_acknowledgement() && fabric.now() - inbound.heard >= end.tuning.give_up() {
            self.time_out(fabric, at.1);
        } else {
            self.schedule_check(fabric, at);
        }
    }

    pub(super) fn keep_alive(&mut self, fabric: &mut Fabric, at: EndId) {
        let (end, inbound) = (&mut self.ends[at.1], &mut self.inbound[at.1]);
        let Some((idle, interval, count)) = end.tuning.keep_alive else { return };
        let mut next = inbound.heard + idle;
        if end.phase != Phase::Open || !end.is_held {
            return;
        } else if end.awaits_acknowledgement() || end.is_shut_out() {
            // The limits for data apply instead, and they are usually far longer.
            next = fabric.now() + idle;
        } else if next <= fabric.now() {
            let is_over = match end.tuning.user_timeout {
                Some(limit) => inbound.probes > 0 && fabric.now() - inbound.heard >= limit,
                None => inbound.probes == count,
            };
            if is_over {
                return self.time_out(fabric, at.1);
            }
            inbound.probes += 1;
            end.outgoing.push(Packet::Probe);
            next = fabric.now() + interval;
        }
        fabric.schedule(next, Event::Tcp(at, Happening::KeepAlive));
    }

    /// Probes a shut window, ever more rarely. Only a user timeout gives up on a peer that answers.
    pub(super) fn persist(&mut self, fabric: &mut Fabric, at: EndId) {
        let (end, inbound, now) = (&mut self.ends[at.1], &mut self.inbound[at.1], fabric.now());
        let Some(since) = inbound.shut_since else { return inbound.is_persisting = false };
        let from = if end.tuning.user_timeout.is_some() { since } else { since.max(inbound.heard) };
        let limit = deadline_after(from, end.tuning.give_up());
        if limit <= now {
            return self.time_out(fabric, at.1);
        }
        end.probe_if_waiting();
        let next = now + (now - since).clamp(RETRANSMISSION, LONGEST_PAUSE);
        fabric.schedule(next.min(limit), Event::Tcp(at, Happening::Persist));
    }

    fn time_out(&mut self, fabric: &mut Fabric, side: usize) {
        fabric.note_between(self.addresses_toward(1 - side), "timed out");
        self.ends[side].fail(ErrorKind::TimedOut);
        self.drop_stalled_from(side);
    }

    /// A dead end sends nothing again. What was behind the gap can never be read either.
    pub(super) fn drop_stalled_from(&mut self, side: usize) {
        let inbound = &mut self.inbound[1 - side];
        if mem::take(&mut inbound.stalled) > 0 {
            inbound.packets.clear();
        }
    }
}
