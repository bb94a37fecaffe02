//! Joins the chat room: sends standard input, and prints what the room says.

use std::io::{self, BufRead, Write};
use std::process::ExitCode;
use std::thread;

use netcore::codec::{LineDecoder, StringCodec};
use netcore::{Bootstrap, Channel, Context, EventLoopGroup, Result};

/// Joins the chat room: sends standard input, and prints what the room says
#[derive(clap::Parser)]
struct Args {
    /// The room's address
    #[arg(long, default_value = "127.0.0.1")]
    host: String,

    /// The room's port
    #[arg(long, default_value_t = 8888)]
    port: u16,

    /// Your name; it is asked for if absent
    #[arg(long)]
    name: Option<String>,
}

fn print(ctx: &mut Context<'_>, line: String) -> Result<()> {
    // Whatever the server sends stays text in this terminal.
    let line = line.replace(|c: char| c.is_control() && c != '\t', "\u{fffd}");
    if writeln!(io::stdout(), "{line}").is_err() {
        ctx.close();
    }
    Ok(())
}

/// At the end of input only the sending side is shut, so that the last lines still come back.
fn send_input(room: &Channel) -> Result<Channel> {
    for line in io::stdin().lock().split(b'\n') {
        room.send([&line?[..], b"\n"].concat()).wait()?;
    }
    room.shutdown_output().wait()
}

fn main() -> ExitCode {
    cli::run(|args: Args| {
        let room = Bootstrap::new(&EventLoopGroup::new(1)?)
            .handler(|pipeline| {
                pipeline
                    .add_last("lines", LineDecoder::new(1 << 16))
                    .add_last("text", StringCodec::lossy())
                    .add_last("print", print);
            })
            .connect((args.host, args.port))
            .wait()?;
        match args.name {
            Some(name) => room.write_and_flush(format!("{}\n", name.replace('\n', " "))),
            None => eprint!("Your name: "),
        }
        let sender = room.clone();
        thread::spawn(move || send_input(&sender).inspect_err(|_| drop(sender.close())));
        room.close_future().wait()?;
        eprintln!("* disconnected");
        Ok(())
    })
}
