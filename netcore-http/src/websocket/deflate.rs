//! Compressing and inflating messages (RFC 7692, section 7.2). Neither holds memory before its
//! first use.

use std::collections::VecDeque;
use std::io;

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use super::WebSocketError;
use super::extension::Agreement;

/// The end of a flush, which the sender leaves out and the receiver puts back.
const TRAILER: [u8; 4] = [0, 0, 0xff, 0xff];

/// The most that a block can refer back to.
const WINDOW: usize = 32 << 10;
/// Going on after a final block copies the window, so a peer must send this much for each...
const BYTES_PER_RESTART: usize = 8;
/// ...beyond this many.
const SPARE_RESTARTS: usize = 4096;

#[derive(Default)]
pub(super) struct Inflater(Option<Box<Inflating>>);

struct Inflating {
    stream: Decompress,
    /// The latest output. zlib forgets its window at a final block, and the peer need not.
    window: VecDeque<u8>,
    /// The last block was final, so the next starts a new stream.
    ended: bool,
    /// Input that pays for restarts, in bytes.
    credit: usize,
}

impl Inflating {
    const MOST_CREDIT: usize = SPARE_RESTARTS * BYTES_PER_RESTART;

    fn new() -> Box<Self> {
        let (stream, window) = (Decompress::new(false), VecDeque::new());
        Box::new(Self { stream, window, ended: false, credit: Self::MOST_CREDIT })
    }

    fn restart(&mut self) -> Option<()> {
        self.credit = self.credit.checked_sub(BYTES_PER_RESTART)?;
        self.stream.reset(false);
        self.stream.set_dictionary(self.window.make_contiguous()).ok().map(drop)
    }

    /// `piece` is no larger than the window.
    fn remember(&mut self, piece: &[u8]) {
        self.window.drain(..(self.window.len() + piece.len()).saturating_sub(WINDOW));
        self.window.extend(piece);
    }
}

impl Inflater {
    /// Gives what `input` inflates to, in pieces, to `take`, which can stop a bomb by failing.
    pub(super) fn feed(
        &mut self,
        mut input: &[u8],
        mut take: impl FnMut(&[u8]) -> Result<(), WebSocketError>,
    ) -> Result<(), WebSocketError> {
        let this = self.0.get_or_insert_with(Inflating::new);
        let mut piece = Vec::with_capacity(WINDOW / 2);
        // Section 7.2.1: a final block is padded to a whole byte, and any other may follow.
        while !(this.ended && input.is_empty()) {
            if this.ended {
                this.restart().ok_or(WebSocketError::BadCompression)?;
            }
            piece.clear();
            let before = this.stream.total_in();
            let status = this.stream.decompress_vec(input, &mut piece, FlushDecompress::None);
            this.ended = status.map_err(|_| WebSocketError::BadCompression)? == Status::StreamEnd;
            let consumed = (this.stream.total_in() - before) as usize;
            input = &input[consumed..];
            this.credit = (this.credit + consumed).min(Inflating::MOST_CREDIT);
            this.remember(&piece);
            take(&piece)?;
            if !this.ended && piece.len() < piece.capacity() && (input.is_empty() || consumed == 0)
            {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn finish(
        &mut self,
        take: impl FnMut(&[u8]) -> Result<(), WebSocketError>,
    ) -> Result<(), WebSocketError> {
        // A message pays for one restart itself. Some senders begin no empty block after a final one.
        let this = self.0.get_or_insert_with(Inflating::new);
        this.credit = (this.credit + BYTES_PER_RESTART).min(Inflating::MOST_CREDIT);
        if this.ended { Ok(()) } else { self.feed(&TRAILER, take) }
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
