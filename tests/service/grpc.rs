//! Python's grpcio as the client of tonic services that are mounted on our server.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use futures_util::{StreamExt, TryStreamExt, stream};
use http::Version;
use netcore_http::web::WebServer;
use netcore_http::web::tower::Body;
use support::{Example, program, skip};
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::server::Grpc;
use tonic::{Request, Response, Status, Streaming};
use tower::service_fn;

use crate::client::Site;

/// Messages as plain bytes, so that neither side needs generated code.
#[derive(Clone, Copy)]
struct Raw;

impl Codec for Raw {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, item: Bytes, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put(item);
        Ok(())
    }
}

impl Decoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, input: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(input.copy_to_bytes(input.remaining())))
    }
}

type One = Request<Bytes>;
type Many = Request<Streaming<Bytes>>;

/// Each call that never ends holds a clone of `open`.
async fn call(
    request: http::Request<Body>,
    open: std::sync::Weak<()>,
) -> http::Response<tonic::body::Body> {
    let mut grpc = Grpc::new(Raw);
    let reply = |message| Ok::<_, Status>(Response::new(message));
    match request.uri().path() {
        "/test.Test/Echo" => {
            let echo = async |call: One| {
                let (metadata, _, message) = call.into_parts();
                let mut response = Response::new(message);
                response.metadata_mut().insert("note", metadata.get("note").unwrap().clone());
                Ok(response)
            };
            grpc.unary(service_fn(echo), request).await
        }
        "/test.Test/Refuse" => {
            let refuse = async |_: One| Err(Status::not_found("no café here"));
            grpc.unary(service_fn(refuse), request).await
        }
        "/test.Test/Hang" => {
            let _open = open.upgrade();
            grpc.unary(service_fn(|_: One| std::future::pending()), request).await
        }
        "/test.Test/Open" => {
            let count =
                move |_: One| std::future::ready(reply(open.strong_count().to_string().into()));
            grpc.unary(service_fn(count), request).await
        }
        "/test.Test/Sum" => {
            let sum = move |call: Many| async move {
                let size = call
                    .into_inner()
                    .try_fold(0, |size, next| std::future::ready(Ok(size + next.len())));
                reply(size.await?.to_string().into())
            };
            grpc.client_streaming(service_fn(sum), request).await
        }
        "/test.Test/ThenFail" => {
            let repeat = async |call: One| {
                let copies = stream::repeat(call.into_inner()).take(1000).map(Ok);
                Ok(Response::new(copies.chain(stream::iter([Err(Status::aborted("enough"))]))))
            };
            grpc.server_streaming(service_fn(repeat), request).await
        }
        "/test.Test/Watch" => {
            let watch = move |call: One| {
                let open = open.upgrade();
                let first = stream::iter([Ok(call.into_inner())]).chain(stream::pending());
                std::future::ready(Ok(Response::new(first.inspect(move |_| _ = &open))))
            };
            grpc.server_streaming(service_fn(watch), request).await
        }
        "/test.Test/Chat" => {
            let chat = async |call: Many| Ok(Response::new(call.into_inner()));
            grpc.streaming(service_fn(chat), request).await
        }
        _ => Status::unimplemented("").into_http(),
    }
}

fn drive(scenario: &str, address: SocketAddr) {
    let Some(python) = program("python3") else { return };
    if !Command::new(&python).args(["-c", "import grpc"]).output().unwrap().status.success() {
        assert!(std::env::var_os("CI").is_none(), "grpcio is not installed, and CI skips nothing");
        return skip("Python's grpcio is not installed");
    }
    let run = Command::new(python)
        .args(["grpc_client.py", scenario, &address.to_string()])
        .output()
        .unwrap();
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
}

fn against_the_test_service(scenario: &str) {
    let open = Arc::new(());
    let weak = Arc::downgrade(&open);
    let service = service_fn(move |request| {
        let call = call(request, weak.clone());
        async { Ok::<_, Infallible>(call.await) }
    });
    let timeout = netcore_http::web::RequestTimeout::new(Duration::from_secs(100));
    let site =
        Site::start(Version::HTTP_2, WebServer::new().wrap(timeout).service("/test.Test", service));
    drive(scenario, site.address);
}

#[test]
fn unary_calls_carry_messages_metadata_and_statuses() {
    against_the_test_service("unary");
}

#[test]
fn calls_stream_either_way_and_both_ways() {
    against_the_test_service("streaming");
}

#[test]
fn a_deadline_ends_the_call_on_both_sides() {
    against_the_test_service("deadlines");
}

#[test]
fn five_thousand_cancelled_streams_leave_the_one_beside_them_alive() {
    against_the_test_service("cancellations");
}

#[test]
fn the_example_serves_tonics_health_service() {
    let server = Example::start("mounted", &["--workers", "1"]);
    drive("health", server.address);
}
