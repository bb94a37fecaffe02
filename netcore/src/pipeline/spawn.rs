//! What a handler can do with its tasks.

use std::any::{Any, TypeId, type_name};
use std::cell::Cell;

use super::demand::Hold;
use super::task_set::{Order, Sequel, Work};
use super::tasks::Tasks;
use super::{Context, Event};
use crate::error::{Error, Result};

/// Names a task of a handler, so that the handler can [cancel](Context::cancel_task) it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TaskId(u64);

impl TaskId {
    /// A handler never leaves its thread, so no two of its tasks have the same.
    fn next() -> Self {
        thread_local! {
            static LAST: Cell<u64> = const { Cell::new(0) };
        }
        LAST.set(LAST.get() + 1);
        Self(LAST.get())
    }
}

/// A [task](Context::spawn) asked to come back to a type that is not its handler's. That is a bug
/// in the program, and the task was not started.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a task asks for `&mut {asked}`, but the handler {name:?} in the pipeline is `{actual}`: \
     name that type, or `&mut ()` to do without the handler"
)]
#[non_exhaustive]
pub struct WrongHandlerType {
    /// The handler's name.
    pub name: String,
    /// The type that the task's closure takes.
    pub asked: &'static str,
    /// The type of the handler.
    pub actual: &'static str,
}

/// # Tasks
impl Context<'_> {
    /// Runs `future` on the loop as a task of this handler, and then calls `then` with the handler
    /// and the output. **The handler gets no message meanwhile**, so replies keep their order. If
    /// it spawns several, they run one after another.
    ///
    /// - The task is first polled when this callback has returned. It is dropped when the handler
    ///   is removed or the channel closes.
    /// - A panic in `future`, or an `Err` from `then`, goes to this handler's
    ///   [`error`](crate::Handler::error).
    /// - [`drain`](crate::Handler::drain) and [`input_closed`](crate::Handler::input_closed) wait
    ///   for it, here and in all later handlers. A close does not.
    /// - [`read_complete`](crate::Handler::read_complete) follows, for handlers that flush there.
    ///
    /// `H` is the type that was added to the pipeline: `Self`, or `Arc<_>` for a shared handler.
    /// A closure, or any handler that needs no state, names `()`. Any other type is a
    /// [`WrongHandlerType`] error.
    ///
    /// ```
    /// use netcore::testing::EmbeddedChannel;
    /// use netcore::{Context, InboundHandler, Result};
    ///
    /// async fn find_user(name: String) -> Result<u32> {
    ///     Ok(name.len() as u32)
    /// }
    ///
    /// #[derive(Default)]
    /// struct Login {
    ///     user: Option<u32>,
    /// }
    ///
    /// impl InboundHandler for Login {
    ///     type Message = String;
    ///
    ///     fn read(&mut self, ctx: &mut Context<'_>, name: String) -> Result<()> {
    ///         ctx.spawn(find_user(name), |this: &mut Self, ctx, user| {
    ///             this.user = Some(user?);
    ///             ctx.write_and_flush("welcome");
    ///             Ok(())
    ///         });
    ///         Ok(())
    ///     }
    /// }
    ///
    /// let mut channel = EmbeddedChannel::with_handler(Login::default());
    /// channel.write_inbound("ada");
    /// assert_eq!(channel.read_outbound::<String>().unwrap(), "welcome");
    /// ```
    pub fn spawn<H: Any, F: IntoFuture + 'static>(
        &mut self,
        future: F,
        then: impl FnOnce(&mut H, &mut Context<'_>, F::Output) -> Result<()> + 'static,
    ) -> TaskId {
        self.add_task(Order::OneAtATime, Subject::of::<H>(), work(future, then))
    }

    /// Like [`spawn`](Self::spawn), but up to `limit` of these tasks run at once (at least one),
    /// and end in any order. The handler gets messages until it has that many; any more that it
    /// spawns wait for their turn.
    ///
    /// While a [`drain`](crate::Handler::drain) waits for them, the transport is not read.
    pub fn spawn_concurrent<H: Any, F: IntoFuture + 'static>(
        &mut self,
        limit: usize,
        future: F,
        then: impl FnOnce(&mut H, &mut Context<'_>, F::Output) -> Result<()> + 'static,
    ) -> TaskId {
        self.add_task(Order::Concurrent { limit }, Subject::of::<H>(), work(future, then))
    }

    fn add_task(&mut self, order: Order, asked: Subject, work: Work) -> TaskId {
        let (id, at) = (TaskId::next(), self.at);
        let kind = self.pipeline.line().chain[at].kind;
        if ![kind.type_id, TypeId::of::<()>()].contains(&asked.id) {
            let (name, actual) = (self.name().into(), (kind.type_name)());
            let error = Error::other(WrongHandlerType { name, asked: asked.name, actual });
            self.pipeline.fire(at, Event::TaskFailed(error));
        } else if !self.is_removed() {
            let handle = self.handle();
            let line = self.pipeline.line_mut();
            line.demand.note_task();
            let tasks = &mut line.chain[at].extras.get_or_insert_default().tasks;
            let set = &mut tasks.get_or_insert_with(|| Box::new(Tasks::new(handle))).set;
            set.insert(id, order, work);
            if set.is_full() {
                self.pipeline.hold(at, Hold::Tasks);
            }
            self.pipeline.queue_step(at);
        }
        id
    }

    /// Drops a task of this handler, whose closure is then never called. Returns false if it has
    /// ended already.
    pub fn cancel_task(&mut self, task: TaskId) -> bool {
        let work = self.pipeline.tasks_mut(self.at).and_then(|tasks| tasks.set.remove(task));
        self.pipeline.queue_step(self.at);
        work.is_some()
    }

    /// [Cancels](Self::cancel_task) every task of this handler.
    pub fn cancel_tasks(&mut self) {
        let _work = self.pipeline.tasks_mut(self.at).map(|tasks| tasks.set.remove_all());
        self.pipeline.queue_step(self.at);
    }

    /// How many tasks this handler has, running or waiting for their turn.
    pub fn task_count(&self) -> usize {
        self.pipeline.line().chain[self.at].tasks().map_or(0, |tasks| tasks.set.len())
    }
}

