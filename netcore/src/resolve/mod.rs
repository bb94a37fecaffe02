//! Turning host names into addresses.
