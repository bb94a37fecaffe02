//! Decoders and encoders: the traits, and those that most protocols need.

mod decoder;
mod encoder;
mod lines;
mod string;

pub use decoder::{Decoder, FrameError};
pub use encoder::{Codec, Encoder};
pub use lines::{LineDecoder, LineEncoder};
pub use string::{InvalidUtf8, StringCodec};
