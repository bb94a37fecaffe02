//! Carries events from the connection to the child channels, and back.

use std::collections::VecDeque;
use std::mem;

use bytes::Bytes;
use netcore::{ChildEvent, ChildId, Context, Error, Message, Promise};
use netcore_http::{
    BodyEnd, Draining, HttpError, InterimResponse, Part, Request, Response, ResponseHead,
    StatusCode,
};
use slab::Slab;

use super::exchange::{Exchange, Phase};
use super::{Initializer, Upgraded};
use crate::connection::{Event, Role, Tag};
use crate::endpoint::Endpoint;
use crate::error::misplaced;
use crate::{ErrorCode, Frame, StreamError, StreamId};

pub(super) struct Streams {
    pub(super) endpoint: Endpoint,
    /// By tag. Each stays until its channel has closed.
    pub(super) exchanges: Slab<Exchange>,
    /// A client's streams that have written their head, and wait for their turn. Some may have
    /// closed since.
    pub(super) waiting: VecDeque<(Tag, ChildId)>,
    /// What broke the transport, which tells a client more than that its streams ended.
    pub(super) cause: Option<Error>,
    application: Option<Initializer>,
    /// An upgraded request, whose response waits for the client's preface.
    first_request: Option<Box<Request>>,
    draining: bool,
}

impl Streams {
    pub(super) fn new(
        ctx: &mut Context<'_>,
        endpoint: Endpoint,
        application: Option<Initializer>,
        upgraded: Option<Box<Upgraded>>,
    ) -> Self {
        let (exchanges, waiting) = (Slab::new(), VecDeque::new());
        let mut this = Self {
            endpoint,
            exchanges,
            waiting,
            cause: None,
            application,
            first_request: None,
            draining: false,
        };
        match upgraded.map(|upgraded| *upgraded) {
            Some(Upgraded::Server(request, settings)) => {
                this.endpoint.connection.adopt_upgrade(&request);
                // No channel has this tag, should the stream end before it gets one.
                this.endpoint.connection.set_tag(StreamId::FIRST, Tag::MAX);
                this.first_request = Some(Box::new(request));
                if let Err(error) = this.endpoint.connection.apply_peer_settings(&settings) {
                    this.endpoint.fail(ctx, error);
                }
            }
            Some(Upgraded::Client(request, initializer)) => {
                this.endpoint.connection.adopt_upgrade(&request);
                this.add_exchange(ctx, Phase::Open(StreamId::FIRST), initializer);
            }
            None => {}
        }
        this
    }

    pub(super) fn role(&self) -> Role {
        self.endpoint.connection.role
    }

    #[inline]
    pub(super) fn add_exchange(
        &mut self,
        ctx: &mut Context<'_>,
        phase: Phase,
        initializer: Initializer,
    ) -> Tag {
        let entry = self.exchanges.vacant_entry();
        let tag = entry.key() as Tag;
        if let Phase::Open(stream) = phase {
            self.endpoint.connection.set_tag(stream, tag);
        }
        entry.insert(Exchange::new(ctx.open_child(tag.into(), initializer), phase));
        tag
    }

    /// The exchange that `tag` named while `stream` was open, unless its channel has closed since.
    #[inline]
    fn exchange_of(&mut self, stream: StreamId, tag: Tag) -> Option<&mut Exchange> {
        self.exchanges
            .get_mut(tag as usize)
            .filter(|exchange| matches!(exchange.phase, Phase::Open(id) if id == stream))
    }

    /// Takes frames until `most` of them have opened a stream. Returns whether it took any.
    pub(super) fn receive(&mut self, ctx: &mut Context<'_>, most: usize) -> bool {
        let (enough, mut took_any) = (self.exchanges.len().saturating_add(most), false);
        while self.exchanges.len() < enough && self.endpoint.receive(ctx) {
            self.dispatch(ctx);
            took_any = true;
        }
        took_any
    }

    #[inline]
    pub(super) fn dispatch(&mut self, ctx: &mut Context<'_>) {
        while let Some(event) = self.endpoint.connection.events.pop_front() {
            match event {
                Event::Opened { stream, message, expects_continue } => {
                    self.on_request(ctx, stream, message, expects_continue)
                }
                Event::Received { stream, tag, message, credit } => match self
                    .exchange_of(stream, tag)
                {
                    Some(exchange) if !exchange.answered => exchange.deliver(ctx, message, credit),
                    _ => self.endpoint.connection.consume(stream, credit),
                },
                Event::Sent { stream, tag, weight } => {
                    if let Some(mut child) =
                        self.exchange_of(stream, tag).and_then(|exchange| ctx.child(exchange.child))
                    {
                        child.report_sent(weight);
                    }
                }
                Event::Closed { stream, tag, error, cut_short, dropped } => {
                    self.on_closed(ctx, stream, tag, error, cut_short, dropped)
                }
                Event::Refused(error) => ctx.fire_user_event(*error),
                Event::Control(frame) => {
                    if let Some(request) =
                        self.first_request.take_if(|_| matches!(*frame, Frame::Settings(_)))
                    {
                        self.on_request(ctx, StreamId::FIRST, Message::new(*request), false);
                    }
                    ctx.fire_user_event(*frame);
                }
            }
        }
    }

