//! Long output, produced only as fast as the peer takes it.

use std::any::Any;
use std::io::{ErrorKind, Read};
use std::pin::Pin;
use std::task::{self, Poll, ready};
use std::{fmt, mem};

use super::deferred::Deferred;
use crate::task::{JoinHandle, blocking};
use crate::{Context, Error, Handler, Message, Promise, Result};

/// However small the chunks, this many leave other channels their turn.
const CHUNKS_PER_BATCH: usize = 1024;

type Reader = Box<dyn Read + Send>;

enum Source {
    Chunks(Box<dyn Iterator<Item = Result<Message>> + Send>),
    Reader(Reader),
    Reading(JoinHandle<Result<(Reader, Vec<u8>)>>),
    Ended,
}

/// An outbound message that a [`ChunkedWriter`] sends piece by piece. Its write completes when the
/// transport has taken the last piece.
#[must_use]
#[doc(alias = "ChunkedStream", alias = "ChunkedFile")]
pub struct ChunkedInput {
    source: Source,
    batch_size: usize,
    on_progress: Option<Box<dyn FnMut(u64) + Send>>,
    written: u64,
    reported: u64,
}

impl ChunkedInput {
    fn new(source: Source) -> Self {
        Self { source, batch_size: 64 << 10, on_progress: None, written: 0, reported: 0 }
    }

    /// All that `reader` gives. It is read on the blocking pool, so it may be a file or a pipe.
    pub fn from_reader(reader: impl Read + Send + 'static) -> Self {
        Self::new(Source::Reader(Box::new(reader)))
    }

    /// Each of `chunks` as a write of its own: bytes, or anything that an earlier handler
    /// encodes. The iterator runs on the loop, so it must not block.
    pub fn from_chunks<I>(chunks: I) -> Self
    where
        I: IntoIterator<Item: Any + Send, IntoIter: Send + 'static>,
    {
        Self::try_from_chunks(chunks.into_iter().map(Ok))
    }

    /// Like [`from_chunks`](Self::from_chunks), for an iterator that can fail.
    pub fn try_from_chunks<T: Any + Send, I>(chunks: I) -> Self
    where
        I: IntoIterator<Item = Result<T>, IntoIter: Send + 'static>,
    {
        let messages = chunks.into_iter().map(|chunk| chunk.map(Message::new));
        Self::new(Source::Chunks(Box::new(messages.fuse())))
    }

    /// How many bytes are produced before the transport must have taken them, which is about the
    /// most that it holds. The default is 64 KiB.
    pub fn batch_size(mut self, bytes: usize) -> Self {
        self.batch_size = bytes.max(1);
        self
    }

    /// Calls `listener` on the loop with the number of bytes that the transport has taken so far,
    /// after each batch.
    #[doc(alias = "ChannelProgressiveFutureListener")]
    pub fn on_progress(mut self, listener: impl FnMut(u64) + Send + 'static) -> Self {
        self.on_progress = Some(Box::new(listener));
        self
    }

    /// Writes the next batch but for its last chunk, which it returns. `None` is the end.
    fn poll_batch(&mut self, ctx: &mut Context<'_>) -> Poll<Result<Option<Message>>> {
        if mem::replace(&mut self.reported, self.written) != self.written {
            self.on_progress.iter_mut().for_each(|listener| listener(self.written));
        }
        let size = self.batch_size;
        self.source = match mem::replace(&mut self.source, Source::Ended) {
            Source::Reader(reader) => Source::Reading(blocking(move || read_once(reader, size))),
            other => other,
        };
        let mut last = None;
        match &mut self.source {
            Source::Chunks(chunks) => {
                for chunk in chunks.take(CHUNKS_PER_BATCH) {
                    let chunk = chunk?;
                    self.written += chunk.size() as u64;
                    last.replace(chunk).into_iter().for_each(|earlier| ctx.write(earlier));
                    if self.written - self.reported >= size as u64 {
                        break;
                    }
                }
            }
            Source::Reading(job) => {
                let read = Pin::new(job).poll(&mut task::Context::from_waker(&ctx.waker()));
                let (reader, bytes) = ready!(read).flatten()?;
                self.source = Source::Reader(reader);
                self.written += bytes.len() as u64;
                last = (!bytes.is_empty()).then(|| Message::new(bytes));
            }
            Source::Reader(_) | Source::Ended => {}
        }
        Poll::Ready(Ok(last))
    }
}

fn read_once(mut reader: Reader, size: usize) -> Result<(Reader, Vec<u8>)> {
    let mut bytes = vec![0; size];
    let length = loop {
        match reader.read(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            result => break result?,
        }
    };
    bytes.truncate(length);
    Ok((reader, bytes))
}

impl fmt::Debug for ChunkedInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChunkedInput").field("written", &self.written).finish_non_exhaustive()
    }
}

/// Sends each outbound [`ChunkedInput`] as fast as the peer takes it, flushing as it goes.
///
/// Later writes wait behind it and count toward writability. So does a close, within the channel's
/// close timeout; to let a slow peer finish, close when the write completes. If the input fails,
/// the channel is aborted, so that the peer does not take a part for the whole.
///
/// ```
/// use netcore::handler::{ChunkedInput, ChunkedWriter};
/// use netcore::testing::EmbeddedChannel;
///
/// let mut channel = EmbeddedChannel::with_handler(ChunkedWriter::new());
/// let lines = (1..=3).map(|number| format!("{number}\n").into_bytes());
/// channel.write_outbound(ChunkedInput::from_chunks(lines));
/// assert_eq!(channel.read_outbound_bytes(), "1\n2\n3\n");
/// ```
#[derive(Debug, Default)]
#[doc(alias = "ChunkedWriteHandler")]
pub struct ChunkedWriter(Deferred);

