//! What is open in each direction of a channel, and what follows each event.
//!
//! This is a table with no I/O and no clock. The channel reports what happened as an [`Event`], and
//! carries out the [`Step`] that comes back, which may lead to the next event.
//!
//! ```text
//! Opening ─▶ Open ─▶ Closing ─▶ Confirming ─▶ Lingering ─▶ Closed
//!              │     sends the   waits for the  lets the peer   ▲
//!              │     rest        peer's system  finish sending  │
//!              └───▶ Broken: delivers what has arrived ─────────┘
//! ```

#[cfg(test)]
mod tests;

/// Where a channel is in its life. It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChannelState {
    /// Not yet bound or connected. Writes wait.
    Opening,
    /// Bound or connected.
    Active,
    /// Sending what was written before `close`. It takes no writes and delivers no reads.
    Closing,
    /// Closed. The system may still be delivering the last bytes, which the future of
    /// [`close`](crate::Channel::close) waits for.
    Closed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Input {
    Open,
    /// The peer has sent more since the channel began to close.
    Unwanted,
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Output {
    Open,
    /// It ends once all that was written is sent.
    Ending,
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Opening(Output),
    /// It was closed with writes waiting, which go out first.
    OpeningToClose(Output),
    Open(Input, Output),
    /// Both directions have ended, and the handlers have been asked to close.
    Spent,
    /// The output has failed. Handlers hear of it after the input that has arrived.
    Broken(Input),
    Closing(Input, Output),
    /// The system has every byte, and the peer's system has yet to acknowledge them.
    Confirming(Input),
    /// The peer's system has every byte. The peer is still sending, and would take the reset that
    /// answers that for a failure, perhaps before it has read them.
    Lingering,
    Closed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    // What is asked for.
    Shutdown,
    Close,
    /// Close with nothing to wait for: the channel will never open, or its parent has ended it.
    Cancel,
    Abort,
    /// A handler that kept writes back has run out of time to close.
    GiveUp,
    LoopStopped,

    // What the transport reports.
    Opened,
    AllSent,
    Acknowledged,
    InputDropped,
    /// The peer has finished sending, and nothing is missing.
    InputEnded,
    /// The input has stopped where the connection failed.
    InputCut,
    /// A write failed, or the peer reset the connection.
    Failed,

    /// The handlers have had all the input that there will ever be.
    Delivered,
    /// The time that the present state allows has passed.
    Deadline,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Nothing,
    Activate,
    /// [`Activate`](Self::Activate), then [`BeginClose`](Self::BeginClose).
    ActivateAndClose,
    /// Send all that was written, and report [`Event::AllSent`].
    SendRest,
    /// Tell the peer that no more is coming.
    EndOutput,
    ReportInputEnd,
    /// Close from the tail, so that each handler has its say.
    AskToClose,
    /// Fail the writes that wait, and go on reading within the time limit.
    DropOutput,
    /// Send the rest and drop input, within the time limit.
    BeginClose,
    /// Dismiss the handlers, and wait for [`Event::Acknowledged`].
    Confirm,
    /// Give the peer a moment to finish sending.
    Linger,
    /// Let go of the transport.
    Release(End),
}

/// How a transport is let go of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    /// The peer has everything.
    Complete,
    /// The handlers wanted the end. They hear of a failure only if it has cost written bytes.
    Wanted,
    /// The handlers hear of the failure.
    Failed,
    /// The handlers hear how many bytes are in doubt. The system keeps trying with those it has.
    TimedOut,
    /// The same once the handlers have left, or a failure then. Only the future can tell.
    Unconfirmed,
    Reset,
}

/// Why a channel takes no write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    ShutDown,
    Failed,
    Closed,
}

