//! Devices, batches, overload and remote workers.

use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use featherdex_api::v1;
use tonic::Code;

use crate::process::Process;
use crate::server::*;

/// What docs/workers.md promises for one set of weights on one kind of machine.
const TOLERANCE: f32 = 1e-5;

fn worker(address: &str, flags: &[&str]) -> Process {
    let mut command = featherdex();
    command.args(["worker", "--listen", address, "--cpu-workers", "1"]).args(flags);
    Process::start(&mut command)
}

/// It could load no runtime if it tried.
async fn served_by(workers: &[&Process], flags: &[&str]) -> Server {
    let adjust = |command: &mut Command| {
        command.env("ORT_DYLIB_PATH", "/no/such/library").args(flags);
        workers.iter().for_each(|worker| _ = command.args(["--worker", &worker.url]));
    };
    let server = Server::start_in(Arc::new(tempfile::tempdir().unwrap()), adjust).await;
    server.create(NAME, v1::CollectionConfig::default()).await.unwrap();
    server
}

fn everything(text: &str) -> v1::SearchRequest {
    let strategy = v1::SearchStrategy::Exhaustive.into();
    v1::SearchRequest { strategy, skip_cache: true, ..query(text, 1000) }
}

async fn scores(mut client: featherdex_api::Client, text: &str) -> Vec<f32> {
    let mut hits = client.search(everything(text)).await.unwrap().into_inner().hits;
    hits.sort_by(|a, b| a.id.cmp(&b.id));
    hits.iter().map(|hit| hit.score).collect()
}

fn largest_difference(left: &[f32], right: &[f32]) -> f32 {
    assert!(left.len() == right.len() && !left.is_empty());
    left.iter().zip(right).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max)
}

#[tokio::test]
async fn scores_are_the_same_alone_in_batches_and_under_load() {
    let flags = |flags: &'static [&str]| move |command: &mut Command| _ = command.args(flags);
    let server = Server::start().await;
    let mixed = (0..40)
        .map(|n| document(n, (0..1 + n % 7).map(|it| sentence(n + it * 111)).collect::<String>()));
    server.add(mixed.collect()).await.unwrap();
    server.compact().await;
    let with_int8 = scores(server.client.clone(), "a thief").await;
    let server =
        Server::start_in(server.kill(), flags(&["--weights", "float", "--batch-size", "1"])).await;
    let alone = scores(server.client.clone(), "a thief").await;
    assert!((1e-4..0.05).contains(&largest_difference(&with_int8, &alone)));

    // A budget below one text's length must not stall it.
    let server =
        Server::start_in(server.kill(), flags(&["--batch-size", "8", "--batch-tokens", "1"])).await;
    assert!(
        largest_difference(&scores(server.client.clone(), "a thief").await, &alone) <= TOLERANCE
    );

    let server = Server::start_in(server.kill(), flags(&["--batch-size", "8"])).await;
    let searches: Vec<_> =
        (0..8).map(|_| tokio::spawn(scores(server.client.clone(), "a thief"))).collect();
    for search in searches {
        assert!(largest_difference(&search.await.unwrap(), &alone) <= TOLERANCE);
    }
    let status = server.status().await;
    assert!(status.workers[0].texts > 2 * status.workers[0].batches, "{status:?}");
    assert!(status.queue.unwrap().shared_texts > 0 && status.models[0].weights == "float");
}

#[tokio::test]
async fn overload_is_refused_while_other_calls_go_on() {
    let worker = worker("127.0.0.1:0", &[]);
    let server = served_by(&[&worker], &["--queue-limit", "2"]).await;
    server.add(sentences(0..3)).await.unwrap();
    worker.signal("STOP");
    let search = |number| {
        let mut client = server.client.clone();
        tokio::spawn(async move { client.search(query(&sentence(number), 1)).await })
    };
    let searches: Vec<_> = (0..6).map(search).collect();
    while server.status().await.queue.unwrap().refused_calls < 4 {}
    assert_eq!(server.get(&[0]).await.len(), 1);
    worker.signal("CONT");
    let mut refusals = Vec::new();
    for search in searches {
        refusals.extend(search.await.unwrap().err());
    }
    assert_eq!(refusals.len(), 4);
    assert!(refusals.iter().all(
        |it| it.code() == Code::ResourceExhausted && it.message().contains("queue_limit of 2")
    ));
}

