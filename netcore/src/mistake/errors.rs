//! Which errors are the program's own doing.

use std::mem::discriminant;

use super::Mistake;
use crate::channel::Channel;
use crate::codec::FrameError;
use crate::error::Error;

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
        _ => return None,
    })
}

/// The last handle to a failed future of `channel` is gone, and nobody had looked at it.
#[cold]
pub(crate) fn of_unheard_failure(channel: &Channel, error: &Error, opens: bool) {
    const WATCH: &str = "look at the future, with `wait`, `.await` or `on_complete`";
    let is_opening =
        matches!(error, Error::Connect { .. } | Error::Bind { .. } | Error::InvalidAddress(_));
    if let Some(mend) = if opens && is_opening { Some(WATCH) } else { of_error(error) } {
        let subject = (discriminant(error), mend);
        Mistake::report("unheard failure", subject, || {
            let id = channel.id();
            Mistake::new(format!("a future of channel {id} failed, and was dropped: {error}"), mend)
        });
    }
}
