//! Logging all that passes one place of a pipeline.

use std::fmt::{self, Write};

use bytes::Bytes;

use crate::{Address, Context, Datagram, Error, Handler, Message, Promise, Result};

/// Logs every event and operation through `tracing`, with a hex dump of bytes, and changes
/// nothing. What a peer sent is escaped. Behind TLS it logs the plaintext, secrets included.
///
/// ```text
/// DEBUG netcore::handler::logger: read 7 B
/// 00000000  68 65 6c 6c 6f 0d 0a                              |hello..|
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "LoggingHandler")]
pub struct Logger {
    level: Level,
    max_dump: usize,
}

#[derive(Clone, Copy, Debug)]
enum Level {
    Trace,
    Debug,
    Info,
}

impl Logger {
    /// Logs at the level `TRACE`.
    pub fn trace() -> Self {
        Self { level: Level::Trace, ..Self::info() }
    }

    /// Logs at the level `DEBUG`.
    pub fn debug() -> Self {
        Self { level: Level::Debug, ..Self::info() }
    }

    /// Logs at the level `INFO`.
    pub fn info() -> Self {
        Self { level: Level::Info, max_dump: 1024 }
    }

    /// How many bytes of each message are shown. The default is 1,024; 0 logs only sizes.
    pub fn max_dump(mut self, bytes: usize) -> Self {
        self.max_dump = bytes;
        self
    }

    fn log(&self, ctx: &Context<'_>, what: impl fmt::Display) {
        let (channel, handler) = (ctx.channel(), ctx.name());
        match self.level {
            Level::Trace => tracing::trace!(handler, "{channel} {what}"),
            Level::Debug => tracing::debug!(handler, "{channel} {what}"),
            Level::Info => tracing::info!(handler, "{channel} {what}"),
        }
    }

    fn log_message(&self, ctx: &Context<'_>, verb: &str, message: &Message) {
        self.log(ctx, format_args!("{verb} {}", Shown(message, self.max_dump)));
    }
}

/// A message, and how much of it to show.
struct Shown<'a>(&'a Message, usize);

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(message, most) = *self;
        let bytes = (message.downcast_ref::<Bytes>().map(|bytes| &bytes[..]))
            .or_else(|| message.downcast_ref().map(String::as_bytes))
            .or_else(|| message.downcast_ref().map(|datagram: &Datagram| &datagram.data()[..]));
        let Some(bytes) = bytes else { return f.write_str(message.type_name()) };
        write!(f, "{} B", bytes.len())?;
        hex_dump(f, &bytes[..bytes.len().min(most)])?;
        if (1..bytes.len()).contains(&most) {
            write!(f, "\n{} B more", bytes.len() - most)?;
        }
        Ok(())
    }
}

fn hex_dump(f: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    const WIDTH: usize = 16;
    for (number, row) in bytes.chunks(WIDTH).enumerate() {
        write!(f, "\n{:08x} ", number * WIDTH)?;
        for column in 0..WIDTH {
            f.write_str(if column == WIDTH / 2 { "  " } else { " " })?;
            match row.get(column) {
                Some(byte) => write!(f, "{byte:02x}")?,
                None => f.write_str("  ")?,
            }
        }
        f.write_str("  |")?;
        for &byte in row {
            f.write_char(if matches!(byte, b' '..=b'~') { byte.into() } else { '.' })?;
        }
        f.write_char('|')?;
    }
    Ok(())
}

/// Implements callbacks that log a text and pass their arguments on.
macro_rules! logged {
    ($($name:ident($($arg:ident: $type:ty),*) => $pass:ident, $text:literal $(, $shown:expr)?;)*) => {$(
        fn $name(&mut self, ctx: &mut Context<'_>, $($arg: $type),*) -> Result<()> {
            self.log(ctx, format_args!($text $(, $shown)?));
            ctx.$pass($($arg),*);
            Ok(())
        }
    )*};
}

impl Handler for Logger {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.log_message(ctx, "read", &message);
        ctx.fire_read(message);
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        self.log_message(ctx, "write", &message);
        ctx.write_with(message, promise);
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.log(ctx, if ctx.is_writable() { "writable" } else { "not writable" });
        ctx.fire_writability_changed();
        Ok(())
    }

    logged! {
        registered() => fire_registered, "registered";
        active() => fire_active, "active";
        read_complete() => fire_read_complete, "read complete";
        user_event(event: Message) => fire_user_event, "user event {}", event.type_name();
        input_closed() => fire_input_closed, "input closed";
        drain() => fire_drain, "drain";
        error(error: Error) => fire_error, "error {:?}", error.to_string();
        inactive() => fire_inactive, "inactive";
        unregistered() => fire_unregistered, "unregistered";
        bind(local: Address, promise: Promise) => bind, "bind {}", local;
        connect(peer: Address, promise: Promise) => connect, "connect {}", peer;
        flush() => flush, "flush";
        request_read() => read, "request read";
        shutdown_output(promise: Promise) => shutdown_output_with, "shutdown output";
        disconnect(promise: Promise) => disconnect, "disconnect";
        close() => close, "close";
        deregister(promise: Promise) => deregister, "deregister";
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dump_shows_no_control_character_and_stops_at_its_limit() {
        let message = Message::new(&b"GET /\x1b[2J HTTP/1.1\r\nmore"[..]);
        assert_eq!(
            Shown(&message, 20).to_string(),
            "24 B\n\
             00000000  47 45 54 20 2f 1b 5b 32  4a 20 48 54 54 50 2f 31  |GET /.[2J HTTP/1|\n\
             00000010  2e 31 0d 0a                                       |.1..|\n\
             4 B more"
        );
        assert_eq!(Shown(&message, 0).to_string(), "24 B");
        assert_eq!(Shown(&Message::new(7u8), 20).to_string(), "u8");
    }
}
