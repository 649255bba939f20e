//! Keyword and hybrid search, and the options that shape the hits.

use featherdex_engine::*;

use crate::support::*;

const MODES: [SearchMode; 3] = [SearchMode::Semantic, SearchMode::Keyword, SearchMode::Hybrid];

fn with_keywords() -> Fixture {
    Fixture::with(manual(), CollectionConfig { keyword_index: true, ..Default::default() })
}

fn ids(hits: &[Hit]) -> Vec<&str> {
    hits.iter().map(|hit| &*hit.id).collect()
}

#[test]
fn a_keyword_index_can_come_later_follows_writes_and_mends_itself() {
    let (mut fixture, never) = (Fixture::new(), &Cancel::never());
    let find = |fixture: &Fixture| {
        let request = SearchRequest { mode: SearchMode::Keyword, ..query("needles", 10) };
        fixture.engine.search(NAME, &request, never).map(|it| ids(&it.hits).join(" "))
    };
    fixture.add(
        (0..300)
            .map(numbered)
            .chain([document("a", "a needle in a long haystack"), document("gone", "needle")]),
    );
    fixture.compact();
    assert!(find(&fixture).unwrap_err().to_string().contains("featherdex configure"));
    let usage = fixture.engine.set_keyword_index(NAME, true, never).unwrap().stats.disk_usage;
    assert!(usage.keywords > 0 && fixture.calls() == 302);

    fixture.add([document("b", "needle"), document("gone", "hay")]);
    assert_eq!(find(&fixture).unwrap(), "b a");
    fixture.compact();
    let name = fixture.files().into_iter().find(|name| name.starts_with("keywords")).unwrap();
    fixture = fixture
        .restart_as("second", |folder| std::fs::write(folder.join(name), "spoiled").unwrap());
    assert!(find(&fixture).unwrap_err().to_string().contains("still building"));
    fixture.settle();
    // It needs no model.
    assert_eq!(find(&fixture).unwrap(), "b a");
    fixture.engine.set_keyword_index(NAME, false, never).unwrap();
    assert!(!fixture.files().iter().any(|name| name.starts_with("keywords")));
}

#[test]
fn hybrid_search_finds_what_either_side_would_with_few_recomputes() {
    let fixture = with_keywords();
    // The stand-in model takes "Otters," for another word than "otter".
    fixture.add((0..3000).map(numbered).chain([document("words", "Otters, swimming")]));
    fixture.compact();
    let request = |weight| SearchRequest {
        mode: SearchMode::Hybrid,
        keyword_weight: weight,
        ..query("otter", 3)
    };
    let found = fixture.run(&request(None));
    let nearest = fixture.search("otter", 1).remove(0).id;
    assert!(
        ids(&found.hits)[..2] == ["words", &nearest] && found.stats.recomputed < 200,
        "{found:?}"
    );
    assert!(found.hits.iter().all(|hit| !hit.estimated));
    assert_eq!(fixture.run(&request(Some(0.0))).hits[0].id, nearest);
}

#[test]
fn a_limit_for_each_document_still_gives_the_best_k() {
    let fixture = with_keywords();
    let chapters = |n: usize| {
        (0..40)
            .map(|line| format!("{} {}\n", "otter ".repeat(20 - n), text(n * 100 + line)))
            .collect::<String>()
    };
    fixture.add((0..10).map(|n| document(n, chapters(n))).chain((10..500).map(numbered)));
    for _ in 0..2 {
        for mode in MODES {
            let request = |k, most| SearchRequest {
                mode,
                max_per_document: most,
                target_recall: Some(1.0),
                ..query("otter", k)
            };
            let hits = fixture.run(&request(7, Some(2))).hits;
            assert!(
                hits.len() == 7
                    && hits.iter().all(|hit| hits.iter().filter(|it| it.id == hit.id).count() <= 2),
                "{mode:?}"
            );
            if mode != SearchMode::Hybrid {
                let mut expected: Vec<Hit> = Vec::new();
                for hit in fixture.run(&request(400, None)).hits {
                    if expected.iter().filter(|it| it.id == hit.id).count() < 2 {
                        expected.push(hit);
                    }
                }
                assert_eq!(hits, expected[..7], "{mode:?}");
            }
            let nothing = SearchRequest { filter: Some(filter("missing = 1")), ..request(7, None) };
            assert!(fixture.run(&nothing).hits.is_empty());
        }
        fixture.compact();
    }
}

