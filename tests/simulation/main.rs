//! Whole systems in simulated time.
