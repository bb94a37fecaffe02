//! Telling a programmer of a mistake.