/// For a conversation, which is a handler with one task that it polls itself.
#[cfg(feature = "conversation")]
impl Context<'_> {
    /// Holds or releases reads, apart from [`hold_reads`](Self::hold_reads).
    pub(crate) fn set_conversing(&mut self, is_busy: bool) {
        if is_busy {
            self.pipeline.hold(self.at, Hold::Conversation);
        } else {
            self.pipeline.release(self.at, Hold::Conversation);
        }
    }

    /// Has `drain` called again, when earlier handlers have delivered the messages that they keep.
    pub(crate) fn repeat_drain(&mut self) {
        let origin = self.pipeline.line().chain.prev(self.at);
        self.pipeline.repeat(origin, super::tasks::End::Drain);
    }
}

/// The type that a task comes back to.
struct Subject {
    id: TypeId,
    name: &'static str,
}

impl Subject {
    fn of<H: Any>() -> Self {
        Self { id: TypeId::of::<H>(), name: type_name::<H>() }
    }
}

fn work<H: Any, F: IntoFuture + 'static>(
    future: F,
    then: impl FnOnce(&mut H, &mut Context<'_>, F::Output) -> Result<()> + 'static,
) -> Work {
    Box::pin(async move {
        let output = future.await;
        Box::new(move |handler: &mut dyn Any, ctx: &mut Context<'_>| {
            let nothing: &mut dyn Any = &mut ();
            let subject = handler.downcast_mut().or(nothing.downcast_mut());
            then(subject.expect("the type was checked at the start"), ctx, output)
        }) as Sequel
    })
}