    #[inline]
    fn on_request(
        &mut self,
        ctx: &mut Context<'_>,
        stream: StreamId,
        message: Message,
        expects_continue: bool,
    ) {
        let Some(application) = self.application.clone() else { return };
        let tag = self.add_exchange(ctx, Phase::Open(stream), application);
        let exchange = &mut self.exchanges[tag as usize];
        exchange.fire(ctx, message, 0);
        if expects_continue {
            exchange.probing = true;
            exchange.deliver(ctx, Message::new(Bytes::new()), 1);
        }
        if self.draining {
            exchange.deliver_draining(ctx);
        }
    }

    #[inline]
    fn on_closed(
        &mut self,
        ctx: &mut Context<'_>,
        stream: StreamId,
        tag: Tag,
        error: Option<Box<StreamError>>,
        cut_short: bool,
        dropped: bool,
    ) {
        let is_clean = error.is_none() && !dropped;
        if let Some(exchange) = self.exchange_of(stream, tag).filter(|e| is_clean && e.answered) {
            exchange.phase = Phase::Over;
            return ctx.child(exchange.child).into_iter().for_each(|mut child| child.close());
        }
        self.on_other_end(ctx, stream, tag, error, cut_short, dropped);
    }

    /// A paused channel keeps an answered request that nobody wants any more, and so does not close.
    pub(super) fn abort_answered(&mut self, ctx: &mut Context<'_>) {
        if self.role() == Role::Client
            || self.exchanges.len() <= self.endpoint.connection.open_streams()
        {
            return;
        }
        for (_, exchange) in &self.exchanges {
            if let (Phase::Over, true, Some(mut child)) =
                (&exchange.phase, exchange.answered, ctx.child(exchange.child))
            {
                child.report_sent(exchange.last_weight);
                child.abort();
            }
        }
    }

    /// The end of any stream but a server's that has sent its whole response.
    #[inline(never)]
    fn on_other_end(
        &mut self,
        ctx: &mut Context<'_>,
        stream: StreamId,
        tag: Tag,
        error: Option<Box<StreamError>>,
        cut_short: bool,
        dropped: bool,
    ) {
        if let Some(error) = &error {
            ctx.fire_user_event(StreamError::clone(error));
        }
        let (role, peer_is_gone) = (self.role(), self.endpoint.peer_is_gone);
        let error = error.filter(|_| cut_short).map(|error| match (role, &error.fault) {
            (_, Some(fault)) => fault.clone().into(),
            (Role::Client, None) => self.explain(*error),
            (Role::Server, None) => HttpError::Incomplete.into(),
        });
        let Some(exchange) = self.exchange_of(stream, tag) else {
            return self.endpoint.connection.settle(tag);
        };
        exchange.phase = Phase::Over;
        exchange.deliver_joined(ctx);
        let Some(mut child) = ctx.child(exchange.child) else { return };
        // What stays unreported makes the channel's close fail.
        let last_weight = mem::take(&mut exchange.last_weight);
        if !dropped {
            child.report_sent(last_weight);
        }
        match (role, error) {
            _ if exchange.answered => child.abort(),
            // Even a paused channel gets what has arrived...
            (Role::Client, Some(error)) => child.fail(error),
            (Role::Server, error) if peer_is_gone => child.fail(error.unwrap_or(Error::Closed)),
            // ...unless its client has taken the request back, and has the credit again.
            (Role::Server, Some(error)) => {
                child.fire_error(error);
                child.abort();
            }
            (Role::Server, None) => child.abort(),
            // To close a channel that has asked for it is to say that all was sent.
            (Role::Client, None) if cut_short || dropped && !child.channel().is_active() => {
                child.abort()
            }
            (Role::Client, None) => {
                if dropped {
                    child.fail_close(Error::Closed);
                }
                child.close();
            }
        }
    }

    /// What a client's stream is told: the server's own word first, and then what broke the transport.
    pub(super) fn explain(&self, error: StreamError) -> Error {
        self.cause.clone().filter(|_| !error.from_peer).unwrap_or_else(|| error.into())
    }

    pub(super) fn announce_draining(&mut self, ctx: &mut Context<'_>) {
        if self.role() == Role::Server && !mem::replace(&mut self.draining, true) {
            self.exchanges.iter().for_each(|(_, exchange)| exchange.deliver_draining(ctx));
        }
    }