#[tokio::test]
async fn a_worker_that_dies_or_hangs_mid_search_costs_a_retry_and_is_used_again() {
    let (first, second) = (worker("127.0.0.1:0", &[]), worker("127.0.0.1:0", &[]));
    let server = served_by(&[&first, &second], &[]).await;
    server.add(sentences(0..300)).await.unwrap();
    server.compact().await;
    let expected = scores(server.client.clone(), "a thief").await;
    let address = first.address().to_owned();
    let status_of_first = async || {
        let workers = server.status().await.workers;
        workers.into_iter().find(|worker| worker.name == address).unwrap()
    };
    let search_while = async |mishap: &dyn Fn()| {
        let before = status_of_first().await.texts;
        let search = tokio::spawn(scores(server.client.clone(), "a thief"));
        while status_of_first().await.texts < before + 5 {
            assert!(!search.is_finished(), "the worker was not used");
        }
        mishap();
        assert_eq!(search.await.unwrap(), expected);
    };

    search_while(&|| first.signal("KILL")).await;
    drop(first);
    assert!(status_of_first().await.failed_batches > 0);

    let _returned = worker(&address, &[]);
    while status_of_first().await.slots == 0 {
        server.search("otter", 1).await;
    }
    search_while(&|| second.signal("STOP")).await;
}

#[tokio::test]
async fn with_every_worker_away_a_search_waits_and_then_says_so() {
    let only = worker("127.0.0.1:0", &[]);
    let address = only.address().to_owned();
    let patient = served_by(&[&only], &["--worker-wait-seconds", "120"]).await;
    let by_name = address.replace("127.0.0.1", "localhost");
    let hasty = served_by(&[], &["--worker", &by_name, "--worker-wait-seconds", "1"]).await;
    for server in [&patient, &hasty] {
        server.add(sentences(0..3)).await.unwrap();
    }
    drop(only);
    let waiting = tokio::spawn(scores(patient.client.clone(), "otter"));
    let refused = hasty.send(query("otter", 1)).await.unwrap_err();
    assert!(
        refused.code() == Code::Unavailable && refused.message().contains(&address),
        "{refused}"
    );
    assert!(stderr(&hasty.run(&["search", NAME, "otter"])).starts_with("error: no worker"));
    assert_eq!(hasty.get(&[0]).await.len(), 1);

    let _returned = worker(&address, &[]);
    let scores = tokio::time::timeout(Duration::from_secs(60), waiting).await;
    assert_eq!(scores.unwrap().unwrap().len(), 3);
}

#[tokio::test]
async fn a_worker_with_another_model_or_other_weights_is_not_used() {
    let folder = crate::models::model_folder().await;
    let impostor = format!("Xenova/all-MiniLM-L6-v2={}", utf8(folder.path()));
    for (worker_flags, flags, cause) in [
        (&["--model", &impostor][..], &[][..], "fingerprint"),
        (&[], &["--weights", "float"], "int8 weights"),
    ] {
        let worker = worker("127.0.0.1:0", worker_flags);
        let server = served_by(&[&worker], flags).await;
        let refused = server.add(sentences(0..1)).await.unwrap_err();
        assert!(
            refused.code() == Code::FailedPrecondition && refused.message().contains(cause),
            "{refused}"
        );
    }
}

#[test]
fn doctor_measures_each_device_and_worker_and_fails_on_a_problem() {
    let worker = worker("127.0.0.1:0", &[]);
    let doctor = |flags: &[&str]| {
        let output = featherdex().arg("doctor").args(flags).output().unwrap();
        (output.status.success(), String::from_utf8(output.stdout).unwrap())
    };
    let (is_well, report) = doctor(&["--device", "cpu", "--worker", &worker.url]);
    assert!(
        is_well && report.contains("ONNX Runtime at") && report.contains("384 dimensions"),
        "{report}"
    );
    assert_eq!(report.matches("on the CPU: cosine 0.9").count(), 2, "{report}");
    assert_eq!(report.matches("words a second").count(), 2, "{report}");
    let (is_well, report) = doctor(&["--device", "cuda:99"]);
    assert!(!is_well && report.contains("cannot use the device cuda:99"), "{report}");
}
