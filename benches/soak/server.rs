//! The server under test, which is this program in a process of its own, and what it holds.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::Duration;
use std::{env, fmt, fs};

use netcore::task::{blocking, sleep};
use netcore::tls::{Identity, TlsServer};
use netcore::{Bytes, EventLoopGroup};
use netcore_http::web::{
    Config, MultipartOptions, Request, Response, StaticFiles, WebServer, WebSocketRoute,
};
use netcore_http2::Http2;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::{Result, counting};

pub const STALL_LIMIT: Duration = Duration::from_secs(30);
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

fn routes(folder: &Path) -> WebServer {
    let uploads = MultipartOptions::new().folder(folder.join("uploads"));
    let echo = WebSocketRoute::new().on_message(|socket, message| {
        socket.send(message);
        Ok(())
    });
    WebServer::new()
        .config(Config::new().head_timeout(STALL_LIMIT).body_timeout(STALL_LIMIT))
        .protocol(Http2::new())
        .get("/heap", async |_| counting::process_bytes().to_string())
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

/// Prints the plain address and the one with TLS, and serves until standard input ends.
pub fn serve(folder: &Path) -> Result {
    let log = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).with_ansi(false);
    log.with_writer(std::io::stderr).init();
    let (boss, workers) = (EventLoopGroup::new(1)?, EventLoopGroup::new(2)?);
    let identity = Identity::from_pem_files(folder.join("cert.pem"), folder.join("key.pem"))?;
    content(0, 0);
    for tls in [None, Some(TlsServer::new(identity))] {
        let listener = routes(folder).tls(tls).bind_on(&boss, &workers, "127.0.0.1:0")?;
        println!("{}", listener.local_address().ok_or("the listener has no address")?);
    }
    std::io::stdin().read_line(&mut String::new())?;
    Ok([boss, workers]
        .iter()
        .try_for_each(|loops| loops.shutdown_gracefully(STALL_LIMIT).wait())?)
}

pub struct Server {
    pub plain: SocketAddr,
    pub secure: SocketAddr,
    pub certificate: Vec<u8>,
    process: Child,
    folder: TempDir,
}

#[derive(Clone, Copy)]
pub struct Usage {
    pub descriptors: usize,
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
        let (plain, secure) = (address()?, address()?);
        Ok(Self { plain, secure, certificate: made.cert.der().to_vec(), process, folder })
    }

    pub async fn usage(&self) -> Result<Usage> {
        let (mut socket, mut reply) = (TcpStream::connect(self.plain).await?, String::new());
        socket.write_all(b"GET /heap HTTP/1.0\r\n\r\n").await?;
        socket.read_to_string(&mut reply).await?;
        let process = Path::new("/proc").join(self.process.id().to_string());
        let status = fs::read_to_string(process.join("status"))?;
        let resident =
            status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
        Ok(Usage {
            descriptors: fs::read_dir(process.join("fd"))?.count(),
            uploads: fs::read_dir(self.folder.path().join("uploads"))?.count(),
            heap_bytes: reply.lines().last().unwrap_or_default().parse()?,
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
        let Self { descriptors, uploads, heap_bytes, resident_kib } = self;
        write!(f, "{descriptors} descriptors, {uploads} temporary files, ")?;
        write!(f, "{} KiB allocated, {resident_kib} KiB resident", heap_bytes >> 10)
    }
}
