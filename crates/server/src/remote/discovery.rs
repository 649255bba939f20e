//! Keeps the pool's remote devices equal to the addresses that the workers' names have.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use featherdex_encoder::{DeviceId, Pool};
use tokio::task::JoinHandle;
use tonic::transport::{Endpoint, Uri};

use super::worker::RemoteWorker;

const RESOLVE_EVERY: Duration = Duration::from_secs(2);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Together these find a worker that hangs, or whose network is gone, within seven seconds.
const PING_EVERY: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorkerUrl {
    host: String,
    port: u16,
}

impl FromStr for WorkerUrl {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        let whole = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        let parsed = whole.parse::<Uri>().ok().and_then(|uri| {
            let is_plain = uri.scheme_str() == Some("http") && uri.path() == "/";
            let host = uri.host().filter(|_| is_plain)?.trim_matches(['[', ']']).to_owned();
            Some(Self { host, port: uri.port_u16()? })
        });
        parsed.ok_or_else(|| format!("the worker {url:?} is not of the form http://HOST:PORT"))
    }
}

impl std::fmt::Display for WorkerUrl {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{}:{}", self.host, self.port)
    }
}

impl WorkerUrl {
    fn endpoint(&self, address: SocketAddr) -> Result<Endpoint, tonic::transport::Error> {
        Ok(Endpoint::from_shared(format!("http://{address}"))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIMEOUT))
    }
}

/// Runs until the runtime ends.
pub fn follow_workers(urls: &[WorkerUrl], pool: &Arc<Pool>) {
    for url in urls.iter().cloned() {
        let mut found = Found { url: url.clone(), pool: pool.clone(), workers: BTreeMap::new() };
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
}

struct Found {
    url: WorkerUrl,
    pool: Arc<Pool>,
    workers: BTreeMap<SocketAddr, (DeviceId, JoinHandle<()>)>,
}

impl Found {
    fn update(&mut self, addresses: BTreeSet<SocketAddr>) {
        let gone = self.workers.extract_if(.., |address, _| !addresses.contains(address));
        for (address, (device, monitor)) in gone {
            tracing::info!(worker = %address, "{} no longer names this worker", self.url);
            self.pool.detach(device);
            monitor.abort();
        }
        for address in addresses {
            if self.workers.contains_key(&address) {
                continue;
            }
            match self.url.endpoint(address) {
                Ok(endpoint) => {
                    let worker = RemoteWorker::new(address, endpoint.connect_lazy(), &self.pool);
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
        let mut found = Found { url, pool: pool.clone(), workers: BTreeMap::new() };
        for addresses in [vec![a, b], vec![b, c], vec![]] {
            found.update(addresses.iter().copied().collect());
            let names = pool.status().devices.into_iter().map(|it| it.name.parse().unwrap());
            assert_eq!(names.collect::<BTreeSet<SocketAddr>>(), addresses.into_iter().collect());
        }
    }
}
