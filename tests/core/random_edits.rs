//! Random edits, writes, pauses, tasks, drains and closes from inside callbacks lose, double and reorder nothing.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use netcore::codec::LineDecoder;
use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, Context, Error, Handler, Message, Promise, Result, task};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const LINES: u32 = 40;
const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug)]
enum Action {
    Nothing,
    AddBefore(usize),
    AddAfter(usize),
    Remove(usize),
    Replace(usize),
    RemoveSelf,
    ReplaceDecoder,
    Pause,
    Resume,
    Hold,
    /// Keeps the next inbound message back, until another comes or the handler is removed.
    Delay,
    /// Takes the next inbound message through a task that lasts so many ticks and ends in that way.
    Detour(u32, Fate),
    /// Starts a task beside the messages, under a limit of two.
    Background(u32, Fate),
    Cancel,
    Drain,
    Close,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Succeeds,
    Fails,
    Panics,
}

/// Counts a task for as long as its future exists.
struct Alive(Rc<World>);

impl Drop for Alive {
    fn drop(&mut self) {
        self.0.tasks.set(self.0.tasks.get() - 1);
    }
}

fn work(world: &Rc<World>, ticks: u32, fate: Fate) -> impl Future<Output = Result<()>> + use<> {
    world.tasks.set(world.tasks.get() + 1);
    let alive = Alive(world.clone());
    async move {
        let _alive = alive;
        task::sleep(TICK * ticks).await;
        match fate {
            Fate::Succeeds => Ok(()),
            Fate::Fails => Err(Error::TimedOut(TICK)),
            // This is a panic without the report.
            Fate::Panics => std::panic::resume_unwind(Box::new("a task's own")),
        }
    }
}

#[derive(Default)]
struct World {
    script: RefCell<VecDeque<Action>>,
    made: Cell<usize>,
    living: Cell<usize>,
    tasks: Cell<usize>,
    closed: Cell<bool>,
    drained: Cell<bool>,
    /// How many numbers the decoders have fired.
    decoded: Cell<u32>,
    received: RefCell<Vec<u32>>,
    /// What the application wrote while the channel was active.
    written: RefCell<Vec<u32>>,
}

/// Passes everything on, and in each callback does the script's next action.
struct Meddler {
    world: Rc<World>,
    added: bool,
    removed: bool,
    delay: bool,
    kept: Option<Message>,
    next_detour: Option<(u32, Fate)>,
    /// The message whose task is running.
    detoured: Option<Message>,
}

impl Meddler {
    fn new(world: &Rc<World>) -> (String, Self) {
        let name = format!("m{}", world.made.replace(world.made.get() + 1));
        world.living.set(world.living.get() + 1);
        (
            name,
            Self {
                world: world.clone(),
                added: false,
                removed: false,
                delay: false,
                kept: None,
                next_detour: None,
                detoured: None,
            },
        )
    }

    fn act(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        assert!(self.added && !self.removed, "a callback came outside the handler's life");
        let Some(action) = self.world.script.borrow_mut().pop_front() else { return Ok(()) };
        if !ctx.channel().is_open() {
            return Ok(());
        }
        let mut pipeline = ctx.pipeline();
        let names: Vec<String> = pipeline.names().map(String::from).collect();
        let meddlers = &names[1..names.len() - 1];
        let new = || Self::new(&self.world);
        match action {
            Action::AddBefore(n) => {
                let (name, handler) = new();
                pipeline.add_before(&names[1 + n % (names.len() - 1)], name, handler)?;
            }
            Action::AddAfter(n) => {
                let (name, handler) = new();
                pipeline.add_after(&names[n % (names.len() - 1)], name, handler)?;
            }
            Action::Remove(n) if !meddlers.is_empty() => {
                pipeline.remove(&meddlers[n % meddlers.len()])?;
            }
            Action::Replace(n) if !meddlers.is_empty() => {
                let (name, handler) = new();
                pipeline.replace(&meddlers[n % meddlers.len()], name, handler)?;
            }
            Action::ReplaceDecoder => {
                pipeline.replace("lines", "lines", Lines::new(&self.world))?;
            }
            Action::RemoveSelf => ctx.remove_self(),
            Action::Pause => ctx.pause_reads(),
            Action::Resume => ctx.resume_reads(),
            Action::Hold => {
                ctx.hold_reads();
                ctx.wake_later();
            }
            Action::Delay => self.delay = true,
            Action::Detour(ticks, fate) => self.next_detour = Some((ticks, fate)),
            Action::Background(ticks, fate) => {
                ctx.spawn_concurrent(
                    2,
                    work(&self.world, ticks, fate),
                    |this: &mut Self, ctx, done| {
                        this.act(ctx)?;
                        done.or(Ok(()))
                    },
                );
            }
            Action::Cancel => {
                ctx.cancel_tasks();
                self.end_detour(ctx);
            }
            Action::Drain => {
                self.world.drained.set(true);
                ctx.channel().drain();
            }
            Action::Close => {
                self.world.closed.set(true);
                ctx.close();
            }
            _ => {}
        }
        Ok(())
    }

    fn end_detour(&mut self, ctx: &mut Context<'_>) {
        if let Some(message) = self.detoured.take() {
            ctx.fire_read(message);
        }
    }

    fn pass_kept(&mut self, ctx: &mut Context<'_>) {
        if let Some(kept) = self.kept.take() {
            ctx.fire_read(kept);
        }
    }
}

