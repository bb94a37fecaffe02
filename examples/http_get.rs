//! A small HTTP client: a URL in, the body out.

mod cli;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc::{self, Sender};

use http::Uri;
use netcore::tls::{TlsClient, TrustRoots};
use netcore::{Bootstrap, Context, Error, EventLoopGroup, Handler, Message, Result};
use netcore_http::compression::Decompressor;
use netcore_http::h1::ClientCodec;
use netcore_http::{Method, Part, Request, StatusCode};

/// Fetches a URL and prints the body. It fails if the status is 400 or above
#[derive(clap::Parser)]
struct Args {
    /// What to fetch, such as http://localhost:8080/json
    url: String,

    /// For https, trust the certificates in this PEM file, and not the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

/// Passes on each part of the response, and reads no more until it is asked to.
struct Forward(Sender<Result<Part>>);

impl Handler for Forward {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        ctx.pause_reads();
        if let Ok(part) = Part::try_from(message) {
            let _ = self.0.send(Ok(part));
        }
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        let _ = self.0.send(Err(error));
        Ok(())
    }
}

fn get(args: Args) -> Result<()> {
    let url = if args.url.contains("://") { args.url } else { format!("http://{}", args.url) };
    let bad_url = || Error::other(format!("{url:?} is not an http or https URL"));
    let uri: Uri = url.parse().map_err(|_| bad_url())?;
    let host = uri.host().ok_or_else(bad_url)?.to_owned();
    let (port, tls) = match (uri.scheme_str(), args.ca) {
        (Some("http"), _) => (80, None),
        (Some("https"), None) => (443, Some(TlsClient::new()?)),
        (Some("https"), Some(ca)) => {
            (443, Some(TlsClient::trusting(&TrustRoots::from_pem_file(ca)?)))
        }
        _ => return Err(bad_url()),
    };
    let request = Request::new(Method::GET, &url)?.with_header("user-agent", "http_get")?;

    let loops = EventLoopGroup::new(1)?;
    let (sender, parts) = mpsc::channel();
    let address = format!("{host}:{}", uri.port_u16().unwrap_or(port));
    let connected = Bootstrap::new(&loops).connect_with(address, move |pipeline| {
        if let Some(tls) = tls {
            pipeline.add_last("tls", tls.handler(&host));
        }
        pipeline
            .add_last("http", ClientCodec::new())
            .add_last("decompress", Decompressor::new(u64::MAX))
            .add_last("forward", Forward(sender));
    });
    let channel = connected.wait()?;
    channel.write_and_flush(request);

    // Printing may block, so it is done here and not on the loop.
    let (mut out, mut status) = (io::stdout().lock(), StatusCode::OK);
    loop {
        match parts.recv().map_err(|_| Error::Closed)?? {
            Part::ResponseHead(head) => status = head.status(),
            Part::Data(data) => out.write_all(&data).and_then(|()| out.flush())?,
            Part::End(_) => break,
            Part::Response(whole) => {
                status = whole.status();
                break out.write_all(whole.body()).and_then(|()| out.flush())?;
            }
            _ => {}
        }
        channel.resume_reads();
    }
    match status.as_u16() {
        ..400 => Ok(()),
        _ => Err(Error::other(format!("the server answered {status}"))),
    }
}

fn main() -> ExitCode {
    cli::run(get)
}
