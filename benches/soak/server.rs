//! The server under test, which is this program in a process of its own, and what it holds.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;
use std::{env, fmt, fs};

use netcore::codec::{LineDecoder, StringCodec};
use netcore::conversation::{Conversation, Peer};
use netcore::task::{blocking, sleep};
use netcore::tls::{Identity, TlsClient, TlsServer, TrustRoots};
use netcore::{Bytes, Channel, EventLoopGroup, ServerBootstrap};
use netcore_http::client::Client;
use netcore_http::web::{
    Config, MultipartOptions, Request, Response, StaticFiles, WebServer, WebSocketRoute,
};
use netcore_http2::Http2;
use netcore_http3::Http3;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::{Result, counting};

pub const STALL_LIMIT: Duration = Duration::from_secs(30);
const ANY_PORT: &str = "127.0.0.1:0";
pub const FILE_BYTES: usize = 100_000;

/// A part of one random text that both processes know, so that any misplaced byte shows.
pub fn content(from: usize, length: usize) -> Bytes {
    static TEXT: LazyLock<Bytes> = LazyLock::new(|| {
        let mut random = fastrand::Rng::with_seed(1);
        (0..2 << 20).map(|_| random.alphanumeric() as u8).collect()
    });
    TEXT.slice(from..from + length)
}

fn asked_content(request: &Request) -> netcore_http::web::Result<Bytes> {
    Ok(content(request.param("from")?, request.param("length")?))
}

/// The server's own clients of itself, for HTTP/1.1, HTTP/2 and HTTP/3, and the port that they call.
struct Callers([Client; 3], OnceLock<u16>);

impl Callers {
    fn new(folder: &Path) -> Result<Self> {
        let tls = TlsClient::trusting(&TrustRoots::from_pem_file(folder.join("cert.pem"))?);
        let base =
            || Client::builder().no_proxy().tls(tls.clone()).idle_timeout(Duration::from_secs(5));
        let (http2, http3) =
            (base().protocol(Http2::new()), base().protocol(Http3::new().prior_knowledge()));
        Ok(Self([base().build()?, http2.build()?, http3.build()?], OnceLock::new()))
    }

    async fn fetch(&self, request: &Request) -> netcore_http::web::Result<Bytes> {
        let (from, length): (usize, usize) = (request.param("from")?, request.param("length")?);
        let url = format!("https://localhost:{}/streamed/{from}/{length}", self.1.wait());
        let client = &self.0[request.param::<usize>("version")?];
        Ok(client.get(&url).send().await?.error_for_status()?.bytes().await?)
    }
}

/// Sends each line back, until one asks for a farewell of some size.
async fn talk(peer: &mut Peer<String>) -> netcore::Result<()> {
    while let Some(line) = peer.next().await? {
        match line.strip_prefix("bye ") {
            Some(length) => return peer.write(content(0, length.parse()?)).await,
            None => peer.send(line + "\n").await?,
        }
    }
    Ok(())
}

/// Has the C library's allocator give the system what is free.
fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it only tidies the allocator's own free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}

fn routes(folder: &Path, workers: EventLoopGroup, callers: Arc<Callers>) -> WebServer {
    let uploads = MultipartOptions::new().folder(folder.join("uploads"));
    let echo = WebSocketRoute::new().on_message(|socket, message| {
        socket.send(message);
        Ok(())
    });
    WebServer::new()
        .config(Config::new().head_timeout(STALL_LIMIT).body_timeout(STALL_LIMIT))
        .protocol(Http2::new())
        .get("/usage", async move |_| {
            let channels: u64 = workers.loops().iter().map(|each| each.metrics().channels).sum();
            format!("{} {channels}", counting::process_bytes())
        })
        .get("/trim", async |_| trim())
        .get("/fetched/#version/#from/#length", async move |request| callers.fetch(&request).await)
        .get("/whole/#from/#length", async |request| asked_content(&request))
        .get("/streamed/#from/#length", async |request| {
            let mut rest = asked_content(&request)?;
            Ok(Response::writer(async move |body| {
                while !rest.is_empty() {
                    body.send(rest.split_to(rest.len().min(10_000))).await;
                    sleep(Duration::from_millis(1)).await;
                }
                Ok(())
            }))
        })
        .post("/echo", async |request| Response::stream(request.stream()))
        .post("/upload", async move |request| {
            let form = request.multipart(&uploads).await?;
            let path = form.files[0].path().to_owned();
            Ok(blocking(move || fs::read(path)).await??)
        })
        .files("/static", StaticFiles::new(folder.join("static")))
        .websocket("/socket", echo)
}

