//! The client commands, as a user types them.

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use serde_json::json;

use crate::server::*;

fn write(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) -> String {
    let path = folder.canonicalize().unwrap().join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    utf8(&path).to_owned()
}

#[tokio::test]
async fn the_readme_example_works() {
    let server = Server::start().await;
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs");
    assert!(server.cli(&["import", "docs", utf8(&docs)]).contains("Imported"));
    let shown =
        server.cli(&["search", "docs", "what happens to a write after a crash?", "-k", "3"]);
    assert!(
        shown.starts_with("1. ") && shown.contains(".md") && shown.contains("3 hits"),
        "{shown}"
    );
}

#[tokio::test]
async fn a_collection_goes_through_every_command() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    server.cli(&[
        "create",
        "c",
        "--long-text",
        "truncate",
        "--index-budget",
        "0.05",
        "--hub-cache-bytes",
        "5kB",
    ]);
    let rows: String = (0..300)
        .map(|n| format!("{}\n", json!({ "id": n, "text": sentence(n), "n": n })))
        .collect();
    assert!(
        server
            .cli(&["import", "c", &write(folder.path(), "rows.jsonl", rows)])
            .contains("300 documents")
    );
    assert_eq!(server.cli(&["get", "c", "7"]), sentence(7));
    let path = folder.path().canonicalize().unwrap().join("rows.jsonl");
    assert_eq!(
        server.json(&["get", "c", "7"]),
        json!({ "id": "7", "text": sentence(7), "metadata": { "n": 7, "path": path, "line": 8 } })
    );
    assert_eq!(server.cli(&["delete", "c", "7", "missing"]), "Deleted 1 document.\n");
    assert!(stderr(&server.run(&["get", "c", "7"])).contains("no document has the id \"7\""));
    server.cli(&["compact", "c"]);

    let info = server.json(&["info", "c"]);
    assert_eq!(
        (&info["config"]["long_text"], &info["config"]["hub_cache_bytes"]),
        (&json!("truncate"), &json!(5000))
    );
    let on_disk = fs::read_dir(server.data.path().join("collections/c"))
        .unwrap()
        .map(|it| it.unwrap().metadata().unwrap().len());
    let parts = info["stats"]["disk_usage"]
        .as_object()
        .unwrap()
        .values()
        .map(|bytes| bytes.as_u64().unwrap());
    assert_eq!(
        [on_disk.sum::<u64>(), parts.sum()],
        [info["stats"]["disk_bytes"].as_u64().unwrap(); 2]
    );
    let shown = server.cli(&["info", "c"]);
    assert!(
        shown.contains("stored vectors would take") && shown.contains("cannot be met"),
        "{shown}"
    );

    assert!(server.cli(&["list"]).contains("299 documents"));
    server.cli(&["drop", "c"]);
    assert_eq!(server.json(&["list"])["collections"].as_array().unwrap().len(), 1);
    assert!(stderr(&server.run(&["search", "c", "otter"])).contains("no collection named \"c\""));
}

#[tokio::test]
async fn every_strategy_and_the_cap_are_reachable() {
    let server = Server::start().await;
    server.add(sentences(0..400)).await.unwrap();
    server.compact().await;
    let search = |flags: &[&str]| {
        server.json(&[&["search", NAME, &sentence(123), "-k", "3", "--skip-cache"], flags].concat())
    };
    let cost = |flags: &[&str]| {
        let reply = search(flags);
        assert_eq!(
            (&reply["hits"][0]["id"], &reply["stats"]["capped"]),
            (&json!("123"), &json!(false)),
            "{flags:?}"
        );
        reply["stats"]["recomputed"].as_u64().unwrap()
    };
    let costs = [
        cost(&["--strategy", "codes-only"]),
        cost(&["--target-recall", "0.9", "--ef", "50"]),
        cost(&["--strategy", "two-level", "--ef", "30", "--alpha", "0.2", "--batch-size", "4"]),
        cost(&["--strategy", "best-first", "--ef", "30"]),
        cost(&["--strategy", "exhaustive"]),
    ];
    assert!(costs.is_sorted_by(|a, b| a < b) && costs[0] == 0 && costs[4] == 400, "{costs:?}");
    let capped = search(&["--max-recomputes", "1"]);
    assert_eq!(
        [
            &capped["stats"]["capped"],
            &capped["hits"][0]["estimated"],
            &capped["hits"][2]["estimated"]
        ],
        [true, false, true]
    );
}

