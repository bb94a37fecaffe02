//! Opening a connection, securing it, and giving it the handlers of the protocol that was chosen.

use std::sync::Arc;
use std::time::Duration;

use netcore::{Channel, ChannelFuture, Context, Error, Handler, Pipeline, Result, task};

use super::alternative::Service;
use super::carrier::Carrier;
use super::host::{Host, Vacancy};
use super::multiplexed::Multiplexed;
use super::route::{Route, Way};
use super::witness::Witness;
use crate::client::agent::error::Step;
use crate::client::agent::protocol::ClientProtocol;
use crate::h1::ClientCodec;

const PORTER: &str = "opening";
/// How long calls wait for an alternative that has worked before, until they go by TCP.
const HEAD_START: Duration = Duration::from_secs(1);
/// How long one that is new may take to connect. No call waits for it.
const TRIAL: Duration = Duration::from_secs(5);

/// `None` is HTTP/1.
type Chosen = Option<Arc<dyn ClientProtocol>>;

pub(super) fn begin(mut vacancy: Vacancy) {
    let host = vacancy.host().clone();
    host.route.event_loop.clone().spawn(async move {
        let (mut progress, limit) = (Progress::default(), host.route.settings.connect_timeout);
        let opened = task::timeout(limit, open(&host, &mut progress)).await.flatten();
        match (opened, progress.channel) {
            (Ok(chosen), Some(channel)) => {
                // The edit is dropped if the channel closes first, which is then the failure.
                let place = Arc::new(parking_lot::Mutex::new(Some(vacancy)));
                let handed = place.clone();
                let installed = channel.with_pipeline(move |pipeline| {
                    let usable = handed.lock().take_if(|_| pipeline.channel().is_active());
                    install(pipeline, chosen, usable.ok_or(Error::Closed)?)
                });
                if let Err(closed) = installed.await {
                    let cause = channel.attribute().map_or(closed, |Trouble(cause)| cause);
                    let unfilled = place.lock().take();
                    unfilled.into_iter().for_each(|mut place| place.fail(Step::Head, &cause));
                    channel.abort();
                }
            }
            (result, channel) => {
                channel.as_ref().map(Channel::abort);
                let step = progress.step.unwrap_or(Step::Connect);
                vacancy.fail(step, &result.err().unwrap_or(Error::Closed));
            }
        }
    });
}

/// Connects to `service` beside the connections that `host` has, and gives it the calls from then on.
pub(super) fn try_out(host: Arc<Host>, service: Service) {
    host.route.event_loop.clone().spawn(async move {
        let Some(channel) = reach(&host.route, &service, TRIAL, &mut Progress::default()).await
        else {
            return host.alternative().note_failure(task::now());
        };
        if host.alternative().is_withdrawn() {
            channel.close();
            return host.alternative().note_connection();
        }
        let (adopter, protocol) = (host.clone(), service.protocol);
        let installed = channel.with_pipeline(move |pipeline| {
            adopter.route.settings.connection_hooks.iter().for_each(|edit| edit(pipeline));
            adopter.adopt(Multiplexed::install(pipeline, protocol, &adopter));
            Ok(())
        });
        match installed.await {
            Ok(_) => host.alternative().note_connection(),
            Err(_) => host.alternative().note_failure(task::now()),
        }
    });
}

async fn reach(
    route: &Route,
    service: &Service,
    limit: Duration,
    progress: &mut Progress,
) -> Option<Channel> {
    let connecting = progress.follow(route.connect_by(&*service.protocol, Some(service.port))?);
    let opened = task::timeout(limit, connecting).await.flatten();
    let opened = opened.inspect_err(|error| {
        tracing::debug!(%error, "{} is not reached as its Alt-Svc says", route.origin);
        progress.channel.take().as_ref().map(Channel::abort);
    });
    opened.ok()
}

/// How far an opening has come, for when it fails.
#[derive(Default)]
struct Progress {
    step: Option<Step>,
    channel: Option<Channel>,
}

impl Progress {
    fn follow(&mut self, connecting: ChannelFuture) -> ChannelFuture {
        self.channel = Some(connecting.channel().clone());
        connecting
    }
}

