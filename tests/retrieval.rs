//! Filters, keyword search and the other options, through the command line and gRPC.

use featherdex_api::{fields_from_json, v1};
use serde_json::{Value, json};

use crate::server::*;

fn field(found: &Value, name: &str) -> Vec<String> {
    found["hits"]
        .as_array()
        .unwrap()
        .iter()
        .map(|hit| hit[name].as_str().unwrap().to_owned())
        .collect()
}

#[tokio::test]
async fn words_inside_mixed_text_are_found_in_the_buffer_the_index_and_after_a_restart() {
    let mut server = Server::start().await;
    let mixed = document("mixed", "我们用Rust编写搜索引擎");
    server.add([sentences(0..50), vec![mixed.clone()]].concat()).await.unwrap();
    assert!(
        stderr(&server.run(&["search", NAME, "Rust", "--mode", "hybrid"]))
            .contains("--keyword-index true")
    );
    server.cli(&["configure", NAME, "--keyword-index", "true"]);
    server.add(vec![document("later", "Rust never sleeps, and 索 is alone.")]).await.unwrap();
    for _ in 0..2 {
        for mode in ["keyword", "hybrid"] {
            let search = |words: &str, flags: &[&str]| {
                server.json(&[&["search", NAME, words, "--mode", mode, "-k", "2"], flags].concat())
            };
            assert_eq!(field(&search("搜索", &[]), "id")[0], "mixed");
            assert!(field(&search("Rust", &[]), "id").contains(&"mixed".to_owned()));
            assert!(field(&search("Rust", &["--filter", "year > 3000"]), "id").is_empty());
            assert!(
                stderr(
                    &server.run(&["search", NAME, "Rust", "--mode", mode, "--filter", "year ~ 3"])
                )
                .contains("column 6")
            );
        }
        assert_eq!(server.get(&["mixed"]).await[0], mixed);
        assert!(server.compact().await.disk_usage.unwrap().keyword_bytes > 0);
        server = server.crash_and_restart().await;
    }
}

#[tokio::test]
async fn filters_and_parameters_reach_every_command() {
    let server = Server::start().await;
    let numbers = [
        json!(7),
        json!(7.0),
        json!(7.5),
        json!(1u64 << 53),
        json!((1u64 << 53) + 1),
        json!(i64::MAX),
    ];
    let documents = numbers.iter().enumerate().map(|(at, n)| v1::Document {
        metadata: fields_from_json(json!({ "n": n }).as_object().unwrap().clone()).unwrap(),
        ..document(at, sentence(at))
    });
    server.add(documents.collect()).await.unwrap();
    server.compact().await;
    let count = |filter: &str, n: &str| {
        server.cli(&["count", NAME, "--filter", filter, "--param", &format!("n={n}")])
    };
    assert_eq!(
        [
            count("n = :n", "7"),
            count("n = :n", "9007199254740993"),
            count("n > :n", "9007199254740992")
        ],
        ["2\n", "1\n", "2\n"]
    );
    assert!(
        server
            .cli(&[
                "update",
                NAME,
                "--filter",
                "n < 8",
                "--set",
                "tags=[\"small\"]",
                "--set",
                "by=it's me"
            ])
            .contains("3 documents")
    );
    assert_eq!(count(":n IN tags AND by = 'it''s me'", "small"), "3\n");
    assert_eq!(server.cli(&["export", NAME, "--filter", "tags IS NULL"]).lines().count(), 3);
    assert_eq!(field(&server.json(&["search", NAME, "otter", "--filter", "n = 7.5"]), "id"), ["2"]);
    assert!(!server.run(&["delete", NAME, "--filter", ""]).status.success());
    assert!(server.cli(&["delete", NAME, "--filter", "n = 7"]).contains("2 documents"));
    assert_eq!(
        (server.cli(&["count", NAME]), server.stats().await.write_embeddings),
        ("4\n".into(), 6)
    );
}

#[tokio::test]
async fn hits_can_be_limited_widened_streamed_and_drawn_from_several_collections() {
    let mut server = Server::start().await;
    let long = (0..300).map(|number| sentence(number * 10) + " ").collect::<String>();
    server.add([sentences(1..10), vec![document("long", long.clone())]].concat()).await.unwrap();
    server.compact().await;
    let search = |flags: &[&str]| server.json(&[&["search", NAME, "-k", "3"], flags].concat());
    assert_eq!(field(&search(&["an otter"]), "id"), ["long"; 3]);
    let widened = search(&["an otter", "--max-per-document", "1", "--context", "16"]);
    assert_eq!(field(&widened, "id").iter().filter(|id| *id == "long").count(), 1);
    assert_eq!(
        ["before", "text", "after"].map(|part| field(&widened, part).remove(0)).concat(),
        long
    );
    assert_eq!(field(&search(&[&sentence(3), "--min-score", "0.99"]), "id"), ["3"]);
    assert!(!field(&search(&["--similar-to", "long"]), "id").contains(&"long".to_owned()));

    server.create("other", Default::default()).await.unwrap();
    server
        .client
        .add(v1::AddRequest { collection: "other".into(), documents: sentences(3..4) })
        .await
        .unwrap();
    let mut both =
        field(&server.json(&["search", "other,notes", &sentence(3), "-k", "2"]), "collection");
    both.sort();
    assert_eq!(both, [NAME, "other"]);

    let request =
        v1::SearchStreamRequest { search: Some(query("a pilot", 3)), skip_provisional: false };
    let mut stream = server.client.search_stream(request).await.unwrap().into_inner();
    let (first, last) =
        (stream.message().await.unwrap().unwrap(), stream.message().await.unwrap().unwrap());
    assert!(
        first.provisional
            && first.hits.len() == 3
            && first.hits[0].estimated
            && first.stats.is_none()
    );
    assert!(
        !last.provisional
            && last.hits == server.search("a pilot", 3).await
            && stream.message().await.unwrap().is_none()
    );
}
