//! Compressing and inflating messages (RFC 7692, section 7.2). Neither holds memory before its
//! first use.

use std::io;

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use super::WebSocketError;
use super::extension::Agreement;

/// The end of a flush, which the sender leaves out and the receiver puts back.
const TRAILER: [u8; 4] = [0, 0, 0xff, 0xff];

#[derive(Default)]
pub(super) struct Inflater {
    stream: Option<Box<Decompress>>,
    /// This message had a final block, so the next starts a new stream.
    ended: bool,
}

impl Inflater {
    /// Gives what `input` inflates to, in pieces, to `take`, which can stop a bomb by failing.
    pub(super) fn feed(
        &mut self,
        mut input: &[u8],
        mut take: impl FnMut(&[u8]) -> Result<(), WebSocketError>,
    ) -> Result<(), WebSocketError> {
        let stream = self.stream.get_or_insert_with(|| Box::new(Decompress::new(false)));
        let mut piece = Vec::with_capacity(16 << 10);
        // What follows a final block is padding (section 7.2.3.4).
        while !self.ended {
            piece.clear();
            let before = stream.total_in();
            let status = stream.decompress_vec(input, &mut piece, FlushDecompress::None);
            self.ended = status.map_err(|_| WebSocketError::BadCompression)? == Status::StreamEnd;
            let consumed = (stream.total_in() - before) as usize;
            input = &input[consumed..];
            take(&piece)?;
            if piece.len() < piece.capacity() && (input.is_empty() || consumed == 0) {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn finish(
        &mut self,
        take: impl FnMut(&[u8]) -> Result<(), WebSocketError>,
    ) -> Result<(), WebSocketError> {
        self.feed(&TRAILER, take)?;
        if let (true, Some(stream)) = (std::mem::take(&mut self.ended), &mut self.stream) {
            stream.reset(false);
        }
        Ok(())
    }
}

pub(super) struct Deflater {
    agreement: Agreement,
    stream: Option<Box<Compress>>,
}

impl Deflater {
    /// zlib cannot keep within a window of 8 bits; messages then go out as they are.
    pub(super) fn new(agreement: Agreement) -> Option<Self> {
        (agreement.window_bits > 8).then_some(Self { agreement, stream: None })
    }

    /// Compresses one fragment of a message.
    pub(super) fn compress(&mut self, mut input: &[u8], last: bool) -> io::Result<Vec<u8>> {
        // The loop pays for this, and higher levels gain little on short messages.
        let new = || {
            Compress::new_with_window_bits(Compression::new(2), false, self.agreement.window_bits)
        };
        let stream = self.stream.get_or_insert_with(|| Box::new(new()));
        let mut out = Vec::new();
        while out.len() == out.capacity() || !input.is_empty() {
            out.reserve(input.len() / 2 + 64);
            let before = stream.total_in();
            stream.compress_vec(input, &mut out, FlushCompress::Sync)?;
            input = &input[(stream.total_in() - before) as usize..];
        }
        if last {
            match out.ends_with(&TRAILER) {
                true => out.truncate(out.len() - TRAILER.len()),
                // A flush with nothing new writes nothing: begin the empty block ourselves.
                false => out.push(0),
            }
            if !self.agreement.keeps_context {
                stream.reset();
            }
        }
        Ok(out)
    }
}
