//! Backups, repairs, metrics, logs and draining.

use std::fs;
use std::process::Command;
use std::time::Duration;

use featherdex_api::{fields_from_json, v1};
use serde_json::{Value, json};
use tonic::Code;
use tonic::transport::Endpoint;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::server::*;

#[tokio::test]
async fn import_takes_an_export_back_unchanged() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    let metadata = json!({ "title": "kept apart", "id": 7, "text": null, "path": "x", "real": 7.0, "big": i64::MIN, "metadata": { "": [0.1, 5e-324] } });
    let metadata = fields_from_json(metadata.as_object().unwrap().clone()).unwrap();
    let texts =
        ["\u{feff} lead\r\nand\rtrail \n", "nul\0 \u{2028}\u{fffd} \"quoted\" \\", "=1+1", "我们"];
    let odd = texts.iter().zip(["007", " ", "../a\nb", "1e3"]);
    let odd =
        odd.map(|(text, id)| v1::Document { metadata: metadata.clone(), ..document(id, *text) });
    // Escapes make this row six times as long as its text.
    let large = document("large", "\u{1}".repeat(9 << 20) + "end");
    server.add(odd.chain(sentences(0..50)).chain([large]).collect()).await.unwrap();

    let file = folder.path().join("notes.jsonl");
    server.cli(&["export", NAME, "--output", utf8(&file)]);
    server.cli(&["import", "copy", utf8(&file)]);
    let exported = fs::read_to_string(&file).unwrap();
    assert!(exported.lines().count() == 55 && server.cli(&["export", "copy"]) == exported);
    assert!(!server.run(&["export", "missing", "--output", utf8(&file)]).status.success());
    assert!(fs::read_to_string(&file).unwrap() == exported);
}

#[tokio::test]
async fn a_snapshot_under_load_restores_on_another_server_without_embedding() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    let (file, mut client) = (folder.path().join("notes.tar"), server.client.clone());
    server.add(sentences(0..100)).await.unwrap();
    server.compact().await;
    let writer = tokio::spawn(async move {
        for first in (100..1000).step_by(10) {
            client
                .add(v1::AddRequest {
                    collection: NAME.into(),
                    documents: sentences(first..first + 10),
                })
                .await
                .unwrap();
            client.compact(v1::CompactRequest { collection: NAME.into() }).await.unwrap();
        }
    });
    while server.stats().await.documents < 130 {}
    server.cli(&["snapshot", NAME, utf8(&file)]);
    writer.abort();

    let other = Server::start().await;
    assert!(stderr(&other.run(&["restore", NAME, utf8(&file)])).contains("already exists"));
    other.cli(&["drop", NAME]);
    assert!(
        stderr(&other.run(&["restore", NAME, "Cargo.toml"]))
            .contains("not made by `featherdex snapshot`")
    );
    other.cli(&["restore", NAME, utf8(&file)]);
    let count = other.stats().await.documents as usize;
    assert!(count >= 130 && count.is_multiple_of(10) && other.status().await.workers[0].texts == 0);
    assert_eq!(other.get(&(0..1000).collect::<Vec<_>>()).await, sentences(0..count));
    assert_eq!(other.search(&sentence(121), 1).await[0].id, "121");
}

