//! The main job on SciFact, with the real encoder. It needs FEATHERDEX_DATA, and passes idly without it.

use std::collections::HashSet;
use std::path::Path;

use crate::server::*;

/// The client has to answer the server's pings while this thread waits for the import.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn scifact_is_imported_searched_partly_deleted_and_searched_after_a_restart() {
    let Some(data) = std::env::var_os("FEATHERDEX_DATA") else {
        return eprintln!("skipped: FEATHERDEX_DATA is not set");
    };
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(data).join("scifact");
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let queries: Vec<serde_json::Value> =
        read("queries.jsonl").lines().map(|line| line.parse().unwrap()).collect();
    let labels = read("qrels.tsv");
    let labels: HashSet<(&str, &str)> =
        labels.lines().filter_map(|line| line.rsplit_once('\t')?.0.split_once('\t')).collect();

    let server = Server::start_in(tempfile::tempdir().unwrap().into(), |_| {}).await;
    server.cli(&["create", NAME, "--long-text", "truncate"]);
    server.cli(&["import", NAME, utf8(&folder.join("corpus.jsonl"))]);
    let top_three = async |server: &Server| {
        let (mut ids, mut needed) = (Vec::new(), 0);
        for text in queries.iter().map(|it| it["text"].as_str().unwrap()) {
            let reply = server.send(query(text, 3)).await.unwrap();
            needed += reply.stats.map_or(0, |stats| stats.recomputed + stats.cache_hits);
            ids.push(reply.hits.into_iter().map(|hit| hit.id).collect::<Vec<_>>());
        }
        (ids, f64::from(needed) / queries.len() as f64)
    };
    // While everything is still buffered, search is exact.
    assert_eq!(server.stats().await.buffered_passages, 5183);
    let (exact, _) = top_three(&server).await;
    let is_labelled = |(hits, query): &(&Vec<String>, &serde_json::Value)| {
        hits.iter().any(|id| labels.contains(&(query["_id"].as_str().unwrap(), id)))
    };
    assert!(exact.iter().zip(&queries).filter(is_labelled).count() >= 190);

    let stats = server.compact().await;
    assert!(
        stats.index_bytes * 100 <= stats.raw_text_bytes * 5
            && stats.disk_bytes * 100 <= stats.raw_text_bytes * 38
    );
    let kept = |found: &[Vec<String>], wanted: &dyn Fn(&String) -> bool| {
        let pairs = exact.iter().zip(found).flat_map(|(exact, found)| {
            exact.iter().filter(|id| wanted(id)).map(|id| found.contains(id))
        });
        let pairs: Vec<bool> = pairs.collect();
        pairs.iter().filter(|&&is_found| is_found).count() as f64 / pairs.len() as f64
    };
    let (found, needed) = top_three(&server).await;
    assert!(kept(&found, &|_| true) >= 0.935 && needed <= 15.0, "{needed}");

    let deleted: HashSet<&String> = exact.iter().map(|hits| &hits[0]).collect();
    server.delete(&Vec::from_iter(&deleted), None).await.unwrap();
    let server = server.crash_and_restart().await;
    let (found, _) = top_three(&server).await;
    assert!(
        found.iter().all(|hits| hits.len() == 3 && !hits.iter().any(|id| deleted.contains(id)))
    );
    assert!(kept(&found, &|id| !deleted.contains(id)) >= 0.935);
    assert_eq!(server.stats().await.documents as usize, 5183 - deleted.len());
}
