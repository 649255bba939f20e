//! Importing and syncing files of every format.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

use crate::process::Process;
use crate::samples::*;
use crate::server::*;

fn folder() -> TempDir {
    tempfile::Builder::new().prefix("files").tempdir().unwrap()
}

fn write(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) {
    fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
    fs::write(folder.join(name), bytes).unwrap();
}

fn marked(folder: &Path, numbers: std::ops::Range<usize>) {
    numbers.for_each(|number| write(folder, &format!("{number}.txt"), sentence(number)));
}

fn texts(server: &Server, name: &str) -> Vec<String> {
    let rows = server.cli(&["export", name]);
    let mut texts: Vec<_> = rows
        .lines()
        .map(|row| serde_json::from_str::<Value>(row).unwrap()["text"].as_str().unwrap().to_owned())
        .collect();
    texts.sort();
    texts
}

#[tokio::test]
async fn every_format_is_found_with_its_place_and_its_replacement_is_noticed() {
    let (server, folder) = (Server::start().await, folder());
    server.cli(&["configure", NAME, "--keyword-index=true"]);
    let by_word = |word: &str| {
        server.json(&["search", NAME, word, "--mode", "keyword", "-k", "100"])["hits"]
            .as_array()
            .unwrap()
            .clone()
    };
    for (word, gone) in [("walrus", "hidden"), ("narwhal", "walrus")] {
        let (sentence, root) =
            (format!("The {word} sleeps on the ice."), folder.path().canonicalize().unwrap());
        let samples = samples(&sentence);
        samples.iter().for_each(|sample| write(&root, sample.name, &sample.bytes));
        server.cli(&["sync", NAME, utf8(&root)]);
        let hits = by_word(word);
        assert!(hits.len() == samples.len() && by_word(gone).is_empty(), "{hits:#?}");
        for Sample { name, expected, .. } in samples {
            let hit =
                hits.iter().find(|hit| hit["metadata"]["path"] == utf8(&root.join(name))).unwrap();
            assert!(hit["text"].as_str().unwrap().contains(&sentence), "{hit}");
            assert!(
                expected
                    .as_object()
                    .unwrap()
                    .iter()
                    .all(|(key, value)| hit["metadata"][key] == *value),
                "{hit}"
            );
        }
    }
    assert!(
        server
            .cli(&["search", NAME, "narwhal", "--filter", "path LIKE '%draft.pdf'", "-k", "1"])
            .contains("page 3")
    );
    let plain = ["--filter", "path LIKE '%plain.txt'"];
    server.cli(&[&["update", NAME, "--set", "line=Bakerloo"][..], &plain].concat());
    let found = server.json(&[&["search", NAME, "narwhal"][..], &plain].concat());
    assert_eq!(found["hits"][0]["metadata"]["line"], "Bakerloo");
    server.cli(&["import", "fresh", utf8(folder.path())]);
    assert_eq!(texts(&server, "fresh"), texts(&server, NAME));
}

#[tokio::test]
async fn a_file_that_breaks_its_parser_or_balloons_costs_only_itself() {
    let (server, folder) = (Server::start().await, folder());
    let bottomless = "<w:a>".repeat(400_000) + &"</w:a>".repeat(400_000);
    let bad = [
        ("balloon.txt.gz", gzip(&[b'a'; 20 << 20]), "unpacks to over 200 times"),
        ("balloon.docx", docx(&" ".repeat(20 << 20)), "unpacks to over 200 times"),
        ("bottomless.docx", docx(&bottomless), ""),
        ("cut.pdf", pdf(&["text"])[..200].to_vec(), "not valid PDF"),
        ("scan.pdf", pdf(&["", ""]), "OCR"),
        ("noise.parquet", b"PAR1 nothing PAR1".to_vec(), "not valid Parquet"),
        ("noise.eml", b"nothing".to_vec(), "not valid e-mail"),
        ("open.json", b"[{\"text\": \"never closed".to_vec(), "never closed"),
    ];
    bad.iter().for_each(|(name, bytes, _)| write(folder.path(), name, bytes));
    write(folder.path(), "zzz.txt", "The last file is sound.");
    let output = server.run(&["import", NAME, utf8(folder.path())]);
    let said = stderr(&output);
    for (name, _, cause) in bad {
        assert!(
            said.lines().any(|line| line.contains(name)
                && line.contains("not imported")
                && line.contains(cause)),
            "{name}: {said}"
        );
    }
    assert!(output.status.code() == Some(1) && texts(&server, NAME) == ["The last file is sound."]);
}