#[tokio::test]
async fn one_damaged_collection_is_named_and_repaired_while_the_others_serve() {
    let server = Server::start().await;
    server.add(sentences(0..60)).await.unwrap();
    server.compact().await;
    let folder = tempfile::tempdir().unwrap();
    let saved = folder.path().join("saved");
    server.cli(&["snapshot", NAME, utf8(&saved)]);
    ["sound", "hopeless"].iter().for_each(|name| _ = server.cli(&["restore", name, utf8(&saved)]));
    let data = server.kill();
    for (name, kind) in [(NAME, "index-"), ("hopeless", "manifest-")] {
        let files = fs::read_dir(data.path().join("collections").join(name)).unwrap();
        let path = files
            .map(|entry| entry.unwrap().path())
            .find(|path| utf8(path).contains(kind))
            .unwrap();
        fs::OpenOptions::new().write(true).open(path).unwrap().set_len(30).unwrap();
    }

    let server = Server::start_in(data, |_| {}).await;
    assert!(
        server.cli(&["search", "sound", "otter"]).contains("otter")
            && server.cli(&["verify", "sound"]).contains("60 documents")
    );
    assert_eq!(server.send(query("otter", 1)).await.unwrap_err().code(), Code::DataLoss);
    for (name, kind) in [(NAME, "index-"), ("hopeless", "manifest-")] {
        let verified = server.run(&["verify", name]);
        assert!(
            !verified.status.success()
                && String::from_utf8(verified.stdout).unwrap().contains(kind)
        );
    }
    assert!(stderr(&server.run(&["repair", "hopeless"])).contains("restore a snapshot"));
    server.cli(&["drop", "hopeless"]);
    assert!(server.cli(&["repair", NAME]).contains("all of its 60 documents"));
    server.cli(&["verify", NAME]);
    assert_eq!(server.search(&sentence(7), 1).await[0].id, "7");
}

