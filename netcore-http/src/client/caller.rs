//! Matching whole responses to the calls that wait for them.

use std::collections::VecDeque;
use std::sync::Arc;

use netcore::{Channel, Context, Error, Handler, Message, Promise, Result};
use parking_lot::Mutex;

use super::Pending;
use crate::{HttpError, InterimResponse, Part, Request, Response, ResponseHead};

type Slot = Arc<Mutex<Option<Response>>>;

/// What a [`Caller`]'s pipeline lacks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CallerError {
    /// A response came in pieces.
    #[error("a Caller takes whole responses: add an HttpAggregator directly before it")]
    NoAggregator,
}

impl From<CallerError> for Error {
    fn from(error: CallerError) -> Self {
        Self::other(error)
    }
}

/// A request on its way to the [`Caller`]. The promise of its write completes with the response.
struct Call(Request, Slot);

/// The last handler of a client's pipeline, which lets any thread [`call`](Self::call) through it.
///
/// It takes whole responses, so an [`HttpAggregator`](crate::HttpAggregator) goes before it; without
/// one, a response that comes in pieces is a [`CallerError`]. Make every request of that channel by
/// `call`.
#[derive(Debug, Default)]
pub struct Caller {
    waiting: VecDeque<(Slot, Promise)>,
}

impl Caller {
    /// A handler with no calls.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends `request` on `channel`, whose pipeline has a `Caller`, and gives its final response.
    /// Calls that overlap are pipelined.
    pub fn call(channel: &Channel, request: Request) -> Pending<Response> {
        let (slot, size) = (Slot::default(), size_of::<Call>() + request.body().len());
        let answered = channel.send(Message::new(Call(request, slot.clone())).with_size(size));
        Pending::spawn(channel.event_loop(), async move {
            answered.await?;
            slot.lock().take().ok_or_else(|| HttpError::NoResponse.into())
        })
    }

    fn fail_all(&mut self, error: &Error) {
        self.waiting.drain(..).for_each(|(_, promise)| promise.fail(error.clone()));
    }
}

impl Handler for Caller {
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        match message.downcast::<Call>() {
            Ok(Call(request, slot)) => {
                // A request that cannot be encoded fails at once, and no response will come.
                ctx.send(Message::from(Part::Request(request))).result().transpose()?;
                self.waiting.push_back((slot, promise));
            }
            Err(other) => ctx.write_with(other, promise),
        }
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        if message.is::<Response>()
            && let Some((slot, promise)) = self.waiting.pop_front()
        {
            *slot.lock() = message.downcast().ok();
            promise.succeed();
        } else if message.is::<ResponseHead>() && !self.waiting.is_empty() {
            return self.error(ctx, CallerError::NoAggregator.into());
        } else if !message.is::<InterimResponse>() {
            ctx.fire_read(message);
        }
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if self.waiting.is_empty() {
            ctx.fire_error(error);
        } else {
            ctx.close();
            self.fail_all(&error);
        }
        Ok(())
    }

    fn removed(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.fail_all(&Error::Closed);
        Ok(())
    }
}
