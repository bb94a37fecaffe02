//! HPACK, the compression of header fields (RFC 7541).
//!
//! A connection has one [`Encoder`] and one [`Decoder`], and each must see every header block of
//! its direction, in order.
//!
//! ```
//! use netcore::BytesMut;
//! use netcore_http2::hpack::{Decoder, Encoder};
//!
//! let mut block = BytesMut::new();
//! Encoder::new().encode(b":status", b"200", &mut block);
//! let mut fields = Vec::new();
//! Decoder::new(4096).decode(&block, usize::MAX, |name, value| fields.push([name, value].concat()))?;
//! assert_eq!(fields, [b":status200"]);
//! # Ok::<(), netcore_http2::hpack::DecodeError>(())
//! ```

mod decoder;
mod encoder;
mod index;
mod table;

pub use decoder::{DecodeError, Decoder};
pub use encoder::Encoder;
