//! Starts the binary on a free loopback port, and wraps the calls that tests make.

use std::path::Path;
use std::process::{Command, Output};
use std::sync::Arc;

use featherdex_api::{Client, v1};
use tempfile::TempDir;
use tonic::Status;

use crate::process::Process;

pub const NAME: &str = "notes";

/// The binary, without any settings from the developer's own environment.
pub fn featherdex() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_featherdex"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("FEATHERDEX_")) {
        command.env_remove(name);
    }
    command
}

pub struct Server {
    pub process: Process,
    pub url: String,
    pub data: Arc<TempDir>,
    pub client: Client,
}

impl Server {
    /// With an empty collection called [`NAME`].
    pub async fn start() -> Self {
        let server = Self::start_in(Arc::new(tempfile::tempdir().unwrap()), |_| {}).await;
        server.create(NAME, v1::CollectionConfig::default()).await.unwrap();
        server
    }

    pub async fn start_in(data: Arc<TempDir>, adjust: impl FnOnce(&mut Command)) -> Self {
        let mut command = featherdex();
        command.args(["serve", "--listen", "127.0.0.1:0", "--data-dir"]).arg(data.path());
        // Tests say when to index, so that they know whether they meet the buffer or the graph.
        command.env("FEATHERDEX_IDLE_SECONDS", "3600").env("FEATHERDEX_CPU_WORKERS", "2");
        adjust(&mut command);
        Self::around(Process::start(&mut command), data).await
    }

    pub async fn around(process: Process, data: Arc<TempDir>) -> Self {
        let url = process.url.clone();
        Self { process, client: featherdex_api::connect(&url).await.unwrap(), url, data }
    }

    /// Kills it as `kill -9` does, and starts another on the same folder.
    pub async fn crash_and_restart(self) -> Self {
        Self::start_in(self.kill(), |_| {}).await
    }

    pub fn kill(self) -> Arc<TempDir> {
        self.data.clone()
    }

    pub fn run(&self, arguments: &[&str]) -> Output {
        featherdex().args(arguments).env("FEATHERDEX_URL", &self.url).output().unwrap()
    }

    /// Runs a command that must succeed, and returns what it printed.
    pub fn cli(&self, arguments: &[&str]) -> String {
        let output = self.run(arguments);
        assert!(output.status.success(), "{arguments:?}: {}", stderr(&output));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn json(&self, arguments: &[&str]) -> serde_json::Value {
        serde_json::from_str(&self.cli(&[arguments, &["--json"]].concat())).unwrap()
    }

    pub async fn create(&self, name: &str, config: v1::CollectionConfig) -> Result<(), Status> {
        let request = v1::CreateCollectionRequest { name: name.into(), config: Some(config) };
        self.client.clone().create_collection(request).await.map(drop)
    }

    pub async fn add(&self, documents: Vec<v1::Document>) -> Result<Vec<String>, Status> {
        let reply =
            self.client.clone().add(v1::AddRequest { collection: NAME.into(), documents }).await?;
        Ok(reply.into_inner().ids)
    }

    pub async fn get(&self, ids: &[impl ToString]) -> Vec<v1::Document> {
        let request = v1::GetRequest {
            collection: NAME.into(),
            ids: ids.iter().map(ToString::to_string).collect(),
        };
        self.client.clone().get(request).await.unwrap().into_inner().documents
    }

    pub async fn delete(
        &self,
        ids: &[impl ToString],
        filter: Option<v1::Filter>,
    ) -> Result<u64, Status> {
        let ids = ids.iter().map(ToString::to_string).collect();
        let reply = self
            .client
            .clone()
            .delete(v1::DeleteRequest { collection: NAME.into(), ids, filter })
            .await?;
        Ok(reply.into_inner().deleted)
    }

    pub async fn send(&self, request: v1::SearchRequest) -> Result<v1::SearchResponse, Status> {
        Ok(self.client.clone().search(request).await?.into_inner())
    }

    pub async fn search(&self, text: &str, k: u32) -> Vec<v1::Hit> {
        self.send(query(text, k)).await.unwrap().hits
    }

    pub async fn compact(&self) -> v1::CollectionStats {
        let reply =
            self.client.clone().compact(v1::CompactRequest { collection: NAME.into() }).await;
        reply.unwrap().into_inner().collection.unwrap().stats.unwrap()
    }

    pub async fn info(&self) -> v1::Collection {
        let reply = self
            .client
            .clone()
            .get_collection(v1::GetCollectionRequest { name: NAME.into() })
            .await;
        reply.unwrap().into_inner().collection.unwrap()
    }

    pub async fn status(&self) -> v1::GetServerResponse {
        self.client.clone().get_server(v1::GetServerRequest {}).await.unwrap().into_inner()
    }

    pub async fn stats(&self) -> v1::CollectionStats {
        self.info().await.stats.unwrap()
    }
}

pub fn query(text: &str, k: u32) -> v1::SearchRequest {
    let input = Some(v1::search_request::Input::Query(text.into()));
    v1::SearchRequest { collection: NAME.into(), input, k: Some(k), ..Default::default() }
}

pub fn document(id: impl ToString, text: impl Into<String>) -> v1::Document {
    v1::Document { id: id.to_string(), text: text.into(), ..Default::default() }
}

/// A short sentence that differs for each number under 1,000.
pub fn sentence(number: usize) -> String {
    let who = [
        "otter",
        "pilot",
        "baker",
        "robot",
        "queen",
        "farmer",
        "violinist",
        "surgeon",
        "pirate",
        "child",
    ];
    let does = [
        "paints", "repairs", "sells", "hides", "studies", "burns", "washes", "steals", "weighs",
        "builds",
    ];
    let what = [
        "bridge",
        "piano",
        "telescope",
        "cake",
        "map",
        "bicycle",
        "carpet",
        "lantern",
        "boat",
        "clock",
    ];
    format!("The {} {} a {}.", who[number % 10], does[number / 10 % 10], what[number / 100 % 10])
}

pub fn sentences(numbers: std::ops::Range<usize>) -> Vec<v1::Document> {
    numbers.map(|number| document(number, sentence(number))).collect()
}

/// The status and the body.
pub fn http_get(url: &str, key: Option<&str>) -> (u16, String) {
    let agent =
        ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
    let request = key
        .into_iter()
        .fold(agent.get(url), |it, key| it.header("authorization", format!("Bearer {key}")));
    let mut reply = request.call().unwrap();
    (reply.status().as_u16(), reply.body_mut().read_to_string().unwrap())
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

pub fn utf8(path: &Path) -> &str {
    path.to_str().unwrap()
}
