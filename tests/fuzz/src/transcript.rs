//! What a pipeline has delivered, in a form that can be compared.

use std::cell::RefCell;
use std::fmt::Debug;
use std::rc::Rc;

use netcore::{Context, Error, Handler, Message, Result};
use netcore_http::Part;

/// Clones share the lines.
#[derive(Clone, Debug, PartialEq)]
pub struct Transcript(Option<Rc<RefCell<Vec<String>>>>);

impl Transcript {
    pub(crate) fn kept() -> Self {
        Self(Some(Rc::default()))
    }

    /// One that takes no memory.
    pub(crate) fn unkept() -> Self {
        Self(None)
    }

    pub fn is_kept(&self) -> bool {
        self.0.is_some()
    }

    pub fn note(&self, line: impl Debug) {
        if let Some(lines) = &self.0 {
            lines.borrow_mut().push(format!("{line:?}"));
        }
    }

    /// A handler that notes every error, and every message of type `T`.
    pub fn of<T: Debug + 'static>(&self) -> impl Handler + 'static {
        Noting(self.clone(), |message: &Message| {
            message.downcast_ref::<T>().map(|m| format!("{m:?}"))
        })
    }
}

struct Noting<F>(Transcript, F);

impl<F: Fn(&Message) -> Option<String>> Handler for Noting<F> {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        if let Some(line) = self.0.is_kept().then(|| (self.1)(&message)).flatten() {
            self.0.note(line);
        }
        ctx.fire_read(message);
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        self.0.note(error.to_string());
        Ok(())
    }
}

/// Adds `part` to the text of the HTTP message so far, which is the same whether that message came
/// whole or streamed. Returns whether it has ended.
pub fn describe_part(text: &mut String, part: &Part) -> bool {
    let (head, data, end) = match part {
        Part::Request(all) => (format!("{:?}", all.head()), &all.body()[..], Some(all.trailers())),
        Part::Response(all) => (format!("{:?}", all.head()), &all.body()[..], Some(all.trailers())),
        Part::RequestHead(head) => (format!("{head:?}"), &[][..], None),
        Part::ResponseHead(head) => (format!("{head:?}"), &[][..], None),
        Part::Interim(interim) => (format!("{interim:?}"), &[][..], Some(None)),
        Part::Data(data) => (String::new(), &data[..], None),
        Part::End(end) => (String::new(), &[][..], Some(end.trailers())),
        other => panic!("a codec fired {other:?}"),
    };
    *text += &format!("{head}{}", data.escape_ascii());
    end.inspect(|trailers| *text += &format!("{trailers:?}")).is_some()
}