/// The channel is left paused, so that what the server says first waits for its codec.
async fn open(host: &Host, progress: &mut Progress) -> Result<Chosen> {
    let (route, proven) = (&host.route, host.alternative().proven(task::now()));
    if let Some(service) = proven {
        let limit = HEAD_START.min(route.settings.connect_timeout / 2);
        if reach(route, &service, limit, progress).await.is_some() {
            return Ok(Some(service.protocol));
        }
        host.alternative().doubt();
    }
    for protocol in &route.protocols {
        if let Some(connecting) = route.connect_by(&**protocol, None) {
            let connected = progress.follow(connecting).await;
            #[cfg(feature = "tls")]
            if connected
                .as_ref()
                .is_err_and(|cause| cause.downcast_ref::<netcore::tls::TlsError>().is_some())
            {
                progress.step = Some(Step::Tls);
            }
            return connected.map(|_| Some(protocol.clone()));
        }
    }
    let (address, proxy) = match &route.way {
        Way::Direct(address) | Way::Fixed(address) | Way::Relay(address, _) => {
            (address.clone(), None)
        }
        Way::Tunnel(proxy, target) => (target.clone(), Some(proxy.clone())),
        #[cfg(feature = "web-core")]
        Way::Application(application) => (listen_once(route, application).await?, None),
    };
    if let Way::Tunnel(..) | Way::Relay(..) = route.way {
        progress.step = Some(Step::Proxy);
    }
    #[cfg(feature = "tls")]
    let tls = route.tls.clone().zip(route.origin.host_str().map(str::to_owned));
    let connecting = route.bootstrap().connect_with(address, move |pipeline| {
        if let Some(proxy) = proxy {
            pipeline.add_last("proxy", proxy.handler());
        }
        #[cfg(feature = "tls")]
        if let Some((tls, name)) = tls {
            pipeline.add_last("tls", tls.handler(&name));
        }
        pipeline.add_last(PORTER, Porter::default());
    });
    let _channel = progress.follow(connecting).await?;
    #[cfg(feature = "tls")]
    if route.tls.is_some() {
        use netcore::tls::{TlsHandler, TlsSession};
        progress.step = Some(Step::Tls);
        let session = TlsHandler::handshake(&_channel).await?.attribute::<TlsSession>();
        let name = session.as_ref().and_then(TlsSession::protocol);
        return Ok(route.protocols.iter().find(|p| name.is_some() && p.alpn() == name).cloned());
    }
    Ok(route.protocols.iter().find(|protocol| protocol.is_assumed()).cloned())
}

/// Starts an in-process listener that lives until its one connection has come.
#[cfg(feature = "web-core")]
async fn listen_once(
    route: &Route,
    application: &crate::web::Application,
) -> Result<netcore::Address> {
    use std::sync::atomic::{AtomicU64, Ordering};

    use crate::h1::{ServerCodec, ServerOptions};

    static LISTENERS: AtomicU64 = AtomicU64::new(0);
    let number = LISTENERS.fetch_add(1, Ordering::Relaxed);
    let address = netcore::Address::local(&format!("netcore-http-application-{number}"));
    let (application, options) =
        (application.clone(), ServerOptions::new().limits(application.limits()));
    let server = netcore::ServerBootstrap::new(&route.event_loop, &route.event_loop);
    let server = server.child_handler(move |pipeline| {
        pipeline.channel().parent().map(Channel::close);
        application.install(pipeline.add_last("http", ServerCodec::with_options(&options)));
    });
    server.bind_later(&address).await?;
    Ok(address)
}

fn install(pipeline: &mut Pipeline<'_>, chosen: Chosen, vacancy: Vacancy) -> Result<()> {
    let (host, channel) = (vacancy.host().clone(), pipeline.channel().clone());
    let is_draining = pipeline.get::<Porter>(PORTER).is_some_and(|porter| porter.is_draining);
    // A connection that a protocol has made has none.
    let _ = pipeline.remove(PORTER);
    host.route.settings.connection_hooks.iter().for_each(|edit| edit(pipeline));
    match chosen {
        Some(protocol) => vacancy.fill_with(Multiplexed::install(pipeline, protocol, &host)),
        None => {
            let codec = ClientCodec::with_options(&host.route.http1_options());
            pipeline.add_last("witness", Witness).add_last("http", codec);
            host.route.settings.message_hooks.iter().for_each(|edit| edit(pipeline));
            pipeline.add_last("client", Carrier::of_connection(vacancy.fill()));
        }
    }
    channel.resume_reads();
    if is_draining {
        channel.drain();
    }
    Ok(())
}

/// The attribute that keeps what went wrong before a connection had its handlers.
#[derive(Clone)]
struct Trouble(Error);

/// The last handler until then.
#[derive(Default)]
struct Porter {
    /// A loop that is shutting down lets the connection carry the call that it was opened for.
    is_draining: bool,
}

impl Handler for Porter {
    fn drain(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.is_draining = true;
        Ok(())
    }

    /// The call reports it, so it is not logged.
    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        ctx.channel().set_attribute(Trouble(error));
        ctx.close();
        Ok(())
    }
}
