//! A custom protocol and the web server's pipeline, side by side on loops that the program owns.
//!
//! Each line sent to `--port` adds a number to a total, and `GET /` on `--http-port` shows it.

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use netcore::codec::{LineDecoder, StringCodec};
use netcore::{Context, ServerBootstrap};
use netcore_http::web::{Json, WebServer};

/// Adds up the numbers sent to one port, a line each, and shows the total over HTTP on another
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<7000>,

    /// The port of the web server; 0 picks a free one
    #[arg(long, default_value_t = 8080)]
    http_port: u16,

    #[command(flatten)]
    http: cli::http::HttpArgs,
}

fn main() -> ExitCode {
    cli::run(|Args { server, http_port, http }| {
        let total = Arc::new(AtomicI64::new(0));
        let application = WebServer::new()
            .state(total.clone())
            .get("/", async |req| Json(req.state::<Arc<AtomicI64>>().load(Ordering::Relaxed)))
            .build()?;

        server.serve(|boss, workers| {
            let adder = ServerBootstrap::new(boss, workers).child_handler(move |pipeline| {
                let total = total.clone();
                pipeline
                    .add_last("lines", LineDecoder::new(64))
                    .add_last("text", StringCodec::new());
                pipeline.add_last("add", move |ctx: &mut Context, line: String| {
                    let number = line.trim().parse()?;
                    ctx.write_and_flush(format!(
                        "{}\n",
                        total.fetch_add(number, Ordering::Relaxed).wrapping_add(number)
                    ));
                    Ok(())
                });
            });
            let adder = adder.bind(server.address())?;
            let web = http.bind((boss, workers), (&server.host, http_port), move |pipeline| {
                application.install(pipeline)
            })?;
            Ok([adder, web])
        })
    })
}
