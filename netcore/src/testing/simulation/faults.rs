//! Faults that the seed draws.

use std::time::Duration;

use super::Simulation;
use crate::transport::simulated::Link;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
/// A kind of trouble for [`Simulation::draw_faults`].
pub enum Fault {
    /// For a while, the link between two hosts is slow or narrow, and loses and doubles packets.
    BadLink,
    /// For a while, two hosts cannot reach each other.
    Partition,
    /// Every connection between two hosts is reset.
    Reset,
    /// A host that was [started](Simulation::start) crashes, and starts again after a while.
    Crash,
}

impl Fault {
    /// Every kind.
    pub const ALL: &[Self] = &[Self::BadLink, Self::Partition, Self::Reset, Self::Crash];
}

impl Simulation {
    /// Plans `count` faults of these `kinds` within the next `period`, among the hosts that exist
    /// now. The seed says which, where and when. All are over by the end of the period, so a test
    /// can then check that its system has recovered.
    pub fn draw_faults(&self, kinds: &[Fault], count: usize, period: Duration) {
        let mut hosts = self.host_names();
        // The test's own host takes part only if there are too few others.
        if hosts.len() > 2 {
            hosts.remove(0);
        }
        let (programs, micros) = (self.started_hosts(), period.as_micros() as u64);
        let pick = |count: usize| self.random(0..count as u64) as usize;
        for _ in (0..count).filter(|_| !kinds.is_empty() && hosts.len() > 1) {
            let begins = self.random(0..micros + 1);
            // Short faults are as likely as long ones.
            let lasts = self.random(0..micros - begins + 1) >> self.random(0..8);
            let [begins, ends] = [begins, begins + lasts].map(Duration::from_micros);
            let first = pick(hosts.len());
            let pair = [first, (first + 1 + pick(hosts.len() - 1)) % hosts.len()]
                .map(|at| hosts[at].clone());
            let ([a, b], [c, d]) = (pair.clone(), pair);
            match kinds[pick(kinds.len())] {
                Fault::BadLink => {
                    let (usual, bad) = (self.link(&a, &b), self.draw_link());
                    self.after(begins, move |sim| sim.set_link(&a, &b, bad));
                    self.after(ends, move |sim| sim.set_link(&c, &d, usual));
                }
                Fault::Partition => {
                    self.after(begins, move |sim| sim.partition(&a, &b));
                    self.after(ends, move |sim| sim.heal(&c, &d));
                }
                Fault::Reset => self.after(begins, move |sim| sim.reset(&a, &b)),
                Fault::Crash if programs.is_empty() => {}
                Fault::Crash => {
                    let host = programs[pick(programs.len())].clone();
                    let same = host.clone();
                    self.after(begins, move |sim| sim.crash(&host));
                    self.after(ends, move |sim| {
                        if !sim.is_up(&same) {
                            sim.restart(&same).unwrap_or_else(|error| {
                                panic!("{same} does not start again: {error}")
                            });
                        }
                    });
                }
            }
        }
    }

    fn draw_link(&self) -> Link {
        let least = Duration::from_millis(1 << self.random(0..9));
        let link = Link::new().latency(least..=least * 2).bandwidth(20_000 << self.random(0..10));
        let chance = || self.random(0..10) as f64 / 100.0;
        link.loss(chance()).duplication(chance())
    }
}
