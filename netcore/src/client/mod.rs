//! Calls, deadlines and channels that connect again.
