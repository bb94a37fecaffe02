//! `peer NAME PORT [ARGUMENT]...`: one of the servers to compare with, on one thread.

mod application;
mod client;
mod floor;
mod frameworks;
mod http3;
mod on_tokio;
mod todos;

use std::net::{Ipv4Addr, SocketAddr};
use std::{env, error};

type Result<T = ()> = std::result::Result<T, Box<dyn error::Error + Send + Sync>>;

const HELLO: &str = "Hello, World!";
const BACKLOG: u32 = 4096;

fn main() -> Result {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    let [name, port, rest @ ..] = &arguments[..] else {
        return Err("usage: peer NAME PORT".into());
    };
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port.parse()?));
    match (*name, rest) {
        ("floor-http", []) => floor::http(address),
        ("floor-echo", []) => floor::echo(address),
        ("hyper", []) => on_tokio::http1(address, false),
        ("hyper-pipelined", []) => on_tokio::http1(address, true),
        ("hyper-h2", []) => on_tokio::http2(address),
        ("hyper-tls", [cert, key]) => on_tokio::https(address, cert, key),
        ("tokio-echo", []) => on_tokio::echo(address),
        ("tokio-udp", []) => on_tokio::udp_echo(address),
        ("h3", [cert, key, folder]) => http3::serve(address, cert, key, folder),
        ("ntex", []) => frameworks::ntex(address),
        ("fastwebsockets", []) => on_tokio::websocket(address),
        ("actix-web", []) => frameworks::actix(address),
        ("may_minihttp", []) => frameworks::may_minihttp(address),
        ("hyper-client", [url]) => client::serve(address, url, false),
        ("hyper-client-h2", [url]) => client::serve(address, url, true),
        ("axum-application", []) => application::in_axum::serve(address),
        ("actix-application", []) => application::in_actix::serve(address),
        ("axum-todos", [database]) => todos::serve(address, database),
        _ => Err(format!("no peer is called {name:?} and takes {rest:?}").into()),
    }
}
