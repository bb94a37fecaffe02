//! Decoders and encoders: the traits, and those that most protocols need.
//!
//! | Frames or messages | Inbound | Outbound |
//! |---|---|---|
//! | Lines | [`LineDecoder`] | [`LineEncoder`] |
//! | Ended by a delimiter | [`DelimiterDecoder`] | [`DelimiterEncoder`] |
//! | All of one length | [`FixedLengthDecoder`] | |
//! | With a length field | [`LengthFieldDecoder`] | [`LengthFieldPrepender`] |
//! | Protocol Buffers | [`Varint32Decoder`] | [`Varint32Prepender`] |
//! | UTF-8 | [`StringCodec`] | the same |
//! | Base64 (feature `base64`) | `Base64Codec` | the same |
//! | JSON (feature `json`) | `JsonDecoder` | `JsonEncoder` |
//! | One type to another | [`MessageDecoder`] | [`MessageEncoder`] |
//! | The PROXY protocol | [`ProxyDecoder`] | [`ProxyHeader::to_v2`] |

#[cfg(feature = "base64")]
mod base64;
mod decoder;
mod delimiter;
mod encoder;
mod fixed_length;
#[cfg(feature = "json")]
mod json;
mod length_field;
mod lines;
mod message;
mod order;
mod proxy;
mod sized;
mod string;
mod varint;

#[cfg(feature = "base64")]
pub use base64::{Base64Codec, InvalidBase64};
pub use decoder::{Decoder, FrameError};
pub use delimiter::{DelimiterDecoder, DelimiterEncoder};
pub use encoder::{Codec, Encoder};
pub use fixed_length::FixedLengthDecoder;
#[cfg(feature = "json")]
pub use json::{JsonDecoder, JsonEncoder, JsonError};
pub use length_field::{LengthFieldDecoder, LengthFieldPrepender};
pub use lines::{LineDecoder, LineEncoder};
pub use message::{MessageDecoder, MessageEncoder};
pub use proxy::{ProxyDecoder, ProxyError, ProxyHeader};
pub use string::{InvalidUtf8, StringCodec};
pub use varint::{Varint32Decoder, Varint32Prepender};
