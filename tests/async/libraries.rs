//! Libraries that need tokio work wherever users' code runs, under every kind of `main`.

use std::future::pending;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use netcore::conversation::{Conversation, Peer};
use netcore::{Bytes, Context, EventLoopGroup, ServerBootstrap};
use netcore_http::web::{Response, WebServer};
use support::{PATIENCE, Process, eventually, program};

#[derive(Clone)]
struct Libraries {
    http: reqwest::Client,
    url: String,
    redis: redis::Client,
    /// Takes the name of each place where they have all worked.
    worked: mpsc::Sender<String>,
}

impl Libraries {
    async fn use_in(self, place: &'static str) {
        tokio::time::sleep(Duration::from_millis(1)).await;
        let place = tokio::spawn(async move { place }).await.unwrap();
        let request = self.http.post(&self.url).body(place);
        let place = request.send().await.unwrap().text().await.unwrap();
        let patient = redis::AsyncConnectionConfig::new()
            .set_connection_timeout(Some(PATIENCE))
            .set_response_timeout(Some(PATIENCE));
        let redis = self.redis.get_multiplexed_async_connection_with_config(&patient).await;
        let place = redis::cmd("ECHO").arg(place).query_async(&mut redis.unwrap()).await.unwrap();
        self.worked.send(place).unwrap();
    }

    fn on_drop(&self, place: &'static str) -> OnDrop {
        OnDrop(self.clone(), place)
    }
}

/// Spawns as it is dropped, as a pooled database connection does.
struct OnDrop(Libraries, &'static str);

impl OnDrop {
    fn libraries(&self) -> &Libraries {
        &self.0
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        tokio::spawn(self.0.clone().use_in(self.1));
    }
}

fn exchange(address: &netcore::Address, request: &str) {
    let mut client = support::connect(address.socket_addr().unwrap());
    client.write_all(request.as_bytes()).unwrap();
    if !request.starts_with("GET") {
        client.shutdown(Shutdown::Write).unwrap();
    }
    client.read_to_end(&mut Vec::new()).unwrap();
}

fn use_in_a_pipeline(all: &Libraries, group: EventLoopGroup) {
    let all = all.clone();
    let left_over = all.on_drop("the destructor of a task at shutdown");
    group.next().spawn(async move {
        let _left_over = left_over;
        pending::<()>().await;
    });
    let server = ServerBootstrap::new(&group, &group).child_handler(move |pipeline| {
        let (guard, own) = (all.on_drop("the destructor of a handler"), all.clone());
        pipeline.add_last("handler", move |ctx: &mut Context<'_>, bytes: Bytes| {
            let all = guard.libraries();
            tokio::spawn(all.clone().use_in("a callback"));
            ctx.spawn(all.clone().use_in("a task"), |(): &mut (), ctx, ()| {
                ctx.fire_read(bytes);
                Ok(())
            });
            Ok(())
        });
        let talk = async |peer: &mut Peer<Bytes>| {
            peer.require().await?;
            own.use_in("a conversation").await;
            Ok(())
        };
        pipeline.add_last("conversation", Conversation::new(talk));
    });
    exchange(&server.bind("127.0.0.1:0").unwrap().local_address().unwrap(), "x");
    group.shutdown_gracefully(PATIENCE).wait().unwrap();
}

fn use_in_a_web_server(all: &Libraries) {
    let all = Arc::new(all.clone());
    let site = WebServer::new().get("/", async move |_| {
        Libraries::clone(&all).use_in("a web handler").await;
        let guard = all.on_drop("the destructor of a body");
        Response::writer(async move |body| {
            body.send("first").await;
            guard.libraries().clone().use_in("a streamed body").await;
            Ok(())
        })
    });
    let server = site.bind("127.0.0.1:0").unwrap();
    exchange(server.local_address(), "GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n");
    server.shut_down(PATIENCE).unwrap();
}

/// It blocks its thread throughout, which is the hardest case for a current-thread runtime.
fn use_everywhere() {
    use_everywhere_with(EventLoopGroup::new(1).unwrap());
}

fn use_everywhere_with(group: EventLoopGroup) {
    let Some(redis) = program("redis-server") else { return };
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let flags = ["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()];
    let _redis = Process::spawn(Command::new(redis).args(flags));
    eventually("Redis listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    let mirror = WebServer::new().post("/", async |request| request.text().await);
    let mirror = mirror.bind("127.0.0.1:0").unwrap();

    let (worked, places) = mpsc::channel();
    let all = Libraries {
        http: reqwest::Client::builder().no_proxy().build().unwrap(),
        url: format!("http://{}/", mirror.local_address()),
        redis: redis::Client::open(("127.0.0.1", port)).unwrap(),
        worked,
    };
    use_in_a_pipeline(&all, group);
    use_in_a_web_server(&all);
    let expected = [
        "a callback",
        "a conversation",
        "a streamed body",
        "a task",
        "a web handler",
        "the destructor of a body",
        "the destructor of a handler",
        "the destructor of a task at shutdown",
    ];
    let mut places = expected.map(|_| places.recv_timeout(PATIENCE).unwrap());
    places.sort();
    assert_eq!(places, expected);
    mirror.shut_down(Duration::ZERO).unwrap();
}

#[test]
fn they_work_under_a_plain_main() {
    use_everywhere();
}

#[test]
fn they_work_on_a_loop_that_drives_tokio() {
    use_everywhere_with(EventLoopGroup::builder().threads(1).drive_tokio().build().unwrap());
}

#[tokio::main]
#[test]
async fn they_work_under_a_multi_threaded_tokio_main() {
    use_everywhere();
}

#[tokio::main(flavor = "current_thread")]
#[test]
async fn they_work_under_a_current_thread_tokio_main() {
    use_everywhere();
}
