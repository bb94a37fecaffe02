//! One streaming decompressor over all the codings, whose output is bounded at each step.

use brotli::enc::StandardAlloc;
use brotli::{BrotliDecompressStream, BrotliResult, BrotliState};
use bytes::{Buf, Bytes};
use flate2::{Decompress, FlushDecompress, Status};
use zstd::stream::raw::{DParameter, Operation};

use super::Coding;
use crate::HttpError;

/// RFC 9659: no window above 8 MiB.
const ZSTD_WINDOW_LOG: u32 = 23;

enum Stream {
    Flate(Decompress),
    Brotli(Box<BrotliState<StandardAlloc, StandardAlloc, StandardAlloc>>),
    Zstd(zstd::stream::raw::Decoder<'static>),
}

pub(crate) struct Decoder {
    coding: Coding,
    /// Absent before the first byte, and after the end of a stream.
    stream: Option<Stream>,
    ending: Ending,
    /// Whether bytes after the data are dropped, as curl and browsers do with a response's.
    is_lenient: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    NotYet,
    /// A stream has ended. Of gzip and zstd, another may follow.
    Reached,
    /// Something else has followed.
    Overrun,
}

fn corrupt<E>(_: E) -> HttpError {
    HttpError::BadContentCoding
}

impl Decoder {
    pub(crate) fn new(coding: Coding, is_lenient: bool) -> Self {
        Self { coding, stream: None, ending: Ending::NotYet, is_lenient }
    }

    pub(crate) fn has_dropped_input(&self) -> bool {
        self.ending == Ending::Overrun
    }

    /// Whether the body may end here.
    pub(crate) fn is_complete(&self) -> bool {
        self.stream.is_none()
    }

    /// Fills `out` as far as `input` allows, and returns how far that is.
    pub(crate) fn decode(&mut self, input: &mut Bytes, out: &mut [u8]) -> Result<usize, HttpError> {
        let mut filled = 0;
        while filled < out.len() {
            let stream = match (&mut self.stream, input.first()) {
                (Some(stream), _) => stream,
                (None, None) => break,
                (vacant, Some(&first)) => match self.ending {
                    Ending::NotYet => vacant.insert(open(self.coding, first)?),
                    Ending::Reached if may_start_another(self.coding, first) => {
                        vacant.insert(open(self.coding, first)?)
                    }
                    _ if self.is_lenient => {
                        self.ending = Ending::Overrun;
                        input.clear();
                        break;
                    }
                    _ => return Err(corrupt(())),
                },
            };
            let (read, written, ended) = stream.run(input, &mut out[filled..])?;
            input.advance(read);
            filled += written;
            if ended {
                self.ending = Ending::Reached;
                self.stream = None;
            } else if read == 0 && written == 0 {
                return if input.is_empty() { Ok(filled) } else { Err(corrupt(())) };
            }
        }
        Ok(filled)
    }
}

/// By the magic numbers of RFC 1952, section 2.3.1, and RFC 8878, sections 3.1.1 and 3.1.2.
fn may_start_another(coding: Coding, first_byte: u8) -> bool {
    matches!((coding, first_byte), (Coding::Gzip, 0x1f) | (Coding::Zstd, 0x28 | 0x50..=0x5f))
}

fn open(coding: Coding, first_byte: u8) -> Result<Stream, HttpError> {
    Ok(match coding {
        Coding::Gzip => Stream::Flate(Decompress::new_gzip(15)),
        // RFC 9110, section 8.4.1.2: some send it without the zlib header.
        Coding::Deflate => Stream::Flate(Decompress::new(first_byte & 0x8f == 0x08)),
        Coding::Brotli => {
            // Only the strict form refuses the windows of up to 1 GiB that are not in RFC 7932.
            let heap = StandardAlloc::default;
            Stream::Brotli(Box::new(BrotliState::new_strict(heap(), heap(), heap())))
        }
        Coding::Zstd => {
            let mut decoder = zstd::stream::raw::Decoder::new().map_err(corrupt)?;
            decoder.set_parameter(DParameter::WindowLogMax(ZSTD_WINDOW_LOG)).map_err(corrupt)?;
            Stream::Zstd(decoder)
        }
    })
}

impl Stream {
    /// Returns how much was read and written, and whether the stream has ended.
    fn run(&mut self, input: &[u8], out: &mut [u8]) -> Result<(usize, usize, bool), HttpError> {
        match self {
            Self::Flate(stream) => {
                let before = (stream.total_in(), stream.total_out());
                let status =
                    stream.decompress(input, out, FlushDecompress::None).map_err(corrupt)?;
                let (read, written) = (stream.total_in() - before.0, stream.total_out() - before.1);
                Ok((read as usize, written as usize, status == Status::StreamEnd))
            }
            Self::Brotli(state) => {
                let (mut unread, mut room, mut read, mut written) = (input.len(), out.len(), 0, 0);
                let result = BrotliDecompressStream(
                    &mut unread,
                    &mut read,
                    input,
                    &mut room,
                    &mut written,
                    out,
                    &mut 0,
                    state,
                );
                match result {
                    BrotliResult::ResultFailure => Err(corrupt(())),
                    result => Ok((read, written, matches!(result, BrotliResult::ResultSuccess))),
                }
            }
            Self::Zstd(stream) => {
                let status = stream.run_on_buffers(input, out).map_err(corrupt)?;
                Ok((status.bytes_read, status.bytes_written, status.remaining == 0))
            }
        }
    }
}
