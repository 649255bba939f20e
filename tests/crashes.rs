//! `kill -9`, torn logs, and stopping politely.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use featherdex_api::v1;

use crate::server::*;

#[tokio::test]
async fn every_acknowledged_write_survives_kill_9_under_load() {
    // A tiny buffer keeps builds and commits under way when the kill comes.
    let busy = |command: &mut std::process::Command| _ = command.args(["--buffer-passages", "10"]);
    let mut server = Server::start_in(Server::start().await.kill(), busy).await;
    let mut acknowledged = Vec::new();
    for round in 0..5 {
        let (mut client, (acknowledge, mut acknowledgements)) =
            (server.client.clone(), tokio::sync::mpsc::unbounded_channel());
        tokio::spawn(async move {
            for first in (round * 100_000..round * 100_000 + 3000).step_by(3) {
                let request = v1::AddRequest {
                    collection: NAME.into(),
                    documents: sentences(first..first + 3),
                };
                let Ok(reply) = client.add(request).await else { return };
                acknowledge.send(reply.into_inner().ids).unwrap();
            }
        });
        acknowledged.extend(acknowledgements.recv().await.unwrap());
        let deleted = acknowledged.remove(0);
        assert_eq!(server.delete(&[&deleted], None).await.unwrap(), 1);
        tokio::time::sleep(Duration::from_millis(round as u64 * 130)).await;
        let data = server.kill();
        while let Some(ids) = acknowledgements.recv().await {
            acknowledged.extend(ids);
        }

        server = Server::start_in(data, busy).await;
        let stored = server.get(&acknowledged).await;
        assert_eq!(stored.len(), acknowledged.len());
        assert!(stored.iter().all(|it| it.text == sentence(it.id.parse().unwrap())));
        assert!(server.get(&[deleted]).await.is_empty());
        // An Add that was cut off is whole or absent.
        assert_eq!((server.stats().await.documents + round as u64 + 1) % 3, 0);
        assert!(server.search(&stored[0].text, 1).await[0].score > 0.9999);
    }
}

#[tokio::test]
async fn a_torn_tail_is_cut_and_reported_and_zeros_lose_nothing() {
    let mut server = Server::start().await;
    for (change, documents, warning) in [(100, 2, "nothing was lost"), (-100, 3, "torn log tail")] {
        for _ in 0..2 {
            server.add(vec![document("", "An otter.")]).await.unwrap();
        }
        let data = server.kill();
        let files = fs::read_dir(data.path().join("collections").join(NAME))
            .unwrap()
            .map(|entry| entry.unwrap().path());
        let last: PathBuf = files.filter(|path| utf8(path).contains("log-")).max().unwrap();
        let file = fs::OpenOptions::new().write(true).open(last).unwrap();
        file.set_len(file.metadata().unwrap().len().strict_add_signed(change)).unwrap();

        server = Server::start_in(data, |_| {}).await;
        assert_eq!(server.search("otter", 10).await.len(), documents);
        assert!(server.cli(&["info", NAME]).contains(warning));
    }
}

#[tokio::test]
async fn sigterm_lets_a_call_under_way_finish() {
    let mut server = Server::start().await;
    let mut client = server.client.clone();
    let add = tokio::spawn(async move {
        client.add(v1::AddRequest { collection: NAME.into(), documents: sentences(0..400) }).await
    });
    while server.stats().await.write_embeddings == 0 {}
    server.process.signal("TERM");
    assert_eq!(add.await.unwrap().unwrap().into_inner().ids.len(), 400);
    assert!(server.process.exit_status().await.success());
    assert_eq!(server.crash_and_restart().await.stats().await.documents, 400);
}

#[tokio::test]
async fn first_requests_to_many_collections_at_once_agree_with_serial_ones() {
    let mut server = Server::start().await;
    let request = |number: usize| v1::SearchRequest {
        collection: format!("c{number}"),
        ..query("a thief", 3)
    };
    let mut expected = Vec::new();
    for number in 0..8 {
        let collection = request(number).collection;
        server.create(&collection, Default::default()).await.unwrap();
        let documents = sentences(number * 10..number * 10 + 10);
        server
            .client
            .add(v1::AddRequest { collection: collection.clone(), documents })
            .await
            .unwrap();
        server.client.compact(v1::CompactRequest { collection }).await.unwrap();
        expected.push(server.send(request(number)).await.unwrap().hits);
    }
    for _ in 0..20 {
        server = server.crash_and_restart().await;
        let start = |number| {
            let (mut client, request) = (server.client.clone(), request(number));
            tokio::spawn(async move { client.search(request).await })
        };
        for (search, expected) in (0..8).map(start).collect::<Vec<_>>().into_iter().zip(&expected) {
            assert_eq!(&search.await.unwrap().unwrap().into_inner().hits, expected);
        }
    }
}
