//! A protocol as one async function.