impl ChunkedWriter {
    /// A writer for one channel.
    pub fn new() -> Self {
        Self::default()
    }

    fn advance(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Poll::Ready(Err(error)) = self.poll_queue(ctx) {
            self.0.abort(ctx, error);
        }
        if let Some(deadline) = self.0.close_deadline() {
            ctx.set_timer_at(deadline);
        }
        Ok(())
    }

    fn poll_queue(&mut self, ctx: &mut Context<'_>) -> Poll<Result<()>> {
        loop {
            ready!(self.0.poll_part(ctx))?;
            let Some(write) = self.0.next_write(ctx) else { return Poll::Ready(Ok(())) };
            let Some(input) = write.message.downcast_mut::<ChunkedInput>() else {
                self.0.finish_write(ctx, |ctx, message, promise| ctx.write_with(message, promise));
                continue;
            };
            match ready!(input.poll_batch(ctx))? {
                Some(last) => self.0.send_part(ctx, last),
                None => self.0.finish_write(ctx, |_, _, promise| promise.succeed()),
            }
        }
    }
}

impl Handler for ChunkedWriter {
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        match message.downcast_ref::<ChunkedInput>().map(|input| input.batch_size) {
            Some(size) => self.0.write(ctx, message.with_size(size), promise),
            None if self.0.is_empty() => ctx.write_with(message, promise),
            None => self.0.write(ctx, message, promise),
        }
        Ok(())
    }

    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.flush();
        self.advance(ctx)
    }

    fn shutdown_output(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        self.0.shut_down(promise);
        self.advance(ctx)
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.close(ctx);
        self.advance(ctx)
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.accept_again();
        self.advance(ctx)
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.enforce_close(ctx);
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_open() && self.0.next_write(ctx).is_some() {
            self.0.abort(ctx, Error::Abandoned);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;
    use crate::codec::LineDecoder;
    use crate::testing::EmbeddedChannel;
    use crate::{Bytes, ChannelOptions};

    #[test]
    fn a_reader_is_sent_with_progress_and_later_writes_and_a_close_follow_it() {
        let mut channel = EmbeddedChannel::with_handler(ChunkedWriter::new());
        let (report, progress) = mpsc::channel();
        let input = ChunkedInput::from_reader(Cursor::new("0123456789")).batch_size(4);
        let sent = channel.write_outbound(input.on_progress(move |n| report.send(n).unwrap()));
        channel.write_outbound(&b" end"[..]);
        channel.close();
        assert!(channel.run_until(Duration::from_secs(60), |channel| !channel.is_open()));
        assert_eq!(channel.read_outbound_bytes(), "0123456789 end");
        assert!(sent.result().unwrap().is_ok());
        assert!(progress.try_iter().eq([4, 8, 10]));
    }

    #[test]
    fn an_endless_input_waits_for_the_peer_and_is_dropped_when_a_close_times_out() {
        let options = ChannelOptions::new().close_timeout(Duration::from_secs(1));
        let mut channel = EmbeddedChannel::with_options(options, |pipeline| {
            pipeline.add_last("chunks", ChunkedWriter::new());
        });
        channel.set_peer_reading(false);
        let (count, produced) = mpsc::channel();
        let chunks = std::iter::repeat(vec![0u8; 1024]).inspect(move |_| count.send(()).unwrap());
        let sent = channel.write_outbound(ChunkedInput::from_chunks(chunks));
        assert_eq!(produced.try_iter().count(), 64);
        channel.close();
        channel.advance(Duration::from_secs(1));
        assert!(matches!(sent.result(), Some(Err(Error::CloseTimeout { .. }))));
        assert_eq!(produced.try_recv(), Err(mpsc::TryRecvError::Disconnected));
    }

    #[test]
    fn no_message_is_delivered_while_a_close_waits() {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline
                .add_last("chunks", ChunkedWriter::new())
                .add_last("lines", LineDecoder::new(9));
            pipeline.add_last("goodbye", |ctx: &mut Context, line: Bytes| {
                ctx.write(ChunkedInput::from_chunks([line.clone()]));
                ctx.fire_read(line);
                ctx.close();
                Ok(())
            });
        });
        channel.write_inbound_bytes("a\nb\n");
        assert!(std::iter::from_fn(|| channel.read_inbound::<Bytes>()).eq(["a"]));
        assert_eq!(channel.read_outbound_bytes(), "a");
    }

    #[test]
    fn an_input_that_fails_ends_the_channel_before_any_later_write() {
        let mut channel = EmbeddedChannel::with_handler(ChunkedWriter::new());
        let chunks = [Ok(&b"part"[..]), Err(Error::other("disk"))];
        channel.channel().write(ChunkedInput::try_from_chunks(chunks).batch_size(1));
        let later = channel.write_outbound(&b"later"[..]);
        assert_eq!(channel.take_error().unwrap().to_string(), "disk");
        assert!(later.result().unwrap().is_err() && !channel.is_open());
        assert_eq!(channel.read_outbound_bytes(), "part");
    }
}