#[tokio::test]
async fn an_interrupted_import_of_rows_without_ids_resumes_and_embeds_nothing_twice() {
    let (server, folder) = (Server::start().await, folder());
    let rows: String = (0..700).map(|number| format!("{}\n", sentence(number))).collect();
    write(folder.path(), "rows.csv", format!("text\n{rows}"));
    let import = ["import", NAME, utf8(folder.path()), "--url", &server.url];
    let mut first = featherdex().args(import).spawn().unwrap();
    while server.stats().await.write_embeddings < 300 {}
    first.kill().unwrap();
    first.wait().unwrap();
    tokio::time::sleep(Duration::from_millis(500)).await;
    server.cli(&import[..3]);
    let stats = server.stats().await;
    assert_eq!((stats.documents, stats.write_embeddings), (700, 700));

    let mut piped = featherdex()
        .args(["import", NAME, "-", "--format", "pdf", "--url", &server.url])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    piped.stdin.take().unwrap().write_all(&gzip(&pdf(&["A walrus from a pipe."]))).unwrap();
    assert!(
        piped.wait().unwrap().success()
            && server.search("walrus", 1).await[0].text.contains("pipe")
    );
}

#[tokio::test]
async fn a_sync_embeds_only_what_changed_and_removes_only_its_own() {
    let (mut server, parent) = (Server::start().await, folder());
    let (ours, neighbour) = (parent.path().join("notes"), parent.path().join("notes2"));
    marked(&ours, 0..50);
    marked(&neighbour, 50..52);
    server.add(vec![document("mine", sentence(52))]).await.unwrap();
    server.cli(&["update", NAME, "mine", "--set", &format!("path={}/gone.txt", utf8(&ours))]);
    let sync = |server: &Server, flags: &[&str]| {
        server.cli(&[&["sync", NAME, utf8(&ours)], flags].concat())
    };
    server.cli(&["sync", NAME, utf8(&neighbour)]);
    assert!(sync(&server, &[]).contains("50 added, 0 changed, 0 removed"));

    fs::remove_file(ours.join("1.txt")).unwrap();
    for version in 100..103 {
        write(&ours, "0.txt", sentence(version));
        let (before, listed) = (texts(&server, NAME), sync(&server, &["--dry-run"]));
        assert!(
            listed.contains("would change")
                && listed.contains("would remove") == (version == 100)
                && texts(&server, NAME) == before
        );
        sync(&server, &[]);
    }
    assert_eq!(server.stats().await.write_embeddings, 53 + 3);
    server = server.crash_and_restart().await;
    let mut expected: Vec<_> = (2..53).chain([102]).map(sentence).collect();
    expected.sort();
    assert_eq!(texts(&server, NAME), expected);

    // A file that cannot be read keeps its document, and so does a folder that is missing or empty.
    write(&ours, "2.txt", b"caf\xe9");
    assert!(stderr(&server.run(&["sync", NAME, utf8(&ours)])).contains("--encoding"));
    fs::rename(&ours, parent.path().join(".away")).unwrap();
    assert!(stderr(&server.run(&["sync", NAME, utf8(&ours)])).contains("cannot read the folder"));
    fs::create_dir(&ours).unwrap();
    assert!(stderr(&server.run(&["sync", NAME, utf8(&ours)])).contains("--allow-empty"));
    assert_eq!(texts(&server, NAME), expected);
    assert!(
        sync(&server, &["--allow-empty"]).contains("49 removed")
            && server.stats().await.documents == 3
    );
}

#[tokio::test]
async fn syncing_a_folder_then_its_parent_through_a_kill_gives_each_file_once() {
    let (server, parent) = (Server::start().await, folder());
    marked(&parent.path().join("a"), 0..20);
    marked(&parent.path().join("b"), 20..700);
    write(parent.path(), "a/1.csv", "id,text\nsame,The first file has it.\n");
    server.cli(&["sync", NAME, utf8(&parent.path().join("a"))]);
    let mut cut_off = featherdex()
        .args(["sync", NAME, utf8(parent.path()), "--url", &server.url])
        .spawn()
        .unwrap();
    while server.stats().await.documents < 200 {}
    let server = server.crash_and_restart().await;
    assert!(!cut_off.wait().unwrap().success());
    server.cli(&["sync", NAME, utf8(parent.path())]);
    assert_eq!(server.stats().await.documents, 701);

    write(parent.path(), "b/2.csv", "id,text\nsame,The second file wants it.\n");
    for folder in [parent.path(), &parent.path().join("b")] {
        assert!(
            stderr(&server.run(&["sync", NAME, utf8(folder)]))
                .contains("2.csv:2: not imported: its id \"same\"")
        );
    }
    assert_eq!(server.get(&["same"]).await[0].text, "The first file has it.");
}

