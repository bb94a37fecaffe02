//! The properties of the path between two hosts.

use std::ops::RangeInclusive;
use std::time::Duration;

/// The path between two hosts of a [`Simulation`](crate::testing::Simulation), the same both ways.
///
/// ```
/// use std::time::Duration;
/// use netcore::testing::Link;
///
/// let mobile = Link::new()
///     .latency(Duration::from_millis(40)..=Duration::from_millis(120))
///     .bandwidth(250_000)
///     .loss(0.03);
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Link {
    pub(super) latency: RangeInclusive<Duration>,
    pub(super) bandwidth: Option<u64>,
    pub(super) loss: f64,
    pub(super) duplication: f64,
}

impl Default for Link {
    fn default() -> Self {
        let latency = Duration::from_micros(100)..=Duration::from_millis(1);
        Self { latency, bandwidth: None, loss: 0.0, duplication: 0.0 }
    }
}

impl Link {
    /// A good link in one building.
    pub fn new() -> Self {
        Self::default()
    }

    /// The time that a packet takes one way, drawn anew for each. Datagrams can therefore overtake
    /// each other, while a stream keeps its order. The default is 0.1 to 1 ms.
    ///
    /// # Panics
    /// If the range is empty.
    #[track_caller]
    pub fn latency(mut self, range: RangeInclusive<Duration>) -> Self {
        assert!(!range.is_empty(), "the latency {range:?} has its ends the wrong way round");
        self.latency = range;
        self
    }

    /// Bytes in a second, each way, shared by all that cross the link. By default there is no limit.
    pub fn bandwidth(mut self, bytes_per_second: u64) -> Self {
        self.bandwidth = Some(bytes_per_second.max(1));
        self
    }

    /// The chance, from 0 to 1, that a packet is lost. A datagram is then gone, and a stream waits
    /// 200 ms for it to be sent again. The default is 0.
    ///
    /// # Panics
    /// If the chance is outside that range.
    #[track_caller]
    pub fn loss(mut self, chance: f64) -> Self {
        self.loss = checked(chance);
        self
    }

    /// The chance, from 0 to 1, that a datagram arrives twice. The default is 0.
    ///
    /// # Panics
    /// If the chance is outside that range.
    #[track_caller]
    pub fn duplication(mut self, chance: f64) -> Self {
        self.duplication = checked(chance);
        self
    }
}

#[track_caller]
fn checked(chance: f64) -> f64 {
    assert!((0.0..=1.0).contains(&chance), "a chance is from 0 to 1, and {chance} is not");
    chance
}
