//! Settings, the folder lock, working offline, and what a failed start says.

use std::fs;
use std::net::TcpListener;
use std::process::Command;
use std::time::Duration;

use crate::server::*;

fn failed_start(adjust: impl FnOnce(&mut Command) -> &mut Command) -> String {
    let data = tempfile::tempdir().unwrap();
    let mut command = featherdex();
    command
        .arg("serve")
        .env("FEATHERDEX_LISTEN", "127.0.0.1:0")
        .env("FEATHERDEX_DATA_DIR", data.path());
    let output = adjust(&mut command).output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{}", stderr(&output));
    stderr(&output)
}

fn assert_says(message: String, parts: &[&str]) {
    assert!(parts.iter().all(|part| message.contains(part)), "wanted {parts:?}: {message}");
}

#[test]
fn unknown_and_bad_settings_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("settings.toml");
    assert_says(failed_start(|it| it.arg("--config").arg(&file)), &["settings.toml"]);
    fs::write(&file, "lisen = \"127.0.0.1:0\"").unwrap();
    assert_says(failed_start(|it| it.arg("--config").arg(&file)), &["lisen", "listen"]);
    assert_says(failed_start(|it| it.env("FEATHERDEX_CPU_WORKRS", "2")), &["cpu_workrs"]);
    assert_says(failed_start(|it| it.args(["--cpu-workers", "0"])), &["cpu_workers"]);
    assert_says(failed_start(|it| it.args(["--build-memory", "lots"])), &["build_memory"]);
    assert_says(failed_start(|it| it.args(["--log", "warning"])), &["warning", "warn,"]);
}

#[tokio::test]
async fn an_option_that_would_do_nothing_is_pointed_out() {
    // The bad device would end a server that went on.
    let output = featherdex().args(["serve", "--tls-ca=ca.pem", "--device=none"]).output().unwrap();
    assert_says(stderr(&output), &["--tls-ca", "--tls-client-ca"]);
    let build = ["build", "start", "notes", "--model=e5", "--store"];
    let store = tempfile::tempdir().unwrap();
    let output = featherdex().args(build).arg(format!("file://{}", utf8(store.path()))).output();
    assert_says(stderr(&output.unwrap()), &["--default-model"]);
    let server = Server::start_in(store.into(), |it| _ = it.arg("--grace-seconds=5")).await;
    assert_says(server.process.log(), &["grace_seconds has no effect without store"]);
}

#[test]
fn a_device_or_model_that_cannot_work_as_asked_stops_the_start() {
    let cases: [(&[&str], &[&str]); 8] = [
        (&["--device", "tpu"], &["tpu", "cuda:N"]),
        (&["--device", "cpu", "--device", "cuda:99"], &["cannot use the device cuda:99"]),
        (&["--device", "auto,cpu"], &["cannot be combined"]),
        (&["--weights", "int8", "--batch-size", "4"], &["int8", "batch_size"]),
        (&["--worker", "host-without-port"], &["HOST:PORT"]),
        (&["--default-model", "nobody"], &["no model \"nobody\""]),
        (&["--model", "mine=./nowhere", "--default-model", "mine"], &["nowhere", "no such folder"]),
        (&["--model", "mine=bad name/here"], &["not a name on the Hub"]),
    ];
    for (flags, parts) in cases {
        assert_says(failed_start(|it| it.args(flags)), parts);
    }
}

