//! How patiently a connection is made again.

use std::time::Duration;

/// The backoff and the bounds of a [`Reconnecting`](super::Reconnecting).
///
/// The delay doubles with each failure in a row, up to a maximum. Each wait is a random time
/// between half of that delay and all of it, so that clients who lost a server together do not
/// come back together.
#[derive(Clone, Debug)]
#[must_use]
pub struct ReconnectOptions {
    first_delay: Duration,
    max_delay: Duration,
    pub(super) stable_after: Duration,
    pub(super) max_attempts: Option<u32>,
    pub(super) max_waiters: usize,
}

impl Default for ReconnectOptions {
    fn default() -> Self {
        Self {
            first_delay: Duration::from_millis(100),
            max_delay: Duration::from_secs(30),
            stable_after: Duration::from_secs(10),
            max_attempts: None,
            max_waiters: 1024,
        }
    }
}

impl ReconnectOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The delay after the first failure. The default is 100 ms, and the least is 1 ms.
    pub fn first_delay(mut self, delay: Duration) -> Self {
        self.first_delay = delay;
        self
    }

    /// The delay grows no further than this. The default is 30 s, and the least is 1 ms.
    pub fn max_delay(mut self, delay: Duration) -> Self {
        self.max_delay = delay;
        self
    }

    /// How long a connection must last for the delay to start afresh. A shorter one counts as a
    /// failure, so a server that accepts and then closes is not hammered. The default is 10 s.
    pub fn stable_after(mut self, time: Duration) -> Self {
        self.stable_after = time;
        self
    }

    /// Gives up for good after `count` failures in a row. By default it never does.
    pub fn max_attempts(mut self, count: u32) -> Self {
        self.max_attempts = Some(count);
        self
    }

    /// How many calls may wait for a connection, each with its message; one more gets
    /// [`ReconnectError::Full`](super::ReconnectError::Full). The default is 1,024. With 0, calls
    /// fail at once while there is no connection.
    pub fn max_waiters(mut self, count: usize) -> Self {
        self.max_waiters = count;
        self
    }

    /// How long to wait after so many failures in a row.
    pub(super) fn delay(&self, failures: u32, random: u64) -> Duration {
        const LEAST: Duration = Duration::from_millis(1);
        let factor = 2u32.saturating_pow(failures.saturating_sub(1));
        let full = self.first_delay.max(LEAST).saturating_mul(factor);
        let half = full.min(self.max_delay.max(LEAST)) / 2;
        half + half.mul_f64(f64::from(random as u32) / (f64::from(u32::MAX) + 1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_doubles_up_to_its_maximum_and_jitter_takes_off_at_most_half() {
        let options = ReconnectOptions::new().max_delay(Duration::from_millis(500));
        let millis =
            |random| [0, 1, 2, 3, 4, u32::MAX].map(|n| options.delay(n, random).as_millis());
        assert_eq!(millis(0), [50, 50, 100, 200, 250, 250]);
        assert_eq!(millis(1 << 31), [75, 75, 150, 300, 375, 375]);
        assert!(options.delay(9, u64::MAX) <= Duration::from_millis(500));
    }

    #[test]
    fn absurd_delays_neither_spin_nor_overflow() {
        let both = |delay| ReconnectOptions::new().first_delay(delay).max_delay(delay);
        assert_eq!(both(Duration::ZERO).delay(5, 0), Duration::from_micros(500));
        assert!(both(Duration::MAX).delay(u32::MAX, u64::MAX) > Duration::MAX / 2);
    }
}
