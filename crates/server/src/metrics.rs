//! Prometheus metrics. docs/operations.md lists them.

use std::fmt;
use std::time::Duration;

use featherdex_api::code_name;
use featherdex_encoder::{Models, PoolStatus};
use featherdex_engine::{CollectionStats, Engine, SearchStats};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tonic::Code;

/// Values are method, stage, worker and collection names, none of which needs escaping.
type Labels = Vec<(&'static str, String)>;
type Times = Family<Labels, Histogram, fn() -> Histogram>;

/// What a server or a worker holds.
pub trait Observed: Send + Sync + 'static {
    fn models(&self) -> &Models;
    fn engine(&self) -> Option<&Engine>;
}

impl Observed for Engine {
    fn models(&self) -> &Models {
        self.models()
    }

    fn engine(&self) -> Option<&Engine> {
        Some(self)
    }
}

impl Observed for Models {
    fn models(&self) -> &Models {
        self
    }

    fn engine(&self) -> Option<&Engine> {
        None
    }
}

pub struct Metrics {
    pub connections: Gauge,
    pub calls_under_way: Gauge,
    calls: Family<Labels, Counter>,
    call_seconds: Times,
    stage_seconds: Times,
    recomputes: Histogram,
    cache_hits: Counter,
}

impl Default for Metrics {
    fn default() -> Self {
        let times = || {
            Times::new_with_constructor(|| Histogram::new(exponential_buckets(0.00025, 2.0, 18)))
        };
        Self {
            connections: Gauge::default(),
            calls_under_way: Gauge::default(),
            calls: Family::default(),
            call_seconds: times(),
            stage_seconds: times(),
            recomputes: Histogram::new(exponential_buckets(1.0, 2.0, 14)),
            cache_hits: Counter::default(),
        }
    }
}

fn label(name: &'static str, value: &str) -> Labels {
    vec![(name, value.to_owned())]
}

impl Metrics {
    pub fn end_call(&self, method: &str, code: Code, took: Duration) {
        self.calls_under_way.dec();
        let mut labels = label("method", method);
        self.call_seconds.get_or_create(&labels).observe(took.as_secs_f64());
        labels.push(("code", code_name(code)));
        self.calls.get_or_create(&labels).inc();
    }

    pub fn count_search(&self, SearchStats { times, recomputed, cache_hits, .. }: &SearchStats) {
        let stages = [
            ("filter", times.filter),
            ("query", times.query),
            ("index", times.index),
            ("text", times.text),
            ("recompute", times.recompute),
            ("rerank", times.rerank),
        ];
        for (stage, took) in stages {
            self.stage_seconds.get_or_create(&label("stage", stage)).observe(took.as_secs_f64());
        }
        self.recomputes.observe(*recomputed as f64);
        self.cache_hits.inc_by(*cache_hits as u64);
    }

    /// Blocks, since it lists every collection's folder.
    pub fn render(&self, loaded: Option<&impl Observed>) -> Result<String, fmt::Error> {
        let mut registry = Registry::with_prefix("featherdex");
        registry.register("connections", "Open connections", self.connections.clone());
        registry.register(
            "calls_under_way",
            "Calls not answered yet",
            self.calls_under_way.clone(),
        );
        registry.register("calls", "Calls that have ended", self.calls.clone());
        registry.register("call_seconds", "Time to answer a call", self.call_seconds.clone());
        if let Some(engine) = loaded.and_then(Observed::engine) {
            registry.register(
                "search_stage_seconds",
                "Time of a search in each stage",
                self.stage_seconds.clone(),
            );
            registry.register(
                "search_recomputes",
                "Passages embedded for a search",
                self.recomputes.clone(),
            );
            registry.register(
                "search_cache_hits",
                "Embeddings taken from a cache",
                self.cache_hits.clone(),
            );
            let all = engine.open_collections().into_iter();
            let collections =
                all.map(|(name, info)| (name, info.ok().map(|it| (it.stats, it.warnings.len()))));
            registry.register_collector(Box::new(Stored {
                collections: collections.collect(),
                compactions: engine.compactions(),
            }));
        }
        if let Some(loaded) = loaded {
            registry.register_collector(Box::new(Workers(loaded.models().pool().status())));
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).map(|()| text)
    }
}

