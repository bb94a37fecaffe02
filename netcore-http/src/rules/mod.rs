//! What is true of every version of HTTP, for the codecs of all of them to share.
//!
//! An application needs only [`Limits`]. The rest is for whoever writes a codec that carries each
//! exchange on a stream, and is just what `netcore-http2` and `netcore-http3` use. Its enums are
//! exhaustive, because a codec must handle every case.
//!
//! | Subject | Here |
//! |---|---|
//! | Sizes and timeouts that are set once for all versions | [`Limits`] |
//! | Which responses have no body | [`ends_with_head`] |
//! | Heads as lists of fields, as HTTP/2 and HTTP/3 carry them | [`Field`], [`FieldSection`], [`request_fields`], [`response_fields`] |
//! | The numbers and strings of HPACK and QPACK | [`packing`] |
//! | The order of a stream's messages, and its floods | [`Outbound`], [`Patience`], [`RestUnwanted`], [`Allowance`] |
//! | Requests that must not leave without TLS | [`needs_tls`] |

mod allowance;
pub(crate) mod content;
mod exchange;
mod field;
pub(crate) mod framing;
pub(crate) mod incoming;
pub(crate) mod limits;
pub(crate) mod outgoing;
pub mod packing;
pub(crate) mod security;

pub use allowance::Allowance;
pub use content::ends_with_head;
pub use exchange::{Opening, Outbound, Patience, Piece, Progress, RestUnwanted, Whole};
pub use field::Field;
pub use incoming::{Expectation, FieldSection, Malformed};
pub use limits::Limits;
pub use outgoing::{header_fields, request_fields, response_fields};
pub use security::needs_tls;
