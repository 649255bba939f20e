//! Verify, repair, snapshots, and listing.

use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::Path;

use featherdex_engine::*;

use crate::support::*;

fn everything(engine: &Engine, name: &str, page_size: usize) -> Result<Vec<Document>> {
    let (mut documents, mut after) = (Vec::new(), Some(String::new()));
    while let Some(id) = after {
        let page = engine.list_documents(name, &page(&id, page_size), &Cancel::never())?;
        assert!(page.documents.len() <= page_size);
        documents.extend(page.documents);
        after = page.next_after;
    }
    Ok(documents)
}

fn flip_a_bit(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
}

/// A segment with hubs and deletions, and a log.
fn filled() -> (Fixture, Vec<Document>) {
    let fixture =
        Fixture::with(manual(), CollectionConfig { hub_cache_bytes: 2000, ..Default::default() });
    fixture.add((0..1000).map(numbered));
    fixture.compact();
    fixture.delete(0..10);
    fixture.add((990..1020).map(numbered));
    let documents = everything(&fixture.engine, NAME, 100).unwrap();
    assert_eq!(documents.len(), 1010);
    (fixture, documents)
}

fn file(fixture: &Fixture, kind: &str) -> String {
    fixture.files().into_iter().filter(|name| name.starts_with(kind)).min().unwrap()
}

#[test]
fn a_damaged_index_leaves_the_documents_readable_and_is_rebuilt_from_them() {
    let ((mut fixture, mut documents), never) = (filled(), &Cancel::never());
    for kind in ["index", "codebook", "hubs"] {
        let name = file(&fixture, kind);
        fixture = fixture.restart_as("first", |folder| match kind {
            "codebook" => fs::remove_file(folder.join(&name)).unwrap(),
            _ => flip_a_bit(&folder.join(&name)),
        });
        let problems = fixture.engine.verify(NAME, never).unwrap().problems;
        assert!(
            problems.len() == 1 && problems.iter().all(|it| it.contains(&name)),
            "{problems:?}"
        );
        let refused =
            fixture.engine.search(NAME, &query("anything", 1), never).unwrap_err().to_string();
        assert!(refused.contains(&name) && refused.contains("featherdex repair"), "{refused}");
        assert!(fixture.engine.snapshot(NAME, Vec::new(), never).is_err());
        assert_eq!(
            fixture
                .engine
                .delete(NAME, Target::Ids(vec![documents.remove(0).id]), never)
                .unwrap()
                .outcome,
            1
        );
        assert!(everything(&fixture.engine, NAME, 100).unwrap() == documents);

        assert_eq!(fixture.engine.repair(NAME, false, never).unwrap().problems.len(), 1);
        fixture = fixture.restart();
        assert!(
            fixture.engine.repair(NAME, false, never).unwrap().problems.is_empty()
                && fixture.calls() == 0
        );
        assert!(everything(&fixture.engine, NAME, 100).unwrap() == documents);
        assert!(fixture.self_recall(documents.iter().step_by(20).cloned()) == 1.0);
    }
}

#[test]
fn damaged_text_is_given_up_only_when_asked_and_only_that_block() {
    let ((fixture, documents), never) = (filled(), &Cancel::never());
    let name = file(&fixture, "text");
    let fixture = fixture.restart_as("first", |folder| flip_a_bit(&folder.join(&name)));
    assert!(everything(&fixture.engine, NAME, 100).unwrap_err().to_string().contains(&name));
    let readable = fixture.engine.verify(NAME, never).unwrap().documents;
    let refused = fixture.engine.repair(NAME, false, never).unwrap_err().to_string();
    assert!(
        refused.contains("--discard-unreadable") && fixture.stats().documents == 1010,
        "{refused}"
    );

    let lost = fixture.engine.repair(NAME, true, never).unwrap().lost_documents;
    let kept = everything(&fixture.engine, NAME, 100).unwrap();
    assert!((1..300).contains(&lost) && lost + readable == 1010 && kept.len() as u64 == readable);
    assert!(kept.iter().all(|document| documents.contains(document)));
}

#[test]
fn a_damaged_block_of_ids_under_a_pending_log_costs_only_that_block() {
    let ((fixture, documents), never) = (filled(), &Cancel::never());
    let name = file(&fixture, "documents");
    let fixture = fixture.restart_as("first", |folder| flip_a_bit(&folder.join(&name)));
    assert_eq!(fixture.engine.get(NAME, &["1019".into()]).unwrap(), [numbered(1019)]);
    assert!(fixture.engine.compact(NAME, never).unwrap_err().to_string().contains(&name));
    fixture.engine.repair(NAME, true, never).unwrap();
    let kept = everything(&fixture.engine, NAME, 100).unwrap();
    assert!(kept.len() > 200 && kept.iter().all(|document| documents.contains(document)));
}

