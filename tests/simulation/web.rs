//! Clients of each version of HTTP, and of WebSocket, against the web server, while the network fails.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use netcore::task::{self, JoinHandle};
use netcore::testing::{Fault, Simulation};
use netcore::tls::{TlsClient, TlsServer};
use netcore::{Bootstrap, Bytes, Channel, Context, EventLoopGroup, Result};
use netcore_http::client::Client;
use netcore_http::h1::ClientCodec;
use netcore_http::web::{
    self, Request, Response, Route, RunningServer, Sessions, WebServer, WebSocketRoute,
};
use netcore_http::websocket::{ClientHandshake, WebSocketOptions};
use netcore_http::{Method, RequestHead, StatusCode};
use netcore_http2::Http2;
use netcore_http3::Http3;
use parking_lot::Mutex;

use crate::scenario::{SECOND, assert_no_leak, content, length, seeds, tls};

/// What the server has done, which outlasts its crashes.
#[derive(Default)]
struct Ledger {
    stored: BTreeSet<u64>,
    faults: Vec<String>,
}

type Shared = Arc<Mutex<Ledger>>;

fn asked_for(request: &Request) -> web::Result<Bytes> {
    Ok(content(request.param("id")?, request.param("length")?))
}

async fn trickle(request: Request) -> web::Result<Response> {
    let data = asked_for(&request)?;
    Ok(Response::writer(async move |body| {
        for piece in data.chunks(30_000) {
            body.send(data.slice_ref(piece)).await;
            task::sleep(Duration::from_millis(50)).await;
        }
        Ok(())
    }))
}

async fn store(request: Request) -> web::Result<StatusCode> {
    let (id, is_right) = (request.param("id")?, request.bytes().await? == asked_for(&request)?);
    let session = request.session().await?;
    let mut ledger = request.state::<Shared>().lock();
    if !(is_right && ledger.stored.insert(id)) {
        ledger.faults.push(format!("upload {id} came wrong, or twice"));
    }
    session.insert("last", id)?;
    Ok(StatusCode::CREATED)
}

fn serve(ledger: &Shared, tls: Option<TlsServer>, has_http3: bool) -> Result<RunningServer> {
    let web = WebServer::new()
        .state(ledger.clone())
        .wrap(Sessions::new())
        .get("/whole/:id/:length", async |request| asked_for(&request))
        .get("/trickle/:id/:length", trickle)
        .post("/store/:id/:length", store)
        .post(Route::new("/refuse/:id/:length").max_body_bytes(0), store)
        .websocket(
            "/echo",
            WebSocketRoute::new().on_message(|socket, message| {
                socket.send(message);
                Ok(())
            }),
        )
        .tls(tls)
        .protocol(Http2::new());
    if has_http3 { web.protocol(Http3::new()) } else { web }.bind("0.0.0.0:80")
}

/// Makes one call, and returns whether its answer was right.
async fn call(client: Client, base: &str, (kind, id, length): (u64, u64, usize)) -> Result<bool> {
    let data = content(id, length);
    let url =
        format!("{base}/{}/{id}/{length}", ["whole", "trickle", "store", "refuse"][kind as usize]);
    let request = if kind < 2 { client.get(url) } else { client.post(url).body(data.clone()) };
    let response = request.send().await?;
    Ok(match (kind, response.status().as_u16()) {
        (0 | 1, 200) => response.bytes().await? == data,
        (2, 201) | (3, 413) => true,
        // The server gave up on an upload that a fault had stalled.
        (2, 408) => return Err(netcore::Error::TimedOut(SECOND)),
        _ => false,
    })
}

/// A WebSocket that has sent its messages, with those and their echoes.
struct Echoes {
    channel: Channel,
    sent: Vec<Bytes>,
    heard: Arc<Mutex<Vec<Bytes>>>,
}

