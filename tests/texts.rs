//! Long, odd and large texts with the real tokenizer and model.

use featherdex_api::v1;

use crate::server::*;

#[tokio::test]
async fn the_ends_of_long_texts_are_found() {
    let server = Server::start().await;
    let endings = [
        (
            (0..4000).map(sentence).collect::<Vec<_>>().join(" "),
            "\n\nVolcanoes on Jupiter's moon Io spew sulphur.",
        ),
        (
            "for(i=0;i<n;i++){a[i]=b[i]*c->d[i]+e(f,g);}".repeat(40),
            "\n\n// Penguins huddle to survive the Antarctic winter.",
        ),
        ("今天我们在山上看到了很多花和树。".repeat(60), "中国的大学生在北京学法文。"),
    ];
    let mut documents = sentences(100..131);
    documents.extend(
        endings.iter().zip(0..).map(|((body, ending), id)| document(id, format!("{body}{ending}"))),
    );
    server.add(documents.clone()).await.unwrap();
    for _ in 0..2 {
        for ((_, ending), id) in endings.iter().zip(0..) {
            let hit = server.search(ending, 1).await.remove(0);
            let whole = &documents[31 + id].text;
            assert!(hit.id == id.to_string() && hit.text.ends_with(ending.trim()), "{hit:?}");
            assert_eq!(whole[hit.start_byte as usize..hit.end_byte as usize], hit.text);
        }
        assert_eq!(server.get(&[0, 1, 2]).await, documents[31..]);
        assert!(server.compact().await.passages > 120);
    }
}

#[tokio::test]
async fn odd_texts_get_finite_scores_and_harm_nothing() {
    let server = Server::start().await;
    let odd = ["otter", "?!...", "🦦🦦", "\u{200b}", "\u{0}", "[SEP] [CLS]"];
    server
        .add([sentences(0..40), odd.map(|text| document(text, text)).into()].concat())
        .await
        .unwrap();
    for _ in 0..2 {
        for text in odd {
            let hits = server.search(text, 100).await;
            assert!(
                hits.len() == 46
                    && hits.iter().all(|hit| hit.score.is_finite())
                    && hits[0].score > 0.9999
            );
        }
        assert_eq!(server.search(&sentence(7), 1).await[0].id, "7");
        server.compact().await;
    }
}

#[tokio::test]
async fn a_passage_scores_the_same_alone_in_a_batch_and_under_load() {
    let server = Server::start().await;
    let documents: Vec<_> =
        (0..20).map(|n| document(n, sentence(n * 37).repeat(1 + n % 5 * 6))).collect();
    for alone in &documents {
        server.add(vec![alone.clone()]).await.unwrap();
    }
    let expected = server.search("someone fixing an instrument", 20).await;
    server.add(documents).await.unwrap();
    server.compact().await;
    let mut searches = tokio::task::JoinSet::new();
    for k in [1, 5, 20, 20, 20] {
        let (mut client, request) =
            (server.client.clone(), query("someone fixing an instrument", k));
        searches.spawn(async move {
            client.search(v1::SearchRequest { skip_cache: true, ..request }).await
        });
    }
    for hit in
        searches.join_all().await.into_iter().flat_map(|reply| reply.unwrap().into_inner().hits)
    {
        assert!(expected.contains(&hit), "{hit:?}");
    }
}

#[tokio::test]
async fn large_adds_and_replies_arrive_whole() {
    let server = Server::start_in(tempfile::tempdir().unwrap().into(), |_| {}).await;
    let config =
        v1::CollectionConfig { long_text: v1::LongText::Truncate.into(), ..Default::default() };
    server.create(NAME, config).await.unwrap();
    let documents: Vec<_> =
        (0..8).map(|n| document(n, format!("{} ", sentence(n)).repeat(42_000))).collect();
    server.add(documents.clone()).await.unwrap();
    assert_eq!(server.compact().await.passages, 8);
    assert!(server.get(&[0, 1, 2, 3, 4, 5, 6, 7]).await == documents);

    let mut default_client = server.client.clone().max_decoding_message_size(4 << 20);
    assert!(
        default_client.search(query("otter", 8)).await.unwrap_err().message().contains("too large")
    );
    let too_large = server.add((0..5).map(|n| document(n, "x".repeat(15 << 20))).collect()).await;
    assert!(too_large.is_err() && server.get(&[0]).await == documents[..1]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn memory_levels_off_at_a_steady_size() {
    let often =
        |command: &mut std::process::Command| _ = command.args(["--buffer-passages", "100"]);
    let server = Server::start_in(Server::start().await.kill(), often).await;
    let resident_kilobytes = || -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", server.process.pid())).unwrap();
        status.split_once("RssAnon:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
    };
    let mut warm = 0;
    for round in 0..2000usize {
        let repeats = if round.is_multiple_of(50) { 30 } else { 1 + round * 7 % 3 };
        server.add(vec![document(round, sentence(round).repeat(repeats))]).await.unwrap();
        assert_eq!(server.search(&sentence(round), 1).await.len(), 1);
        server.delete(&[round.wrapping_sub(50)], None).await.unwrap();
        if round == 700 {
            warm = resident_kilobytes();
        }
    }
    assert!(resident_kilobytes() < warm + 40_000, "{} kB after {warm} kB", resident_kilobytes());
}
