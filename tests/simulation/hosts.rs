//! What belongs to which host, and that nothing of the real machine gets in.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::time::UNIX_EPOCH;
use std::{env, panic};

use netcore::testing::{Link, Simulation};
use netcore::{
    Bootstrap, ChannelOptions, EventLoopGroup, Result, ServerBootstrap, ShutdownSignal, resolve,
};
use netcore_http::client::Client;
use netcore_http::web::{RunningServer, StaticFiles, WebServer};

use crate::network::{connect, echo};
use crate::repeatability::again;
use crate::scenario::SECOND;

fn hello() -> Result<RunningServer> {
    WebServer::new().get("/", async |_| "hello").bind("0.0.0.0:80")
}

#[test]
fn an_http_client_calls_from_the_host_that_made_it() {
    Simulation::run(1, |sim| {
        sim.start("server", hello)?;
        let client = sim.on("client", || Client::builder().no_proxy().build())?;
        sim.partition("client", "server");
        assert!(client.get("http://server/").send().wait().is_err_and(|error| error.is_timeout()));
        Ok(())
    });
}

#[test]
fn an_action_for_later_runs_on_the_tests_host_whichever_host_is_waiting() {
    Simulation::run(1, |sim| {
        sim.after(SECOND, |_| drop(echo().unwrap()));
        sim.on("other", || sim.sleep(2 * SECOND));
        assert!(sim.trace().contains("test listens on port 7"));
        Ok(())
    });
}

#[test]
fn the_systems_resolver_knows_the_simulations_names() {
    Simulation::run(1, |sim| {
        // The real resolver reads this name as a number, so not even a failure asks a name server.
        sim.start("server", echo)?;
        sim.set_name("127.1", &["server"]);
        let found = sim.block_on(resolve::system("127.1", 7))?;
        assert_eq!(found, [SocketAddr::new(sim.ip("server"), 7)]);
        let literal = sim.block_on(resolve::system(&sim.ip("server").to_string(), 7))?;
        assert_eq!(literal, found);
        Ok(())
    });
}

#[test]
fn the_proxy_of_the_real_environment_is_not_used() {
    if env::var_os("AGAIN").is_none() {
        let variables = [("AGAIN", "1"), ("http_proxy", "http://office:3128"), ("no_proxy", "x")];
        let output = again("hosts::the_proxy_of_the_real_environment_is_not_used", &variables);
        return assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    Simulation::run(1, |sim| {
        sim.start("server", hello)?;
        assert_eq!(Client::new().get("http://server/").send().wait()?.text().wait()?, "hello");
        Ok(())
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_simulated_main_leaves_the_signals_of_the_test_alone() {
    let catches_sigint = || {
        let status = fs::read_to_string("/proc/self/status").unwrap();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() & 0b10 != 0
    };
    Simulation::run(1, |sim| {
        let received = EventLoopGroup::new(1)?.next().spawn(ShutdownSignal::new()?.received());
        assert!(!catches_sigint());
        assert!(!sim.run_until(SECOND, || received.is_done()));
        Ok(())
    });
}

#[test]
fn a_files_date_is_compared_with_the_simulated_one() {
    let folder = tempfile::tempdir().unwrap();
    let year_2100 = UNIX_EPOCH + 4_102_444_800 * SECOND;
    File::create(folder.path().join("a")).unwrap().set_modified(year_2100).unwrap();
    Simulation::run(1, |_| {
        let server = WebServer::new().files("/", StaticFiles::new(folder.path()));
        let _server = server.bind("0.0.0.0:80")?;
        let response = Client::builder().no_proxy().build()?.get("http://test/a").send().wait()?;
        assert_eq!(response.headers().get("last-modified"), response.headers().get("date"));
        Ok(())
    });
}

#[test]
fn a_port_is_taken_only_at_the_address_that_was_bound() {
    Simulation::run(1, |sim| {
        let group = EventLoopGroup::new(1)?;
        let (tcp, udp) =
            (ServerBootstrap::new(&group, &group).child_handler(|_| {}), Bootstrap::new(&group));
        for address in ["127.0.0.1:7", "[::1]:7", "test:7"] {
            tcp.bind(address)?;
            udp.bind_udp(address).wait()?;
        }
        for address in ["127.0.0.1:7", "0.0.0.0:7"] {
            assert!(tcp.bind(address).is_err() && udp.bind_udp(address).wait().is_err());
        }
        assert!(connect("127.0.0.2:7", ChannelOptions::new()).is_err());

        let sharing = udp.clone().options(ChannelOptions::new().reuse_port(true));
        sharing.bind_udp("0.0.0.0:8").wait()?;
        sharing.bind_udp("0.0.0.0:8").wait()?;
        assert_eq!(sim.open_sockets(), 8);
        Ok(())
    });
}

#[test]
fn a_connected_udp_socket_has_its_hosts_address_and_needs_a_route() {
    Simulation::run(1, |sim| {
        let (udp, _) = (Bootstrap::new(&EventLoopGroup::new(1)?), sim.ip("server"));
        let own = udp.connect_udp("server:7").wait()?.local_address();
        assert_eq!(own.and_then(|own| own.socket_addr()).map(|own| own.ip()), Some(sim.ip("test")));
        let error = udp.connect_udp("192.0.2.1:7").wait().unwrap_err().to_string();
        assert!(error.contains("outside the simulation"), "{error}");
        Ok(())
    });
}

#[test]
fn a_socket_on_the_loopback_interface_reaches_no_other_host() {
    Simulation::run(1, |sim| {
        sim.start("server", echo)?;
        let client = Bootstrap::new(&EventLoopGroup::new(1)?).local_address("127.0.0.1:0");
        for opened in [client.connect("server:7"), client.connect_udp("server:7")] {
            let error = opened.wait().unwrap_err().to_string();
            assert!(error.contains("loopback"), "{error}");
        }
        Ok(())
    });
}

#[test]
fn a_chance_that_is_not_from_0_to_1_is_refused() {
    for chance in [3.0, -0.1, f64::NAN] {
        assert!(panic::catch_unwind(|| Link::new().loss(chance)).is_err());
        assert!(panic::catch_unwind(|| Link::new().duplication(chance)).is_err());
    }
}
