//! HTTP/1.1, WebSocket and a web server as netcore pipelines.
//!
//! # The messages
//! HTTP/1 connections and HTTP/2 streams carry the same messages, in both directions:
//!
//! | | Whole | Streamed |
//! |---|---|---|
//! | Request | [`Request`] | [`RequestHead`], any number of pieces, [`BodyEnd`] |
//! | Response | [`Response`] | [`ResponseHead`], any number of pieces, [`BodyEnd`] |
//!
//! A piece is plain [`Bytes`](netcore::Bytes), or a [`FileRegion`](netcore::FileRegion) on the way
//! out. A codec delivers a message whole if all of it is there already. Any number of
//! [`InterimResponse`]s may come before a response. [`Part`] matches on all of these.

mod aggregator;
mod batch;
pub mod client;
#[cfg(feature = "compression")]
pub mod compression;
mod date;
mod error;
pub mod h1;
mod message;
mod syntax;
#[cfg(feature = "websocket")]
pub mod websocket;

#[doc(no_inline)]
pub use http::{Method, StatusCode, Version, header, uri::Scheme};

pub use crate::aggregator::HttpAggregator;
pub use crate::date::http_date;
pub use crate::error::{HttpError, InvalidMessage};
pub use crate::message::{
    BodyEnd, Draining, Header, HeaderIter, Headers, InterimResponse, Part, Request, RequestHead,
    Response, ResponseHead,
};
