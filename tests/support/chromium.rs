//! Headless Chromium, driven through its DevTools protocol.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;
use tungstenite::WebSocket;

use super::{Process, connect, eventually, program};

pub struct Chromium {
    socket: WebSocket<TcpStream>,
    calls: u64,
    process: Process,
    _profile: TempDir,
}

/// The DevTools session of one tab.
pub struct Tab(Value);

impl Chromium {
    pub fn start() -> Option<Self> {
        Self::start_with(&["--disable-quic".into()])
    }

    /// One that speaks only HTTP/3 to `servers`, and trusts the key with this hash.
    pub fn start_with_quic(servers: &[SocketAddr], key_hash: &str) -> Option<Self> {
        let servers: Vec<_> = servers.iter().map(SocketAddr::to_string).collect();
        Self::start_with(&[
            format!("--origin-to-force-quic-on={}", servers.join(",")),
            format!("--ignore-certificate-errors-spki-list={key_hash}"),
            "--no-proxy-server".into(),
        ])
    }

    fn start_with(flags: &[String]) -> Option<Self> {
        let profile = tempfile::tempdir().unwrap();
        let mut command = Command::new(program("chromium")?);
        command.args(flags).args([
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            "--disable-sync",
        ]);
        command.args([
            "--disable-background-networking",
            "--disable-component-update",
            "--remote-debugging-port=0",
        ]);
        command.args([
            "--disable-background-timer-throttling",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]);
        // Chromium's own sandbox refuses to start as root.
        if std::os::unix::fs::MetadataExt::uid(&profile.path().metadata().unwrap()) == 0 {
            command.arg("--no-sandbox");
        }
        let process = Process::spawn(
            command
                .arg(format!("--user-data-dir={}", profile.path().display()))
                .stderr(Stdio::null()),
        );
        let endpoint =
            || fs::read_to_string(profile.path().join("DevToolsActivePort")).unwrap_or_default();
        eventually("Chromium listens", || endpoint().lines().count() == 2);
        let address = format!("127.0.0.1:{}", endpoint().lines().next()?);
        let url = format!("ws://{address}{}", endpoint().lines().nth(1)?);
        let (socket, _) = tungstenite::client(url, connect(address.parse().unwrap())).unwrap();
        Some(Self { socket, calls: 0, process, _profile: profile })
    }

    pub fn call(&mut self, tab: Option<&Tab>, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut request = json!({ "id": self.calls, "method": method, "params": params });
        if let Some(Tab(session)) = tab {
            request["sessionId"] = session.clone();
        }
        self.socket.send(request.to_string().into()).unwrap();
        loop {
            let mut reply: Value =
                serde_json::from_slice(&self.socket.read().unwrap().into_data()).unwrap();
            if reply["id"] == self.calls {
                return reply["result"].take();
            }
        }
    }

    pub fn open(&mut self, address: SocketAddr) -> Tab {
        let tab = self.new_tab(&format!("http://{address}/"));
        self.wait_for(&tab, "document.readyState == 'complete' && location.protocol == 'http:'");
        tab
    }

    /// Opens a test's own HTTPS server, whose certificate no system trusts.
    pub fn open_https(&mut self, address: SocketAddr) -> Tab {
        let tab = self.new_tab("about:blank");
        self.call(Some(&tab), "Security.setIgnoreCertificateErrors", json!({ "ignore": true }));
        self.call(Some(&tab), "Page.navigate", json!({ "url": format!("https://{address}/") }));
        self.wait_for(&tab, "document.readyState == 'complete' && location.protocol == 'https:'");
        tab
    }

    fn new_tab(&mut self, url: &str) -> Tab {
        let target =
            self.call(None, "Target.createTarget", json!({ "url": url, "newWindow": true }));
        let attach = json!({ "targetId": target["targetId"], "flatten": true });
        let tab = Tab(self.call(None, "Target.attachToTarget", attach)["sessionId"].take());
        self.call(Some(&tab), "Emulation.setFocusEmulationEnabled", json!({ "enabled": true }));
        tab
    }

    pub fn evaluate(&mut self, tab: &Tab, expression: &str) -> Value {
        let params = json!({ "expression": expression, "returnByValue": true });
        self.call(Some(tab), "Runtime.evaluate", params)["result"]["value"].take()
    }

    #[track_caller]
    pub fn wait_for(&mut self, tab: &Tab, condition: &str) {
        eventually(condition, || self.evaluate(tab, condition) == true);
    }

    /// Types into whatever has the focus, and presses Enter.
    pub fn enter(&mut self, tab: &Tab, text: &str) {
        self.call(Some(tab), "Input.insertText", json!({ "text": text }));
        let enter =
            json!({ "type": "keyDown", "key": "Enter", "windowsVirtualKeyCode": 13, "text": "\r" });
        self.call(Some(tab), "Input.dispatchKeyEvent", enter);
    }
}

impl Drop for Chromium {
    /// Asked to close, it takes its helper processes with it.
    fn drop(&mut self) {
        if self
            .socket
            .send(json!({ "id": 0, "method": "Browser.close" }).to_string().into())
            .is_ok()
        {
            let _ = self.process.child.wait();
        }
    }
}
