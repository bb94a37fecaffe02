//! Congestion control that lets the last packet through.
//!
//! quinn-proto holds CONNECTION_CLOSE back while stream data waits for the congestion window, and a
//! closed connection reads no acknowledgement that would open it. The peer of a connection that is
//! aborted in the middle of a transfer would then wait for its idle timeout.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use quinn_proto::congestion::{Controller, ControllerFactory, Cubic, CubicConfig};
use quinn_proto::{Connection, RttEstimator};

#[derive(Clone)]
pub(super) struct YieldingCubic {
    cubic: Cubic,
    /// Clones share it, since a clone is all that quinn-proto hands out.
    has_yielded: Arc<AtomicBool>,
}

struct Factory(Arc<CubicConfig>);

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let cubic = Cubic::new(self.0.clone(), now, mtu);
        Box::new(YieldingCubic { cubic, has_yielded: Arc::default() })
    }
}

impl YieldingCubic {
    pub(super) fn factory() -> Arc<dyn ControllerFactory + Send + Sync> {
        Arc::new(Factory(Arc::default()))
    }

    /// For a connection that has closed, and sends nothing but that news.
    pub(super) fn give_way(connection: &Connection) {
        if let Ok(this) = connection.congestion_state().clone_box().into_any().downcast::<Self>() {
            this.has_yielded.store(true, Ordering::Relaxed);
        }
    }
}

impl Controller for YieldingCubic {
    fn on_sent(&mut self, now: Instant, bytes: u64, last: u64) {
        self.cubic.on_sent(now, bytes, last);
    }

    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, idle: bool, rtt: &RttEstimator) {
        self.cubic.on_ack(now, sent, bytes, idle, rtt);
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, idle: bool, largest: Option<u64>) {
        self.cubic.on_end_acks(now, in_flight, idle, largest);
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, persistent: bool, lost: u64) {
        self.cubic.on_congestion_event(now, sent, persistent, lost);
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.cubic.on_mtu_update(mtu);
    }

    /// A window beyond 32 bits is not paced either.
    fn window(&self) -> u64 {
        if self.has_yielded.load(Ordering::Relaxed) { 1 << 40 } else { self.cubic.window() }
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        self.cubic.initial_window()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
