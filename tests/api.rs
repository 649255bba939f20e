//! The gRPC contract: results, status codes, health and reflection.

use std::time::Duration;

use featherdex_api::{fields_from_json, v1};
use serde_json::json;
use tonic::transport::Endpoint;
use tonic::{Code, Status};

use crate::server::*;

const NO_IDS: [&str; 0] = [];

fn assert_refused<T: std::fmt::Debug>(result: Result<T, Status>, code: Code, cause: &str) {
    let status = result.unwrap_err();
    assert!(
        status.code() == code && status.message().contains(cause),
        "wanted {code} and {cause:?}: {status}"
    );
}

fn filter() -> Option<v1::Filter> {
    Some(v1::Filter { expression: "year > 2000".into(), ..Default::default() })
}

#[tokio::test]
async fn an_empty_collection_answers_and_then_grows_one_by_one() {
    let mut server = Server::start().await;
    for _ in 0..2 {
        assert!(server.search("otter", 5).await.is_empty() && server.get(&["a"]).await.is_empty());
        assert_eq!(server.delete(&["a"], None).await.unwrap(), 0);
        server = server.crash_and_restart().await;
    }
    for count in 1..=5 {
        let ids = server.add(vec![document("", sentence(count))]).await.unwrap();
        let hits = server.search(&sentence(count), 5).await;
        assert_eq!((hits.len(), &hits[0].id), (count, &ids[0]));
        assert_eq!(
            server.get(&hits.iter().map(|hit| &hit.id).collect::<Vec<_>>()).await.len(),
            count
        );
    }
}

#[tokio::test]
async fn add_replaces_and_delete_counts() {
    let mut server = Server::start().await;
    server.add(sentences(0..5)).await.unwrap();
    for round in 0..10 {
        assert_eq!(server.delete(&["0", "0", "missing"], None).await.unwrap(), 1);
        assert_eq!(server.delete(&["0"], None).await.unwrap(), 0);
        server
            .add(vec![document(0, "overwritten at once"), document(0, sentence(500 + round))])
            .await
            .unwrap();
        match round {
            3 => _ = server.compact().await,
            5 => server = server.crash_and_restart().await,
            _ => {}
        }
        let texts: Vec<_> = server
            .search("anything", 10)
            .await
            .into_iter()
            .filter(|hit| hit.id == "0")
            .map(|hit| hit.text)
            .collect();
        assert_eq!(texts, [sentence(500 + round)]);
    }
    assert_refused(server.delete(&NO_IDS, None).await, Code::InvalidArgument, "at least one id");
    assert_refused(
        server.delete(&NO_IDS, Some(Default::default())).await,
        Code::InvalidArgument,
        "at least one id",
    );
    assert_eq!(server.delete(&NO_IDS, filter()).await.unwrap(), 0);
    assert_refused(server.delete(&["1"], filter()).await, Code::InvalidArgument, "not both");
    assert_eq!(server.stats().await.documents, 5);
}

#[tokio::test]
async fn metadata_comes_back_exactly() {
    let server = Server::start().await;
    let json = json!({
        "integers": [7, 1u64 << 53, (1u64 << 53) + 1, i64::MAX, i64::MIN],
        "reals": [7.0, 0.1, 1e300, 5e-324],
        "nested": { "null": null, "flag": true, "": ["\u{0}\"é"] },
    });
    let metadata = fields_from_json(json.as_object().unwrap().clone()).unwrap();
    let stored = v1::Document { metadata, ..document("../a b\u{0}/é", "Some text.\r\n") };
    server.add(vec![stored.clone()]).await.unwrap();
    for _ in 0..2 {
        assert_eq!(server.get(&[&stored.id]).await, std::slice::from_ref(&stored));
        assert_eq!(server.search("text", 1).await[0].metadata, stored.metadata);
        server.compact().await;
    }
}

#[tokio::test]
async fn one_bad_document_refuses_the_whole_add_by_name() {
    let server = Server::start().await;
    let with = |value: v1::value::Kind| v1::Document {
        metadata: [("field".to_owned(), v1::Value { kind: Some(value) })].into(),
        ..document("bad", "text")
    };
    let nest = |inner, _| {
        v1::value::Kind::ListValue(v1::ValueList { values: vec![v1::Value { kind: Some(inner) }] })
    };
    for (bad, cause) in [
        (document("bad", ""), "blank"),
        (document("bad", " \n\t"), "blank"),
        (document("bad".repeat(400), "text"), "limit of 1024"),
        (document("bad", "x".repeat((16 << 20) + 1)), "limit of 16777216"),
        (with(v1::value::Kind::DoubleValue(f64::NAN)), "not finite"),
        (with(v1::value::Kind::StringValue("x".repeat(70_000))), "limit of 65536"),
        (with((0..16).fold(v1::value::Kind::BoolValue(true), nest)), "16 deep"),
    ] {
        let refused = server.add([sentences(0..2), vec![bad]].concat()).await;
        assert_refused(refused.clone(), Code::InvalidArgument, "documents[2] (id \"bad");
        assert_refused(refused, Code::InvalidArgument, cause);
    }
    assert_eq!(server.stats().await.documents, 0);
}

