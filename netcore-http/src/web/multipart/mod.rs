//! `multipart/form-data` (RFC 7578).

mod names;
mod spool;
mod transfer;
mod upload;

use std::convert::Infallible;
use std::future::poll_fn;
use std::path::PathBuf;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use futures_core::Stream;
use parking_lot::Mutex;

pub use upload::UploadedFile;

use self::names::names;
use self::spool::Spool;
use self::transfer::Transfer;
use super::error::Misuse;
use super::request::charset::Charset;
use super::request::text;
use super::{BodyStream, Fields, MediaType, Request, RequestError};
use crate::web::Result;

/// The parser searches all of an unfinished head again for each piece, so a head is kept short.
const MAX_HEAD_BYTES: usize = 16 << 10;
/// A file is written in blocks of about this size.
const BLOCK: usize = 256 << 10;

/// The limits of [`Request::multipart`]. Past any of them the answer is 413.
#[derive(Clone, Debug)]
#[must_use]
pub struct MultipartOptions {
    max_file_bytes: u64,
    max_text_bytes: u64,
    max_files: usize,
    max_fields: usize,
    allowed: Option<Vec<String>>,
    folder: Option<PathBuf>,
}

impl Default for MultipartOptions {
    fn default() -> Self {
        Self {
            max_file_bytes: u64::MAX,
            max_text_bytes: 2 << 20,
            max_files: 128,
            max_fields: 1000,
            allowed: None,
            folder: None,
        }
    }
}

impl MultipartOptions {
    /// The defaults. The whole form has the route's [body limit](crate::web::Route::max_body_bytes).
    pub fn new() -> Self {
        Self::default()
    }

    /// The most that one file may have. By default only the body's limit applies.
    pub fn max_file_bytes(mut self, bytes: u64) -> Self {
        self.max_file_bytes = bytes;
        self
    }

    /// The most that all text fields may have together, in memory. The default is 2 MiB.
    pub fn max_text_bytes(mut self, bytes: u64) -> Self {
        self.max_text_bytes = bytes;
        self
    }

    /// How many files there may be. The default is 128.
    pub fn max_files(mut self, count: usize) -> Self {
        self.max_files = count;
        self
    }

    /// How many text fields there may be. The default is 1,000.
    pub fn max_fields(mut self, count: usize) -> Self {
        self.max_fields = count;
        self
    }

    /// Answers 400 to a field or a file with any other name. By default all are allowed.
    pub fn allow_fields(mut self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.allowed = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// Where the temporary files go. The default is the system's folder for them.
    pub fn folder(mut self, path: impl Into<PathBuf>) -> Self {
        self.folder = Some(path.into());
        self
    }
}

/// A multipart form that has arrived whole.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Multipart {
    /// The text fields.
    pub fields: Fields,
    /// The files, in order. A file input that was left empty gives none.
    pub files: Vec<UploadedFile>,
}

/// Carries one piece at a time to the parser, which takes all that it can get and must be `Send`.
#[derive(Clone, Default)]
struct Hatch(Arc<Mutex<Option<Option<Bytes>>>>);

impl Stream for Hatch {
    type Item = Result<Bytes, Infallible>;

    fn poll_next(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.lock().take().map_or(Poll::Pending, |piece| Poll::Ready(piece.map(Ok)))
    }
}

struct Feed {
    body: BodyStream,
    hatch: Hatch,
    ended: bool,
}

impl Feed {
    async fn content(&mut self, part: &mut multer::Field<'_>) -> Result<Option<Bytes>> {
        self.run(part.chunk(), usize::MAX).await
    }

    /// Feeds the parser until `step` is done, or has waited through more than `limit` bytes.
    async fn run<T>(
        &mut self,
        step: impl Future<Output = multer::Result<T>>,
        limit: usize,
    ) -> Result<T> {
        let (mut step, mut fed) = (pin!(step), 0);
        poll_fn(|cx| {
            loop {
                if let Poll::Ready(result) = step.as_mut().poll(cx) {
                    return Poll::Ready(result.map_err(|cause| malformed(cause).into()));
                } else if self.ended {
                    return Poll::Ready(Err(malformed("it ends before its last boundary").into()));
                } else if fed > limit {
                    let (limit, unit) = (limit as u64, "bytes before a part's content");
                    return Poll::Ready(Err(RequestError::TooLarge { limit, unit }.into()));
                }
                let piece = ready!(self.body.poll_chunk(cx))?;
                fed += piece.as_ref().map_or(0, Bytes::len);
                self.ended = piece.is_none();
                *self.hatch.0.lock() = Some(piece);
            }
        })
        .await
    }
}

