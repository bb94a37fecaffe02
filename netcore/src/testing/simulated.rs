//! What code that also runs outside a simulation asks of one.

/// Whether this thread is running a simulation.
#[inline]
pub fn is_simulated() -> bool {
    #[cfg(feature = "simulation")]
    if crate::stand_in::get().is_some() {
        return true;
    }
    false
}

/// In a simulation, fills `bytes` from its seed and returns true. It is for identifiers whose
/// encoded length would otherwise differ between two runs.
pub fn fill_if_simulated(bytes: &mut [u8]) -> bool {
    #[cfg(feature = "simulation")]
    if is_simulated() {
        bytes.fill_with(|| crate::reactor::random() as u8);
        return true;
    }
    let _ = bytes;
    false
}