/// Writes a gauge or a counter whose values were read elsewhere.
fn series(
    encoder: &mut DescriptorEncoder,
    (name, help, kind): (&str, &str, MetricType),
    rows: impl IntoIterator<Item = (Labels, f64)>,
) -> fmt::Result {
    let mut metric = encoder.encode_descriptor(name, help, None, kind)?;
    rows.into_iter().try_for_each(|(labels, value)| {
        let mut row = metric.encode_family(&labels)?;
        match kind {
            MetricType::Counter => row.encode_counter::<NoLabelSet, _, f64>(&value, None),
            _ => row.encode_gauge(&value),
        }
    })
}

#[derive(Debug)]
struct Workers(PoolStatus);

impl Collector for Workers {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        use MetricType::{Counter, Gauge};
        let (Self(pool), out) = (self, &mut out);
        let kinds = ["search", "write", "upkeep"].into_iter().zip(pool.waiting_texts);
        let depths = kinds.map(|(kind, texts)| (label("kind", kind), texts as f64));
        series(out, ("queue_depth", "Texts that wait for a worker", Gauge), depths)?;
        let shared = [(Labels::new(), pool.shared_texts as f64)];
        series(out, ("shared_texts", "Texts embedded once for several calls", Counter), shared)?;
        let each = || pool.devices.iter().map(|device| (label("worker", &device.name), device));
        let slots = each().map(|(labels, it)| (labels, it.slots as f64));
        series(out, ("worker_slots", "Batches that it can run at once", Gauge), slots)?;
        let busy = each().map(|(labels, it)| (labels, it.busy.as_secs_f64()));
        series(out, ("worker_busy_seconds", "Summed over its slots", Counter), busy)?;
        let failures = each().map(|(labels, it)| (labels, it.failures as f64));
        series(out, ("worker_failures", "Batches that failed", Counter), failures)?;

        let mut sizes =
            out.encode_descriptor("batch_size", "Texts in a batch", None, MetricType::Histogram)?;
        each().try_for_each(|(labels, device)| {
            let bounds = exponential_buckets(1.0, 2.0, device.batches_by_size.len() as u16 - 1);
            let buckets: Vec<_> = bounds.chain([f64::MAX]).zip(device.batches_by_size).collect();
            let mut row = sizes.encode_family(&labels)?;
            row.encode_histogram::<NoLabelSet>(
                device.texts as f64,
                device.batches(),
                &buckets,
                None,
            )
        })
    }
}

#[derive(Debug)]
struct Stored {
    /// With the number of warnings. `None` for one that cannot be opened.
    collections: Vec<(String, Option<(CollectionStats, usize)>)>,
    compactions: [u64; 2],
}

impl Collector for Stored {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        use MetricType::{Counter, Gauge};
        let (all, out) = (self.collections.iter(), &mut out);
        let outcomes = ["done", "failed"].into_iter().zip(self.compactions);
        let outcomes = outcomes.map(|(outcome, count)| (label("outcome", outcome), count as f64));
        series(out, ("compactions", "Rounds of indexing and merging", Counter), outcomes)?;
        let count = [(Labels::new(), self.collections.len() as f64)];
        series(
            out,
            ("open_collections", "With a store, only these have the series below", Gauge),
            count,
        )?;
        let warnings = all.clone().map(|(name, open)| {
            (label("collection", name), open.as_ref().map_or(1, |(_, warnings)| *warnings) as f64)
        });
        series(
            out,
            ("collection_warnings", "Damage and other things to look at", Gauge),
            warnings,
        )?;
        let open = || {
            all.clone().filter_map(|(name, it)| Some((label("collection", name), &it.as_ref()?.0)))
        };
        let documents = open().map(|(labels, stats)| (labels, stats.documents as f64));
        series(out, ("collection_documents", "Live documents", Gauge), documents)?;
        let buffered = open().map(|(labels, stats)| (labels, stats.buffered_passages as f64));
        series(out, ("collection_buffered_passages", "Not indexed yet", Gauge), buffered)?;
        let bytes = open().flat_map(|(labels, stats)| {
            let usage = stats.disk_usage;
            let parts = [
                ("raw_text", stats.raw_text_bytes),
                ("disk", stats.disk_bytes),
                ("index", usage.index()),
                ("text", usage.text),
                ("keyword", usage.keywords),
                ("log", usage.log),
            ];
            parts
                .map(|(part, bytes)| ([labels.clone(), label("part", part)].concat(), bytes as f64))
        });
        series(out, ("collection_bytes", "All but raw_text are parts of disk", Gauge), bytes)
    }
}