    /// Any event but a write.
    #[inline(never)]
    pub(super) fn on_child_event(&mut self, ctx: &mut Context<'_>, tag: Tag, event: ChildEvent) {
        match event {
            ChildEvent::ShutdownOutput(promise) => {
                self.write(ctx, tag, Message::new(BodyEnd::new()), promise)
            }
            ChildEvent::Consumed(bytes) => self.on_consumed(ctx, tag, bytes),
            ChildEvent::Close => self.on_child_closing(ctx, tag),
            ChildEvent::Closed => match self.exchanges.try_remove(tag as usize) {
                // A response that is written in full goes on without its channel.
                Some(Exchange { phase: Phase::Open(stream), answered: false, .. }) => {
                    self.endpoint.connection.reset(stream, self.code_for_giving_up());
                }
                Some(Exchange { phase: Phase::Unsent(_), .. }) => self.prune_waiting(),
                Some(Exchange { phase: Phase::Over, .. }) => self.endpoint.connection.settle(tag),
                _ => {}
            },
            _ => {}
        }
    }

    /// Drops the exchange of a closed channel, if that is all that is left to do, as it mostly is.
    pub(super) fn forget(&mut self, tag: Tag) -> bool {
        let is_over = |exchange: &Exchange| matches!(exchange.phase, Phase::Over);
        self.endpoint.connection.is_settled()
            && self.exchanges.get(tag as usize).is_some_and(is_over)
            && self.exchanges.try_remove(tag as usize).is_some()
    }

    fn code_for_giving_up(&self) -> ErrorCode {
        if self.role() == Role::Server { ErrorCode::INTERNAL_ERROR } else { ErrorCode::CANCEL }
    }

    fn on_child_closing(&mut self, ctx: &mut Context<'_>, tag: Tag) {
        let code = self.code_for_giving_up();
        let Some(exchange) = self.exchanges.get(tag as usize) else { return };
        match exchange.phase {
            Phase::Open(_) if exchange.answered => {}
            Phase::Open(stream) => self.endpoint.connection.reset_after_sending(stream, code),
            _ => ctx.child(exchange.child).into_iter().for_each(|mut child| child.abort()),
        }
    }

    fn on_consumed(&mut self, ctx: &mut Context<'_>, tag: Tag, bytes: usize) {
        let Some(exchange) = self.exchanges.get_mut(tag as usize) else { return };
        exchange.piece_taken(ctx);
        let Phase::Open(stream) = exchange.phase else { return };
        if !mem::take(&mut exchange.probing) {
            self.endpoint.connection.consume(stream, bytes);
        } else if let Ok(go_on) = InterimResponse::new(ResponseHead::new(StatusCode::CONTINUE)) {
            // This fails, as it should, if the request has been answered.
            let _ = self.endpoint.connection.send(
                stream,
                Part::Interim(go_on),
                &mut Promise::unwatched(),
                0,
            );
        }
    }

    /// Most exchanges end here, with a whole response that leaves at once.
    pub(super) fn on_write(
        &mut self,
        ctx: &mut Context<'_>,
        tag: Tag,
        message: Message,
        promise: Promise,
    ) {
        let connection = &mut self.endpoint.connection;
        if let (Role::Server, Some(whole)) = (connection.role, message.downcast_ref::<Response>())
            && let Some(exchange) = self.exchanges.get_mut(tag as usize)
            && let Phase::Open(stream) = exchange.phase
            && connection.conclude(stream, whole)
        {
            connection.output.promise(promise);
            (exchange.phase, exchange.answered) = (Phase::Over, true);
            exchange.last_weight += message.size();
            return ctx.child(exchange.child).into_iter().for_each(|mut child| child.close());
        }
        self.write(ctx, tag, message, promise);
    }

    pub(super) fn write(
        &mut self,
        ctx: &mut Context<'_>,
        tag: Tag,
        message: Message,
        mut promise: Promise,
    ) {
        let Some(exchange) = self.exchanges.get_mut(tag as usize) else { return };
        let stream = match &mut exchange.phase {
            Phase::Open(stream) => *stream,
            Phase::Over => return promise.fail(Error::Closed),
            Phase::Unsent(writes) => {
                if writes.is_empty() {
                    self.waiting.push_back((tag, exchange.child));
                }
                return writes.push((message, promise));
            }
        };
        let (connection, weight) = (&mut self.endpoint.connection, message.size());
        let mut is_last = true;
        let result = match Part::try_from(message) {
            Ok(part) => {
                is_last = matches!(part, Part::Request(_) | Part::Response(_) | Part::End(_));
                connection.send(stream, part, &mut promise, weight)
            }
            Err(other) => Err(misplaced(other.type_name(), "an HTTP/2 stream takes HTTP messages")),
        };
        if is_last && result.is_ok() {
            exchange.last_weight += weight;
        }
        match result {
            Ok(()) if connection.role == Role::Server => {
                exchange.answered |= connection.end_if_answered(stream)
            }
            Ok(()) => {}
            Err(error) => {
                let Some(mut child) = ctx.child(exchange.child) else { return };
                child.report_sent(weight);
                if promise.is_watched() { promise.fail(error) } else { child.fire_error(error) }
            }
        }
    }
}

impl Exchange {
    fn deliver_draining(&self, ctx: &mut Context<'_>) {
        if let Some(mut child) = ctx.child(self.child) {
            child.fire_user_event(Draining::new());
        }
    }
}
