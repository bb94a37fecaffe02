//! What every connected stream of bytes has in common.

use std::io::{self, IoSlice};

use bytes::Bytes;

use super::outbound::{Outbound, Progress};
use super::{
    Buffers, Ends, FileRegion, Io, Outbox, PeerCredentials, Received, Refused, Spliced, Wire,
};
use crate::future::Promise;
use crate::message::Message;
use crate::reactor::{Key, Reactor, Readiness, SHORT_COUNT_BLOCKS};

/// With a full buffer each, this many reads leave other channels their turn.
const READS_PER_TURN: usize = 8;
/// Far below the `IOV_MAX` of any system, and enough for what a socket takes at once.
const SLICES_PER_SEND: usize = 64;

/// A stream that behaves as a non-blocking TCP socket does. In particular, the first error of a
/// failed one is `BrokenPipe` only if the peer had ended its output in good order before.
pub(super) trait Stream: Send {
    /// Whether it has [`write_spliced`](Self::write_spliced).
    const TAKES_SPLICED: bool = false;

    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()>;

    fn is_connected(&mut self) -> io::Result<bool>;

    fn ends(&self) -> Ends;

    fn peer_credentials(&self) -> Option<PeerCredentials> {
        None
    }

    /// Reads once. The flag says that there was no more.
    fn read(&self, buffers: &mut Buffers) -> io::Result<(Received, bool)>;

    /// Whether its input is to come from [`read_to_relay`](Self::read_to_relay).
    fn relays(&self) -> bool {
        false
    }

    /// Like `read`, with a message that may be [`Spliced`].
    fn read_to_relay(&mut self, buffers: &mut Buffers) -> io::Result<(Received, bool)> {
        self.read(buffers)
    }

    fn discard(&self, buffers: &mut Buffers) -> io::Result<usize> {
        self.read(buffers).map(|(received, _)| buffers.size_of(&received))
    }

    /// Whether a read would give the end of input, or an error.
    fn is_exhausted(&self) -> bool;

    /// With `more`, a head may wait to share a packet with the file behind it.
    fn write(&self, slices: &[IoSlice<'_>], more: bool) -> io::Result<usize>;

    fn write_file(&mut self, region: &FileRegion) -> io::Result<usize> {
        copy_file(self, region)
    }

    fn write_spliced(&mut self, _: &Spliced) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// A reset that no call has reported, although it has ended the input before the peer did.
    fn lost_reset(&self) -> Option<io::Error> {
        None
    }

    fn unacknowledged(&self) -> u64;

    fn end_output(&mut self) -> io::Result<()>;

    /// Ends both directions, and keeps what has arrived.
    fn end_both(&mut self);

    fn take_error(&mut self) -> Option<io::Error>;

    fn reset(&self);
}

/// Sends the front of `region` through memory.
pub(super) fn copy_file(stream: &(impl Stream + ?Sized), region: &FileRegion) -> io::Result<usize> {
    let chunk = region.clone().read_chunk(64 << 10)?;
    stream.write(&[IoSlice::new(&chunk)], false)
}

#[inline]
pub(super) fn enqueue(
    message: Message,
    promise: Promise,
    outbox: &mut Outbox,
    io: &mut Io,
) -> Result<(), Refused> {
    match message.downcast::<Bytes>().map_err(Message::downcast::<FileRegion>) {
        Ok(bytes) => outbox.queue(io).push_bytes(bytes),
        Err(Ok(region)) => outbox.queue(io).push_file(region),
        Err(Err(other)) => match other.downcast().map(Spliced::into_bytes) {
            Ok(Ok(bytes)) => outbox.queue(io).push_bytes(bytes),
            Ok(Err(error)) => return Err(Refused(promise, error.into())),
            Err(other) => return Err(Refused::unencoded(&other, promise)),
        },
    }
    outbox.queue(io).promise(promise);
    Ok(())
}

#[inline(always)]
fn received(
    stream: &impl Stream,
    read: io::Result<(Received, bool)>,
    readiness: &mut Readiness,
) -> Received {
    match read {
        Ok((Received::End, _)) => stream.lost_reset().map_or(Received::End, Received::Failed),
        Ok((received, drained)) => {
            // A short read saves the call that would block.
            readiness.readable = !drained || readiness.read_until_blocked;
            received
        }
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            readiness.readable = false;
            Received::Nothing
        }
        Err(error) => Received::Failed(error),
    }
}

/// A [`Stream`] as a transport.
pub(super) struct Streaming<S>(pub(super) S);

impl<S: Stream> Streaming<S> {
    /// A file that cannot be read leaves a connection that works. Its peer must not wait for the
    /// rest, nor we for the peer.
    #[cold]
    fn send_file(&mut self, region: &FileRegion) -> io::Result<usize> {
        use io::ErrorKind::{BrokenPipe, WouldBlock};
        let sent = self.0.write_file(region);
        if sent.as_ref().is_err_and(|error| !matches!(error.kind(), BrokenPipe | WouldBlock)) {
            self.0.end_both();
        }
        sent
    }

