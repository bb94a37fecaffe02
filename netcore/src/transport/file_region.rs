//! A part of a file, as an outbound message.

use std::fs::File;
use std::io;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};

use super::system::{read_at, retry};

/// A range of a file, to be written to a stream channel.
///
/// On Linux it goes from the page cache to the socket by `sendfile`, without passing through the
/// process. A handler that must see the bytes, as TLS does, reads it in pieces instead. Either
/// way the loop waits for the disk if the file is not cached.
///
/// It counts as at most 64 KiB toward writability. If the file turns out to be shorter than the
/// range, the write fails and the channel closes.
///
/// The peer may see changes that are made to the file after the write has succeeded, so replace a
/// file by renaming another over it. `sendfile` cannot suppress `SIGPIPE`: a Rust program ignores
/// that signal from the start, and a host in another language must do the same.
#[derive(Clone, Debug)]
#[doc(alias = "DefaultFileRegion", alias = "sendfile")]
pub struct FileRegion {
    file: Arc<File>,
    offset: u64,
    len: u64,
}

impl FileRegion {
    /// The `len` bytes of `file` from `offset`. The file's own position is never used or moved.
    pub fn new(file: impl Into<Arc<File>>, offset: u64, len: u64) -> Self {
        // No file reaches beyond this, and sums of positions stay far from overflow.
        const LIMIT: u64 = 1 << 60;
        Self { file: file.into(), offset: offset.min(LIMIT), len: len.min(LIMIT) }
    }

    /// All of `file`, at its present length.
    ///
    /// # Errors
    /// If the length cannot be read.
    pub fn whole(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self::new(file, 0, len))
    }

    /// The file.
    pub fn file(&self) -> &Arc<File> {
        &self.file
    }

    /// Where the range starts.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// How long the range is.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether the range is empty.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Splits off the first `len` bytes, or all if there are fewer.
    #[must_use]
    pub fn split_to(&mut self, len: u64) -> Self {
        let front = Self { len: len.min(self.len), ..self.clone() };
        self.advance(front.len);
        front
    }

    /// Reads up to `max` bytes from the front of the range, and moves past them.
    ///
    /// # Errors
    /// The read's own, or [`io::ErrorKind::UnexpectedEof`] if the file ends within them.
    pub fn read_chunk(&mut self, max: usize) -> io::Result<Bytes> {
        let mut chunk = BytesMut::with_capacity(self.len.min(max as u64) as usize);
        self.read_into(&mut chunk, max).map(|()| chunk.freeze())
    }

    /// Like [`read_chunk`](Self::read_chunk), but appends the bytes to `out`.
    ///
    /// # Errors
    /// As for `read_chunk`. Neither the range nor the contents of `out` have changed then.
    #[allow(unsafe_code)]
    pub fn read_into(&mut self, out: &mut BytesMut, max: usize) -> io::Result<()> {
        let (wanted, mut filled) = (self.len.min(max as u64) as usize, 0);
        out.reserve(wanted);
        while filled < wanted {
            let room = &mut out.spare_capacity_mut()[filled..wanted];
            let read = retry(|| read_at(&self.file, room, self.offset + filled as u64))?;
            filled += Some(read).filter(|read| *read > 0).ok_or_else(Self::truncated)?;
        }
        // SAFETY: the reads have initialized `filled` bytes at the start of the spare capacity.
        unsafe { out.set_len(out.len() + filled) };
        self.advance(filled as u64);
        Ok(())
    }

    pub(super) fn advance(&mut self, len: u64) {
        self.offset += len;
        self.len -= len;
    }

    pub(super) fn truncated() -> io::Error {
        io::Error::new(
            io::ErrorKind::UnexpectedEof,
            "the file ended before the range that was being sent",
        )
    }
}
