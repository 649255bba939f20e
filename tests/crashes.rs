//! Torn logs, restarts, and stopping politely.

use std::fs;
use std::path::PathBuf;

use featherdex_api::v1;

use crate::server::*;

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
