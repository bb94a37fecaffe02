//! A PostgreSQL server that lives for one test.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use support::{Process, eventually, program};
use tempfile::TempDir;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

pub struct Postgres {
    programs: PathBuf,
    folder: TempDir,
    port: u16,
    server: Option<Process>,
}

/// A port that was free a moment ago, for a program that cannot pick one itself.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Debian keeps the server's programs off the path.
fn programs() -> Option<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let debian =
        versions.map(|version| version.path().join("bin/initdb")).filter(|file| file.is_file());
    let initdb = debian.max().or_else(|| program("initdb"))?;
    Some(initdb.canonicalize().unwrap().parent()?.into())
}

impl Postgres {
    /// A running server, unless none is installed.
    pub fn new() -> Option<Self> {
        let (programs, folder) = (programs()?, tempfile::tempdir().unwrap());
        if rustix::process::geteuid().is_root() {
            chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let mut this = Self { programs, folder, port: free_port(), server: None };
        let flags =
            ["-D", "data", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"];
        let made = this.command("initdb").args(flags).output().unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        this.start();
        Some(this)
    }

    fn command(&self, name: &str) -> Command {
        let mut command = Command::new(self.programs.join(name));
        command.current_dir(&self.folder);
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn url(&self) -> String {
        format!("postgres://test@127.0.0.1:{}/postgres", self.port)
    }

    pub fn start(&mut self) {
        let port = self.port.to_string();
        let place = ["-h", "127.0.0.1", "-p", &port];
        let mut server = self.command("postgres");
        // No test cuts the power, and a sync of the whole folder after a crash is slow.
        server.args(place).args(["-D", "data", "-k", "", "-F"]).stderr(Stdio::null());
        self.server = Some(Process::spawn(&mut server));
        eventually("PostgreSQL accepts connections", || {
            let ready = self.command("pg_isready").args(place).args(["-U", "test"]).output();
            ready.unwrap().status.success()
        });
    }

    /// `INT` is an orderly stop that ends all sessions, and `QUIT` is a crash.
    pub fn stop(&mut self, signal: &str) {
        if let Some(mut server) = self.server.take() {
            server.signal(signal);
            server.exit_status();
        }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop("QUIT");
    }
}
