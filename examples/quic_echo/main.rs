//! A protocol of its own on QUIC, named `echo`: each stream and each datagram comes back.

use std::path::PathBuf;
use std::process::ExitCode;

use netcore::quic::{QuicConnection, QuicServerBootstrap, QuicStream, StreamKind};
use netcore::tls::{Identity, TlsServer};
use netcore::{Bytes, Channel, Context, Error, InboundHandler, Pipeline, Result};

/// Sends every stream and datagram back, over QUIC with the ALPN protocol `echo`
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<4433>,

    /// The certificate chain, as PEM
    #[arg(long, value_name = "FILE")]
    tls_cert: PathBuf,

    /// The certificate's private key, as PEM
    #[arg(long, value_name = "FILE")]
    tls_key: PathBuf,
}

/// Writes what its stream reads to `back`, no faster than the peer takes it.
struct Echo {
    back: Channel,
}

impl InboundHandler for Echo {
    type Message = Bytes;

    fn read(&mut self, ctx: &mut Context<'_>, bytes: Bytes) -> Result<()> {
        self.back.write_and_flush(bytes);
        if !self.back.is_writable() {
            ctx.pause_reads();
            let stream = ctx.channel().clone();
            self.back.writable().on_complete(move |_, result| match result {
                Ok(()) => stream.resume_reads(),
                Err(_) => drop(stream.abort()),
            });
        }
        Ok(())
    }

    /// However slowly the peer takes the rest, it gets all of it.
    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let stream = ctx.channel().clone();
        self.back.shutdown_output().on_complete(move |_, _| drop(stream.close()));
        Ok(())
    }

    /// Part of an echo must not pass for the whole.
    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        self.back.abort();
        if error.is_disconnect() { Ok(()) } else { Err(error) }
    }
}

/// A stream on which only the peer sends comes back on one of ours.
fn echo_stream(pipeline: &mut Pipeline<'_>, stream: QuicStream) {
    let back = match QuicConnection::of(pipeline.channel()) {
        Some(connection) if stream.kind() == StreamKind::Unidirectional => {
            connection.open_stream(stream.kind(), |_, _| {}).channel().clone()
        }
        _ => pipeline.channel().clone(),
    };
    pipeline.add_last("echo", Echo { back });
}

/// A datagram may be lost, so one that does not fit, or finds no room, is dropped.
fn echo_datagram(ctx: &mut Context<'_>, datagram: Bytes) -> Result<()> {
    if ctx.is_writable() {
        ctx.send(datagram);
    }
    Ok(())
}

fn main() -> ExitCode {
    cli::run(|Args { server, tls_cert, tls_key }| {
        let tls = TlsServer::new(Identity::from_pem_files(tls_cert, tls_key)?).alpn(["echo"]);
        server.serve(|_, workers| {
            let echo = QuicServerBootstrap::new(workers, &tls)
                .child_handler(|pipeline| _ = pipeline.add_last("echo", echo_datagram))
                .stream_handler(echo_stream);
            Ok([echo.bind(server.address())?])
        })
    })
}
