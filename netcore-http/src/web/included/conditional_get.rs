//! ETags for buffered responses.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use http::{Method, StatusCode};
use netcore::task::blocking;
use sha1::{Digest, Sha1};

use super::preconditions;
use crate::web::{Middleware, Next, Request, Response};

/// A longer body is hashed off the loop.
const INLINE_BYTES: usize = 256 << 10;

/// Gives every buffered 200 to `GET` an `ETag`, unless it has one, and answers 304 to a client
/// that has the response already. Files do both by themselves.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ConditionalGet;

impl ConditionalGet {
    /// The middleware.
    pub fn new() -> Self {
        Self
    }
}

fn tag(body: &Bytes) -> String {
    format!("\"{}\"", URL_SAFE_NO_PAD.encode(Sha1::digest(body)))
}

impl Middleware for ConditionalGet {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        let mut response = next.run(request.share()).await;
        if response.status() != StatusCode::OK
            || !matches!(*request.method(), Method::GET | Method::HEAD)
        {
            return response;
        }
        let tag = match response.body().filter(|_| !response.headers().contains("etag")).cloned() {
            Some(body) if body.len() > INLINE_BYTES => blocking(move || tag(&body)).await.ok(),
            small => small.as_ref().map(tag),
        };
        if let Some(tag) = tag {
            response.set_header("etag", tag);
        }
        preconditions::answer(&request, &mut response);
        response
    }
}
