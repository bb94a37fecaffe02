//! One streaming compressor over all the codings.

use std::io::{self, Write};
use std::mem;

use bytes::Bytes;
use flate2::write::{GzEncoder, ZlibEncoder};

use super::Coding;

/// The window is 256 KiB at most, so that many slow streams stay affordable.
const MAX_WINDOW_LOG: u32 = 18;
const MIN_WINDOW_LOG: u32 = 10;

enum Stream {
    Zstd(zstd::stream::write::Encoder<'static, Vec<u8>>),
    Brotli(Box<brotli::CompressorWriter<Vec<u8>>>),
    Gzip(GzEncoder<Vec<u8>>),
    Deflate(ZlibEncoder<Vec<u8>>),
}

/// Each method returns the output that is ready, which may be none.
pub(crate) struct Encoder {
    stream: Stream,
    unflushed: bool,
}

impl Encoder {
    /// `len` is a hint, which keeps the window no larger than the body.
    pub(super) fn new(coding: Coding, level: u8, len: Option<u64>) -> io::Result<Self> {
        let bits = len.map_or(u64::BITS, |len| u64::BITS - len.leading_zeros());
        let window = bits.clamp(MIN_WINDOW_LOG, MAX_WINDOW_LOG);
        let effort = flate2::Compression::new(level.into());
        let stream = match coding {
            Coding::Zstd => {
                use zstd::zstd_safe::CParameter::{ChainLog, HashLog, WindowLog};
                let mut encoder = zstd::stream::write::Encoder::new(Vec::new(), level.into())?;
                for parameter in [WindowLog(window), HashLog(window - 2), ChainLog(window - 2)] {
                    encoder.set_parameter(parameter)?;
                }
                Stream::Zstd(encoder)
            }
            Coding::Brotli => {
                let writer = brotli::CompressorWriter::new(Vec::new(), 4096, level.into(), window);
                Stream::Brotli(Box::new(writer))
            }
            Coding::Gzip => Stream::Gzip(GzEncoder::new(Vec::new(), effort)),
            Coding::Deflate => Stream::Deflate(ZlibEncoder::new(Vec::new(), effort)),
        };
        Ok(Self { stream, unflushed: false })
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.stream {
            Stream::Zstd(stream) => stream,
            Stream::Brotli(stream) => stream,
            Stream::Gzip(stream) => stream,
            Stream::Deflate(stream) => stream,
        }
    }

    fn take_output(&mut self) -> Bytes {
        let output = match &mut self.stream {
            Stream::Zstd(stream) => stream.get_mut(),
            Stream::Brotli(stream) => stream.get_mut(),
            Stream::Gzip(stream) => stream.get_mut(),
            Stream::Deflate(stream) => stream.get_mut(),
        };
        mem::take(output).into()
    }

    pub(crate) fn write(&mut self, data: &[u8]) -> io::Result<Bytes> {
        self.unflushed |= !data.is_empty();
        self.writer().write_all(data)?;
        Ok(self.take_output())
    }

    /// After this, all that was written can be decoded from the output so far.
    pub(crate) fn flush(&mut self) -> io::Result<Bytes> {
        if mem::take(&mut self.unflushed) {
            self.writer().flush()?;
        }
        Ok(self.take_output())
    }

    /// Compresses `last`, and ends the stream.
    pub(crate) fn finish(mut self, last: &[u8]) -> io::Result<Bytes> {
        self.writer().write_all(last)?;
        let output = match self.stream {
            Stream::Zstd(stream) => stream.finish(),
            Stream::Brotli(stream) => stream.finish(),
            Stream::Gzip(stream) => stream.finish(),
            Stream::Deflate(stream) => stream.finish(),
        };
        output.map(Bytes::from)
    }
}
