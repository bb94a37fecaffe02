//! The unpublished root package, which owns the examples, benchmarks and cross-crate tests.