fn malformed(cause: impl ToString) -> RequestError {
    RequestError::malformed("multipart form", cause)
}

fn within(count: u64, limit: u64, unit: &'static str) -> Result<(), RequestError> {
    if count > limit { Err(RequestError::TooLarge { limit, unit }) } else { Ok(()) }
}

pub(super) async fn read(request: &Request, options: &MultipartOptions) -> Result<Multipart> {
    const FORM: &str = "multipart/form-data";
    let mut charset = request.expect_type(FORM, |found| found.essence() == FORM)?;
    let boundary = request.content_type().and_then(|own| own.param("boundary").map(String::from));
    let boundary = boundary.filter(|boundary| (1..=200).contains(&boundary.len()));
    let boundary = boundary.ok_or_else(|| malformed("Content-Type names no usable boundary"))?;
    if request.exchange.body().borrow().is_streamed() {
        return Err(Misuse::BodyStreamed.into());
    }
    let mut feed = Feed { body: request.stream(), hatch: Hatch::default(), ended: false };
    feed.body.limit = request.exchange.max_body_bytes();
    let mut parser = multer::Multipart::new(feed.hatch.clone(), boundary);
    let folder = options.folder.clone().unwrap_or_else(std::env::temp_dir);
    let (mut form, mut text_bytes, mut file_parts) = (Multipart::default(), 0, 0);

    while let Some(mut part) = feed.run(parser.next_field(), MAX_HEAD_BYTES).await? {
        let header = |name| part.headers().get(name).map(|value| value.as_bytes());
        let (field, file_name) = names(header("content-disposition"), charset)?;
        let content_type =
            header("content-type").map(|own| String::from_utf8_lossy(own).into_owned());
        let mut transfer = Transfer::named(header("content-transfer-encoding"))?;
        if options.allowed.as_ref().is_some_and(|allowed| !allowed.contains(&field)) {
            return Err(RequestError::field(&field, "this form has no such field").into());
        }
        let mut block = BytesMut::new();
        let Some(file_name) = file_name else {
            within(form.fields.len() as u64 + 1, options.max_fields as u64, "fields")?;
            text_bytes += field.len() as u64;
            while let Some(piece) = transfer.decode(feed.content(&mut part).await?, &field)? {
                text_bytes += piece.len() as u64;
                within(text_bytes, options.max_text_bytes, "bytes in text fields")?;
                block.extend_from_slice(&piece);
            }
            let own = content_type.as_deref().map(MediaType::parse);
            let own = own.as_ref().and_then(|own| own.param("charset")).map(Charset::named);
            let place = format!("the field {field:?}");
            let value =
                text::decode(&block, own.transpose()?.or(charset).or(Some(Charset::Utf8)), &place)?;
            if field == "_charset_" {
                charset = Charset::named(&value).ok().or(charset);
            }
            form.fields.0.push((field, value.into_owned()));
            continue;
        };
        file_parts += 1;
        within(file_parts, options.max_files as u64, "files")?;
        let (mut spool, mut size) = (Spool::default(), 0);
        while let Some(piece) = transfer.decode(feed.content(&mut part).await?, &field)? {
            size += piece.len() as u64;
            within(size, options.max_file_bytes, "bytes in one file")?;
            block.extend_from_slice(&piece);
            if block.len() >= BLOCK {
                spool.append(&folder, block.split().freeze()).await?;
            }
        }
        if size > 0 || !file_name.is_empty() {
            spool.append(&folder, block.freeze()).await?;
            form.files.push(UploadedFile { field, file_name, content_type, size, spool });
        }
    }
    // The last boundary does not prove that the request is whole.
    while !feed.ended && feed.body.chunk().await?.is_some() {}
    Ok(form)
}
