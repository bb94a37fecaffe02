//! A connection that has left HTTP, and waits for the handlers of its new protocol.

use netcore::{Channel, Context, Error, Handler, Message, Pipeline, Result};

const NAME: &str = "switched";

/// The claim to such a connection. Dropping it closes the connection.
pub(in crate::client::agent) struct Switched(Option<Channel>);

impl Switched {
    /// Replaces the running handler with one that keeps what arrives.
    pub(super) fn replacing(ctx: &mut Context<'_>) -> Self {
        ctx.pipeline().add_last(NAME, Backlog::default());
        ctx.remove_self();
        Self(Some(ctx.channel().clone()))
    }

    pub(in crate::client::agent) fn take_over(
        mut self,
        build: impl FnOnce(&mut Pipeline<'_>) + Send + 'static,
    ) -> Channel {
        let channel = self.0.take().expect("only this takes the channel");
        let edited = channel.with_pipeline(|pipeline| {
            build(pipeline);
            pipeline.remove(NAME).map(drop)
        });
        edited.close_on_failure();
        channel
    }
}

impl Drop for Switched {
    fn drop(&mut self) {
        self.0.as_ref().map(Channel::close);
    }
}

/// Holds reads, and keeps what had been read already.
#[derive(Default)]
struct Backlog {
    messages: Vec<Message>,
    input_ended: bool,
}

impl Handler for Backlog {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.hold_reads();
        Ok(())
    }

    fn read(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        self.messages.push(message);
        Ok(())
    }

    fn input_closed(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.input_ended = true;
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, _: Error) -> Result<()> {
        ctx.abort();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_active() {
            self.messages.drain(..).for_each(|message| ctx.fire_read(message));
            ctx.fire_read_complete();
            if self.input_ended {
                ctx.fire_input_closed();
            }
        }
        Ok(())
    }
}