#[tokio::test]
async fn a_row_stays_with_its_file_until_that_gives_it_up() {
    let (server, ours, other) = (Server::start().await, folder(), folder());
    let sync = |folder: &tempfile::TempDir, flags: &[&str]| {
        server.run(&[&["sync", NAME, utf8(folder.path())], flags].concat())
    };
    server.add(vec![document("mine", "By hand.")]).await.unwrap();
    write(ours.path(), "z.csv", "id,text\n1,Of z.\nmine,By hand.\n");
    assert!(sync(&ours, &[]).status.success());
    write(ours.path(), "a.csv", "id,text\n1,Of a.\n2,Only of a.\n");
    assert!(stderr(&sync(&ours, &[])).contains("a.csv:2: not imported"));
    assert_eq!(texts(&server, NAME), ["By hand.", "Of z.", "Only of a."]);
    write(ours.path(), "z.csv", "id,text\n3,New.\n");
    assert!(sync(&ours, &[]).status.success());
    let expected = ["By hand.", "New.", "Of a.", "Only of a."];
    assert_eq!(texts(&server, NAME), expected);

    write(other.path(), "copy.csv", "id,text\n3,New.\n");
    assert!(stderr(&sync(&other, &[])).contains("copy.csv:2: not imported"));
    write(other.path(), "copy.csv", "id,text\n");
    write(other.path(), "faq.json", r#"{"items": [{"question": "Why?"}]}"#);
    sync(&other, &["--text-column", "question"]);
    assert!(sync(&other, &[]).status.success());
    assert_eq!(texts(&server, NAME), [&expected[..], &["Why?"]].concat());
}

#[tokio::test]
async fn a_sync_leaves_what_was_imported_by_name_and_follows_an_emptied_list() {
    let (server, folder) = (Server::start().await, folder());
    let (log, sync) = (folder.path().join("run.log"), ["sync", NAME, utf8(folder.path())]);
    write(folder.path(), "run.log", "By name.");
    write(folder.path(), "rows.json", r#"{"items": [{"id": 1, "text": "A row."}]}"#);
    server.cli(&["import", NAME, utf8(&log), "--format", "text"]);
    server.cli(&sync);
    assert_eq!(texts(&server, NAME), ["A row.", "By name."]);
    write(folder.path(), "rows.json", r#"{"items": []}"#);
    fs::remove_file(log).unwrap();
    assert!(server.cli(&sync).contains("2 removed"));
}

#[tokio::test]
async fn texts_from_one_pipe_do_not_replace_each_other() {
    let server = Server::start().await;
    for text in ["First.", "Second."] {
        let import = ["import", NAME, "/dev/stdin", "--format", "text", "--url", &server.url];
        let mut child = featherdex().args(import).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
        assert!(child.wait().unwrap().success());
    }
    assert_eq!(texts(&server, NAME), ["First.", "Second."]);
}

#[tokio::test]
async fn watching_follows_new_changed_and_removed_files() {
    let (server, folder) = (Server::start().await, folder());
    marked(folder.path(), 0..2);
    let _watcher = Process::start_until(
        "Watching",
        featherdex().args(["sync", NAME, utf8(folder.path()), "--watch", "--url", &server.url]),
    );
    write(folder.path(), "deep/new.md", "A new one.");
    write(folder.path(), "0.txt", "Changed.");
    fs::remove_file(folder.path().join("1.txt")).unwrap();
    // Sooner than it would look by itself.
    let comes_to = |expected: &[&str]| {
        (0..250).any(|_| {
            std::thread::sleep(Duration::from_millis(100));
            texts(&server, NAME) == expected
        })
    };
    assert!(comes_to(&["A new one.", "Changed."]));
    assert_eq!(server.stats().await.write_embeddings, 4);
    server.cli(&["delete", NAME, "--filter", "TRUE"]);
    write(folder.path(), "0.txt", "Changed again.");
    assert!(comes_to(&["A new one.", "Changed again."]));
}
