//! A custom protocol: enough of Redis's for `redis-cli` and `redis-benchmark`.

mod resp;
mod store;

use std::process::ExitCode;
use std::sync::Arc;

use netcore::codec::Codec;
use netcore::handler::Backpressure;
use netcore::{Context, Error, InboundHandler, Result, ServerBootstrap};
use parking_lot::Mutex;

use crate::resp::{Command, ProtocolError, Reply, Resp};
use crate::store::Store;

/// A key-value store that speaks RESP: PING, GET, SET, DEL and INCR
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<6379>,

    /// The most memory that keys and values may take
    #[arg(long, default_value_t = 1 << 30)]
    max_bytes: usize,
}

struct Session(Arc<Mutex<Store>>);

impl InboundHandler for Session {
    type Message = Command;

    fn read(&mut self, ctx: &mut Context<'_>, command: Command) -> Result<()> {
        let reply = self.0.lock().execute(&command);
        ctx.write_and_flush(reply.unwrap_or_else(Reply::Error));
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        match error.downcast_ref::<ProtocolError>() {
            Some(cause) => ctx.write(Reply::Error(format!("ERR {cause}"))),
            None if error.is_disconnect() => {}
            None => return Err(error),
        }
        ctx.close();
        Ok(())
    }
}

fn main() -> ExitCode {
    cli::run(|Args { server, max_bytes }| {
        let store = Arc::new(Mutex::new(Store::new(max_bytes)));
        server.serve(|boss, workers| {
            let kv = ServerBootstrap::new(boss, workers).child_handler(move |pipeline| {
                pipeline
                    .add_last("resp", Codec::new(Resp::default()))
                    .add_last("session", Session(store.clone()))
                    .add_last("backpressure", Backpressure::new());
            });
            Ok([kv.bind(server.address())?])
        })
    })
}
