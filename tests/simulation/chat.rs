//! The chat room, with terminals and browsers that come and go while the network fails.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use netcore::codec::{LineDecoder, StringCodec};
use netcore::testing::{Fault, Simulation};
use netcore::{Channel, Context, EventLoopGroup, Result};
use netcore_http::h1::ClientCodec;
use netcore_http::websocket::{ClientHandshake, WebSocketOptions};
use netcore_http::{Method, RequestHead};
use parking_lot::Mutex;

use crate::member::Member;
use crate::over::Over;
use crate::room::{Door, Room};
use crate::scenario::{SECOND, assert_no_leak, length, seeds};
use crate::{MAX_LINE_BYTES, browser};

const HOSTS: [&str; 3] = ["ada", "bob", "cy"];

fn serve(over: Over) -> Result<[Channel; 2]> {
    let (group, room) = (EventLoopGroup::new(2)?, Arc::new(Room::new(None)));
    let same = room.clone();
    let terminals = over.bind(&group, 8888, move |pipeline| {
        pipeline
            .add_last("lines", LineDecoder::new(MAX_LINE_BYTES))
            .add_last("text", StringCodec::new());
        pipeline.add_last("member", Member::new(same.clone(), Door::Terminal));
    })?;
    let browsers =
        over.bind(&group, 8080, move |pipeline| browser::build_pipeline(pipeline, &room))?;
    Ok([terminals, browsers])
}

/// One connection to the room.
struct Visit {
    name: String,
    channel: Channel,
    said: Vec<String>,
    heard: Arc<Mutex<Vec<String>>>,
}

impl Visit {
    fn begin(sim: &Simulation, over: Over, loops: &EventLoopGroup, name: String) -> Result<Self> {
        let (heard, in_a_browser) = (Arc::<Mutex<Vec<_>>>::default(), sim.random(0..2) == 0);
        let (request, ears) =
            (RequestHead::new(Method::GET, "/ws")?.with_header("host", "server")?, heard.clone());
        let port = if in_a_browser { 8080 } else { 8888 };
        let connect = over.connect(loops, port, move |pipeline| {
            if in_a_browser {
                let handshake = ClientHandshake::new(request, &WebSocketOptions::new());
                pipeline.add_last("http", ClientCodec::new()).add_last("websocket", handshake);
            } else {
                pipeline
                    .add_last("lines", LineDecoder::new(2 * MAX_LINE_BYTES))
                    .add_last("text", StringCodec::new());
            }
            pipeline.add_last("ears", move |_: &mut Context, line: String| {
                ears.lock().push(line);
                Ok(())
            });
        })?;
        connect.on_complete(|_, _| ());
        connect.channel().send(format!("{name}\n"));
        Ok(Self { name, channel: connect.channel().clone(), said: Vec::new(), heard })
    }

    fn say(&mut self, sim: &Simulation) {
        let line = format!("{} {}.", self.said.len(), "é".repeat(length(sim, 4000)));
        self.channel.send(format!("{line}\n"));
        self.said.push(line);
    }

    /// What it has heard from each speaker.
    fn heard(&self) -> BTreeMap<String, Vec<String>> {
        let mut by_speaker = BTreeMap::<_, Vec<_>>::new();
        for line in self.heard.lock().iter().filter(|line| !line.starts_with("* ")) {
            let (name, text) =
                line[1..].split_once("]: ").unwrap_or_else(|| panic!("heard {line:?}"));
            by_speaker.entry(name.into()).or_default().push(text.into());
        }
        by_speaker
    }
}

pub fn scenario(sim: &Simulation, over: Over) -> Result<()> {
    over.set_links(sim);
    sim.start("server", move || serve(over))?;
    let loops = HOSTS.map(|host| sim.on(host, || EventLoopGroup::new(1).unwrap()));
    sim.draw_faults(Fault::ALL, sim.random(0..8) as usize, 60 * SECOND);
    let mut visits = Vec::<Visit>::new();
    while sim.elapsed() < 60 * SECOND {
        let (host, chosen) =
            (sim.random(0..3) as usize, sim.random(0..visits.len().max(1) as u64) as usize);
        match sim.random(0..12) {
            3.. if !visits.is_empty() => visits[chosen].say(sim),
            2 if !visits.is_empty() => drop(visits[chosen].channel.close()),
            _ => visits.extend(Visit::begin(
                sim,
                over,
                &loops[host],
                format!("{}{}", HOSTS[host], visits.len()),
            )),
        }
        sim.sleep(Duration::from_millis(length(sim, 8000) as u64));
    }

    // The network is whole again, so now everyone hears everything.
    let first_late = visits.len();
    for (host, loops) in HOSTS.iter().zip(&loops) {
        visits.push(Visit::begin(sim, over, loops, format!("{host}-late"))?);
    }
    sim.sleep(30 * SECOND);
    visits[first_late..].iter_mut().for_each(|visit| visit.say(sim));
    sim.sleep(30 * SECOND);
    for (listener, speaker) in visits[first_late..]
        .iter()
        .flat_map(|one| visits[first_late..].iter().map(move |other| (one, other)))
    {
        assert_eq!(
            listener.heard().get(&speaker.name),
            Some(&speaker.said),
            "{} from {}",
            listener.name,
            speaker.name
        );
    }

    // What anyone heard of a speaker is an unbroken run of what that one said.
    for (name, lines) in visits.iter().flat_map(Visit::heard) {
        let speaker = visits.iter().find(|visit| visit.name == name).expect("the speaker exists");
        assert!(
            speaker.said.windows(lines.len()).any(|run| run == lines),
            "the lines of {name} have a gap or a fault"
        );
    }
    visits.iter().for_each(|visit| drop(visit.channel.close().wait()));
    assert_no_leak(sim, 2 * over.sockets(2));
    Ok(())
}

#[test]
fn nobody_in_the_room_hears_a_wrong_line_or_a_gap_and_it_recovers_from_any_fault() {
    Simulation::explore(seeds(100), |sim| scenario(sim, Over::Tcp));
}

#[test]
fn nobody_in_a_room_on_quic_streams_hears_a_wrong_line_or_a_gap_and_it_recovers_from_any_fault() {
    Simulation::explore(seeds(8), |sim| scenario(sim, Over::Quic));
}
