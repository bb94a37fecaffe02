//! One file as a response, with its validators and ranges.

use std::fs::{File, Metadata};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use http::{Method, StatusCode};
use httpdate::HttpDate;
use netcore::FileRegion;

use super::disk::{self, Found};
use super::range::{self, Wanted};
use super::slices::Sliced;
use crate::web::included::preconditions;
use crate::web::response::Body;
use crate::web::{Request, Response, Result};

/// Up to this size, one write of the head and the content beats a second system call.
const SMALL_FILE: u64 = 16 << 10;

impl Response {
    /// The file at `path`, with the type of its extension, or 404. It has `ETag` and
    /// `Last-Modified`, and answers the conditions and the range of `request`.
    ///
    /// `path` is trusted. To let clients name files, use [`StaticFiles`](super::StaticFiles).
    ///
    /// # Errors
    /// 500 if the disk fails.
    pub async fn file(request: &Request, path: impl AsRef<Path>) -> Result<Self> {
        match disk::open(path.as_ref(), None).await? {
            Found::File(file, metadata) => serve(request, path.as_ref(), file, &metadata).await,
            _ => Ok(Self::not_found()),
        }
    }
}

fn content_type(path: &Path) -> &'static str {
    let extension = path.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
    // Those that need a charset, and those where browsers insist on the registered type.
    match &*extension.to_ascii_lowercase() {
        "html" | "htm" => "text/html; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "js" | "mjs" | "cjs" => "text/javascript; charset=utf-8",
        "txt" => "text/plain; charset=utf-8",
        "csv" => "text/csv; charset=utf-8",
        "md" => "text/markdown; charset=utf-8",
        "json" | "map" => "application/json",
        "webmanifest" => "application/manifest+json",
        "wasm" => "application/wasm",
        "woff" => "font/woff",
        "woff2" => "font/woff2",
        "ttf" => "font/ttf",
        "otf" => "font/otf",
        other => mime_guess::from_ext(other).first_raw().unwrap_or("application/octet-stream"),
    }
}

pub(super) async fn serve(
    request: &Request,
    path: &Path,
    file: File,
    metadata: &Metadata,
) -> Result<Response> {
    let (len, mut scratch) = (metadata.len(), Vec::with_capacity(96));
    write!(scratch, "\"{:x}-{:x}-{len:x}\"", metadata.mtime(), metadata.mtime_nsec())?;
    let tag_len = scratch.len();
    // RFC 9110, section 8.8.2.1: it is never later than the response's own date.
    let modified = SystemTime::UNIX_EPOCH + Duration::from_secs(metadata.mtime().max(0) as u64);
    write!(scratch, "{}", HttpDate::from(modified.min(SystemTime::now())))?;
    let (tag, modified) = scratch.split_at(tag_len);

    let mut response =
        Response::with_room(Body::Bytes(bytes::Bytes::new()), content_type(path), 256);
    let headers = response.headers_mut();
    headers.push(b"etag", tag);
    headers.push(b"last-modified", modified);
    headers.push(b"accept-ranges", b"bytes");
    if preconditions::answer(request, &mut response) {
        return Ok(response);
    }
    let part = match wanted(request, tag, modified, len) {
        Wanted::Whole => 0..len,
        Wanted::Unsatisfiable => {
            let refusal = Response::plain(StatusCode::RANGE_NOT_SATISFIABLE);
            return Ok(refusal.with_header("content-range", format!("bytes */{len}")));
        }
        Wanted::Part(part) => {
            response.set_status(StatusCode::PARTIAL_CONTENT);
            response.set_header(
                "content-range",
                format!("bytes {}-{}/{len}", part.start, part.end - 1),
            );
            part
        }
    };
    let len = part.end - part.start;
    response.body = if len <= SMALL_FILE {
        Body::Bytes(disk::read(file, part.start, len as usize).await?)
    } else {
        response.headers_mut().set_content_length(len);
        Body::File(Box::pin(Sliced::new(FileRegion::new(file, part.start, len))))
    };
    Ok(response)
}

fn wanted(request: &Request, tag: &[u8], modified: &[u8], len: u64) -> Wanted {
    // RFC 9110, section 13.1.5: a part of another version would corrupt the client's copy.
    let is_same =
        || request.headers().get("if-range").is_none_or(|own| own == tag || own == modified);
    match request.header("range") {
        Some(header) if request.method() == Method::GET && is_same() => range::wanted(header, len),
        _ => Wanted::Whole,
    }
}
