//! Windows that grow with the path.
//!
//! A peer can send one window in each round trip. A stream whose application takes a whole window
//! within a few round trips is held back by that window, so it is doubled. What streams gain comes
//! out of the connection's window, which never grows.

use std::time::{Duration, Instant};

use super::{Connection, Tag};
use crate::StreamId;

/// Credit goes back by half windows, so a peer that is held back may need two round trips for one.
const ROUND_TRIPS_PER_WINDOW: u32 = 3;
/// A round trip that was measured longer ago is measured again, if it keeps a window from growing.
const MEASUREMENT_LIFE: Duration = Duration::from_secs(1);

/// One stream's part. Only a stream that has taken half a window has one.
pub(super) struct Growth {
    /// How much larger its window is than our settings say.
    gained: u32,
    /// How much the application has taken since `since`.
    taken: u32,
    since: Instant,
}

/// The connection's part.
#[derive(Default)]
pub(super) struct Path {
    /// The round trip, and when it was measured.
    round_trip: Option<(Duration, Instant)>,
    /// What all streams have gained.
    lent: u32,
    /// Gains that hold the data of a closed stream, which its owner has yet to take.
    debts: Vec<(Tag, u32)>,
}

impl Path {
    pub(super) fn measured(&mut self, sent: Instant, now: Instant) {
        self.round_trip = Some((now.saturating_duration_since(sent), now));
    }
}

impl Connection {
    /// `returned` bytes of credit are going back to a stream's sender. Returns how many to add.
    pub(super) fn grow_window(&mut self, id: StreamId, returned: u32) -> u32 {
        let (now, base, most) =
            (self.now, self.ours.initial_window, self.limits.max_stream_window());
        let spare = self.spare_window();
        let Some(stream) = self.streams.get(id).filter(|_| base < most) else { return 0 };
        let growth = stream
            .growth
            .get_or_insert_with(|| Box::new(Growth { gained: 0, taken: 0, since: now }));
        let window = base.saturating_add(growth.gained);
        growth.taken = growth.taken.saturating_add(returned);
        let Some((round_trip, measured_at)) =
            self.path.round_trip.filter(|_| growth.taken >= window)
        else {
            return 0;
        };
        let is_held_back = now - growth.since < round_trip * ROUND_TRIPS_PER_WINDOW;
        (growth.taken, growth.since) = (0, now);
        if !is_held_back {
            if now - measured_at >= MEASUREMENT_LIFE {
                self.probe();
            }
            return 0;
        }
        // Half of what is spare, so that something is left for the next stream.
        let gain = window.min(most.saturating_sub(window)).min(spare / 2);
        growth.gained += gain;
        stream.credit.available += i64::from(gain);
        self.path.lent += gain;
        gain
    }

    /// Gains add up to half of the connection's window at most, and take none that an open stream
    /// may need.
    fn spare_window(&self) -> u32 {
        let whole = self.limits.connection_window();
        let needed = self.ours.initial_window.saturating_mul(self.streams.len() as u32);
        whole.saturating_sub(needed.max(whole / 2)).saturating_sub(self.path.lent)
    }

    /// A stream has closed with `unconsumed` bytes that its owner will still deliver. Returns how
    /// many of those stay on the connection's account until they are [settled](Self::settle).
    pub(super) fn take_back(&mut self, growth: &Growth, tag: Tag, unconsumed: usize) -> usize {
        let debt = growth.gained.min(unconsumed.try_into().unwrap_or(u32::MAX));
        self.path.lent -= growth.gained - debt;
        if debt > 0 {
            self.path.debts.push((tag, debt));
        }
        debt as usize
    }

    /// Whether no closed stream has anything left to [settle](Self::settle).
    pub(crate) fn is_settled(&self) -> bool {
        self.path.debts.is_empty()
    }

    /// The owner holds nothing more of the closed stream that had `tag`.
    #[inline]
    pub(crate) fn settle(&mut self, tag: Tag) {
        if let Some(at) = self.path.debts.iter().position(|(debtor, _)| *debtor == tag) {
            let (_, debt) = self.path.debts.swap_remove(at);
            self.path.lent -= debt;
            self.return_connection_credit(debt as usize);
        }
    }
}