#[test]
fn unsafe_access_settings_stop_the_start_without_showing_a_secret() {
    // Nothing is bound, since the refusal comes first.
    assert_says(
        failed_start(|it| it.args(["--listen", "0.0.0.0:0"])),
        &["--api-key", "--insecure"],
    );
    let worker = featherdex().args(["worker", "--listen", "0.0.0.0:0"]).output().unwrap();
    assert_says(stderr(&worker), &["--insecure"]);
    assert_says(failed_start(|it| it.args(["--tls-cert", "Cargo.toml"])), &["tls_key"]);
    assert_says(
        failed_start(|it| it.args(["--max-metadata-depth", "99"])),
        &["max_metadata_depth", "30"],
    );
    assert_says(failed_start(|it| it.args(["--api-key", ""])), &["not empty"]);

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("settings.toml");
    for (settings, cause) in [
        ("api_key = \"hush", "line 1"),
        ("api_key = \"hush:read-only:a,b\"", "no comma"),
        ("keys = \"hush\"", "keys"),
        ("keys = [\"hush\"]", "keys"),
        ("api_key = \"hush:hush-too\"", "read-only"),
        ("api_key = [\"hush\", \"hush:read-only\"]", "same secret"),
    ] {
        fs::write(&file, settings).unwrap();
        let message = failed_start(|it| it.arg("--config").arg(&file));
        assert!(message.contains(cause) && !message.contains("hush"), "{message}");
    }
}

#[test]
fn every_line_of_the_annotated_settings_file_is_a_setting() {
    let lines = include_str!("../deploy/featherdex.toml").lines();
    let used: Vec<_> = lines
        .map(|it| it.strip_prefix('#').filter(|it| !it.starts_with(' ')).unwrap_or(it))
        .collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, used.join("\n")).unwrap();
    // That file is the first thing opened once all settings have been understood.
    assert_says(
        failed_start(|it| it.arg("--config").arg(file.path())),
        &["the API key website", "website.key"],
    );
}

#[tokio::test]
async fn flags_beat_variables_which_beat_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("settings.toml");
    fs::write(
        &file,
        "listen = \"nowhere\"\ncpu_workers = 0\nidle_seconds = 0\nembedding_cache = 0",
    )
    .unwrap();
    let server = Server::start_in(Server::start().await.kill(), |command| {
        command
            .env("FEATHERDEX_CONFIG", &file)
            .env("FEATHERDEX_LISTEN", "nowhere")
            .env_remove("FEATHERDEX_IDLE_SECONDS");
        command.env("FEATHERDEX_URL", "ignored").env("FEATHERDEX_DATA", "ignored");
    })
    .await;
    server.add(sentences(0..20)).await.unwrap();
    for _ in 0..600 {
        if server.stats().await.buffered_passages > 0 {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
    for _ in 0..2 {
        let stats = server.send(query("otter", 3)).await.unwrap().stats.unwrap();
        assert!(stats.recomputed >= 3 && stats.cache_hits == 0, "{stats:?}");
    }
}

#[tokio::test]
async fn a_folder_or_a_port_in_use_is_refused() {
    let server = Server::start().await;
    assert_says(
        failed_start(|it| it.arg("--data-dir").arg(server.data.path())),
        &["in use by another process"],
    );
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    assert_says(failed_start(|it| it.args(["--listen", &address])), &[&address, "--listen"]);
}

#[tokio::test]
async fn later_starts_need_neither_the_network_nor_pip() {
    let data = Server::start().await.kill();
    let server =
        Server::start_in(data, |command| _ = command.env("HF_HUB_OFFLINE", "1").env("PATH", ""))
            .await;
    server.add(sentences(0..1)).await.unwrap();
}

#[tokio::test]
async fn a_missing_runtime_or_model_says_what_to_do() {
    let cache = tempfile::tempdir().unwrap();
    let no_pip = failed_start(|it| {
        it.arg("--cache-dir").arg(cache.path()).env("PATH", "").env_remove("ORT_DYLIB_PATH")
    });
    assert_says(no_pip, &["no pip", "python3-pip", "ORT_DYLIB_PATH"]);
    let not_a_library = cache.path().join("library.so");
    fs::write(&not_a_library, "text").unwrap();
    assert_says(
        failed_start(|it| it.env("ORT_DYLIB_PATH", &not_a_library)),
        &["library.so", "1.21 or newer"],
    );
    let offline =
        failed_start(|it| it.arg("--cache-dir").arg(cache.path()).env("HF_HUB_OFFLINE", "1"));
    assert_says(offline, &["HF_HUB_OFFLINE", "tokenizer.json", "put that file at"]);
}