/// Prints the addresses of HTTPS, of HTTP and of the conversation, and serves until standard input ends.
pub fn serve(folder: &Path) -> Result {
    let log = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).with_ansi(false);
    log.with_writer(std::io::stderr).init();
    let (boss, workers) = (EventLoopGroup::new(1)?, EventLoopGroup::new(2)?);
    let identity = Identity::from_pem_files(folder.join("cert.pem"), folder.join("key.pem"))?;
    content(0, 0);
    let callers = Arc::new(Callers::new(folder)?);
    let web = || routes(folder, workers.clone(), callers.clone());
    let secure = web().tls(TlsServer::new(identity)).protocol(Http3::new());
    let conversation = ServerBootstrap::new(&boss, &workers).child_handler(|pipeline| {
        pipeline
            .add_last("lines", LineDecoder::new(4096))
            .add_last("text", StringCodec::new())
            .add_last("talk", Conversation::new(talk));
    });
    let port = |listener: Channel| Some(listener.local_address()?.socket_addr()?.port());
    let secure = port(secure.bind_on(&boss, &workers, ANY_PORT)?).ok_or("it has no port")?;
    callers.1.get_or_init(|| secure);
    let others = [web().bind_on(&boss, &workers, ANY_PORT)?, conversation.bind(ANY_PORT)?];
    for port in [secure].into_iter().chain(others.into_iter().filter_map(port)) {
        println!("127.0.0.1:{port}");
    }
    std::io::stdin().read_line(&mut String::new())?;
    Ok([boss, workers]
        .iter()
        .try_for_each(|loops| loops.shutdown_gracefully(STALL_LIMIT).wait())?)
}

pub struct Server {
    pub plain: SocketAddr,
    pub secure: SocketAddr,
    pub conversation: SocketAddr,
    pub certificate: Vec<u8>,
    process: Child,
    folder: TempDir,
}

#[derive(Clone, Copy)]
pub struct Usage {
    pub descriptors: usize,
    pub channels: u64,
    pub uploads: usize,
    pub heap_bytes: i64,
    resident_kib: u64,
}

impl Server {
    pub fn start() -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let file = |name| folder.path().join(name);
        let made = rcgen::generate_simple_self_signed(["localhost".into()])?;
        fs::write(file("cert.pem"), made.cert.pem())?;
        fs::write(file("key.pem"), made.signing_key.serialize_pem())?;
        ["uploads", "static"].map(file).iter().try_for_each(fs::create_dir)?;
        fs::write(file("static/file"), content(0, FILE_BYTES))?;
        let mut command = Command::new(env::current_exe()?);
        command.arg("--serve").arg(folder.path()).stderr(fs::File::create(file("log"))?);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut lines = BufReader::new(process.stdout.take().ok_or("no output")?).lines();
        let mut address = || Result::Ok(lines.next().ok_or("the server did not start")??.parse()?);
        let (secure, plain, conversation) = (address()?, address()?, address()?);
        Ok(Self {
            plain,
            secure,
            conversation,
            certificate: made.cert.der().to_vec(),
            process,
            folder,
        })
    }

    /// The last line of the answer.
    async fn ask(&self, path: &str) -> Result<String> {
        let (mut socket, mut reply) = (TcpStream::connect(self.plain).await?, String::new());
        socket.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await?;
        socket.read_to_string(&mut reply).await?;
        Ok(reply.lines().last().unwrap_or_default().into())
    }

    pub async fn trim(&self) -> Result<Usage> {
        self.ask("/trim").await?;
        self.usage().await
    }

    pub async fn usage(&self) -> Result<Usage> {
        let counts = self.ask("/usage").await?;
        let (heap_bytes, channels) = counts.split_once(' ').ok_or("no counts came")?;
        let process = Path::new("/proc").join(self.process.id().to_string());
        let status = fs::read_to_string(process.join("status"))?;
        let resident =
            status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
        Ok(Usage {
            descriptors: fs::read_dir(process.join("fd"))?.count(),
            uploads: fs::read_dir(self.folder.path().join("uploads"))?.count(),
            heap_bytes: heap_bytes.parse()?,
            channels: channels.parse()?,
            resident_kib: resident.unwrap_or_default().trim().parse()?,
        })
    }

    /// Returns the start of its log.
    pub fn stop(mut self) -> Result<String> {
        // Waiting closes its standard input.
        if !self.process.wait()?.success() {
            return Err("the server failed".into());
        }
        let log = fs::read_to_string(self.folder.path().join("log"))?;
        Ok(log.split_inclusive('\n').take(20).collect())
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { descriptors, channels, uploads, heap_bytes, resident_kib } = self;
        write!(f, "{descriptors} descriptors, {channels} channels, {uploads} temporary files, ")?;
        write!(f, "{} KiB allocated, {resident_kib} KiB resident", heap_bytes >> 10)
    }
}
