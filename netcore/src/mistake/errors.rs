//! Which errors are the program's own doing.

use std::mem::discriminant;
use std::sync::OnceLock;

use super::Mistake;
use crate::channel::Channel;
use crate::codec::FrameError;
use crate::error::Error;

type MendFor = fn(&Error) -> Option<&'static str>;

/// Knows the errors whose types this crate cannot name.
pub(super) static FOREIGN: OnceLock<MendFor> = OnceLock::new();

/// The mend for `error`, if no peer and no network can be to blame for it.
pub(crate) fn of_error(error: &Error) -> Option<&'static str> {
    Some(match (error, error.downcast_ref()) {
        (Error::DuplicateHandler(_), _) => "give each handler of a pipeline a name of its own",
        (Error::NoSuchHandler(_), _) => "use the name that the handler was added with",
        (Error::Unsupported { .. }, _) => "do that only on a channel of the right kind and state",
        (Error::WouldDeadlock, _) => "use `on_complete` or `.await` in place of `wait`",
        (_, Some(FrameError::NoProgress { .. })) => {
            "take each message's bytes out of `input`, with `split_to` or `advance`"
        }
        (_, Some(FrameError::LengthDoesNotFit { .. })) => {
            "use a wider length field, or write shorter frames"
        }
        (_, Some(FrameError::ContainsDelimiter)) => "escape the delimiter, or frame by length",
        _ => return FOREIGN.get()?(error),
    })
}

/// The last handle to a failed future of `channel` is gone, and nobody had looked at it.
#[cold]
pub(crate) fn of_unheard_failure(channel: &Channel, error: &Error, opens: bool) {
    const WATCH: &str = "look at the future, with `wait`, `.await` or `on_complete`";
    if let Some(mend) = if opens && is_of_opening(error) { Some(WATCH) } else { of_error(error) } {
        let subject = (discriminant(error), mend);
        Mistake::report("unheard failure", subject, || {
            let id = channel.id();
            Mistake::new(format!("a future of channel {id} failed, and was dropped: {error}"), mend)
        });
    }
}

/// The handle of a client's conversation is gone, and nobody had taken its `error`.
#[cfg(feature = "conversation")]
#[cold]
pub(crate) fn of_unheard_conversation(error: &Error) {
    const WATCH: &str = "look at its `JoinHandle`, with `wait` or `.await`";
    if let Some(mend) = if is_of_opening(error) { Some(WATCH) } else { of_error(error) } {
        Mistake::report("unheard conversation", (discriminant(error), mend), || {
            Mistake::new(
                format!("a conversation failed, and its handle was dropped: {error}"),
                mend,
            )
        });
    }
}

fn is_of_opening(error: &Error) -> bool {
    matches!(error, Error::Connect { .. } | Error::Bind { .. } | Error::InvalidAddress(_))
}
