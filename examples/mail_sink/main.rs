//! An SMTP server (RFC 5321) that prints each mail as a line of JSON. Its dialogue is one function.

mod mail;

use std::process::ExitCode;
use std::time::Duration;

use netcore::codec::{DelimiterDecoder, FrameError, LineEncoder};
use netcore::conversation::{Conversation, Peer};
use netcore::tls::TlsServer;
use netcore::{Bytes, Error, Result, ServerBootstrap, task};

use crate::mail::{Content, MAX_SIZE, Mail, path};

const MAX_COMMAND: usize = 1000;
const MAX_RECIPIENTS: usize = 1000;

/// Takes mail by SMTP, and prints each as a line of JSON
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<2525>,

    #[command(flatten)]
    tls: cli::tls::TlsArgs,

    /// How long a client may keep the server waiting
    #[arg(long, value_name = "SECONDS", default_value_t = 300, value_parser = clap::value_parser!(u64).range(1..))]
    timeout: u64,
}

/// Lines keep their endings, which tell the end of a mail from a dot inside it.
fn lines(limit: usize) -> DelimiterDecoder {
    DelimiterDecoder::new(limit, "\n").keep_delimiter(true)
}

fn limit_lines(peer: &Peer<Bytes>, limit: usize) -> Result<()> {
    peer.with_context(|ctx| ctx.pipeline().replace("lines", "lines", lines(limit)).map(drop))?
}

fn is_too_long(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(FrameError::TooLong { .. }))
}

/// `tls` is there for as long as STARTTLS is on offer.
async fn smtp(peer: &mut Peer<Bytes>, mut tls: Option<TlsServer>) -> Result<()> {
    let (mut is_greeted, mut mail) = (false, None::<Mail>);
    peer.send("220 mail_sink ESMTP").await?;
    loop {
        let line = match peer.next().await {
            Ok(Some(line)) => line,
            Ok(None) if peer.is_draining() => return peer.send("421 Shutting down").await,
            Ok(None) => return Ok(()),
            Err(Error::TimedOut(_)) => return peer.send("421 Timed out").await,
            Err(error) if is_too_long(&error) => {
                peer.send("500 The line is too long").await?;
                continue;
            }
            Err(error) => return Err(error),
        };
        let command = String::from_utf8_lossy(line.trim_ascii());
        let (verb, argument) = command.split_once(' ').unwrap_or((&command, ""));
        let reply = match (verb.to_ascii_uppercase().as_str(), &mut mail) {
            ("HELO" | "EHLO", _) if argument.is_empty() => "501 Say who you are",
            (verb @ ("HELO" | "EHLO"), _) => {
                (is_greeted, mail) = (true, None);
                if verb == "HELO" {
                    "250 mail_sink"
                } else {
                    peer.write(format!("250-mail_sink\r\n250-SIZE {MAX_SIZE}")).await?;
                    if tls.is_some() {
                        peer.write("250-STARTTLS").await?;
                    }
                    "250-8BITMIME\r\n250-SMTPUTF8\r\n250 PIPELINING"
                }
            }
            ("STARTTLS", _) if !argument.is_empty() => "501 STARTTLS takes no argument",
            ("STARTTLS", _) if let Some(tls) = tls.take() => {
                peer.send("220 Go ahead").await?;
                peer.with_context(|ctx| {
                    tls.handler().start_tls(&mut ctx.pipeline(), "lines", lines(MAX_COMMAND))
                })??;
                // RFC 3207, 4.2: nothing that was said in the clear is remembered.
                (is_greeted, mail) = (false, None);
                continue;
            }
            ("STARTTLS", _) if peer.channel().has_tls() => "503 TLS has been started already",
            ("STARTTLS", _) => "502 This server has no certificate",
            ("MAIL", _) if !is_greeted => "503 Send EHLO or HELO first",
            ("MAIL", Some(_)) => "503 A mail has been begun already",
            ("MAIL", None) => match path(argument, "FROM:") {
                Some((_, parameters)) if mail::announces_too_much(parameters) => "552 Too large",
                Some((from, _)) => {
                    mail = Some(Mail { from: from.into(), ..Mail::default() });
                    "250 OK"
                }
                None => "501 Expected MAIL FROM:<address>",
            },
            ("RCPT" | "DATA", None) => "503 Send MAIL first",
            ("RCPT", Some(mail)) if mail.to.len() == MAX_RECIPIENTS => "452 Too many recipients",
            ("RCPT", Some(mail)) => match path(argument, "TO:") {
                Some(("", _)) | None => "501 Expected RCPT TO:<address>",
                Some((to, _)) => {
                    mail.to.push(to.into());
                    "250 OK"
                }
            },
            ("DATA", Some(mail)) if mail.to.is_empty() => "503 Send RCPT first",
            ("DATA", begun) => {
                let (envelope, mut content) = (begun.take(), Content::after(&line));
                peer.send("354 End with a line that is only a dot").await?;
                limit_lines(peer, MAX_SIZE)?;
                loop {
                    match peer.require().await {
                        Ok(line) if content.ends_with(&line) => break,
                        Ok(line) => content.push(&line),
                        Err(error) if is_too_long(&error) => content.overflow(),
                        Err(Error::TimedOut(_)) => return peer.send("421 Timed out").await,
                        Err(error) => return Err(error),
                    }
                }
                limit_lines(peer, MAX_COMMAND)?;
                match envelope.zip(content.into_bytes()) {
                    // Whoever reads the output may be slow, and must not stall the loop.
                    Some((mail, data)) => match task::blocking(|| mail.print(data)).await {
                        Ok(Ok(())) => "250 OK",
                        _ => "451 The mail could not be printed",
                    },
                    None => "552 Too large",
                }
            }
            ("RSET", _) => {
                mail = None;
                "250 OK"
            }
            ("NOOP", _) => "250 OK",
            ("VRFY", _) => "252 Any address is taken",
            ("EXPN" | "HELP", _) => "502 Not implemented",
            ("QUIT", _) => return peer.send("221 Bye").await,
            _ => "500 Unknown command",
        };
        peer.send(reply).await?;
    }
}

fn main() -> ExitCode {
    cli::run(|Args { server, tls, timeout }| {
        let tls = tls.load()?;
        server.serve(|boss, workers| {
            let sink = ServerBootstrap::new(boss, workers).child_handler(move |pipeline| {
                let tls = tls.clone();
                let session = async move |peer: &mut Peer<Bytes>| {
                    peer.set_timeout(Duration::from_secs(timeout));
                    smtp(peer, tls).await
                };
                pipeline
                    .add_last("lines", lines(MAX_COMMAND))
                    .add_last("replies", LineEncoder::crlf())
                    .add_last("smtp", Conversation::new(session));
            });
            Ok([sink.bind(server.address())?])
        })
    })
}
