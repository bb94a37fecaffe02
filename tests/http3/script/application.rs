//! What runs on the streams of the end that is under test.

use std::sync::Arc;

use netcore::{Bytes, Channel, Context, Error, Handler, Message, Pipeline, Result};
use netcore_http::{Draining, Part, Response, ResponseHead, StatusCode};
use parking_lot::Mutex;

/// What the pipelines of our streams have heard, and their channels.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<(Vec<String>, Vec<Channel>)>>);

impl Log {
    /// The lines since the last call.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().0)
    }

    pub fn channel(&self, nth: usize) -> Channel {
        self.0.lock().1[nth].clone()
    }

    fn note(&self, line: impl ToString) {
        self.0.lock().0.push(line.to_string());
    }
}

/// Notes all that it hears. On a server the path says what else it does: `/` answers at once, `/echo`
/// sends the body back as it comes, `/pause` pauses, and any other leaves the stream to the test.
struct Application {
    log: Log,
    echoes: bool,
}

impl Handler for Application {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let part = Part::try_from(message).expect("a stream gets only HTTP");
        let text =
            |bytes: &Bytes| String::from_utf8_lossy(&bytes[..bytes.len().min(20)]).into_owned();
        self.log.note(match &part {
            Part::Request(whole) => {
                format!("whole {} {} {}", whole.method(), whole.target(), text(whole.body()))
            }
            Part::RequestHead(head) => format!("{} {}", head.method(), head.target()),
            Part::Response(whole) => {
                format!("whole {} {}", whole.status().as_str(), text(whole.body()))
            }
            Part::ResponseHead(head) => head.status().as_str().into(),
            Part::Interim(interim) => format!("interim {}", interim.status().as_str()),
            Part::Data(data) => text(data),
            Part::End(end) => {
                end.trailers().map_or("end".into(), |fields| format!("end {fields:?}"))
            }
            other => panic!("a codec fired {other:?}"),
        });
        let path = match &part {
            Part::Request(whole) => whole.path(),
            Part::RequestHead(head) => head.path(),
            _ => "",
        };
        match (path, &part) {
            ("/", _) => ctx.write_and_flush(Response::new(StatusCode::OK).with_body("hello")),
            ("/pause", _) => ctx.pause_reads(),
            ("/echo", Part::Request(whole)) => {
                ctx.write_and_flush(Response::new(StatusCode::OK).with_body(whole.body().clone()))
            }
            ("/echo", _) => {
                self.echoes = true;
                ctx.write_and_flush(ResponseHead::new(StatusCode::OK));
            }
            _ if self.echoes => ctx.write_and_flush(Message::from(part)),
            _ => {}
        }
        Ok(())
    }

    fn user_event(&mut self, _: &mut Context<'_>, event: Message) -> Result<()> {
        if event.is::<Draining>() {
            self.log.note("draining");
        }
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        let is_safe =
            error.downcast_ref().is_some_and(netcore_http3::StreamError::is_safe_to_retry);
        self.log.note(format!("{}: {error}", if is_safe { "retry" } else { "error" }));
        Ok(())
    }
}

pub fn application(log: &Log) -> impl Fn(&mut Pipeline<'_>) + Send + Sync + use<> {
    let log = log.clone();
    move |pipeline| {
        log.0.lock().1.push(pipeline.channel().clone());
        pipeline.add_last("application", Application { log: log.clone(), echoes: false });
    }
}