impl Handler for Meddler {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        assert!(!std::mem::replace(&mut self.added, true));
        self.act(ctx)
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        assert!(self.detoured.is_none(), "a message came while its handler's task ran");
        self.act(ctx)?;
        self.pass_kept(ctx);
        if let Some((ticks, fate)) = self.next_detour.take() {
            self.detoured = Some(message);
            ctx.spawn(work(&self.world, ticks, fate), |this: &mut Self, ctx, done| {
                done?;
                this.end_detour(ctx);
                this.act(ctx)
            });
        } else if std::mem::take(&mut self.delay) && !self.world.drained.get() {
            self.kept = Some(message)
        } else {
            ctx.fire_read(message)
        }
        self.act(ctx)
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        ctx.write_with(message, promise);
        self.act(ctx)
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.release_reads();
        Ok(())
    }

    /// Each failure of a task comes to its own handler, which goes on as if it had succeeded.
    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        match error {
            Error::TimedOut(TICK) => self.end_detour(ctx),
            Error::Panicked(text) if &*text == "a task's own" => self.end_detour(ctx),
            other => ctx.fire_error(other),
        }
        Ok(())
    }

    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        assert_eq!(ctx.task_count(), 0, "a drain did not wait");
        self.pass_kept(ctx);
        ctx.fire_drain();
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        assert_eq!(ctx.task_count(), 0, "the end of input did not wait");
        self.pass_kept(ctx);
        ctx.fire_input_closed();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        assert!(self.added && !std::mem::replace(&mut self.removed, true));
        self.world.living.set(self.world.living.get() - 1);
        self.end_detour(ctx);
        self.pass_kept(ctx);
        Ok(())
    }
}

/// Numbers, so that a decoder's output is never taken for another's input.
struct Lines(LineDecoder, Rc<World>);

impl Lines {
    fn new(world: &Rc<World>) -> Self {
        Self(LineDecoder::new(16), world.clone())
    }
}

impl netcore::codec::Decoder for Lines {
    type Item = u32;

    fn decode(&mut self, input: &mut netcore::BytesMut) -> Result<Option<u32>> {
        let Some(line) = self.0.decode(input)? else { return Ok(None) };
        self.1.decoded.set(self.1.decoded.get() + 1);
        Ok(Some(str::from_utf8(&line)?.parse()?))
    }
}

fn action() -> impl Strategy<Value = Action> {
    let place = || 0..8usize;
    let fate = || prop::sample::select(&[Fate::Succeeds, Fate::Fails, Fate::Panics][..]);
    prop_oneof![
        100 => Just(Action::Nothing),
        20 => place().prop_map(Action::AddBefore),
        20 => place().prop_map(Action::AddAfter),
        12 => place().prop_map(Action::Remove),
        20 => place().prop_map(Action::Replace),
        8 => Just(Action::RemoveSelf),
        10 => Just(Action::ReplaceDecoder),
        15 => Just(Action::Pause),
        10 => Just(Action::Resume),
        10 => Just(Action::Hold),
        20 => Just(Action::Delay),
        30 => (0..3u32, fate()).prop_map(|(ticks, fate)| Action::Detour(ticks, fate)),
        15 => (0..3u32, fate()).prop_map(|(ticks, fate)| Action::Background(ticks, fate)),
        8 => Just(Action::Cancel),
        1 => Just(Action::Drain),
        1 => Just(Action::Close),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn no_message_is_lost_doubled_or_reordered(
        script in prop::collection::vec_deque(action(), 0..250),
        read_size in 1..60usize,
    ) {
        let world = Rc::new(World::default());
        let own = world.clone();
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("lines", Lines::new(&world));
            for (name, handler) in [(); 3].map(|()| Meddler::new(&world)) {
                pipeline.add_last(name, handler);
            }
            pipeline.add_last("app", move |ctx: &mut Context, number: u32| {
                own.received.borrow_mut().push(number);
                if ctx.channel().is_active() {
                    own.written.borrow_mut().push(number);
                    ctx.write_and_flush(number);
                }
                Ok(())
            });
        });
        world.script.replace(script);
        let input: String = (0..LINES).map(|number| format!("{number}\n")).collect();
        for piece in input.as_bytes().chunks(read_size) {
            channel.write_inbound(Bytes::copy_from_slice(piece));
        }
        channel.close_input();
        for _ in 0..=1000 {
            channel.channel().resume_reads();
            channel.advance(TICK);
        }

        prop_assert!(!channel.is_open());
        prop_assert_eq!((world.living.get(), world.tasks.get()), (0, 0));
        let (received, written) = (world.received.take(), world.written.take());
        let expected = match (world.closed.get(), world.drained.get()) {
            (true, _) => received.len() as u32,
            (false, true) => world.decoded.get(),
            (false, false) => LINES,
        };
        prop_assert_eq!(received, (0..expected).collect::<Vec<_>>());
        let sent: Vec<u32> = std::iter::from_fn(|| channel.read_outbound()).collect();
        match channel.take_error() {
            // A handler that was added during a write closed the channel ahead of that write.
            Some(Error::Closed) => prop_assert_eq!(sent, &written[..written.len() - 1]),
            Some(error) => prop_assert!(false, "{error}"),
            None => prop_assert_eq!(sent, written),
        }
    }
}