#[inline(always)]
fn next(state: State, event: Event) -> (State, Step) {
    use Event as E;
    use State::*;
    let release = |end| (Closed, Step::Release(end));
    match (state, event) {
        (Closed, _) => (Closed, Step::Nothing),

        (Confirming(Input::Unwanted), E::Acknowledged) => (Lingering, Step::Linger),
        (Confirming(_), E::Acknowledged) => release(End::Complete),
        (Confirming(Input::Open), E::InputDropped) => (Confirming(Input::Unwanted), Step::Nothing),
        (Confirming(_), E::InputEnded) => (Confirming(Input::Ended), Step::Nothing),
        (Confirming(_), E::Failed | E::Deadline | E::LoopStopped) => release(End::Unconfirmed),
        (Lingering, E::InputEnded | E::Failed | E::Deadline | E::LoopStopped) => {
            release(End::Complete)
        }
        (Confirming(_) | Lingering, E::Abort) => release(End::Reset),
        (Confirming(_) | Lingering, _) => (state, Step::Nothing),

        (_, E::Abort | E::LoopStopped) => release(End::Reset),
        (_, E::Cancel) => release(End::Wanted),
        (Broken(_), E::GiveUp) => release(End::Failed),
        (_, E::GiveUp) => release(End::TimedOut),

        (Opening(output), E::Opened) => (Open(Input::Open, output), Step::Activate),
        (Opening(_), E::Shutdown) => (Opening(Output::Ending), Step::Nothing),
        (Opening(output), E::Close) => (OpeningToClose(output), Step::Nothing),
        (OpeningToClose(output), E::Opened) => {
            (Closing(Input::Open, output), Step::ActivateAndClose)
        }
        (Opening(_) | OpeningToClose(_) | Spent, E::Failed) => release(End::Failed),

        (Open(input, Output::Open | Output::Ending), E::Shutdown) => {
            (Open(input, Output::Ending), Step::SendRest)
        }
        (Open(input, Output::Ending), E::AllSent) => (Open(input, Output::Ended), Step::EndOutput),
        (Open(Input::Open, output), E::InputEnded) => {
            (Open(Input::Ended, output), Step::ReportInputEnd)
        }
        (Open(Input::Ended, Output::Ended), E::Delivered) => (Spent, Step::AskToClose),
        (Open(input, _), E::Failed) => (Broken(input), Step::DropOutput),
        (Open(input, output), E::Close) => (Closing(input, output), Step::BeginClose),
        (Spent, E::Close) => (Closing(Input::Ended, Output::Ended), Step::BeginClose),

        (Broken(Input::Open), E::InputEnded) => (Broken(Input::Ended), Step::ReportInputEnd),
        (Broken(_), E::InputCut) => (Broken(Input::Ended), Step::Nothing),
        (Broken(_), E::Delivered | E::Deadline) => release(End::Failed),
        (Broken(_), E::Close) => release(End::Wanted),

        (Closing(input, Output::Ending), E::AllSent) => {
            (Closing(input, Output::Ended), Step::EndOutput)
        }
        (Closing(input, _), E::AllSent) => (Confirming(input), Step::Confirm),
        (Closing(Input::Open, output), E::InputDropped) => {
            (Closing(Input::Unwanted, output), Step::Nothing)
        }
        (Closing(_, output), E::InputEnded) => (Closing(Input::Ended, output), Step::Nothing),
        (Closing(..), E::Failed) => release(End::Wanted),
        (Closing(..), E::Deadline) => release(End::TimedOut),

        _ => (state, Step::Nothing),
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lifecycle(State);

impl Lifecycle {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(State::Opening(Output::Open))
    }

    #[inline(always)]
    #[must_use]
    pub(crate) fn on(&mut self, event: Event) -> Step {
        let step;
        (self.0, step) = next(self.0, event);
        step
    }

    /// As users see it.
    #[inline]
    pub(crate) fn state(self) -> ChannelState {
        match self.0 {
            State::Opening(_) => ChannelState::Opening,
            State::Open(..) | State::Spent | State::Broken(_) => ChannelState::Active,
            State::OpeningToClose(_) | State::Closing(..) => ChannelState::Closing,
            State::Confirming(_) | State::Lingering | State::Closed => ChannelState::Closed,
        }
    }

    #[inline]
    pub(crate) fn admit_write(self) -> Result<(), Refusal> {
        match self.0 {
            State::Opening(Output::Open) | State::Open(_, Output::Open) => Ok(()),
            State::Opening(_) | State::Open(..) | State::Spent => Err(Refusal::ShutDown),
            State::Broken(_) => Err(Refusal::Failed),
            _ => Err(Refusal::Closed),
        }
    }

    #[inline]
    pub(crate) fn is_opening(self) -> bool {
        matches!(self.0, State::Opening(_) | State::OpeningToClose(_))
    }

    #[inline]
    pub(crate) fn is_broken(self) -> bool {
        matches!(self.0, State::Broken(_))
    }

    /// Whether the transport is to be given what was written.
    #[inline]
    pub(crate) fn sends(self) -> bool {
        matches!(self.0, State::Open(..) | State::Closing(..))
    }

    pub(crate) fn has_output_ended(self) -> bool {
        matches!(self.0, State::Open(_, Output::Ended) | State::Spent)
    }

    /// Whether the transport may have more for the handlers.
    #[inline]
    pub(crate) fn reads(self) -> bool {
        matches!(self.0, State::Open(Input::Open, _) | State::Broken(Input::Open))
    }

    /// Whether input is read only to be dropped: the peer may not read until it has finished
    /// writing, and closing a socket with unread input resets it.
    #[inline]
    pub(crate) fn drops_input(self) -> bool {
        match self.0 {
            State::Closing(input, _) | State::Confirming(input) => input != Input::Ended,
            state => state == State::Lingering,
        }
    }

    /// Whether [`Event::Delivered`] is all that it waits for.
    #[inline]
    pub(crate) fn awaits_delivery(self) -> bool {
        matches!(self.0, State::Broken(_) | State::Open(Input::Ended, Output::Ended))
    }

    #[inline]
    pub(crate) fn awaits_acknowledgement(self) -> bool {
        matches!(self.0, State::Confirming(_))
    }

    /// Whether the transport has been let go of.
    #[inline]
    pub(crate) fn is_over(self) -> bool {
        self.0 == State::Closed
    }
}