#[tokio::test]
async fn bad_searches_get_the_right_code() {
    let server = Server::start().await;
    server.add(sentences(0..100)).await.unwrap();
    server.compact().await;
    let base = || query("otter", 3);
    for (request, code, cause) in [
        (query("", 3), Code::InvalidArgument, "blank"),
        (v1::SearchRequest { input: None, ..base() }, Code::InvalidArgument, "blank"),
        (query(&"x".repeat(70_000), 3), Code::InvalidArgument, "limit of 65536"),
        (query("otter", 0), Code::InvalidArgument, "k is 0"),
        (query("otter", u32::MAX), Code::InvalidArgument, "limit of 1000"),
        (
            v1::SearchRequest { target_recall: Some(f64::NAN), ..base() },
            Code::InvalidArgument,
            "target_recall",
        ),
        (
            v1::SearchRequest { target_recall: Some(1.5), ..base() },
            Code::InvalidArgument,
            "target_recall",
        ),
        (
            v1::SearchRequest { alpha: Some(0.5), ..base() },
            Code::InvalidArgument,
            "does not use alpha",
        ),
        (v1::SearchRequest { strategy: 99, ..base() }, Code::InvalidArgument, "strategy"),
        (
            v1::SearchRequest { mode: v1::SearchMode::Keyword.into(), ..base() },
            Code::FailedPrecondition,
            "keyword",
        ),
        (
            v1::SearchRequest { mode: v1::SearchMode::Hybrid.into(), ..base() },
            Code::FailedPrecondition,
            "keyword index",
        ),
        (v1::SearchRequest { collection: "missing".into(), ..base() }, Code::NotFound, "missing"),
    ] {
        assert_refused(server.send(request).await, code, cause);
    }
    assert_eq!(server.search("otter", 101).await.len(), 100);
    assert_eq!(server.send(v1::SearchRequest { k: None, ..base() }).await.unwrap().hits.len(), 10);
}

#[tokio::test]
async fn collections_are_checked_listed_and_kept_apart() {
    let server = Server::start().await;
    let plain = v1::CollectionConfig::default;
    assert_refused(server.create(NAME, plain()).await, Code::AlreadyExists, NAME);
    for name in ["", "..", "../up", "a/b", ".hidden", "a b", &"x".repeat(200)] {
        assert_refused(
            server.create(name, plain()).await,
            Code::InvalidArgument,
            "collection name",
        );
    }
    for (config, code, cause) in [
        (
            v1::CollectionConfig { model: "other".into(), ..plain() },
            Code::InvalidArgument,
            "all-MiniLM",
        ),
        (
            v1::CollectionConfig { index_budget: Some(-1.0), ..plain() },
            Code::InvalidArgument,
            "index_budget",
        ),
    ] {
        assert_refused(server.create("b", config).await, code, cause);
    }

    let mut client = server.client.clone();
    for name in ["c", "a"] {
        server.create(name, plain()).await.unwrap();
        client
            .add(v1::AddRequest { collection: name.into(), documents: vec![document(0, name)] })
            .await
            .unwrap();
    }
    let first = client
        .list_collections(v1::ListCollectionsRequest { page_size: 2, ..Default::default() })
        .await
        .unwrap()
        .into_inner();
    let request = v1::ListCollectionsRequest { page_size: 2, page_token: first.next_page_token };
    let last = client.list_collections(request).await.unwrap().into_inner();
    let names: Vec<_> =
        first.collections.iter().chain(&last.collections).map(|it| it.name.as_str()).collect();
    assert_eq!((names, last.next_page_token.as_str()), (vec!["a", "c", NAME], ""));

    for text in ["Otters sleep afloat.", "Taxes are due in April."] {
        server.add(vec![document(0, text)]).await.unwrap();
        server.compact().await;
        let hits = server.search(text, 5).await;
        assert!(hits.len() == 1 && hits[0].text == text && hits[0].score > 0.9999);
        client.drop_collection(v1::DropCollectionRequest { name: NAME.into() }).await.unwrap();
        assert_refused(server.add(sentences(0..1)).await, Code::NotFound, NAME);
        server.create(NAME, plain()).await.unwrap();
    }
}

#[tokio::test]
async fn a_passed_deadline_stops_the_work() {
    let server = Server::start().await;
    let documents = (0..3000).map(|number| document(number, sentence(number).repeat(30))).collect();
    let mut request = tonic::Request::new(v1::AddRequest { collection: NAME.into(), documents });
    request.set_timeout(Duration::from_millis(500));
    let status = server.client.clone().add(request).await.unwrap_err();
    // The client keeps the same deadline, and calls it a cancellation if it notices first.
    assert!(matches!(status.code(), Code::DeadlineExceeded | Code::Cancelled), "{status}");
    tokio::time::sleep(Duration::from_millis(500)).await;
    let stopped = server.stats().await;
    tokio::time::sleep(Duration::from_millis(500)).await;
    assert!(
        stopped.documents == 0
            && server.stats().await == stopped
            && stopped.write_embeddings < 3000
    );
}

#[tokio::test]
async fn health_and_reflection_are_served() {
    use tonic_health::pb::{
        HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
    };
    use tonic_reflection::pb::v1::{
        ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
        server_reflection_request::MessageRequest,
    };

    let server = Server::start().await;
    let channel = Endpoint::from_shared(server.url.clone()).unwrap().connect().await.unwrap();
    for service in ["", "featherdex.v1.SearchService"] {
        let reply = HealthClient::new(channel.clone())
            .check(HealthCheckRequest { service: service.into() })
            .await;
        assert_eq!(reply.unwrap().into_inner().status(), ServingStatus::Serving);
    }
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let replies = ServerReflectionClient::new(channel)
        .server_reflection_info(tokio_stream::once(request))
        .await;
    let reply = replies.unwrap().into_inner().message().await.unwrap();
    assert!(format!("{reply:?}").contains("featherdex.v1.SearchService"));
}