fn open_websocket(
    sim: &Simulation,
    loops: &EventLoopGroup,
    tls: Option<TlsClient>,
) -> Result<Echoes> {
    let (request, heard) = (
        RequestHead::new(Method::GET, "/echo")?.with_header("host", "server")?,
        Arc::<Mutex<Vec<_>>>::default(),
    );
    let (ears, options) = (heard.clone(), WebSocketOptions::new());
    let connect = Bootstrap::new(loops).connect_with("server:80", move |pipeline| {
        tls.iter().for_each(|tls| _ = pipeline.add_last("tls", tls.handler("server")));
        pipeline
            .add_last("http", ClientCodec::new())
            .add_last("websocket", ClientHandshake::new(request, &options));
        pipeline.add_last("ears", move |_: &mut Context, message: Bytes| {
            ears.lock().push(message);
            Ok(())
        });
    });
    connect.on_complete(|_, _| ());
    let sent: Vec<_> = (0..4).map(|salt| content(salt, length(sim, 200_000))).collect();
    sent.iter().for_each(|message| drop(connect.channel().send(message.clone())));
    Ok(Echoes { channel: connect.channel().clone(), sent, heard })
}

pub fn scenario(sim: &Simulation) -> Result<()> {
    play(sim, false)
}

/// With `has_http3`, one client follows `Alt-Svc` and the other speaks nothing else.
fn play(sim: &Simulation, has_http3: bool) -> Result<()> {
    let (ledger, (server_tls, client_tls)) =
        (Shared::default(), (has_http3 || sim.random(0..3) == 0).then(tls).unzip());
    let kept = ledger.clone();
    sim.start("server", move || serve(&kept, server_tls.clone(), has_http3))?;
    let listeners = sim.open_sockets();
    let loops = sim.on("client", || EventLoopGroup::new(2))?;
    let base = if client_tls.is_some() { "https://server:80" } else { "http://server" };
    let builder = || {
        client_tls
            .iter()
            .fold(Client::builder().no_proxy(), |builder, tls| builder.tls(tls.clone()))
    };
    let clients = match has_http3 {
        true => {
            [builder().protocol(Http3::new()), builder().protocol(Http3::new().prior_knowledge())]
        }
        false => [builder(), builder().protocol(Http2::new().prior_knowledge())],
    };
    let [first, second] = clients.map(|builder| builder.build());
    let clients = [first?, second?];
    let start_call = |id: u64| -> (u64, u64, JoinHandle<Result<bool>>) {
        let (client, kind) = (clients[id as usize % 2].clone(), sim.random(0..4));
        let size = if kind == 3 { 900_000 } else { length(sim, 500_000) };
        sim.note(format_args!("call {id} is of kind {kind}, with {size} bytes"));
        (id, kind, loops.next().spawn(call(client, base, (kind, id, size))))
    };

    let faults = sim.random(0..6) as usize;
    sim.draw_faults(Fault::ALL, faults, 20 * SECOND);
    let (mut calls, mut sockets) = (Vec::new(), Vec::new());
    for id in 0..14 {
        match id % 7 {
            6 => sockets.push(open_websocket(sim, &loops, client_tls.clone())?),
            _ => calls.push(start_call(id)),
        }
        sim.sleep(Duration::from_millis(length(sim, 12_000) as u64));
    }
    for (id, kind, call) in calls {
        match call.wait()? {
            Ok(is_right) => assert!(
                is_right && (kind != 2 || ledger.lock().stored.contains(&id)),
                "call {id} is wrong"
            ),
            Err(error) => assert!(faults > 0, "with no fault, call {id} failed: {error}"),
        }
    }
    sim.sleep(120 * SECOND);
    for Echoes { channel, sent, heard } in sockets {
        let heard = heard.lock().clone();
        assert!(sent.starts_with(&heard) && (faults > 0 || heard == sent), "the echoes are wrong");
        let _ = channel.close().wait();
    }

    // The faults are long over, and so is every connection that they had broken.
    for (id, _, call) in [100, 101, 102, 103].map(start_call) {
        assert!(call.wait()??, "call {id} is wrong");
    }
    assert_eq!(ledger.lock().faults, [""; 0]);
    drop(clients);
    assert_no_leak(sim, listeners);
    Ok(())
}

#[test]
fn no_client_of_the_web_server_gets_a_wrong_byte_or_a_false_success_whatever_the_network_does() {
    Simulation::explore(seeds(100), scenario);
}

#[test]
fn neither_does_a_client_of_http3() {
    Simulation::explore(seeds(25), |sim| play(sim, true));
}
