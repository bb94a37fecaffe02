//! Hosts, their names and the links between them; and the time, the luck and the record of a run.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use fastrand::Rng;

use super::binding::Binding;
use super::trace::Trace;
use super::{Link, tcp, udp};
use crate::reactor::{TimeSource, deadline_after};

/// Hosts take their addresses from the block that RFC 2544 sets aside for tests.
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
const FIRST_EPHEMERAL_PORT: u16 = 49_152;
const LOOPBACK_LATENCY: Duration = Duration::from_micros(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct HostId(usize);

impl HostId {
    pub(crate) fn ip(self) -> IpAddr {
        Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits() + self.0 as u32).into()
    }
}

struct Host {
    name: String,
    is_up: bool,
    next_port: u16,
}

pub(super) enum Event {
    Tcp(tcp::EndId, tcp::Happening),
    Udp(udp::Packet),
}

pub(crate) struct Fabric {
    time: TimeSource,
    began: Instant,
    rng: Rng,
    hosts: Vec<Host>,
    names: BTreeMap<String, Vec<HostId>>,
    usual_link: Link,
    links: BTreeMap<[HostId; 2], Link>,
    partitions: BTreeSet<[HostId; 2]>,
    /// Until when each direction of a link with a bandwidth is taken.
    busy: BTreeMap<[HostId; 2], Instant>,
    /// Those of the same time keep their order.
    events: BTreeMap<(Instant, u64), Event>,
    scheduled: u64,
    trace: Trace,
}

fn either_way(mut hosts: [HostId; 2]) -> [HostId; 2] {
    hosts.sort();
    hosts
}

impl Fabric {
    pub(super) fn new(seed: u64, time: TimeSource) -> Self {
        Self {
            began: time.read(),
            time,
            rng: Rng::with_seed(seed),
            hosts: Vec::new(),
            names: BTreeMap::new(),
            usual_link: Link::new(),
            links: BTreeMap::new(),
            partitions: BTreeSet::new(),
            busy: BTreeMap::new(),
            events: BTreeMap::new(),
            scheduled: 0,
            trace: Trace::default(),
        }
    }

    pub(crate) fn rng(&mut self) -> &mut Rng {
        &mut self.rng
    }

    pub(super) fn now(&self) -> Instant {
        self.time.read()
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.now() - self.began
    }

    pub(crate) fn find(&self, name: &str) -> Option<HostId> {
        self.hosts.iter().position(|host| host.name == name).map(HostId)
    }

    pub(crate) fn add_host(&mut self, name: &str) -> HostId {
        let id = HostId(self.hosts.len());
        self.hosts.push(Host { name: name.into(), is_up: true, next_port: FIRST_EPHEMERAL_PORT });
        self.set_name(name, vec![id]);
        id
    }

    pub(crate) fn hosts(&self) -> impl Iterator<Item = HostId> + use<> {
        (0..self.hosts.len()).map(HostId)
    }

    pub(crate) fn name(&self, host: HostId) -> &str {
        &self.hosts[host.0].name
    }

    pub(crate) fn set_name(&mut self, name: &str, hosts: Vec<HostId>) {
        self.names.insert(name.to_ascii_lowercase(), hosts);
    }

    pub(super) fn look_up(&self, name: &str) -> impl Iterator<Item = IpAddr> {
        self.names.get(name).into_iter().flatten().map(|host| host.ip())
    }

    pub(crate) fn is_up(&self, host: HostId) -> bool {
        self.hosts[host.0].is_up
    }

    pub(crate) fn set_up(&mut self, host: HostId, is_up: bool) {
        self.hosts[host.0].is_up = is_up;
    }

    /// Without hosts, it is that of every pair.
    pub(crate) fn set_link(&mut self, hosts: Option<[HostId; 2]>, link: Link) {
        match hosts {
            Some(hosts) => drop(self.links.insert(either_way(hosts), link)),
            None => (self.usual_link, self.links) = (link, BTreeMap::new()),
        }
    }

    pub(crate) fn link(&self, hosts: [HostId; 2]) -> &Link {
        self.links.get(&either_way(hosts)).unwrap_or(&self.usual_link)
    }

    pub(crate) fn set_partitioned(&mut self, hosts: [HostId; 2], is_cut: bool) {
        let hosts = either_way(hosts);
        _ = if is_cut { self.partitions.insert(hosts) } else { self.partitions.remove(&hosts) };
    }

    pub(super) fn connects(&self, hosts: [HostId; 2]) -> bool {
        self.is_up(hosts[1]) && !self.partitions.contains(&either_way(hosts))
    }

