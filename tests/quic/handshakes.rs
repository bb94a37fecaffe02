//! Certificates, protocols and resumption as TLS has them, and connects that name why they fail.

use std::io::ErrorKind;

use netcore::handler::IpFilter;
use netcore::quic::{QuicBootstrap, QuicError, QuicOptions};
use netcore::testing::{Link, Simulation};
use netcore::tls::{TlsClient, TlsError, TlsServer, TlsSession};
use netcore::{ChannelOptions, Error, EventLoopGroup};
use support::authority::Authority;

use crate::pair::{
    AUTHORITY, LOCALHOST, Pair, SECOND, Tap, Taps, cause, client, client_tls, connect, server_tls,
    simulate, tapped,
};

fn serve(sim: &Simulation, tls: &TlsServer) -> Taps {
    let (server, connections, _) =
        tapped(&sim.on("server", || EventLoopGroup::new(2).unwrap()), tls);
    server.bind("0.0.0.0:443").unwrap();
    connections
}

fn session(end: &Tap) -> TlsSession {
    end.channel.attribute().unwrap()
}

fn refusal(client: &QuicBootstrap, address: &str) -> Error {
    let error = client.connect(address).wait().unwrap_err();
    assert!(matches!(error, Error::Connect { .. }), "{error}");
    error
}

#[test]
fn both_sides_know_the_protocol_the_name_and_the_peers_certificate() {
    simulate(|sim| {
        let (named, own) = (AUTHORITY.issue("server"), AUTHORITY.issue("client"));
        let tls = server_tls().require_client_certificate(&AUTHORITY.roots());
        tls.set_identity_for("server", named.identity());
        let connections = serve(sim, &tls);
        let tls = client_tls().identity(own.identity());
        let near = connect(&QuicBootstrap::new(&EventLoopGroup::new(1)?, &tls), "server:443")?;
        sim.sleep(SECOND);
        for (session, peer) in [(session(&near), named), (session(&connections.lock()[0]), own)] {
            assert_eq!((session.protocol(), session.server_name()), (Some("echo"), Some("server")));
            assert_eq!(
                (session.peer_certificates(), session.version()),
                (&[peer.der][..], "TLSv1.3")
            );
        }

        let anonymous = connect(&client(&client_tls()), "server:443")?;
        sim.sleep(SECOND);
        assert!(anonymous.events()[0].contains("CertificateRequired"), "{:?}", anonymous.events());
        assert_eq!(connections.lock().len(), 1);
        Ok(())
    });
}

#[test]
fn a_session_is_resumed_until_its_certificate_is_replaced() {
    simulate(|sim| {
        let (tls, client) = (server_tls(), client(&client_tls()));
        serve(sim, &tls);
        let visit = || {
            let session = session(&connect(&client, "server:443").unwrap());
            sim.sleep(SECOND);
            (session.is_resumed(), session.peer_certificates()[0].clone())
        };
        assert_eq!(
            [visit(), visit()],
            [false, true].map(|resumed| (resumed, LOCALHOST.der.clone()))
        );
        let renewed = AUTHORITY.issue("localhost");
        tls.set_identity(renewed.identity());
        assert_eq!(visit(), (false, renewed.der));
        Ok(())
    });
}

