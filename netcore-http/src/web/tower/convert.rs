//! Our request as one of the `http` crate, and its response as ours.

use std::borrow::Cow;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::{Buf, Bytes};
use futures_core::Stream;
use http::{Extensions, Uri, Version};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::{Body, BoxError};
use crate::web::dispatch::Piece;
use crate::web::routing::encode_path;
use crate::web::{Error, Request, RequestError, Response, Result, response};
use crate::{Headers, ResponseHead};

/// What our codecs let through in a target, and the `http` crate does not.
const REFUSED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');

/// How much of the path a service sees.
#[derive(Clone, Copy)]
pub(in crate::web) enum Shown {
    WholePath,
    BelowPrefix,
}

pub(super) fn to_http(request: &Request, shown: Shown) -> Result<http::Request<Body>> {
    let malformed = |cause| RequestError::malformed("request", cause);
    let (mut parts, ()) = http::Request::new(()).into_parts();
    parts.method = request.method().clone();
    parts.version = request.version();
    parts.uri = uri(request, shown).map_err(malformed)?;
    parts.headers = request.headers().try_into().map_err(malformed)?;
    parts.extensions = request.extension::<Extensions>().unwrap_or_default();
    if let Some(peer) = request.peer_address().and_then(|peer| peer.socket_addr()) {
        parts.extensions.insert(peer);
    }
    if let Some(client) = request.client_address() {
        parts.extensions.insert(client);
    }
    Ok(http::Request::from_parts(parts, Body::of_request(request)))
}

fn uri(request: &Request, shown: Shown) -> http::Result<Uri> {
    let (head, key) = (&request.exchange.head, request.exchange.key());
    let from = match (shown, request.captures.spans.last()) {
        (Shown::BelowPrefix, Some(&(from, _))) => from as usize,
        _ => 0,
    };
    let path = key[from..].trim_start_matches('/');
    let path = match request.exchange.normal() {
        Some(_) => Cow::Owned(encode_path(path)),
        None => utf8_percent_encode(path, REFUSED).into(),
    };
    let mut target = if head.target() == "*" { path.into_owned() } else { format!("/{path}") };
    if let Some(extension) = request.exchange.format_extension() {
        target.extend([".", extension]);
    }
    if head.path().ends_with('/') && !target.ends_with('/') {
        target.push('/');
    }
    if let Some(query) = head.query() {
        target.push('?');
        target.extend(utf8_percent_encode(query, REFUSED));
    }
    let mut uri = Uri::builder().path_and_query(target);
    // As from hyper, only the newer versions have a scheme and a host here.
    if let Some(host) = request.host().filter(|_| request.version() >= Version::HTTP_2) {
        uri = uri.scheme(if request.is_secure() { "https" } else { "http" }).authority(host);
    }
    uri.build()
}

pub(super) fn from_http<B>(response: http::Response<B>) -> Result<Response>
where
    B: http_body::Body<Error: Into<BoxError>> + 'static,
{
    let (parts, body) = response.into_parts();
    let mut ours = Response::ok();
    ours.head = ResponseHead::from_parts(parts.status, Version::HTTP_11, (&parts.headers).into());
    if body.is_end_stream() {
        return Ok(ours);
    }
    let len = body.size_hint().exact();
    let mut frames = Frames { first: None, body: Box::pin(body) };
    if let Some(len) = len {
        // A body that is there already goes out in one piece with its head.
        match frames.poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(Some(Ok(Piece::Data(whole)))) if frames.body.is_end_stream() => {
                ours.body = response::Body::Bytes(whole);
                return Ok(ours);
            }
            Poll::Ready(Some(Err(error))) => return Err(error),
            Poll::Ready(first) => frames.first = Some(first),
            Poll::Pending => {}
        }
        // HTTP/1 has room for trailers only in a body with no length.
        if !["content-length", "trailer"].iter().any(|name| ours.headers().contains(name)) {
            ours.headers_mut().set_content_length(len);
        }
    }
    let is_endless =
        ours.header("content-type").is_some_and(|kind| kind.starts_with("text/event-stream"));
    ours.body = response::Body::Frames { frames: Box::pin(frames), is_endless };
    Ok(ours)
}

/// A body of the `http-body` crate, as our pieces.
pub(super) struct Frames<B> {
    /// What was read ahead.
    first: Option<Option<Result<Piece>>>,
    body: Pin<Box<B>>,
}

impl<B: http_body::Body<Error: Into<BoxError>>> Frames<B> {
    pub(super) fn new(body: B) -> Self {
        Self { first: None, body: Box::pin(body) }
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Piece>>> {
        if let Some(first) = self.first.take() {
            return Poll::Ready(first);
        }
        let frame = ready!(self.body.as_mut().poll_frame(cx));
        Poll::Ready(frame.map(|frame| {
            Ok(match frame.map_err(Error::other)?.into_data() {
                Ok(mut data) => Piece::Data(data.copy_to_bytes(data.remaining())),
                Err(other) => match other.trailers_ref() {
                    Some(trailers) => Piece::Trailers(Headers::from(trailers)),
                    None => Piece::Data(Bytes::new()),
                },
            })
        }))
    }
}

impl<B: http_body::Body<Error: Into<BoxError>>> Stream for Frames<B> {
    type Item = Result<Piece>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.get_mut().poll(cx)
    }
}