#[tokio::test]
async fn metrics_and_json_logs_account_for_each_call() {
    let logging =
        |command: &mut Command| _ = command.args(["--log-format", "json", "--log-queries"]);
    let server = Server::start_in(Server::start().await.kill(), logging).await;
    server.add(sentences(0..50)).await.unwrap();
    let stats = server.compact().await;
    let first = server.send(query("otter", 3)).await.unwrap().stats.unwrap();
    let mut again = tonic::Request::new(query("otter", 3));
    again.metadata_mut().insert("x-request-id", "mine-1".parse().unwrap());
    let again = server.client.clone().search(again).await.unwrap();
    assert_eq!(again.metadata().get("x-request-id").unwrap(), "mine-1");
    let refused = server.send(query("", 3)).await.unwrap_err();
    let refused_id = refused.metadata().get("x-request-id").unwrap().to_str().unwrap();
    while !server.process.log().contains(refused_id) {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }

    let lines: Vec<Value> =
        server.process.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let said = |id: &str, field: &str, value: &str| {
        lines.iter().any(|line| line["span"]["request_id"] == id && line[field] == value)
    };
    assert!(
        said("mine-1", "code", "ok")
            && said("mine-1", "query", "\"otter\"")
            && said(refused_id, "code", "invalid_argument")
    );
    let metrics = http_get(&format!("{}/metrics", server.url), None).1;
    for (series, value) in [
        (r#"calls_total{method="Search",code="ok"}"#, 2),
        (r#"calls_total{method="Search",code="invalid_argument"}"#, 1),
        (r#"call_seconds_count{method="Add"}"#, 1),
        (r#"search_stage_seconds_count{stage="recompute"}"#, 2),
        ("search_recomputes_sum", first.recomputed.into()),
        ("search_cache_hits_total", again.get_ref().stats.unwrap().cache_hits.into()),
        (r#"batch_size_sum{worker="cpu"}"#, 52 + u64::from(first.recomputed)),
        (r#"queue_depth{kind="search"}"#, 0),
        (r#"collection_bytes{collection="notes",part="index"}"#, stats.index_bytes),
        (r#"compactions_total{outcome="done"}"#, 1),
    ] {
        let found =
            metrics.lines().find_map(|line| line.strip_prefix(&format!("featherdex_{series} ")));
        assert_eq!(
            found.map(|it| it.parse::<f64>().unwrap()),
            Some(value as f64),
            "{series} in {metrics}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_draining_server_is_alive_and_answers_but_is_not_ready() {
    let draining = |command: &mut Command| {
        _ = command.args(["--drain-seconds", "3", "--shutdown-seconds", "600"])
    };
    let mut server = Server::start_in(Server::start().await.kill(), draining).await;
    let probes = || {
        ["healthz", "readyz", "nothing"]
            .map(|path| http_get(&format!("{}/{path}", server.url), None).0)
    };
    let mut health = HealthClient::new(
        Endpoint::from_shared(server.url.clone()).unwrap().connect().await.unwrap(),
    );
    let mut watch = health.watch(HealthCheckRequest::default()).await.unwrap().into_inner();
    assert_eq!(
        (watch.message().await.unwrap().unwrap().status(), probes()),
        (ServingStatus::Serving, [200, 200, 404])
    );

    server.process.signal("TERM");
    assert_eq!(
        (watch.message().await.unwrap().unwrap().status(), probes()),
        (ServingStatus::NotServing, [200, 503, 404])
    );
    let liveness = health.check(HealthCheckRequest { service: "liveness".into() }).await.unwrap();
    assert_eq!(liveness.get_ref().status(), ServingStatus::Serving);
    assert!(server.search("otter", 1).await.is_empty());
    // The open watch must not hold it for shutdown_seconds.
    assert!(
        tokio::time::timeout(Duration::from_secs(120), server.process.exit_status())
            .await
            .unwrap()
            .success()
    );
}

/// The server gets a small volume in a mount namespace of its own.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn on_a_real_full_volume_writes_fail_cleanly_and_resume() {
    use std::io::Write;

    use crate::process::Process;

    let mount_point = tempfile::tempdir().unwrap();
    let in_namespace = |script: &str| {
        let mut command = Command::new("unshare");
        command.args(["-Urm", "sh", "-c", script, utf8(mount_point.path())]);
        command
    };
    let mount = "mount -t tmpfs -o size=2m tmpfs \"$0\"";
    if !in_namespace(mount).status().is_ok_and(|status| status.success()) {
        return eprintln!("SKIPPED: this system allows no user namespaces");
    }
    // The volume lives as long as this does, and others reach it through /proc.
    let keeper = Process::start(&mut in_namespace(&format!(
        "{mount} && echo listening on - >&2 && exec sleep 600"
    )));
    let volume = std::path::PathBuf::from(format!(
        "/proc/{}/root{}",
        keeper.pid(),
        utf8(mount_point.path())
    ));
    let data = volume.join("data");
    let start = async || {
        let process = Process::start(featherdex().args([
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--data-dir",
            utf8(&data),
        ]));
        Server::around(process, std::sync::Arc::new(tempfile::tempdir().unwrap())).await
    };
    let mut server = start().await;
    server.create(NAME, Default::default()).await.unwrap();
    let mut padding = fs::File::create(volume.join("padding")).unwrap();
    padding.write_all(&vec![0; 1800 << 10]).unwrap();
    let mut count = 0;
    let refused = loop {
        match server.add(sentences(count..count + 10)).await {
            Ok(_) => count += 10,
            Err(status) => break status,
        }
    };
    assert!(
        count > 0
            && refused.code() == Code::ResourceExhausted
            && refused.message().contains("no space left"),
        "{refused}"
    );
    while padding.write_all(&[0; 512]).is_ok() {}
    for _ in 0..2 {
        assert_eq!(server.delete(&[0], None).await.unwrap_err().code(), Code::ResourceExhausted);
        assert!(stderr(&server.run(&["compact", NAME])).contains("no space left"));
        assert_eq!(server.search("otter", 1000).await.len(), count);
        drop(server);
        server = start().await;
    }
    server.add(sentences(count..count + 1)).await.unwrap_err();

    padding.set_len(0).unwrap();
    server.add(sentences(count..count + 1)).await.unwrap();
    assert_eq!(server.compact().await.documents, count as u64 + 1);
    assert!(
        server.info().await.warnings.is_empty()
            && server.cli(&["verify", NAME]).contains("is sound")
    );
}
