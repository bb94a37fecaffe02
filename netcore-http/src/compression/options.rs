//! Which responses are compressed, and how.

use std::fmt;
use std::sync::{Arc, LazyLock};

use http::StatusCode;

use super::Coding;
use super::encoder::Encoder;
use crate::{Headers, ResponseHead};

#[derive(Clone)]
struct Settings {
    codings: Vec<Coding>,
    level: u8,
    min_bytes: u64,
    media_types: Arc<dyn Fn(&str) -> bool + Send + Sync>,
}

static DEFAULTS: LazyLock<Arc<Settings>> = LazyLock::new(|| {
    let (codings, media_types) = (Coding::ALL.into(), Arc::new(is_compressible));
    Arc::new(Settings { codings, level: 4, min_bytes: 1024, media_types })
});

fn is_compressible(media_type: &str) -> bool {
    let (kind, subtype) = media_type.split_once('/').unwrap_or_default();
    let format = subtype.rsplit('+').next().unwrap_or_default().trim_start_matches("x-");
    kind == "text"
        || matches!(format, "json" | "ndjson" | "jsonl" | "xml" | "yaml" | "toml")
        || matches!(format, "javascript" | "wasm" | "www-form-urlencoded" | "ttf" | "otf")
}

/// Which responses a [`Compressor`](super::Compressor) compresses, and how. Clones share their
/// memory.
///
/// Whatever is set here, it leaves alone event streams, partial content, and responses that have
/// a `Content-Encoding` or say `Cache-Control: no-transform`.
#[derive(Clone)]
#[must_use]
pub struct CompressionOptions(Arc<Settings>);

impl Default for CompressionOptions {
    fn default() -> Self {
        Self(DEFAULTS.clone())
    }
}

impl CompressionOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The codings to use, in the order that decides among those which a client likes equally.
    /// The default is zstd, brotli, gzip, deflate.
    pub fn codings(mut self, codings: impl IntoIterator<Item = Coding>) -> Self {
        Arc::make_mut(&mut self.0).codings = codings.into_iter().collect();
        self
    }

    /// The effort, from 1 for the fastest to 9 for the smallest. The default is 4. A response in
    /// progress has a window of at most 256 KiB, and tables that grow with the level.
    pub fn level(mut self, level: u8) -> Self {
        Arc::make_mut(&mut self.0).level = level.clamp(1, 9);
        self
    }

    /// A body that is known to be shorter than this is sent as it is. The default is 1,024.
    #[doc(alias = "threshold")]
    pub fn min_bytes(mut self, bytes: u64) -> Self {
        Arc::make_mut(&mut self.0).min_bytes = bytes.max(1);
        self
    }

    /// Which media types are compressed. `predicate` gets the type in lower case and without
    /// parameters, or `""`. The default takes text, JSON, XML, YAML, JavaScript, WebAssembly and
    /// uncompressed fonts.
    pub fn media_types(mut self, predicate: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).media_types = Arc::new(predicate);
        self
    }

    /// The coding for the response to a request with these headers.
    pub(crate) fn negotiate(&self, request: &Headers) -> Option<Coding> {
        Coding::negotiate(request, &self.0.codings)
    }

    /// Decides on a response whose body has `len` bytes, if that is known, and changes its head
    /// to match. The encoder is for the body.
    pub(crate) fn prepare(
        &self,
        head: &mut ResponseHead,
        len: Option<u64>,
        coding: Option<Coding>,
    ) -> Option<Encoder> {
        let len = head.headers().content_length().or(len);
        if len.is_some_and(|len| len < self.0.min_bytes) || !self.suits(head) {
            return None;
        }
        let headers = head.headers_mut();
        if !headers.has_token("vary", "accept-encoding") && !headers.has_token("vary", "*") {
            headers.push(b"vary", b"accept-encoding");
        }
        let coding = coding?;
        let encoder = Encoder::new(coding, self.0.level, len).ok()?;
        headers.retain(|header| !header.is("content-length") && !header.is("accept-ranges"));
        headers.push(b"content-encoding", coding.name().as_bytes());
        // RFC 9110, section 8.8.1: a strong validator stands for exactly these bytes.
        if let Some(strong) = headers.get("etag").filter(|tag| tag.starts_with(b"\"")) {
            let weak = [b"W/", strong].concat();
            headers.set(b"etag", &weak);
        }
        Some(encoder)
    }

    fn suits(&self, head: &ResponseHead) -> bool {
        let (status, headers) = (head.status(), head.headers());
        let has_no_whole_body = status.is_informational()
            || matches!(
                status,
                StatusCode::NO_CONTENT
                    | StatusCode::RESET_CONTENT
                    | StatusCode::PARTIAL_CONTENT
                    | StatusCode::NOT_MODIFIED
            );
        if has_no_whole_body
            || headers.contains("content-encoding")
            || headers.contains("content-range")
            || headers.has_token("cache-control", "no-transform")
        {
            return false;
        }
        let content_type = headers.get_str("content-type").unwrap_or_default();
        let media_type =
            content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        media_type != "text/event-stream" && (self.0.media_types)(&media_type)
    }
}

impl fmt::Debug for CompressionOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CompressionOptions")
            .field("codings", &self.0.codings)
            .field("level", &self.0.level)
            .field("min_bytes", &self.0.min_bytes)
            .finish_non_exhaustive()
    }
}