#[test]
fn a_connect_that_fails_names_its_cause_and_leaves_no_socket() {
    simulate(|sim| {
        serve(sim, &server_tls());
        let tls_error =
            |client: QuicBootstrap| refusal(&client, "server:443").downcast_ref().cloned();
        let with = |tls: TlsClient| tls_error(client(&tls));
        assert_eq!(with(client_tls().alpn(["other"])), Some(TlsError::NoCommonProtocol));
        assert_eq!(with(AUTHORITY.client()), Some(TlsError::NoCommonProtocol));
        assert_eq!(with(Authority::new().client().alpn(["echo"])), Some(TlsError::UnknownIssuer));
        let named = |name| tls_error(client(&client_tls()).server_name(name));
        assert!(matches!(named("other"), Some(TlsError::WrongName(_))));
        assert!(matches!(named("a b"), Some(TlsError::InvalidServerName(_))));

        let hasty =
            client(&client_tls()).options(ChannelOptions::new().connect_timeout(3 * SECOND));
        assert_eq!(refusal(&hasty, "server:444").io_kind(), Some(ErrorKind::ConnectionRefused));
        assert_eq!(refusal(&hasty, "nowhere:443").io_kind(), Some(ErrorKind::NotFound));
        assert!(sim.elapsed() < SECOND);
        sim.partition("test", "server");
        let text = refusal(&hasty, "server:443").to_string();
        assert_eq!(text, "cannot connect to server:443: no answer within 3s");
        sim.sleep(SECOND);
        assert_eq!(sim.open_sockets(), 2);
        Ok(())
    });
}

#[test]
fn a_server_that_answers_and_then_stalls_fails_the_connect_at_the_handshake_timeout() {
    simulate(|sim| {
        let _pair = Pair::with(sim, QuicOptions::new().retry_from(0), |server| server);
        sim.set_links(Link::new().latency(SECOND / 10..=SECOND / 10));
        sim.after(SECOND / 4, |sim| sim.partition("test", "server"));
        let client = client(&client_tls().handshake_timeout(3 * SECOND));
        assert_eq!(
            cause(client.connect("server:443").wait()),
            QuicError::HandshakeTimeout(3 * SECOND)
        );
        Ok(())
    });
}

#[test]
fn a_server_with_no_protocol_refuses_a_client_that_names_one() {
    simulate(|sim| {
        serve(sim, &TlsServer::new(LOCALHOST.identity()));
        let error = refusal(&client(&client_tls()), "server:443");
        assert_eq!(error.downcast_ref(), Some(&TlsError::NoCommonProtocol));
        connect(&client(&AUTHORITY.client()), "server:443").map(drop)
    });
}

#[test]
fn the_addresses_of_a_name_race() {
    simulate(|sim| {
        serve(sim, &server_tls());
        sim.on("silent", || ());
        sim.partition("test", "silent");
        sim.set_name("both", &["silent", "server"]);
        let peer = connect(&client(&client_tls()), "both:443")?.channel.peer_address();
        assert_eq!(peer, Some(std::net::SocketAddr::new(sim.ip("server"), 443).into()));
        assert!(sim.elapsed() < SECOND);
        Ok(())
    });
}

#[test]
fn a_client_that_must_prove_its_address_connects_one_round_trip_later() {
    let round_trips = |options: QuicOptions| {
        Simulation::run(1, |sim| {
            let _pair = Pair::with(sim, options, |server| server);
            sim.set_links(Link::new().latency(SECOND / 20..=SECOND / 20));
            let began = sim.elapsed();
            connect(&client(&client_tls()), "server:443")?;
            Ok((sim.elapsed() - began).as_millis() / 100)
        })
    };
    assert_eq!([QuicOptions::new(), QuicOptions::new().retry_from(0)].map(round_trips), [1, 2]);
}

#[test]
fn a_full_server_refuses_and_a_listeners_filter_turns_a_client_away() {
    simulate(|sim| {
        let workers = sim.on("server", || EventLoopGroup::new(1))?;
        let (server, connections, _) = tapped(&workers, &server_tls());
        server.clone().quic_options(QuicOptions::new().max_connections(1)).bind("0.0.0.0:1")?;
        server
            .handler(|pipeline| _ = pipeline.add_last("filter", IpFilter::deny_by_default()))
            .bind("0.0.0.0:2")?;
        let client = client(&client_tls());
        connect(&client, "server:1")?;
        assert_eq!(cause(client.connect("server:1").wait()), QuicError::Refused);
        let filtered = connect(&client, "server:2")?;
        sim.sleep(SECOND);
        assert!(!filtered.channel.is_open() && connections.lock().len() == 1);
        Ok(())
    });
}
