//! The handlers of the unidirectional streams: the peer's, and our own.

use bytes::Bytes;
use netcore::quic::{QuicError, QuicStream, StopSending};
use netcore::{Context, Error, Handler, InboundHandler, Message, Result};

use crate::error::{ConnectionError, ErrorCode};
use crate::link::Link;
use crate::protocol::{Auxiliary, Critical};

/// Reads one of the peer's.
pub(super) struct Inlet {
    link: Link,
    stream: QuicStream,
    /// `None` once it has ended.
    reader: Option<Auxiliary>,
}

impl Inlet {
    pub(super) fn new(link: Link, stream: QuicStream) -> Self {
        // Until its type is known it may be one that must never be stopped.
        stream.set_critical();
        Self { link, stream, reader: Some(Auxiliary::new()) }
    }

    fn end(&mut self, ctx: &mut Context<'_>) {
        let mut shared = self.link.borrow_mut();
        if let Some(Err(error)) =
            self.reader.take().map(|it| it.end(&mut shared.protocol, ctx.now()))
        {
            shared.fail(error);
        }
        drop(shared);
        ctx.close();
    }
}

impl InboundHandler for Inlet {
    type Message = Bytes;

    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        // The options that it shares with the request streams may have started it paused.
        ctx.resume_reads();
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, input: Bytes) -> Result<()> {
        let Some(reader) = &mut self.reader else { return Ok(()) };
        let mut shared = self.link.borrow_mut();
        if let Err(error) = reader.receive(&mut shared.protocol, input, ctx.now()) {
            self.reader = None;
            shared.fail(error);
            return Ok(());
        }
        match reader {
            Auxiliary::Control(_) => shared.wake_owner(),
            Auxiliary::Encoder => {
                shared.nudge_unblocked();
                shared.send_output();
            }
            Auxiliary::Unwanted => {
                drop(shared);
                self.stream.stop_sending(ErrorCode::STREAM_CREATION_ERROR.0);
                self.end(ctx);
            }
            Auxiliary::Untyped(_) | Auxiliary::Decoder => {}
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.end(ctx);
        Ok(())
    }

    fn drain(&mut self, _: &mut Context<'_>) -> Result<()> {
        Ok(())
    }

    /// Any other error is that of the connection, which reports it.
    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if let Some(QuicError::Reset { .. }) = error.downcast_ref() {
            self.end(ctx);
        }
        Ok(())
    }
}

/// Watches one of ours.
pub(super) struct Outlet(pub(super) Link);

impl Handler for Outlet {
    fn user_event(&mut self, _: &mut Context<'_>, event: Message) -> Result<()> {
        if event.is::<StopSending>() {
            self.0.borrow_mut().fail(Critical::CLOSED);
        }
        Ok(())
    }

    fn input_closed(&mut self, _: &mut Context<'_>) -> Result<()> {
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        let fault = match (error.downcast_ref(), &error) {
            (Some(QuicError::NoStreamCredit(_)), _) => ConnectionError::new(
                ErrorCode::GENERAL_PROTOCOL_ERROR,
                "the peer allows fewer than three unidirectional streams",
            ),
            (_, Error::QueueFull { .. }) => Self::UNREAD,
            _ => return Ok(()),
        };
        self.0.borrow_mut().fail(fault);
        Ok(())
    }
}

impl Outlet {
    pub(super) const UNREAD: ConnectionError =
        ConnectionError::flood("the peer does not read our control stream, or one of QPACK's");
}
