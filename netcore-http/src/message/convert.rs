//! Conversions to and from the types of the `http` crate.
//!
//! Trailers and extensions have no place on the other side, and are left behind.

use bytes::Bytes;
use http::uri::Scheme;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};

use super::{BodyEnd, Headers, Request, RequestHead, Response, ResponseHead};
use crate::InvalidMessage;

impl From<&HeaderMap> for Headers {
    fn from(map: &HeaderMap) -> Self {
        let bytes = map.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
        let mut headers = Self::with_capacity(map.len(), bytes);
        // Both types allow the same bytes in names and in values.
        for (name, value) in map {
            headers.push(name.as_ref(), value.as_bytes().trim_ascii());
        }
        headers
    }
}

/// Fails only past the `http` crate's own limits on the length of a name and the size of a map.
impl TryFrom<&Headers> for HeaderMap {
    type Error = http::Error;

    fn try_from(headers: &Headers) -> http::Result<Self> {
        let mut map = Self::try_with_capacity(headers.len())?;
        for header in headers {
            let name = HeaderName::from_bytes(header.name_bytes())?;
            map.try_append(name, HeaderValue::from_bytes(header.value())?)?;
        }
        Ok(map)
    }
}

/// A host in the URI replaces the `Host` header.
impl TryFrom<http::request::Parts> for RequestHead {
    type Error = InvalidMessage;

    fn try_from(parts: http::request::Parts) -> Result<Self, InvalidMessage> {
        Self::from_parts(
            parts.method,
            parts.uri.to_string(),
            parts.version,
            (&parts.headers).into(),
        )
    }
}

/// The URI is whole if the request has a [scheme](RequestHead::scheme). It fails if the target
/// holds a character that the `http` crate refuses.
impl TryFrom<RequestHead> for http::request::Parts {
    type Error = http::Error;

    fn try_from(head: RequestHead) -> http::Result<Self> {
        let (mut parts, ()) = http::Request::new(()).into_parts();
        parts.uri = match (head.scheme().map(Scheme::as_str), head.host(), head.target()) {
            (Some(scheme), Some(host), target) if head.method() != Method::CONNECT => {
                let path = if target == "*" { "" } else { target };
                Uri::try_from(format!("{scheme}://{host}{path}"))?
            }
            (.., target) => Uri::try_from(target)?,
        };
        parts.method = head.method().clone();
        parts.version = head.version();
        parts.headers = head.headers().try_into()?;
        Ok(parts)
    }
}

impl<B: Into<Bytes>> TryFrom<http::Request<B>> for Request {
    type Error = InvalidMessage;

    fn try_from(request: http::Request<B>) -> Result<Self, InvalidMessage> {
        let (parts, body) = request.into_parts();
        Ok(Self::from_parts(parts.try_into()?, body.into(), BodyEnd::new()))
    }
}

/// Trailers are left behind.
impl TryFrom<Request> for http::Request<Bytes> {
    type Error = http::Error;

    fn try_from(request: Request) -> http::Result<Self> {
        let (head, body, _) = request.into_parts();
        Ok(Self::from_parts(head.try_into()?, body))
    }
}

impl From<http::response::Parts> for ResponseHead {
    fn from(parts: http::response::Parts) -> Self {
        Self::from_parts(parts.status, parts.version, (&parts.headers).into())
    }
}

impl TryFrom<ResponseHead> for http::response::Parts {
    type Error = http::Error;

    fn try_from(head: ResponseHead) -> http::Result<Self> {
        let (mut parts, ()) = http::Response::new(()).into_parts();
        parts.status = head.status();
        parts.version = head.version();
        parts.headers = head.headers().try_into()?;
        Ok(parts)
    }
}

impl<B: Into<Bytes>> From<http::Response<B>> for Response {
    fn from(response: http::Response<B>) -> Self {
        let (parts, body) = response.into_parts();
        Self::from_parts(parts.into(), body.into(), BodyEnd::new())
    }
}

/// Trailers are left behind.
impl TryFrom<Response> for http::Response<Bytes> {
    type Error = http::Error;

    fn try_from(response: Response) -> http::Result<Self> {
        let (head, body, _) = response.into_parts();
        Ok(Self::from_parts(head.try_into()?, body))
    }
}

#[cfg(test)]
mod tests {
    use http::StatusCode;

    use super::*;

    #[test]
    fn a_request_survives_the_round_trip() {
        for (method, uri) in
            [("POST", "https://a:8/b?c"), ("GET", "/b?c"), ("OPTIONS", "*"), ("CONNECT", "a:443")]
        {
            let theirs = http::Request::builder().method(method).uri(uri);
            let theirs = theirs.header("x", "1").header("x", &b"\xff"[..]).body("body").unwrap();
            let ours = Request::try_from(theirs).unwrap();
            assert_eq!(ours.headers().get_all("X").collect::<Vec<_>>(), [b"1", b"\xff"]);
            let back = http::Request::try_from(ours).unwrap();
            assert_eq!((back.method().as_str(), back.uri().to_string()), (method, uri.into()));
            assert_eq!(back.headers().get_all("x").iter().count(), 2);
            assert_eq!(back.body(), "body");
        }
    }

    #[test]
    fn a_response_survives_the_round_trip() {
        let ours = Response::new(StatusCode::CREATED).with_body("made");
        let ours = ours.with_header("Set-Cookie", "a=1").unwrap();
        let ours = ours.with_header("Set-Cookie", "b=2").unwrap();
        let theirs = http::Response::try_from(ours.clone()).unwrap();
        assert_eq!(theirs.headers()["set-cookie"], "a=1");
        assert_eq!(Response::from(theirs), ours);
    }

    #[test]
    fn whatever_a_header_map_holds_becomes_a_valid_header() {
        for byte in 0..=u8::MAX {
            let text = [b'a', byte, b'z'];
            let mut map = HeaderMap::new();
            map.extend(HeaderName::from_bytes(&text).map(|name| (name, 1.into())));
            map.extend(HeaderName::from_lowercase(&text).map(|name| (name, 1.into())));
            map.extend(HeaderValue::from_bytes(&text).map(|value| (http::header::AGE, value)));
            for header in &Headers::from(&map) {
                assert_eq!(Headers::new().append(header.name(), header.value()), Ok(()));
            }
        }
    }
}
