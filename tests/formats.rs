//! What each released format stored keeps opening. A fixture is never written again.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use featherdex_api::v1;

use crate::server::*;

const RELEASED: [&str; 1] = ["format-1"];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures").join(name)
}

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-R").arg(from).arg(to).status().unwrap().success());
}

async fn start_on(store: Option<&Path>, data: tempfile::TempDir) -> Server {
    let url = store.map(|store| format!("--store=file://{}", store.display()));
    Server::start_in(Arc::new(data), |command| _ = command.args(url)).await
}

async fn check(server: &Server, fixture: &Path) {
    let exported = std::fs::read_to_string(fixture.join("notes.jsonl")).unwrap();
    assert_eq!(server.cli(&["export", NAME]), exported);
    server.cli(&["verify", NAME]);
    assert_eq!(server.info().await.warnings, [""; 0]);
    for line in exported.lines().step_by(23) {
        let document: serde_json::Value = serde_json::from_str(line).unwrap();
        let text = document["text"].as_str().unwrap();
        let text = &text[..text.floor_char_boundary(300)];
        let by = |strategy: v1::SearchStrategy| v1::SearchRequest {
            strategy: strategy.into(),
            ..query(text, 5)
        };
        let by_words = v1::SearchRequest { mode: v1::SearchMode::Keyword.into(), ..query(text, 5) };
        // The codes alone, the graph and the keyword file each have to lead to it.
        for request in
            [by(v1::SearchStrategy::CodesOnly), by(v1::SearchStrategy::TwoLevel), by_words]
        {
            let hits = server.send(request.clone()).await.unwrap().hits;
            assert!(hits.iter().any(|hit| hit.id == document["id"]), "{request:?}");
        }
    }
    server.add(vec![document("new", "Written by this release.")]).await.unwrap();
    assert_eq!(server.compact().await.documents as usize, exported.lines().count() + 1);
}

#[tokio::test]
async fn every_released_format_opens_whole() {
    for fixture in RELEASED.map(fixture) {
        let [data, store] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        copy(&fixture.join("folder/collections"), data.path());
        let server = start_on(None, data).await;
        check(&server, &fixture).await;
        // It is large enough to have a dictionary.
        assert_eq!(server.cli(&["get", "long", "7"]), long_text(7));
        server.cli(&["verify", "long"]);
        server.cli(&["drop", NAME]);
        server.cli(&["restore", NAME, utf8(&fixture.join("notes.tar"))]);
        assert_eq!(
            server.cli(&["export", NAME]),
            std::fs::read_to_string(fixture.join("notes.jsonl")).unwrap()
        );

        copy(&fixture.join("store/."), store.path());
        check(&start_on(Some(store.path()), tempfile::tempdir().unwrap()).await, &fixture).await;
    }
}

fn long_text(number: usize) -> String {
    (0..1500).map(|line| format!("Page {number}, line {}.\n", line % 50)).collect()
}

/// Segments with deletions, updated metadata, keywords and hubs, and every kind of write in the log.
#[tokio::test]
#[ignore = "writes tests/fixtures/new, to be renamed when a format is released"]
async fn write_a_fixture() {
    let (out, server) = (fixture("new"), start_on(None, tempfile::tempdir().unwrap()).await);
    server.cli(&["create", NAME, "--keyword-index", "--hub-cache-bytes", "4KB"]);
    let story: String = (500..540).map(|number| sentence(number) + " ").collect();
    let others = [document("story", story), document("搜索", "我们用Rust编写搜索引擎")];
    server.add([sentences(0..150), others.into()].concat()).await.unwrap();
    server.compact().await;
    server.cli(&["delete", NAME, "3", "4"]);
    server.cli(&[
        "update",
        NAME,
        "5",
        "--set",
        r#"deep={"list":[7,7.0,null,9223372036854775807]}"#,
    ]);
    // Unlike Compact, this leaves the deletions as marks.
    server.cli(&["configure", NAME, "--keyword-index", "true"]);
    server.add(sentences(149..152)).await.unwrap();
    server.cli(&["delete", NAME, "6"]);
    server.cli(&["update", NAME, "7", "--set", "year=2024"]);

    server.cli(&["create", "long", "--long-text", "truncate", "--index-budget", "0.01"]);
    let documents = (0..45).map(|number| document(number, long_text(number))).collect();
    server
        .client
        .clone()
        .add(v1::AddRequest { collection: "long".into(), documents })
        .await
        .unwrap();
    server.cli(&["compact", "long"]);

    std::fs::create_dir_all(out.join("folder")).unwrap();
    server.cli(&["export", NAME, "-o", utf8(&out.join("notes.jsonl"))]);
    server.cli(&["snapshot", NAME, utf8(&out.join("notes.tar"))]);
    copy(&server.data.path().join("collections"), &out.join("folder"));
    let store = format!("file://{}", out.canonicalize().unwrap().join("store").display());
    let data = server.kill();
    let copied = featherdex()
        .args(["copy", NAME, "--from", utf8(data.path()), "--to", &store])
        .output()
        .unwrap();
    assert!(copied.status.success(), "{}", stderr(&copied));
}
