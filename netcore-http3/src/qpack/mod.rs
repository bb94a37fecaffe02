//! QPACK, the compression of fields (RFC 9204).
//!
//! A connection has one [`Encoder`] and one [`Decoder`]. Each has instructions for its counterpart
//! at the other end, which must get all of them in order. Field sections may arrive in any order.
//!
//! ```
//! use netcore::BytesMut;
//! use netcore_http3::qpack::{Decoded, Decoder, Encoder};
//!
//! let (mut encoder, mut decoder) = (Encoder::new(4096), Decoder::new(4096, 16));
//! encoder.set_max_capacity(4096);
//! for stream in [0, 4, 8] {
//!     let (mut section, mut fields) = (BytesMut::new(), Vec::new());
//!     encoder.encode(stream, &mut section, |lines| lines.add(b"x-colour", b"green"));
//!     decoder.receive_instructions(&encoder.take_instructions())?;
//!     let keep = |name: &[u8], value: &[u8]| fields.push([name, value].concat());
//!     assert_eq!(decoder.decode(stream, &section, usize::MAX, keep)?, Decoded::Whole);
//!     encoder.receive_instructions(&decoder.take_instructions())?;
//!     assert_eq!(fields, [b"x-colourgreen"]);
//! }
//! # Ok::<(), netcore_http3::qpack::QpackError>(())
//! ```

mod decoder;
mod encoder;
mod error;
mod fixed;
mod instructions;
mod table;

pub use decoder::{Decoded, Decoder};
pub use encoder::{Encoder, Lines};
pub use error::QpackError;
