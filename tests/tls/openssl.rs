//! OpenSSL in a folder of its own, as a maker of keys and as a peer.

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use netcore::codec::LineDecoder;
use netcore::tls::{Identity, PemError, TlsClient, TlsHandler, TlsServer, TlsSession, TrustRoots};
use netcore::{Bootstrap, Bytes, Context, EventLoopGroup, Result, ServerBootstrap};
use tempfile::TempDir;

use support::{PATIENCE, Process, program};

pub const P256: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";

pub struct OpenSsl {
    program: PathBuf,
    pub folder: TempDir,
}

impl OpenSsl {
    pub fn find() -> Option<Self> {
        Some(Self { program: program("openssl")?, folder: tempfile::tempdir().unwrap() })
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(&self.program);
        command.args(words.split_whitespace()).current_dir(&self.folder);
        command
    }

    #[track_caller]
    pub fn run(&self, words: &str) {
        let output = self.command(words).output().unwrap();
        assert!(output.status.success(), "{words}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// Makes `NAME.crt` and `NAME.key`, for the common name `localhost` unless `flags` differ.
    #[track_caller]
    pub fn self_signed(&self, name: &str, flags: &str) {
        let files = format!("-keyout {name}.key -out {name}.crt");
        self.run(&format!("req -x509 -nodes -subj /CN=localhost {files} {flags}"));
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub fn load(&self, chain: &str, key: &str) -> Result<Identity, PemError> {
        Identity::from_pem_files(self.path(chain), self.path(key))
    }

    #[track_caller]
    pub fn identity(&self, name: &str) -> Identity {
        self.load(&format!("{name}.crt"), &format!("{name}.key")).unwrap()
    }

    #[track_caller]
    pub fn roots(&self, name: &str) -> TrustRoots {
        TrustRoots::from_pem_file(self.path(&format!("{name}.crt"))).unwrap()
    }

    /// What a [`Reporter`] says to `s_client`. It is empty if the handshake fails.
    pub fn ask(&self, server: &Reporter, flags: &str) -> String {
        let mut command =
            self.command(&format!("s_client -quiet -connect {} {flags}", server.address));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        // It may have been refused already.
        let _ = child.stdin.take().unwrap().write_all(b"\n");
        let answer = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        answer.rsplit('\n').next().unwrap().to_owned()
    }

    /// The session that `client` gets from `s_server`.
    pub fn serve(&self, client: TlsClient, flags: &str) -> Result<TlsSession> {
        let mut command = self.command(&format!("s_server -rev -accept 127.0.0.1:0 {flags}"));
        let server = Process::spawn(command.stderr(Stdio::null()));
        let mut lines = std::iter::repeat_with(|| server.next_line());
        let address = lines.find_map(|line| Some(line.strip_prefix("ACCEPT ")?.to_owned()));
        let group = EventLoopGroup::new(1)?;
        let connected = Bootstrap::new(&group).connect_with(address.unwrap(), move |pipeline| {
            pipeline.add_last("tls", client.handler("localhost"));
        });
        let channel = TlsHandler::handshake(connected.channel()).wait_timeout(PATIENCE)?;
        Ok(channel.attribute().unwrap())
    }
}

/// A server that answers an empty line with `full` or `resumed`, the key exchange group, and the
/// length of the client's chain.
pub struct Reporter {
    pub address: SocketAddr,
    _group: EventLoopGroup,
}

impl Reporter {
    pub fn start(tls: TlsServer) -> Self {
        let group = EventLoopGroup::new(2).unwrap();
        let server = ServerBootstrap::new(&group, &group).child_handler(move |pipeline| {
            pipeline.add_last("tls", tls.handler()).add_last("lines", LineDecoder::new(1024));
            pipeline.add_last("report", report);
        });
        let listener = server.bind("127.0.0.1:0").unwrap();
        Self { address: listener.local_address().unwrap().socket_addr().unwrap(), _group: group }
    }
}

fn report(ctx: &mut Context<'_>, line: Bytes) -> Result<()> {
    if line.is_empty() {
        let session: TlsSession = ctx.channel().attribute().unwrap();
        let kind = if session.is_resumed() { "resumed" } else { "full" };
        let group = session.key_exchange_group().unwrap_or("none");
        let chain = session.peer_certificates().len();
        ctx.write(format!("HTTP/1.0 200 OK\r\n\r\n{kind} {group} {chain}").into_bytes());
        ctx.close();
    }
    Ok(())
}