#[test]
fn a_file_that_is_put_back_loses_nothing_and_brings_back_nothing() {
    let never = &Cancel::never();
    // A small file is held in memory, and a large one is read where it lies.
    for (padding, is_moved) in [(0, false), (8, false), (8, true)] {
        let padded = |number: usize| {
            let mut document = numbered(number);
            let noise = (0..padding)
                .map(|nth| BuildHasherDefault::<DefaultHasher>::new().hash_one((number, nth)));
            document.id.extend(noise.map(|it| format!(" {it:x}")));
            document
        };
        let fixture = Fixture::new();
        fixture.add((0..2000).map(padded));
        fixture.compact();
        let deleted = (0..2000).step_by(7).map(|number| padded(number).id).collect();
        fixture.engine.delete(NAME, Target::Ids(deleted), never).unwrap();
        fixture
            .add((1..2000).step_by(7).map(|number| document(padded(number).id, text(number + 1))));
        let documents = everything(&fixture.engine, NAME, 500).unwrap();
        let name = file(&fixture, "documents");
        let path = fixture.folder().join(&name);
        let sound = fs::read(&path).unwrap();
        assert_eq!(sound.len() > 64 << 10, padding > 0);
        let fixture = fixture.restart_as("first", |_| flip_a_bit(&path));
        if is_moved {
            fs::remove_file(&path).unwrap();
        }
        fs::write(&path, sound).unwrap();

        let names_the_file = |it: EngineError| it.to_string().contains(&name);
        assert!(everything(&fixture.engine, NAME, 500).is_err_and(names_the_file));
        assert!(fixture.engine.count(NAME, None, never).is_err_and(names_the_file));
        assert_eq!(fixture.engine.repair(NAME, true, never).unwrap().lost_documents, 0);
        assert!(
            everything(&fixture.engine, NAME, 500).unwrap() == documents && fixture.calls() == 0
        );
        fixture.compact();
        assert!(everything(&fixture.restart().engine, NAME, 500).unwrap() == documents);
    }
}

#[test]
fn a_file_that_is_removed_under_a_running_engine_is_written_again_from_the_open_copy() {
    let ((fixture, documents), never) = (filled(), &Cancel::never());
    fs::remove_file(fixture.folder().join(file(&fixture, "text"))).unwrap();
    assert_eq!(fixture.engine.repair(NAME, false, never).unwrap().problems.len(), 1);
    assert!(everything(&fixture.restart().engine, NAME, 100).unwrap() == documents);
}

#[test]
fn a_file_that_is_cut_under_a_running_engine_is_an_error_and_no_crash() {
    let (fixture, _) = filled();
    fixture.add((2000..4000).map(numbered));
    fixture.compact();
    let name = file(&fixture, "text");
    fs::OpenOptions::new()
        .write(true)
        .open(fixture.folder().join(&name))
        .unwrap()
        .set_len(100)
        .unwrap();
    let error = fixture.engine.search(NAME, &query("anything", 5), &Cancel::never()).unwrap_err();
    assert!(error.to_string().contains(&format!("{name} is damaged")), "{error}");
}

#[test]
fn a_newer_format_in_any_file_is_refused_and_nothing_is_touched() {
    let (mut fixture, _) = filled();
    let contents = |folder: &Path| {
        let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        paths
            .map(|path| (path.clone(), fs::read(path).unwrap()))
            .collect::<std::collections::BTreeMap<_, _>>()
    };
    for kind in ["manifest", "codebook", "index", "documents", "text", "hubs", "log"] {
        let (path, mut before) = (fixture.folder().join(file(&fixture, kind)), None);
        let original = fs::read(&path).unwrap();
        fixture = fixture.restart_as("first", |folder| {
            fs::write(&path, [&original[..4], &[2, 0], &original[6..]].concat()).unwrap();
            fs::write(folder.join("text-0000000099"), "looks unused").unwrap();
            before = Some(contents(&folder));
        });
        let (engine, never) = (&fixture.engine, &Cancel::never());
        let errors = [
            engine.get(NAME, &[]).err(),
            engine.verify(NAME, never).err(),
            engine.repair(NAME, true, never).err(),
        ];
        assert!(
            errors.into_iter().all(|error| error.unwrap().to_string().contains("format version 2")),
            "{kind}"
        );
        assert!(Some(contents(&fixture.folder())) == before, "{kind}");
        fs::write(&path, original).unwrap();
    }
    assert_eq!(
        fixture.engine.repair(NAME, false, &Cancel::never()).unwrap().info.stats.documents,
        1010
    );
}

#[test]
fn a_snapshot_restores_without_embedding_and_a_spoiled_one_leaves_nothing() {
    let ((fixture, documents), never, mut saved) = (filled(), &Cancel::never(), Vec::new());
    fixture.engine.snapshot(NAME, &mut saved, never).unwrap();
    fixture.delete(10..500);
    fixture.compact();
    let mut flipped = saved.clone();
    flipped[700] ^= 1;
    let cuts = (0..saved.len() - 2048).step_by(4099).map(|length| saved[..length].to_vec());
    for spoiled in cuts.chain([flipped, b"id,text\n".repeat(100)]) {
        let refused = fixture.engine.restore("copy", &spoiled[..], never);
        assert!(matches!(refused, Err(EngineError::InvalidArgument(_))), "{refused:?}");
        assert!(!fixture.folder().with_file_name("copy").exists());
    }
    assert!(matches!(
        fixture.engine.restore(NAME, &saved[..], never),
        Err(EngineError::AlreadyExists(_))
    ));
    let fixture = fixture.restart();
    fixture.engine.restore("copy", &saved[..], never).unwrap();
    assert!(
        everything(&fixture.engine, "copy", 1000).unwrap() == documents && fixture.calls() == 0
    );
}

#[test]
fn listing_gives_each_steady_document_once_while_others_are_written_and_compacted() {
    let (fixture, documents) = filled();
    let (mut listed, mut after, mut round) = (Vec::new(), Some(String::new()), 0);
    while let Some(id) = after {
        let page = fixture.engine.list_documents(NAME, &page(&id, 97), &Cancel::never()).unwrap();
        listed.extend(page.documents.into_iter().filter(|it| !it.id.ends_with('x')));
        (after, round) = (page.next_after, round + 1);
        fixture.add([document(format!("{}x", round * 91), text(round))]);
        fixture.compact();
    }
    assert!(listed == documents && listed.is_sorted_by_key(|it| it.id.clone()));
}
