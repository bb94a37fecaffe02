//! Running the example programs as their users do.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::{env, fs, thread};

use super::{PATIENCE, eventually};

/// A command that runs an example. `cargo test` builds them all; with `--test NAME`, build the
/// example first.
pub fn example_command(name: &str) -> Command {
    let test = env::current_exe().unwrap();
    let path: PathBuf =
        test.ancestors().nth(2).unwrap_or(Path::new("")).join("examples").join(name);
    assert!(path.is_file(), "{} is missing: run `cargo build --example {name}`", path.display());
    let mut command = Command::new(path);
    for variable in ["http_proxy", "https_proxy", "all_proxy", "no_proxy"] {
        command.env_remove(variable).env_remove(variable.to_uppercase());
    }
    command
}

/// A child process whose standard output is read line by line. It is killed when dropped.
pub struct Process {
    pub child: Child,
    lines: Receiver<String>,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().expect("the program starts");
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Self { child, lines }
    }

    #[track_caller]
    pub fn next_line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).expect("the program prints another line")
    }

    /// Sends a signal, by a name such as `TERM`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    #[track_caller]
    pub fn exit_status(&mut self) -> ExitStatus {
        eventually("the program exits", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    /// The most memory that it has had resident, in KiB, where the system tells.
    pub fn peak_resident_kib(&self) -> Option<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse().ok())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// An example server on a free port of the loopback interface.
pub struct Example {
    pub process: Process,
    pub address: SocketAddr,
}

impl Example {
    pub fn start(name: &str, flags: &[&str]) -> Self {
        Self::from_command(example_command(name).args(["--port", "0"]).args(flags))
    }

    pub fn from_command(command: &mut Command) -> Self {
        let process = Process::spawn(command);
        let line = process.next_line();
        let address = line.strip_prefix("listening on ").and_then(|address| address.parse().ok());
        Self { address: address.unwrap_or_else(|| panic!("the first line was {line:?}")), process }
    }

    pub fn connect(&self) -> TcpStream {
        super::connect(self.address)
    }
}