#[test]
fn hits_come_with_context_and_above_a_score_and_by_example() {
    let fixture = with_keywords();
    fixture.add((0..200).map(numbered).chain([
        document("story", "one\ntwo\nthree\nfour\nfive"),
        document("twin", text(7) + " more"),
    ]));
    fixture.compact();
    let hit = &fixture.run(&SearchRequest { context: 2, ..query("two", 1) }).hits[0];
    assert_eq!([&hit.before, &hit.text, &hit.after], ["one\n", "two\n", "three\nfour\n"]);
    assert_eq!(
        ids(&fixture.run(&SearchRequest { min_score: Some(0.9), ..query(&text(7), 10) }).hits),
        ["7", "twin"]
    );
    for mode in MODES {
        let like = |id: &str| SearchRequest { mode, similar_to: Some(id.into()), ..query("", 5) };
        let hits = fixture.run(&like("7")).hits;
        assert!(hits[0].id == "twin" && !ids(&hits).contains(&"7"), "{mode:?}");
        assert!(matches!(
            fixture.engine.search(NAME, &like("none"), &Cancel::never()),
            Err(EngineError::NoDocument(_))
        ));
    }
}

#[test]
fn several_collections_are_searched_as_one_if_they_share_a_model() {
    let ((fixture, whole), never) = ((with_keywords(), with_keywords()), &Cancel::never());
    for (name, model) in [("second", "alias"), ("foreign", "narrow")] {
        let config =
            CollectionConfig { model: model.into(), keyword_index: true, ..Default::default() };
        fixture.engine.create_collection(name, &config).unwrap();
    }
    fixture.add((0..400).step_by(2).map(numbered));
    fixture.engine.add("second", (1..400).step_by(2).map(numbered).collect(), never).unwrap();
    fixture.engine.compact("second", never).unwrap();
    whole.add((0..400).map(numbered));
    for mode in [SearchMode::Semantic, SearchMode::Keyword] {
        let request = SearchRequest { mode, target_recall: Some(1.0), ..query(&text(5), 6) };
        let hits = fixture
            .run(&SearchRequest { also_in: vec!["second".into(), NAME.into()], ..request.clone() })
            .hits;
        let scores = |hits: &[Hit]| hits.iter().map(|hit| hit.score).collect::<Vec<_>>();
        assert_eq!(scores(&hits), scores(&whole.run(&request).hits));
        assert!(
            hits.iter()
                .all(|hit| (hit.collection == NAME) == hit.id.ends_with(['0', '2', '4', '6', '8']))
        );
    }
    let mixed = SearchRequest { also_in: vec!["foreign".into()], ..query("anything", 1) };
    assert!(
        fixture
            .engine
            .search(NAME, &mixed, never)
            .unwrap_err()
            .to_string()
            .contains("cannot be compared")
    );
}

#[test]
fn provisional_hits_come_before_anything_is_recomputed() {
    let fixture = Fixture::new();
    fixture.add((0..500).map(numbered));
    fixture.compact();
    let mut early = Vec::new();
    let mut note = |hits: Vec<Hit>| {
        early.push((fixture.calls(), hits));
        Ok(())
    };
    let exact = fixture
        .engine
        .search_in_steps(NAME, &query(&text(3), 4), Some(&mut note), &Cancel::never())
        .unwrap();
    let [(calls, hits)] = &early[..] else { panic!("{early:?}") };
    assert!(
        *calls == 501
            && hits.len() == 4
            && hits[0].id == "3"
            && hits.iter().all(|hit| hit.estimated)
    );
    assert_eq!(exact.hits, fixture.search(&text(3), 4));
}

#[test]
fn a_reranker_chooses_among_the_candidates() {
    let (fixture, never) = (Fixture::new(), &Cancel::never());
    fixture.add((1..=30).map(|n| {
        document(
            n,
            format!("otter {}", (0..n).map(|word| format!("w{n}x{word} ")).collect::<String>()),
        )
    }));
    let request = |model: &str, candidates| SearchRequest {
        rerank: Some(Rerank { model: model.into(), candidates }),
        ..query("otter", 2)
    };
    // The stand-in prefers long passages, which are the least similar.
    let found = fixture.run(&request("longest", Some(30)));
    assert!(
        ids(&found.hits) == ["30", "29"]
            && found.hits[0].score == found.hits[0].text.len() as f32
            && found.stats.reranked == 30
    );
    assert!(
        fixture
            .engine
            .search(NAME, &request("words", None), never)
            .unwrap_err()
            .to_string()
            .contains("cross-encoder")
    );
    let config = CollectionConfig { model: "longest".into(), ..Default::default() };
    assert!(
        fixture
            .engine
            .create_collection("other", &config)
            .unwrap_err()
            .to_string()
            .contains("reranker")
    );
}
