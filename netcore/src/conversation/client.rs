//! A client's conversation, whose result comes back to the caller.

use std::any::Any;
use std::sync::{Arc, OnceLock};
use std::task::Wake;

use parking_lot::Mutex;

use super::{Conversation, Peer};
use crate::address::ToAddress;
use crate::bootstrap::Bootstrap;
use crate::channel::{Channel, CloseCause};
use crate::error::{Error, Result};
use crate::mistake;
use crate::task::{self, JoinHandle};

/// Connects to `address`, and runs `talk` as a [`Conversation`] behind the handlers of `bootstrap`,
/// under the name `"conversation"`.
///
/// The handle can be awaited on any runtime, or waited for. It has what `talk` returned once the
/// channel has closed, or else the reason why the connect failed, `talk` was cut short, or what it
/// wrote was not delivered. Cancelling it aborts the channel.
///
/// ```no_run
/// use netcore::codec::{LineDecoder, StringCodec};
/// use netcore::conversation::{self, Peer};
/// use netcore::{Bootstrap, EventLoopGroup};
///
/// let lines = Bootstrap::new(&EventLoopGroup::new(1)?).handler(|pipeline| {
///     pipeline.add_last("lines", LineDecoder::new(512)).add_last("text", StringCodec::new());
/// });
/// let pong = conversation::connect(&lines, "localhost:6379", async |peer: &mut Peer<String>| {
///     peer.send("PING\r\n").await?;
///     peer.require().await
/// });
/// assert_eq!(pong.wait()?, "+PONG");
/// # Ok::<(), netcore::Error>(())
/// ```
pub fn connect<T: Any + Send, R: Send + 'static>(
    bootstrap: &Bootstrap,
    address: impl ToAddress,
    talk: impl AsyncFnOnce(&mut Peer<T>) -> Result<R> + Send + 'static,
) -> JoinHandle<R> {
    let cancel = Arc::new(Abort(OnceLock::new()));
    let (reply, handle) = task::pair_with(Some(cancel.clone().into()), |unheard| {
        unheard.as_ref().err().into_iter().for_each(mistake::of_unheard_conversation);
    });
    // The conversation takes it if it returns, and the channel's end finds it if not.
    let reply = Arc::new(Mutex::new(Some(reply)));
    let unanswered = reply.clone();
    let whole = async move |peer: &mut Peer<T>| {
        let result = talk(peer).await;
        let Some(reply) = reply.lock().take_if(|reply| !reply.is_cancelled()) else {
            return Ok(());
        };
        if peer.with_context(|ctx| ctx.is_removed())? {
            reply.send(result);
        } else {
            peer.channel().close().on_complete(move |_, delivery| {
                reply.send(result.and_then(|output| delivery.map(|()| output)));
            });
        }
        Ok(())
    };
    let opening = bootstrap.connect_with(address, |pipeline| {
        pipeline.add_last("conversation", Conversation::new(whole));
    });
    cancel.0.get_or_init(|| opening.channel().clone());
    opening.on_complete(|channel, opened| {
        channel.close_future().on_complete(move |channel, _| {
            let Some(reply) = unanswered.lock().take() else { return };
            reply.send(Err(match (opened, channel.close_cause()) {
                _ if reply.is_cancelled() => Error::Cancelled,
                (Err(error), _) | (_, Some(CloseCause::Failed(error))) => error,
                _ => Error::Closed,
            }));
        });
    });
    handle
}

/// What cancelling the handle wakes.
struct Abort(OnceLock<Channel>);

impl Wake for Abort {
    fn wake(self: Arc<Self>) {
        self.0.get().map(Channel::abort);
    }
}
