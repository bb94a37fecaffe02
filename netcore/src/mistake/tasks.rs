//! Errors that tasks return to nobody.

use std::any::{Any, TypeId, type_name};
use std::error::Error as StdError;
use std::io;

use super::Mistake;
use crate::error::Error;

/// The task `F` has given `output`, and its handle was dropped without taking it.
pub(crate) fn of_unheard_output<F: Any, T: Any>(output: &T) {
    if let Some(error) = failure(output) {
        Mistake::report("unheard task", TypeId::of::<F>(), || {
            Mistake::new(
                format!("the task {} failed, and nobody heard: {error}", type_name::<F>()),
                "deal with the error inside the task, or await its `JoinHandle`",
            )
        });
    }
}

/// Rust cannot ask whether any type is a `Result`, so this knows those that detached tasks return.
fn failure(output: &dyn Any) -> Option<String> {
    fn error<E: Any>(output: &dyn Any) -> Option<&E> {
        output.downcast_ref::<Result<(), E>>()?.as_ref().err()
    }
    let text = || error::<String>(output).map(|text| &**text).or(error::<&str>(output).copied());
    let error: &(dyn StdError + 'static) =
        match (error::<Error>(output), error::<io::Error>(output)) {
            (Some(ours), _) => ours,
            (_, Some(system)) => system,
            _ => match (
                error::<Box<dyn StdError>>(output),
                error::<Box<dyn StdError + Send + Sync>>(output),
            ) {
                (Some(boxed), _) => &**boxed,
                (_, Some(boxed)) => &**boxed,
                _ => return text().map(String::from),
            },
        };
    (!is_ordinary_end(error)).then(|| error.to_string())
}

/// A task that serves a connection ends like this when its peer leaves or stalls, or its loop stops.
fn is_ordinary_end(error: &(dyn StdError + 'static)) -> bool {
    let system = || error.downcast_ref::<io::Error>().map(|e| io::Error::from(e.kind()).into());
    error.downcast_ref::<Error>().cloned().or_else(system).is_some_and(|error| {
        error.is_disconnect()
            || matches!(
                error,
                Error::ShutDown
                    | Error::Cancelled
                    | Error::CloseTimeout { .. }
                    | Error::QueueFull { .. }
            )
    })
}
