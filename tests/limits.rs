//! Every limit by its name, and replies that are too large for a default client.

use std::process::Command;
use std::time::Duration;

use featherdex_api::v1::search_service_client::SearchServiceClient;
use featherdex_api::{fields_from_json, v1};
use serde_json::json;
use tonic::{Code, Status};

use crate::server::*;

async fn limited(flags: &str) -> Server {
    Server::start_in(Server::start().await.kill(), |command: &mut Command| {
        _ = command.args(flags.split(' '))
    })
    .await
}

fn assert_names<T: std::fmt::Debug>(result: Result<T, Status>, code: Code, limit: &str) {
    let status = result.unwrap_err();
    assert!(status.code() == code && status.message().contains(limit), "wanted {limit}: {status}");
}

#[tokio::test]
async fn each_limit_can_be_set_and_is_refused_with_its_name_and_value() {
    let server = limited(
        "--max-request-bytes 10000 --max-reply-bytes 150 --max-document-bytes 100 --max-query-bytes 20 \
         --max-metadata-bytes 30 --max-metadata-depth 2 --max-id-bytes 4 --max-name-bytes 3 \
         --max-documents-per-call 5 --max-k 7 --max-filter-bytes 12",
    )
    .await;
    let with = |metadata: serde_json::Value| v1::Document {
        metadata: fields_from_json(metadata.as_object().unwrap().clone()).unwrap(),
        ..document("a", "text")
    };
    let bottomless = (0..60).fold(json!(1), |inner, _| json!([inner]));
    for (documents, limit) in [
        (vec![document("a", "x".repeat(101))], "max_document_bytes limit of 100"),
        (vec![document("abcde", "text")], "max_id_bytes limit of 4"),
        (vec![with(json!({ "a": "x".repeat(30) }))], "max_metadata_bytes limit of 30"),
        (vec![with(json!({ "a": [[1]] }))], "max_metadata_depth limit of 2"),
        (vec![with(json!({ "a": bottomless }))], "max_metadata_depth limit of 2"),
        (sentences(0..6), "max_documents_per_call limit of 5"),
        (
            vec![v1::Document { text: "a\u{c}".repeat(6), ..with(json!({ "layout": "pages" })) }],
            "6 documents, pages and sections, over the max_documents_per_call limit of 5",
        ),
    ] {
        assert_names(server.add(documents).await, Code::InvalidArgument, limit);
    }
    assert_names(
        server.add(sentences(0..900)).await,
        Code::OutOfRange,
        "max_request_bytes limit of 10000",
    );
    assert_names(
        server.send(query(&"x".repeat(21), 1)).await,
        Code::InvalidArgument,
        "max_query_bytes limit of 20",
    );
    assert_names(server.send(query("x", 8)).await, Code::InvalidArgument, "max_k limit of 7");
    assert_names(
        server.create("four", Default::default()).await,
        Code::InvalidArgument,
        "max_name_bytes limit of 3",
    );

    let filter = Some(v1::Filter { expression: "year > 100000".into(), ..Default::default() });
    assert_names(
        server.delete(&[""; 0], filter).await,
        Code::InvalidArgument,
        "max_filter_bytes limit of 12",
    );

    // At the limits all is well, and the collection with the longer name still works.
    server
        .add(vec![
            document("abcd", "x".repeat(100)),
            document("b", "y".repeat(100)),
            with(json!({ "a": [1] })),
        ])
        .await
        .unwrap();
    assert_names(
        server.send(query("x", 7)).await,
        Code::ResourceExhausted,
        "max_reply_bytes limit of 150",
    );
    assert_eq!(server.stats().await.documents, 3);
}

#[tokio::test]
async fn what_would_be_far_larger_in_memory_or_unreadable_later_is_refused_and_endless_words_are_not()
 {
    let server = limited("--max-request-bytes 17MiB").await;
    let tiny = v1::Document {
        metadata: [(String::new(), v1::Value::default())].into(),
        ..Default::default()
    };
    assert_names(server.add(vec![tiny; 300_000]).await, Code::InvalidArgument, "in memory");
    let reserved = json!({ "a": { "$serde_json::private::RawValue": "1" } });
    let metadata = fields_from_json(reserved.as_object().unwrap().clone()).unwrap();
    assert_names(
        server.add(vec![v1::Document { metadata, ..document("a", "text") }]).await,
        Code::InvalidArgument,
        "reserved",
    );

    let endless = document("endless", "x".repeat(16 << 20));
    server.add(vec![endless.clone()]).await.unwrap();
    assert!(server.compact().await.passages < 2000 && server.get(&["endless"]).await == [endless]);
}