    #[inline(never)]
    fn send_spliced(&mut self, queue: &mut Outbound) -> io::Result<Progress> {
        let Some(spliced) = queue.front_spliced() else { return Ok(Progress::FULL) };
        match self.0.write_spliced(spliced) {
            Ok(0) => Err(io::ErrorKind::WriteZero.into()),
            Ok(bytes) => {
                queue.advance(bytes);
                Ok(Progress { bytes, full: false, dropped: None })
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(Progress::FULL),
            Err(error) => Err(error),
        }
    }

    #[inline(never)]
    fn receive_to_relay(&mut self, io: &mut Io, readiness: &mut Readiness) -> Received {
        let read = self.0.read_to_relay(&mut io.buffers);
        received(&self.0, read, readiness)
    }
}

impl<S: Stream> Wire for Streaming<S> {
    fn watch(&mut self, reactor: &Reactor, key: Key) -> io::Result<()> {
        self.0.watch(reactor, key)
    }

    fn is_connected(&mut self) -> io::Result<bool> {
        self.0.is_connected()
    }

    fn ends(&self) -> Ends {
        self.0.ends()
    }

    fn peer_credentials(&self) -> Option<PeerCredentials> {
        self.0.peer_credentials()
    }

    #[inline]
    fn reads_per_turn(&self) -> usize {
        READS_PER_TURN
    }

    #[inline(always)]
    fn receive(&mut self, io: &mut Io, readiness: &mut Readiness) -> Received {
        // Splicing cannot get past urgent data.
        if self.0.relays() && !readiness.read_until_blocked {
            return self.receive_to_relay(io, readiness);
        }
        received(&self.0, self.0.read(&mut io.buffers), readiness)
    }

    fn discard(&mut self, io: &mut Io) -> io::Result<usize> {
        self.0.discard(&mut io.buffers)
    }

    fn is_exhausted(&self) -> bool {
        self.0.is_exhausted()
    }

    #[inline]
    fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused> {
        if S::TAKES_SPLICED && message.is::<Spliced>() {
            let queue = outbox.queue(io);
            message.downcast().into_iter().for_each(|spliced| queue.push_spliced(spliced));
            queue.promise(promise);
            return Ok(());
        }
        enqueue(message, promise, outbox, io)
    }

    #[inline]
    fn takes_bytes_in_place(&self) -> bool {
        true
    }

    #[inline]
    fn send(&mut self, queue: &mut Outbound) -> io::Result<Progress> {
        let result = match queue.front_file() {
            // Only EAGAIN proves a socket full here: a short count may be the file's doing.
            Some(region) => self.send_file(region).map(|bytes| (bytes, false)),
            None if let Some(bytes) = queue.only_small_writes() => {
                self.0.write(&[IoSlice::new(bytes)], false).map(|sent| (sent, sent < bytes.len()))
            }
            None if queue.front_spliced().is_some() => return self.send_spliced(queue),
            None => {
                let mut slices = [IoSlice::new(&[]); SLICES_PER_SEND];
                let (used, more) = queue.gather(&mut slices);
                let offered: usize = slices[..used].iter().map(|slice| slice.len()).sum();
                self.0.write(&slices[..used], more).map(|bytes| (bytes, bytes < offered))
            }
        };
        match result {
            Ok((bytes, short)) => {
                queue.advance(bytes);
                Ok(Progress { bytes, full: short && SHORT_COUNT_BLOCKS, dropped: None })
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(Progress::FULL),
            Err(error) => Err(error),
        }
    }

    fn unacknowledged(&self) -> u64 {
        self.0.unacknowledged()
    }

    fn can_end_output(&self) -> bool {
        true
    }

    /// It fails if the peer has reset the connection, which readiness then reports.
    fn end_output(&mut self, promises: Vec<Promise>, _: &mut Io) {
        let result = self.0.end_output().map_err(Into::into);
        promises.into_iter().for_each(|promise| promise.complete(result.clone()));
    }

    fn take_failure(&mut self) -> Option<io::Error> {
        self.0.take_error()
    }

    fn reset(&mut self) {
        self.0.reset();
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};
    use std::time::Duration;

    use socket2::{SockRef, Socket};

    use super::*;
    use crate::options::ChannelOptions;
    use crate::transport::socket_stream::SocketStream;

    /// A channel reads first if the short call was its last send of a turn.
    #[test]
    fn a_read_that_follows_a_short_sendfile_finds_the_reset_which_that_call_dropped() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut peer = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let socket = Socket::from(listener.accept().unwrap().0);
        socket.set_send_buffer_size(8192).unwrap();
        let mut stream = SocketStream::adopt(socket, &ChannelOptions::new()).unwrap();
        // The peer's system gives up on a window that stays closed, and tells nobody.
        SockRef::from(&peer).set_tcp_user_timeout(Some(Duration::from_millis(100))).unwrap();
        while peer.write_all(&[0; 1 << 16]).is_ok() {}

        let file = tempfile::tempfile().unwrap();
        file.set_len(1 << 20).unwrap();
        assert!(stream.write_file(&FileRegion::whole(file).unwrap()).unwrap() < 1 << 20);
        let (mut buffers, mut readiness) = (Buffers::default(), Readiness::HUNG_UP);
        loop {
            match received(&stream, stream.read(&mut buffers), &mut readiness) {
                Received::End => panic!("the input was cut, and has no end"),
                Received::Failed(error) => {
                    return assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
                }
                _ => {}
            }
        }
    }
}
