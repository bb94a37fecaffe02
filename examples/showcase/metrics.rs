//! The loops' counters, in Prometheus's text format.

use netcore::{EventLoopGroup, LoopMetrics};
use netcore_http::web::Response;

type Reading = fn(LoopMetrics) -> f64;

const METRICS: [(&str, &str, Reading); 8] = [
    ("channels", "gauge", |now| now.channels as f64),
    ("channels_opened_total", "counter", |now| now.channels_total as f64),
    ("read_bytes_total", "counter", |now| now.bytes_read as f64),
    ("written_bytes_total", "counter", |now| now.bytes_written as f64),
    ("queued_bytes", "gauge", |now| now.queued_bytes as f64),
    ("tasks_total", "counter", |now| now.tasks_run as f64),
    ("pending_tasks", "gauge", |now| now.tasks_pending as f64),
    ("busy_seconds_total", "counter", |now| now.busy.as_secs_f64()),
];

pub fn report(workers: &EventLoopGroup) -> Response {
    let mut text = String::new();
    for (name, kind, read) in METRICS {
        text += &format!("# TYPE netcore_{name} {kind}\n");
        for worker in workers.loops() {
            text += &format!(
                "netcore_{name}{{loop=\"{}\"}} {}\n",
                worker.name(),
                read(worker.metrics())
            );
        }
    }
    Response::text(text).with_header("content-type", "text/plain; version=0.0.4; charset=utf-8")
}
