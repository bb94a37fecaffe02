//! Content codings (RFC 9110, section 8.4): gzip, deflate, brotli and zstd.
//!
//! Both handlers go after a codec and before any [`HttpAggregator`](crate::HttpAggregator), on an
//! HTTP/1 connection or an HTTP/2 stream.
//!
//! ```
//! use netcore::Pipeline;
//! use netcore_http::HttpAggregator;
//! use netcore_http::compression::{Compressor, Decompressor};
//! use netcore_http::h1::ServerCodec;
//!
//! fn build(pipeline: &mut Pipeline<'_>) {
//!     pipeline
//!         .add_last("http", ServerCodec::new())
//!         .add_last("compress", Compressor::new())
//!         .add_last("decompress", Decompressor::new(1 << 20))
//!         .add_last("whole", HttpAggregator::new(1 << 20));
//! }
//! ```

mod coding;
mod compressor;
pub(crate) mod decoder;
pub(crate) mod decompressor;
pub(crate) mod encoder;
mod options;

pub use coding::Coding;
pub use compressor::Compressor;
pub use decompressor::Decompressor;
pub use options::CompressionOptions;
