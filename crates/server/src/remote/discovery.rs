//! Keeps the pool's remote devices equal to the addresses that the workers' names have.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use featherdex_api::{Bearer, ConnectOptions, KeyedChannel};
use featherdex_encoder::{DeviceId, Pool};
use tokio::task::JoinHandle;
use tonic::transport::{ClientTlsConfig, Endpoint, Uri};

use super::worker::RemoteWorker;
use crate::Settings;

const RESOLVE_EVERY: Duration = Duration::from_secs(2);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Together these find a worker that hangs, or whose network is gone, within seven seconds.
const PING_EVERY: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorkerUrl {
    host: String,
    port: u16,
    has_tls: bool,
}

impl FromStr for WorkerUrl {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        let whole = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        let parsed = whole.parse::<Uri>().ok().and_then(|uri| {
            let has_tls = uri.scheme_str() == Some("https");
            let is_plain = (has_tls || uri.scheme_str() == Some("http")) && uri.path() == "/";
            let host = uri.host().filter(|_| is_plain)?.trim_matches(['[', ']']).to_owned();
            Some(Self { host, port: uri.port_u16()?, has_tls })
        });
        parsed.ok_or_else(|| format!("the worker {url:?} is not of the form http(s)://HOST:PORT"))
    }
}

impl std::fmt::Display for WorkerUrl {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{}:{}", self.host, self.port)
    }
}

/// A name, and how to reach whatever it stands for.
#[derive(Clone)]
struct Target {
    url: WorkerUrl,
    tls: Option<ClientTlsConfig>,
    bearer: Bearer,
}

impl Target {
    fn endpoint(&self, address: SocketAddr) -> Result<Endpoint, tonic::transport::Error> {
        let scheme = if self.url.has_tls { "https" } else { "http" };
        let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIMEOUT);
        self.tls.clone().into_iter().try_fold(endpoint, Endpoint::tls_config)
    }
}

pub struct Workers(Vec<Target>);

impl Workers {
    /// Reads the certificates, so that a bad one stops the start.
    pub fn of(settings: &Settings) -> Result<Self, String> {
        let mut options = ConnectOptions::default();
        options.api_key = settings.worker_api_key.clone().map(|secret| secret.0);
        options.tls_ca.clone_from(&settings.worker_tls_ca);
        options.tls_cert.clone_from(&settings.worker_tls_cert);
        options.tls_key.clone_from(&settings.worker_tls_key);
        let target = |url: &WorkerUrl| -> Result<Target, Box<dyn std::error::Error>> {
            if !url.has_tls && (options.tls_ca.is_some() || options.tls_cert.is_some()) {
                return Err(
                    "worker_tls settings are given, so its URL must start with https://".into()
                );
            }
            // It is dialled by address, and its certificate is for the name.
            let tls = url.has_tls.then(|| options.tls().map(|tls| tls.domain_name(&url.host)));
            let target =
                Target { url: url.clone(), tls: tls.transpose()?, bearer: options.bearer()? };
            let any_address = SocketAddr::from(([127, 0, 0, 1], url.port));
            target.endpoint(any_address).map_err(|error| format!("{error:?}"))?;
            Ok(target)
        };
        let each =
            |url| target(url).map_err(|error| format!("cannot use the worker {url}: {error}"));
        settings.worker.iter().map(each).collect::<Result<_, _>>().map(Self)
    }

    /// Each name by itself.
    pub fn apart(&self) -> impl Iterator<Item = (String, Self)> {
        self.0.iter().map(|target| (target.url.to_string(), Self(vec![target.clone()])))
    }

    /// Goes on until the runtime ends.
    pub fn follow(&self, pool: &Arc<Pool>) {
        self.0.iter().for_each(|target| follow(target, pool));
    }
}

fn follow(target: &Target, pool: &Arc<Pool>) {
    let url = target.url.clone();
    let mut found = Found { target: target.clone(), pool: pool.clone(), workers: BTreeMap::new() };
    tokio::spawn(async move {
        let mut was_resolved = true;
        loop {
            let resolved = tokio::net::lookup_host((&*url.host, url.port)).await;
            match &resolved {
                Err(error) if was_resolved => {
                    tracing::warn!(%url, %error, "cannot resolve a worker's name")
                }
                _ => {}
            }
            was_resolved = resolved.is_ok();
            // A failed lookup says nothing about the workers, so they stay.
            resolved.into_iter().for_each(|addresses| found.update(addresses.collect()));
            tokio::time::sleep(RESOLVE_EVERY).await;
        }
    });
}

struct Found {
    target: Target,
    pool: Arc<Pool>,
    workers: BTreeMap<SocketAddr, (DeviceId, JoinHandle<()>)>,
}

impl Found {
    fn update(&mut self, addresses: BTreeSet<SocketAddr>) {
        let gone = self.workers.extract_if(.., |address, _| !addresses.contains(address));
        for (address, (device, monitor)) in gone {
            tracing::info!(worker = %address, "{} no longer names this worker", self.target.url);
            self.pool.detach(device);
            monitor.abort();
        }
        for address in addresses {
            if self.workers.contains_key(&address) {
                continue;
            }
            match self.target.endpoint(address) {
                Ok(endpoint) => {
                    let channel =
                        KeyedChannel::new(endpoint.connect_lazy(), self.target.bearer.clone());
                    let worker = RemoteWorker::new(address, channel, &self.pool);
                    let device = self.pool.attach(worker.clone());
                    self.workers.insert(address, (device, tokio::spawn(worker.monitor())));
                }
                Err(error) => tracing::warn!(worker = %address, %error, "cannot use this address"),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use featherdex_encoder::PoolSettings;

    use super::*;

    #[tokio::test]
    async fn the_pool_follows_a_name_as_its_addresses_come_and_go() {
        let listeners = [(); 3].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let [a, b, c] = listeners.each_ref().map(|listener| listener.local_addr().unwrap());
        let pool = Pool::start(PoolSettings::default()).unwrap();
        let url = "workers:7434".parse().unwrap();
        let target = Target { url, tls: None, bearer: ConnectOptions::default().bearer().unwrap() };
        let mut found = Found { target, pool: pool.clone(), workers: BTreeMap::new() };
        for addresses in [vec![a, b], vec![b, c], vec![]] {
            found.update(addresses.iter().copied().collect());
            let names = pool.status().devices.into_iter().map(|it| it.name.parse().unwrap());
            assert_eq!(names.collect::<BTreeSet<SocketAddr>>(), addresses.into_iter().collect());
        }
    }
}
