//! What merging gives on a SIMULATED accelerator: it looks vectors up, and sleeps for a fixed
//! cost a batch plus a cost for each padded token. The engine and the scheduler are the real ones.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use anyhow::Result;
use featherdex_encoder::stand_in::{FnDevice, Lines};
use featherdex_encoder::{
    BatchShape, Device, Input, Model, Offer, Priority, Role, RunError, Splitter,
};
use featherdex_engine::{Cancel, CollectionConfig, SearchRequest, SearchStrategy};
use featherdex_index::dot;
use featherdex_lab::{COLLECTION, Corpus, Rig, VectorOf, look_up, table_of};
use parking_lot::Mutex;

use crate::heading;

/// A batch's fixed cost and a token's cost, in microseconds: a small model that is
/// bound by kernel launches, and a larger one that is bound by arithmetic.
const DEVICES: [(u64, f64); 2] = [(2000, 1.0), (2000, 8.0)];
const BATCH_SIZE: usize = 64;
const CLIENTS: usize = 32;
const QUERIES: usize = 320;
/// For the walks at recall 0.90, which take half a second each.
const WALKED: usize = 50;

#[derive(Default)]
struct Switches {
    is_timed: AtomicBool,
    /// Runs each call's texts as a batch of their own, as a server without a shared queue would.
    is_unmerged: AtomicBool,
    batches: AtomicUsize,
    /// What the simulated device was asked to spend.
    busy_micros: AtomicUsize,
}

struct Accelerator {
    fixed: Duration,
    each_token: f64,
    switches: Arc<Switches>,
    /// There is one device, however many slots feed it.
    hardware: Mutex<()>,
}

impl Accelerator {
    fn run(&self, inputs: &[Input]) {
        if self.switches.is_timed.load(SeqCst) {
            let longest =
                inputs.iter().map(|it| Lines.estimate_tokens(&it.text)).max().unwrap_or(0);
            let tokens = (longest * inputs.len()) as f64;
            let _busy = self.hardware.lock();
            let cost = self.fixed + Duration::from_secs_f64(tokens * self.each_token / 1e6);
            std::thread::sleep(cost);
            self.switches.busy_micros.fetch_add(cost.as_micros() as usize, SeqCst);
            self.switches.batches.fetch_add(1, SeqCst);
        }
    }
}

struct Timing {
    per_second: f64,
    median_millis: f64,
    p95_millis: f64,
    recall: f64,
    recomputed: f64,
    batches: f64,
    device_millis: f64,
}

pub fn run(data: &Path) -> Result<()> {
    let wiki = Corpus::wiki(data)?.first(usize::MAX, QUERIES);
    let (table, truth) = (table_of(&[&wiki]), wiki.truth());
    for (fixed_micros, each_token) in DEVICES {
        println!("\nSIMULATED: {fixed_micros} µs a batch and {each_token} µs a token");
        let (rig, switches) = rig(&wiki, table.clone(), fixed_micros, each_token)?;
        let time = |clients: usize, queries: usize, request: &SearchRequest| -> Result<Timing> {
            let (next, start, rows) = (AtomicUsize::new(0), Instant::now(), Mutex::new(Vec::new()));
            switches.batches.store(0, SeqCst);
            switches.busy_micros.store(0, SeqCst);
            let client = || -> Result<()> {
                while let at = next.fetch_add(1, SeqCst)
                    && at < queries
                {
                    let query = &wiki.queries[at];
                    let request = SearchRequest {
                        query: query.text.to_string(),
                        k: Some(3),
                        ..request.clone()
                    };
                    let found = rig.engine.search(COLLECTION, &request, &Cancel::never())?;
                    let vectors = found.hits.iter().filter_map(|hit| table(&hit.text));
                    let recall = truth.recall(at, 3, vectors.map(|it| dot(&query.vector, &it)));
                    rows.lock().push((
                        found.stats.times.total,
                        recall,
                        found.stats.recomputed as f64,
                    ));
                }
                Ok(())
            };
            std::thread::scope(|scope| {
                let threads: Vec<_> = (0..clients).map(|_| scope.spawn(client)).collect();
                threads.into_iter().try_for_each(|it| {
                    it.join().unwrap_or_else(|_| anyhow::bail!("a client panicked"))
                })
            })?;
            let (mut rows, count) = (rows.into_inner(), queries as f64);
            rows.sort_by_key(|row| row.0);
            Ok(Timing {
                per_second: count / start.elapsed().as_secs_f64(),
                median_millis: rows[queries / 2].0.as_secs_f64() * 1000.0,
                p95_millis: rows[queries * 95 / 100].0.as_secs_f64() * 1000.0,
                recall: rows.iter().map(|row| row.1).sum::<f64>() / count,
                recomputed: rows.iter().map(|row| row.2).sum::<f64>() / count,
                batches: switches.batches.load(SeqCst) as f64 / count,
                device_millis: switches.busy_micros.load(SeqCst) as f64 / count / 1000.0,
            })
        };
        let row = |name: &str, it: &Timing| {
            let Timing {
                per_second,
                median_millis,
                p95_millis,
                recall,
                recomputed,
                batches,
                device_millis,
            } = it;
            println!(
                "| {name} | {per_second:.1} | {median_millis:.1} ms | {p95_millis:.1} ms | {batches:.2} | {device_millis:.1} ms | {recomputed:.1} | {recall:.3} |"
            );
        };
        heading(&[
            "Case",
            "Searches a second",
            "Median",
            "p95",
            "Batches a search",
            "Device time a search",
            "Recomputes",
            "Recall",
        ]);
        let two_level = |batch_size| SearchRequest {
            strategy: SearchStrategy::TwoLevel,
            batch_size,
            ..Default::default()
        };
        // Larger batches walk further at one ef, so each is timed at its own cheapest ef.
        for (name, batch_size) in [("a batch for each hop", Some(1)), ("merged across hops", None)]
        {
            switches.is_timed.store(false, SeqCst);
            let mut request = SearchRequest { ef: Some(100), ..two_level(batch_size) };
            while rig.measure(&wiki.queries[..WALKED], &truth, request.clone())?.recall < 0.9 {
                request.ef = request.ef.map(|ef| ef + ef / 6);
            }
            switches.is_timed.store(true, SeqCst);
            row(&format!("Two-level at recall 0.90, {name}"), &time(1, WALKED, &request)?);
        }
        let adaptive = SearchRequest::default();
        row("Default, 1 client", &time(1, QUERIES, &adaptive)?);
        row(
            "Default, 1 client, during bulk work",
            &during_bulk_work(&rig, &wiki, || time(1, QUERIES, &adaptive))?,
        );
        for (name, request) in
            [("Default", adaptive), ("Two-level, a batch for each hop", two_level(Some(1)))]
        {
            for (is_unmerged, how) in [(true, "a batch for each request"), (false, "merged")] {
                switches.is_unmerged.store(is_unmerged, SeqCst);
                let queries = if request.batch_size.is_some() { 2 * CLIENTS } else { QUERIES };
                row(
                    &format!("{name}, {CLIENTS} clients, {how}"),
                    &time(CLIENTS, queries, &request)?,
                );
            }
        }
    }
    Ok(())
}