#[tokio::test]
async fn calls_and_connections_over_their_limits_are_told_so() {
    let server = limited("--max-concurrent-requests 1 --max-connections 2").await;
    // A restore that is never fed holds the one place.
    let ((feed, pieces), mut client) =
        (tokio::sync::mpsc::channel::<v1::RestoreRequest>(1), server.client.clone());
    let holder = tokio::spawn(async move {
        client.restore(tokio_stream::wrappers::ReceiverStream::new(pieces)).await
    });
    while !http_get(&format!("{}/metrics", server.url), None).1.contains("calls_under_way 1") {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    assert_names(
        server.send(query("otter", 1)).await,
        Code::ResourceExhausted,
        "max_concurrent_requests limit of 1",
    );
    drop(feed);
    holder.await.unwrap().unwrap_err();

    let mut second = featherdex_api::connect(&server.url).await.unwrap();
    while second.search(query("otter", 1)).await.is_err() {
        second = featherdex_api::connect(&server.url).await.unwrap();
    }
    let mut third = featherdex_api::connect(&server.url).await.unwrap();
    assert_names(
        third.search(query("otter", 1)).await,
        Code::ResourceExhausted,
        "max_connections limit of 2",
    );
}

#[tokio::test]
async fn a_default_client_reads_everything_through_streams_and_pages() {
    let server = Server::start().await;
    server.cli(&["drop", NAME]);
    server.cli(&["create", NAME, "--long-text", "truncate"]);
    // All start alike, so that they cost one embedding between them.
    let text = |bytes: usize| "é".repeat(8200) + &"x".repeat(bytes - 16_400);
    let mut documents: Vec<_> =
        (0..600).map(|number| document(format!("{number:03}"), text(17_000))).collect();
    documents[300] = v1::Document {
        metadata: fields_from_json(json!({ "large": true }).as_object().unwrap().clone()).unwrap(),
        ..document("300", "é".repeat(8 << 20))
    };
    server.add(documents.clone()).await.unwrap();
    server.compact().await;
    let mut client = SearchServiceClient::connect(server.url.clone()).await.unwrap();
    let ids: Vec<String> = documents.iter().map(|it| it.id.clone()).collect();
    let whole = v1::GetRequest { collection: NAME.into(), ids: ids.clone() };
    assert_eq!(client.get(whole.clone()).await.unwrap_err().code(), Code::OutOfRange);
    assert!(
        server
            .client
            .clone()
            .get(whole)
            .await
            .unwrap()
            .metadata()
            .contains_key("featherdex-advice")
    );

    let mut stream = client
        .get_stream(v1::GetStreamRequest { collection: NAME.into(), ids })
        .await
        .unwrap()
        .into_inner();
    let (mut read, mut is_open) = (Vec::<v1::Document>::new(), false);
    while let Some(v1::GetStreamResponse { document: Some(piece), continues }) =
        stream.message().await.unwrap()
    {
        match std::mem::replace(&mut is_open, continues) {
            true => read.last_mut().unwrap().text += &piece.text,
            false => read.push(piece),
        }
    }
    assert!(read == documents);

    let request =
        v1::SearchStreamRequest { search: Some(query("anything", 600)), skip_provisional: true };
    let mut stream = client.search_stream(request).await.unwrap().into_inner();
    let (mut hits, mut is_open) = (Vec::<v1::Hit>::new(), false);
    while let Some(mut message) = stream.message().await.unwrap() {
        if std::mem::replace(&mut is_open, message.continues) {
            hits.last_mut().unwrap().text += &message.hits.remove(0).text;
        }
        hits.extend(message.hits);
    }
    assert!(hits.len() == 600 && hits == server.search("anything", 600).await);

    let (mut listed, mut oversized, mut page_token) = (Vec::new(), Vec::new(), Some(String::new()));
    while let Some(token) = page_token {
        let request = v1::ListDocumentsRequest {
            collection: NAME.into(),
            page_size: 1000,
            page_token: token,
            ..Default::default()
        };
        let page = client.list_documents(request).await.unwrap().into_inner();
        listed.extend(page.documents);
        oversized.extend(page.oversized_ids);
        page_token = Some(page.next_page_token).filter(|token| !token.is_empty());
    }
    assert!(oversized == [documents.remove(300).id] && listed == documents);
}
