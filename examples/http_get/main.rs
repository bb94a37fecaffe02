//! A small HTTP client: a URL in, the body out.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc::{self, Sender};

use http::Uri;
use netcore::tls::{AfterHandshake, TlsClient, TrustRoots};
use netcore::{
    Bootstrap, Channel, Context, Error, EventLoopGroup, Handler, Message, Pipeline, Result,
};
use netcore_http::compression::Decompressor;
use netcore_http::h1::ClientCodec;
use netcore_http::{Method, Part, Request, StatusCode};
use netcore_http2::{ALPN, Http2Options, Multiplexer, NewStream};

/// Fetches a URL and prints the body. It fails if the status is 400 or above
#[derive(clap::Parser)]
struct Args {
    /// What to fetch, such as http://localhost:8080/json
    url: String,

    /// Speak HTTP/2: by prior knowledge for http, and if the server agrees for https
    #[arg(long)]
    http2: bool,

    /// For https, trust the certificates in this PEM file, and not the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

/// Passes on each part of the response, and reads no more until its channel is resumed.
#[derive(Clone)]
struct Forward(Sender<Result<(Part, Channel)>>);

impl Handler for Forward {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        ctx.pause_reads();
        if let Ok(part) = Part::try_from(message) {
            let _ = self.0.send(Ok((part, ctx.channel().clone())));
        }
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        let _ = self.0.send(Err(error));
        Ok(())
    }
}

/// Sets the connection up for one version of HTTP, and sends the request.
fn send(pipeline: &mut Pipeline<'_>, http2: bool, request: Request, forward: Forward) {
    let _ = pipeline.remove("forward");
    let application = |pipeline: &mut Pipeline<'_>, forward: Forward| {
        pipeline.add_last("decompress", Decompressor::new(u64::MAX)).add_last("forward", forward);
    };
    if http2 {
        pipeline
            .add_last("http2", Multiplexer::client(&Http2Options::new()))
            .add_last("forward", forward.clone());
        let stream = NewStream::new(move |pipeline| application(pipeline, forward));
        pipeline.channel().write_and_flush(stream.with_request(request));
    } else {
        application(pipeline.add_last("http", ClientCodec::new()), forward);
        pipeline.channel().write_and_flush(request);
    }
}

fn get(Args { url, http2, ca }: Args) -> Result<()> {
    let url = if url.contains("://") { url } else { format!("http://{url}") };
    let bad_url = || Error::other(format!("{url:?} is not an http or https URL"));
    let uri: Uri = url.parse().map_err(|_| bad_url())?;
    let host = uri.host().ok_or_else(bad_url)?.to_owned();
    let (port, tls) = match (uri.scheme_str(), ca) {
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
        let forward = Forward(sender);
        let Some(tls) = tls else { return send(pipeline, http2, request, forward) };
        let tls = if http2 { tls.alpn(ALPN) } else { tls };
        pipeline.add_last("tls", tls.handler(&host)).add_last("forward", forward.clone());
        let choose = |pipeline: &mut Pipeline<'_>, session: &netcore::tls::TlsSession| {
            send(pipeline, session.protocol() == Some("h2"), request, forward);
        };
        pipeline.add_last("alpn", AfterHandshake::new(choose));
    });
    connected.wait()?;

    // Printing may block, so it is done here and not on the loop.
    let (mut out, mut status) = (io::stdout().lock(), StatusCode::OK);
    loop {
        let (part, channel) = parts.recv().map_err(|_| Error::Closed)??;
        match part {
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
