//! The HTTP client under load. It takes its orders on a port, so that it is measured as a server
//! is: a line with a number of milliseconds, which it answers with the count of calls made in them.

use std::process::ExitCode;
use std::time::Duration;

use netcore::codec::{LineDecoder, StringCodec};
use netcore::conversation::{Conversation, Peer};
use netcore::task::{now, spawn_local};
use netcore::{Error, Result, ServerBootstrap};
use netcore_http::client::{Client, Url};
use netcore_http2::Http2;

const CALLERS: usize = 64;

/// Calls a server from 64 tasks, for as many milliseconds as it is told on its port
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<7000>,

    /// What to get. It must answer "Hello, World!"
    #[arg(long)]
    url: Url,

    /// Speak HTTP/2, by prior knowledge
    #[arg(long)]
    http2: bool,
}

async fn call_for(time: Duration, client: Client, url: Url) -> Result<u64> {
    let (end, mut calls) = (now() + time, 0);
    while now() < end {
        if client.get(url.clone()).send().await?.bytes().await? != "Hello, World!" {
            return Err(Error::other("the body is wrong"));
        }
        calls += 1;
    }
    Ok(calls)
}

async fn obey(peer: &mut Peer<String>, client: Client, url: Url) -> Result<()> {
    let Some(millis) = peer.next().await? else { return Ok(()) };
    let (time, mut calls) = (Duration::from_millis(millis.parse()?), 0);
    for caller in [(); CALLERS].map(|()| spawn_local(call_for(time, client.clone(), url.clone()))) {
        calls += caller.await??;
    }
    peer.send(format!("{calls}\n")).await
}

fn main() -> ExitCode {
    cli::run(|Args { server, url, http2 }| {
        let builder = Client::builder().no_proxy();
        let client = if http2 { builder.protocol(Http2::new().prior_knowledge()) } else { builder }
            .build()?;
        server.serve(|boss, workers| {
            let orders = ServerBootstrap::new(boss, workers).child_handler(move |pipeline| {
                let (client, url) = (client.clone(), url.clone());
                pipeline
                    .add_last("lines", LineDecoder::new(16))
                    .add_last("text", StringCodec::new());
                pipeline.add_last(
                    "orders",
                    Conversation::new(async move |peer: &mut Peer<String>| {
                        obey(peer, client, url).await
                    }),
                );
            });
            Ok([orders.bind(server.address())?])
        })
    })
}