    /// The host that a socket reaches at `peer`, and the two addresses that its packets bear.
    pub(super) fn route(
        &self,
        from: &Binding,
        peer: SocketAddr,
    ) -> io::Result<(HostId, [SocketAddr; 2])> {
        let (own, ip) = (from.address.ip(), peer.ip().to_canonical());
        let loopback: IpAddr =
            if ip.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
        let ip = if ip.is_unspecified() { loopback } else { ip };
        let (host, usual) = match self.hosts().find(|host| host.ip() == ip) {
            Some(host) => (host, from.host.ip()),
            None if ip.is_loopback() => (from.host, loopback),
            None => {
                let reason = format!("{ip} is outside the simulation: no host has that address");
                return Err(io::Error::new(ErrorKind::HostUnreachable, reason));
            }
        };
        if own.is_loopback() && host != from.host {
            let reason = "a socket on the loopback interface reaches no other host";
            return Err(io::Error::new(ErrorKind::InvalidInput, reason));
        }
        let source = if own.is_unspecified() { usual } else { own };
        Ok((host, [(source, from.address.port()).into(), (ip, peer.port()).into()]))
    }

    /// Checks an address that a host wants to bind, and chooses its port if that is 0.
    pub(super) fn claim(
        &mut self,
        mut wanted: Binding,
        is_taken: impl Fn(&Binding) -> bool,
    ) -> io::Result<Binding> {
        let (host, ip) = (wanted.host, wanted.address.ip());
        if !self.is_up(host) {
            return Err(io::Error::new(ErrorKind::NetworkDown, "the host has crashed"));
        } else if !(ip.is_unspecified() || ip.is_loopback() || ip == host.ip()) {
            let reason = format!("the simulated host {:?} has only {}", self.name(host), host.ip());
            return Err(io::Error::new(ErrorKind::AddrNotAvailable, reason));
        } else if wanted.address.port() != 0 {
            return if is_taken(&wanted) { Err(ErrorKind::AddrInUse.into()) } else { Ok(wanted) };
        }
        let next = &mut self.hosts[host.0].next_port;
        let mut ports = (FIRST_EPHEMERAL_PORT..=u16::MAX)
            .map(|_| mem::replace(next, next.checked_add(1).unwrap_or(FIRST_EPHEMERAL_PORT)));
        let free = ports.find(|port| !is_taken(&wanted.alone_at(*port)));
        wanted.address.set_port(free.ok_or(ErrorKind::AddrInUse)?);
        Ok(wanted)
    }

    /// When a packet of `size` bytes that is sent now arrives.
    pub(super) fn arrival(&mut self, hosts: [HostId; 2], size: usize) -> Instant {
        let mut leaves = self.now();
        if hosts[0] == hosts[1] {
            return leaves + LOOPBACK_LATENCY;
        }
        let Link { latency, bandwidth, .. } = self.link(hosts).clone();
        if let Some(rate) = bandwidth.filter(|_| size > 0) {
            let free = self.busy.entry(hosts).or_insert(leaves);
            *free = deadline_after(
                leaves.max(*free),
                Duration::from_secs_f64(size as f64 / rate as f64),
            );
            leaves = *free;
        }
        let [least, most] = [latency.start(), latency.end()].map(|end| end.as_micros() as u64);
        deadline_after(leaves, Duration::from_micros(self.rng.u64(least..=most).max(1)))
    }

    /// Whether a packet between `hosts` meets the mishap whose chance `of` picks.
    pub(super) fn befalls(&mut self, hosts: [HostId; 2], of: fn(&Link) -> f64) -> bool {
        let chance = of(self.link(hosts));
        hosts[0] != hosts[1] && chance > 0.0 && self.rng.f64() < chance
    }

    /// Some of `length`, and at least 1: mostly all of it, and now and then a few bytes.
    pub(super) fn split(&mut self, length: usize) -> usize {
        match self.rng.u8(..16) {
            0 => self.rng.usize(1..=length.min(4)),
            1..5 => self.rng.usize(1..=length),
            _ => length,
        }
    }

    pub(super) fn schedule(&mut self, at: Instant, event: Event) {
        self.scheduled += 1;
        self.events.insert((at, self.scheduled), event);
    }

    pub(super) fn next_due(&self) -> Option<Instant> {
        self.events.first_key_value().map(|((at, _), _)| *at)
    }

    pub(super) fn pop_due(&mut self) -> Option<Event> {
        let now = self.now();
        self.events.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove())
    }

    pub(crate) fn note(&mut self, text: fmt::Arguments<'_>) {
        self.trace.note(self.elapsed(), text);
    }

    /// Notes something that concerns the traffic from one address to another.
    pub(super) fn note_between(&mut self, [from, to]: [SocketAddr; 2], what: impl fmt::Display) {
        let [from, to] = [from, to].map(|end| self.describe(end));
        self.note(format_args!("{from} > {to}: {what}"));
    }

    pub(super) fn note_bytes(&mut self, ends: [SocketAddr; 2], count: usize) {
        self.trace.bytes(self.elapsed(), ends, count);
    }

    fn describe(&self, address: SocketAddr) -> String {
        let host = self.hosts().find(|host| host.ip() == address.ip());
        host.map_or(address.to_string(), |host| format!("{}:{}", self.name(host), address.port()))
    }

    /// The last `most` lines of the record.
    pub(crate) fn trace(&self, most: usize) -> String {
        self.trace.text(most, |address| self.describe(address))
    }
}
