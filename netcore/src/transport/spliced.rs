//! Bytes that stay in the system on their way between two sockets, in a pipe. See splice(2).

use std::io::{self, PipeReader, PipeWriter, Read};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;
use socket2::Socket;

use super::system::{self, retry};
use crate::message::Message;

/// A larger pipe measured no faster.
const PIPE_BYTES: usize = 256 << 10;
/// Half of the pages that Linux lets one user have in pipes.
const MOST_PIPES: usize = 128;
/// Fewer bytes are cheaper to copy, and not worth a pipe while they wait.
const LONG: usize = 16 << 10;
/// This many short reads in a row end a transfer. The last piece of a response is one.
const SHORT_READS: u8 = 3;

static OPEN_PIPES: AtomicUsize = AtomicUsize::new(0);

/// One of the pipes that the process allows itself.
#[derive(Debug)]
struct Permit;

impl Permit {
    /// Pipes get at most a sixteenth of the descriptors, which connections need more.
    fn take() -> Option<Self> {
        let (open, permit) = (OPEN_PIPES.fetch_add(1, Ordering::Relaxed), Self);
        (open < MOST_PIPES && open < system::most_descriptors() / 32).then_some(permit)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        OPEN_PIPES.fetch_sub(1, Ordering::Relaxed);
    }
}

#[derive(Debug)]
struct Pipe {
    reader: PipeReader,
    writer: PipeWriter,
    _permit: Permit,
}

impl Pipe {
    fn open() -> Option<Self> {
        let (_permit, (reader, writer)) = (Permit::take()?, io::pipe().ok()?);
        system::set_pipe_size(reader.as_fd(), PIPE_BYTES).ok()?;
        Some(Self { reader, writer, _permit })
    }
}

type Spares = Mutex<Vec<Pipe>>;

/// A loop's empty pipes. They are closed when none of its channels is in a transfer.
#[derive(Default)]
pub(super) struct Pipes(Weak<Spares>);

impl Pipes {
    fn share(&mut self) -> Arc<Spares> {
        let spares = self.0.upgrade().unwrap_or_default();
        self.0 = Arc::downgrade(&spares);
        spares
    }
}

/// Bytes that a channel has read without their leaving the system. See [the module](crate::splice).
///
/// Any stream channel takes it as a write. A handler that must see the bytes, as TLS and encoders
/// must, does not: give it [`into_bytes`](Self::into_bytes). Like `sendfile`, sending it cannot
/// suppress `SIGPIPE`, which a Rust program ignores from the start.
#[derive(Debug)]
pub struct Spliced {
    /// Absent only while it is dropped.
    pipe: Option<Pipe>,
    length: usize,
    spares: Weak<Spares>,
}

impl Spliced {
    /// Copies the bytes into the process.
    ///
    /// # Errors
    /// If the system cannot read its own pipe.
    pub fn into_bytes(mut self) -> io::Result<Bytes> {
        let mut bytes = vec![0; self.length];
        (&self.pipe().reader).read_exact(&mut bytes)?;
        self.length = 0;
        Ok(bytes.into())
    }

    fn pipe(&self) -> &Pipe {
        self.pipe.as_ref().expect("only dropping takes the pipe")
    }

    pub(super) fn len(&self) -> usize {
        self.length
    }

    /// Returns how many bytes `socket` took. The caller must [`advance`](Self::advance) by them.
    pub(super) fn send_to(&self, socket: &Socket) -> io::Result<usize> {
        retry(|| system::splice(self.pipe().reader.as_fd(), socket.as_fd(), self.length))
    }

    pub(super) fn advance(&mut self, sent: usize) {
        self.length -= sent;
    }
}

impl Drop for Spliced {
    /// A pipe with bytes left in it is closed, so that no other connection can get them.
    fn drop(&mut self) {
        if let (0, Some(spares)) = (self.length, self.spares.upgrade()) {
            spares.lock().extend(self.pipe.take());
        }
    }
}

/// Decides which reads of a socket are spliced: those of a transfer, which a long read begins.
#[derive(Default)]
pub(super) struct Splicer(Option<Transfer>);

struct Transfer {
    spares: Arc<Spares>,
    short_reads: u8,
}

impl Splicer {
    pub(super) fn note_read(&mut self, length: usize, pipes: &mut Pipes) {
        match &mut self.0 {
            None if length >= LONG => {
                self.0 = Some(Transfer { spares: pipes.share(), short_reads: 0 })
            }
            Some(transfer) if length >= LONG => transfer.short_reads = 0,
            Some(transfer) if transfer.short_reads + 1 < SHORT_READS => transfer.short_reads += 1,
            _ => self.0 = None,
        }
    }

    /// Reads once, or gives `None` if that is left to an ordinary read.
    pub(super) fn read(&self, socket: &Socket) -> io::Result<Option<Message>> {
        let Some(Transfer { spares, .. }) = &self.0 else { return Ok(None) };
        let spare = spares.lock().pop();
        let Some(pipe) = spare.or_else(Pipe::open) else { return Ok(None) };
        let mut spliced = Spliced { pipe: Some(pipe), length: 0, spares: Arc::downgrade(spares) };
        let writer = spliced.pipe().writer.as_fd();
        let length = match retry(|| system::splice(socket.as_fd(), writer, PIPE_BYTES)) {
            // A sandbox may forbid the call.
            Err(error)
                if matches!(
                    error.raw_os_error(),
                    Some(libc::EINVAL | libc::ENOSYS | libc::EPERM)
                ) =>
            {
                0
            }
            result => result?,
        };
        spliced.length = length;
        Ok(match length {
            // The end of input, or urgent data just before it.
            0 => None,
            1..LONG => Some(Message::new(spliced.into_bytes()?)),
            _ => Some(Message::new(spliced).with_size(length)),
        })
    }
}