fn during_bulk_work<T>(rig: &Rig, corpus: &Corpus, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (encoder, (cancel, guard)) = (rig.engine.models().encoder("table")?, Cancel::new());
    let mut caller = encoder.caller(Priority::Write)?;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let texts = || corpus.passages.iter().map(|it| Ok::<_, anyhow::Error>(&it.text));
            while caller.embed_passages(texts(), &cancel).is_ok() {}
        });
        let _stop = guard;
        // So that the first search does not count as a surprise.
        encoder.caller(Priority::Search)?.embed(&corpus.queries[0].text, Role::Query, &cancel)?;
        work()
    })
}

/// Gives every request a free slot for all its texts, so that nothing gathers, when merging is switched off.
struct Switched<D>(D, Arc<Switches>);

impl<D: Device> Device for Switched<D> {
    fn name(&self) -> String {
        "simulated".into()
    }

    fn slots(&self) -> usize {
        if self.1.is_unmerged.load(SeqCst) { 8 * CLIENTS } else { 1 }
    }

    fn offer(&self, model: &Arc<Model>) -> Offer {
        let whole =
            BatchShape { max_texts: BATCH_SIZE, max_tokens: 16_384, overhead_tokens: 16_384 };
        if self.1.is_unmerged.load(SeqCst) { Offer::Ready(whole) } else { self.0.offer(model) }
    }

    fn run(
        &self,
        model: &Model,
        inputs: &[Input],
        priority: Priority,
    ) -> Result<Vec<Vec<f32>>, RunError> {
        self.0.run(model, inputs, priority)
    }
}

fn rig(
    corpus: &Corpus,
    table: VectorOf,
    fixed_micros: u64,
    each_token: f64,
) -> Result<(Rig, Arc<Switches>)> {
    let switches = Arc::new(Switches::default());
    let fixed = Duration::from_micros(fixed_micros);
    let accelerator =
        Accelerator { fixed, each_token, switches: switches.clone(), hardware: Mutex::new(()) };
    let overhead_tokens = (fixed_micros as f64 / each_token) as usize;
    let shape = BatchShape { max_texts: BATCH_SIZE, max_tokens: 16_384, overhead_tokens };
    let vectors = table.clone();
    let run = move |_: &Model, inputs: &[Input]| {
        accelerator.run(inputs);
        look_up(&vectors, inputs)
    };
    let device = Switched(FnDevice { slots: 1, shape, run }, switches.clone());
    let dimension = corpus.passages[0].vector.len();
    let rig = Rig::on(device, table, dimension, Rig::settings(), CollectionConfig::default())?;
    rig.add(&corpus.passages)?;
    rig.compact()?;
    switches.is_timed.store(true, SeqCst);
    Ok((rig, switches))
}
