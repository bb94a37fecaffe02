//! One seed is one run, and a failure says which.

use std::process::Command;
use std::{env, fs};

use netcore::testing::Simulation;
use netcore::{Bootstrap, Error, EventLoopGroup, Result};
use netcore_http::client::{Client, MultipartForm};
use netcore_http::web::WebServer;
use netcore_http2::Http2;

use crate::over::Over;
use crate::scenario::KEY_FILES;
use crate::{chat, farewell, transfer, web};

/// Runs the test called `name` in a process of its own, with `variables`.
pub fn again(name: &str, variables: &[(&str, &str)]) -> std::process::Output {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", name]);
    command.env_remove("NETCORE_SEED").envs(variables.iter().copied()).output().unwrap()
}

#[test]
fn the_same_seed_gives_the_same_trace_in_another_process() {
    let trace = |seed| {
        let run = |scenario: &dyn Fn(&Simulation) -> Result<()>| {
            Simulation::run(seed, |sim| scenario(sim).map(|()| sim.trace()))
        };
        let scenarios = [chat::scenario, farewell::scenario, transfer::scenario];
        let over_each = |over| scenarios.map(|scenario| run(&|sim| scenario(sim, over))).concat();
        Over::ALL.map(over_each).concat() + &run(&web::scenario)
    };
    let traces = [1, 2, 3, 4].map(trace);
    if let Some(file) = env::var_os("TRACE_FILE") {
        return fs::write(file, traces.concat()).unwrap();
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    let variables = [("TRACE_FILE", file.path().to_str().unwrap()), ("KEY_FILES", &KEY_FILES.1)];
    assert!(
        again("repeatability::the_same_seed_gives_the_same_trace_in_another_process", &variables)
            .status
            .success()
    );
    let (ours, theirs) = (traces.concat(), fs::read_to_string(file.path()).unwrap());
    assert_eq!(ours.lines().zip(theirs.lines()).find(|(ours, theirs)| ours != theirs), None);
    assert_eq!(ours.len(), theirs.len());
    assert!(traces[0] != traces[1] && traces[0].lines().count() > 100);
}

#[test]
fn a_failure_prints_its_seed_and_its_trace_and_that_seed_runs_it_again() {
    if env::var_os("FAIL").is_some() {
        return Simulation::explore(0..100, |sim| {
            let luck = sim.random(0..10);
            sim.note(format_args!("drew {luck}"));
            println!("one run");
            if luck == 7 { Err(Error::other("seven")) } else { Ok(()) }
        });
    }
    const NAME: &str =
        "repeatability::a_failure_prints_its_seed_and_its_trace_and_that_seed_runs_it_again";
    let report = String::from_utf8(again(NAME, &[("FAIL", "1")]).stderr).unwrap();
    assert!(report.contains("seven") && report.contains("0.000000 drew 7"), "{report}");
    let seed = report.split_once("NETCORE_SEED=").unwrap().1.split(' ').next().unwrap();
    let second = again(NAME, &[("FAIL", "1"), ("NETCORE_SEED", seed)]);
    assert_eq!(String::from_utf8(second.stdout).unwrap().matches("one run").count(), 1);
    assert!(String::from_utf8(second.stderr).unwrap().contains("drew 7"));
}

#[test]
fn the_boundary_of_a_form_takes_the_same_room_in_every_run() {
    let trace = || {
        Simulation::run(1, |sim| {
            let server = WebServer::new().post("/", async |_| "").protocol(Http2::new());
            let _server = server.bind("0.0.0.0:80")?;
            let client = Client::builder().no_proxy().protocol(Http2::new().prior_knowledge());
            let client = client.build()?;
            for _ in 0..20 {
                let form = MultipartForm::new().text("a", "b");
                client.post("http://test/").multipart(form).send().wait()?;
            }
            Ok(sim.trace())
        })
    };
    assert!(trace() == trace());
}

#[test]
fn a_channels_id_is_as_long_whatever_the_process_has_run_before() {
    if env::var_os("AGAIN").is_none() {
        const NAME: &str =
            "repeatability::a_channels_id_is_as_long_whatever_the_process_has_run_before";
        return assert!(again(NAME, &[("AGAIN", "1")]).status.success());
    }
    let length = || {
        Simulation::run(1, |_| {
            let channel = Bootstrap::new(&EventLoopGroup::new(1)?).bind_udp("0.0.0.0:7").wait()?;
            Ok(channel.id().to_string().len())
        })
    };
    let first = length();
    assert!((0..20).all(|_| length() == first));
}
