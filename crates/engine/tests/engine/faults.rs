//! Damaged files and bad vectors.

use std::fs;

use featherdex_engine::*;

use crate::support::*;

#[test]
fn damage_to_any_file_is_named_and_spares_other_collections() {
    for kind in ["manifest", "codebook", "index", "documents", "text", "hubs", "log"] {
        for damage in ["flip", "cut", "remove"] {
            let fixture = Fixture::with(
                manual(),
                CollectionConfig { hub_cache_bytes: 2000, ..Default::default() },
            );
            fixture.engine.create_collection("other", &CollectionConfig::default()).unwrap();
            fixture.engine.add("other", vec![numbered(1)], &Cancel::never()).unwrap();
            fixture.add((0..100).map(numbered));
            fixture.compact();
            (100..102).for_each(|number| fixture.add([numbered(number)]));
            let name =
                fixture.files().into_iter().filter(|name| name.starts_with(kind)).min().unwrap();
            let fixture = fixture.restart_as("first", |folder| {
                let mut bytes = fs::read(folder.join(&name)).unwrap();
                let middle = bytes.len() / 2;
                bytes[middle] ^= 1;
                match damage {
                    "flip" => fs::write(folder.join(&name), bytes),
                    "cut" => fs::write(folder.join(&name), &bytes[..middle]),
                    _ => fs::remove_file(folder.join(&name)),
                }
                .unwrap();
            });

            let error = fixture
                .engine
                .search(NAME, &query("anything", 200), &Cancel::never())
                .unwrap_err()
                .to_string();
            assert!(
                error.contains("damaged") && error.contains(NAME) && error.contains(kind),
                "{kind} {damage}: {error}"
            );
            assert_eq!(
                fixture
                    .engine
                    .search("other", &query("anything", 1), &Cancel::never())
                    .unwrap()
                    .hits
                    .len(),
                1
            );
            assert_eq!(fixture.engine.list_collections("", 10, |_| true).unwrap().len(), 2);
            fixture.engine.drop_collection(NAME).unwrap();
            assert!(!fixture.folder().exists());
            fixture.engine.create_collection(NAME, &CollectionConfig::default()).unwrap();
        }
    }
}

#[test]
fn an_interrupted_drop_is_finished_at_the_next_start() {
    let fixture = Fixture::new();
    fixture.add([numbered(1)]);
    let fixture =
        fixture.restart_as("first", |folder| fs::write(folder.join("dropped"), "").unwrap());
    assert!(
        fixture.engine.list_collections("", 10, |_| true).unwrap().is_empty()
            && !fixture.folder().exists()
    );
}

#[test]
fn bad_vectors_and_panics_fail_only_their_call() {
    let fixture = Fixture::new();
    fixture.add([numbered(0)]);
    for text in ["!nan", "!infinite", "!zero", "!short", "!panic", "!panic"] {
        let added =
            fixture.engine.add(NAME, vec![numbered(1), document("bad", text)], &Cancel::never());
        assert!(matches!(added, Err(EngineError::Embed(_))), "{text}");
        assert!(fixture.engine.search(NAME, &query(text, 1), &Cancel::never()).is_err());
    }
    assert_eq!(fixture.search(&text(1), 5).len(), 1);
}