#[tokio::test]
async fn a_folder_imports_its_good_files_and_names_the_others() {
    let (server, folder) =
        (Server::start().await, tempfile::Builder::new().prefix("in").tempdir().unwrap());
    let text = "Café otters – they hold hands.\n";
    let good = [
        write(folder.path(), "plain – one.txt", text),
        write(folder.path(), "deep/marked.MD", format!("\u{feff}{text}")),
        write(
            folder.path(),
            "wide.txt",
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        ),
    ];
    let latin = write(folder.path(), "latin.txt", b"Caf\xe9 otters \x96 they hold hands.\n");
    for (name, bytes) in [
        ("gbk.txt", &b"\xce\xd2\xc3\xc7"[..]),
        ("random.txt", b"\x01\x00\x9f\x03"),
        ("empty.txt", b""),
        ("picture.png", b"\x89PNG"),
        (".gitignore", b"venv/\n"),
        ("venv/ignored.txt", b"ignored"),
    ] {
        write(folder.path(), name, bytes);
    }
    let output = server.run(&["import", NAME, utf8(folder.path())]);
    let said = stderr(&output);
    for part in [
        "latin.txt: not imported",
        "--encoding",
        "gbk.txt: not",
        "random.txt: not",
        "empty.txt: skipped",
        "picture.png",
    ] {
        assert!(said.contains(part) && !output.status.success(), "wanted {part:?}: {said}");
    }
    // The same files by a relative path replace themselves.
    featherdex()
        .args(["--url", &server.url, "import", NAME, "."])
        .current_dir(&folder)
        .output()
        .unwrap();
    server.cli(&["import", NAME, &latin, "--encoding", "latin1"]);
    assert_eq!(server.stats().await.documents, 4);
    assert!(good.iter().chain([&latin]).all(|id| server.cli(&["get", NAME, id]) == text));
}

#[tokio::test]
async fn bad_rows_are_named_while_the_rest_go_in() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    let too_much = json!({ "id": "big", "text": "t", "note": "x".repeat(70_000) });
    let rows = format!(
        "{{\"id\":\"a\",\"text\":\"red \\u001b[31m alert\"}}\nnot json\n\n{too_much}\n{{\"id\":\"b\",\"text\":\"two\"}}"
    );
    let output =
        server.run(&["import", NAME, &write(folder.path(), "rows.jsonl", rows), "missing.txt"]);
    let said = stderr(&output);
    for part in [
        "rows.jsonl:2: not imported",
        "rows.jsonl:4: not imported",
        "limit of 65536",
        "missing.txt",
        "3 files or rows",
    ] {
        assert!(said.contains(part) && !output.status.success(), "wanted {part:?}: {said}");
    }
    assert_eq!(server.get(&["a", "b", "big"]).await.len(), 2);
    let shown = server.cli(&["search", NAME, "alert"]);
    assert!(shown.contains("red \\u{1b}[31m alert") && !shown.contains('\u{1b}'));
}

#[tokio::test]
async fn a_ten_megabyte_file_imports() {
    let (server, folder) = (Server::start().await, tempfile::tempdir().unwrap());
    server.cli(&["create", "big", "--long-text", "truncate"]);
    let text = "An otter swims. ".repeat(655_360);
    let id = write(folder.path(), "big.txt", &text);
    server.cli(&["import", "big", &id]);
    assert!(server.cli(&["get", "big", &id]) == text);
}

#[test]
fn without_a_server_a_command_says_how_to_start_one() {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let output = featherdex().args(["list", "--url", &address.to_string()]).output().unwrap();
    assert!(!output.status.success() && stderr(&output).contains("`featherdex serve`"));
}
