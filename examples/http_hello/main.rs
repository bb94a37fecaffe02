//! An HTTP server that is a bare pipeline: an aggregator and one handler, behind HTTP/1.1,
//! HTTP/2 or HTTP/3.

use std::process::ExitCode;

use netcore::{Bytes, Context, Error, InboundHandler, Pipeline, Result};
use netcore_http::{HttpAggregator, Method, Request, Response, StatusCode};

const HELLO: &str = "Hello, World!";

/// Answers /plaintext and /json, and sends any other request's body back
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<8080>,

    #[command(flatten)]
    http: cli::http::HttpArgs,
}

#[derive(serde::Serialize)]
struct Greeting {
    message: &'static str,
}

struct Hello;

impl InboundHandler for Hello {
    type Message = Request;

    fn read(&mut self, ctx: &mut Context<'_>, request: Request) -> Result<()> {
        let (content_type, body): (_, Bytes) = match (request.method(), request.path()) {
            (&Method::GET | &Method::HEAD, "/plaintext") => ("text/plain", HELLO.into()),
            (&Method::GET | &Method::HEAD, "/json") => {
                let json = serde_json::to_vec(&Greeting { message: HELLO });
                ("application/json", json.map_err(Error::other)?.into())
            }
            _ if request.body().is_empty() => ("text/plain", HELLO.into()),
            _ => ("application/octet-stream", request.body().clone()),
        };
        // To CONNECT, 200 would mean that a tunnel is open.
        let is_connect = request.method() == Method::CONNECT;
        let status = if is_connect { StatusCode::NOT_IMPLEMENTED } else { StatusCode::OK };
        let mut response = Response::new(status).with_body(body);
        response.headers_mut().append("content-type", content_type)?;
        ctx.write(response);
        Ok(())
    }

    fn read_complete(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.flush();
        Ok(())
    }
}

fn application(pipeline: &mut Pipeline<'_>) {
    pipeline.add_last("whole", HttpAggregator::new(1 << 20)).add_last("hello", Hello);
}

fn main() -> ExitCode {
    cli::run(|Args { server, http }| {
        server.serve(|boss, workers| {
            Ok([http.bind((boss, workers), server.address(), application)?])
        })
    })
}
