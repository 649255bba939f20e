//! Declared models. They are the default model's files with other sentence-transformers settings.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use featherdex_api::v1;
use serde_json::{Value, json};
use tempfile::TempDir;
use tonic::Code;

use crate::server::*;

const OTTERS: &str = "Otters hold hands while they sleep.";

/// With the float weights, which a server fetches first if need be.
pub async fn model_folder() -> TempDir {
    drop(start(|it| _ = it.args(["--weights", "float"])).await);
    let cache = featherdex_encoder::EncoderSettings::default().cache_dir;
    let revision = "models/Xenova/all-MiniLM-L6-v2/751bff37182d3f1213fa05d7196b954e230abad9";
    let folder = tempfile::tempdir().unwrap();
    for (from, to) in [
        ("tokenizer.json", "tokenizer.json"),
        ("onnx/model.onnx", "model.onnx"),
        ("onnx/model_quantized.onnx", "int8.onnx"),
    ] {
        fs::copy(cache.join(revision).join(from), folder.path().join(to)).unwrap();
    }
    let modules = json!([
        { "type": "sentence_transformers.models.Transformer", "path": "" },
        { "type": "sentence_transformers.models.Pooling", "path": "1_Pooling" },
    ]);
    write(folder.path(), "modules.json", modules);
    write(folder.path(), "sentence_bert_config.json", json!({ "max_seq_length": 64 }));
    let pooling = json!({ "word_embedding_dimension": 384, "pooling_mode_mean_tokens": true });
    write(folder.path(), "1_Pooling/config.json", pooling);
    folder
}

fn write(folder: &Path, name: &str, value: Value) {
    fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
    fs::write(folder.join(name), value.to_string()).unwrap();
}

async fn start(adjust: impl FnOnce(&mut Command)) -> Server {
    Server::start_in(Arc::new(tempfile::tempdir().unwrap()), adjust).await
}

fn of(model: &str) -> v1::CollectionConfig {
    v1::CollectionConfig { model: model.into(), ..Default::default() }
}

/// In a new collection of this model.
async fn score(server: &Server, model: &str, text: &str, passage: &str) -> f32 {
    server.create(NAME, of(model)).await.unwrap();
    server.add(vec![document("a", passage)]).await.unwrap();
    let buffered = server.search(text, 1).await[0].score;
    server.compact().await;
    assert!((server.search(text, 1).await[0].score - buffered).abs() < 1e-5);
    server.cli(&["drop", NAME]);
    buffered
}

#[tokio::test]
async fn prefixes_come_from_the_files_or_the_settings_and_clients_only_pick() {
    let folder = model_folder().await;
    let prompts =
        json!({ "prompts": { "query": "query: ", "document": "", "passage": "passage: " } });
    write(folder.path(), "config_sentence_transformers.json", prompts);
    let (file, path) = (folder.path().join("settings.toml"), utf8(folder.path()));
    let settings = format!(
        "[models.Prefixed]\npath = '{path}'\n\
         [models.\"plain-v1.5\"]\npath = '{path}'\nquery_prefix = ''\npassage_prefix = ''\n\
         [models.cls]\npath = '{path}'\npooling = 'cls'\n\
         [models.hub]\nhub = 'Xenova/all-MiniLM-L6-v2'\nmax_tokens = 256\n"
    );
    fs::write(&file, settings).unwrap();
    let server =
        start(|it| _ = it.arg("--config").arg(&file).args(["--model-idle-seconds", "1"])).await;

    let prefixed = score(&server, "Prefixed", "sleeping animals", OTTERS).await;
    let by_hand =
        score(&server, "plain-v1.5", "query: sleeping animals", &format!("passage: {OTTERS}"))
            .await;
    let plain = score(&server, "plain-v1.5", "sleeping animals", OTTERS).await;
    assert!((prefixed - by_hand).abs() < 1e-5 && (prefixed - plain).abs() > 0.01);
    assert!((score(&server, "hub", "sleeping animals", OTTERS).await - plain).abs() < 1e-5);
    assert!((score(&server, "cls", "sleeping animals", OTTERS).await - prefixed).abs() > 0.01);

    for undeclared in [path, "intfloat/e5-small-v2"] {
        let refused = server.create(NAME, of(undeclared)).await.unwrap_err();
        assert!(refused.code() == Code::InvalidArgument && refused.message().contains("Prefixed"));
    }
    while server.status().await.models.iter().any(|model| model.loaded) {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    assert!((score(&server, "Prefixed", "sleeping animals", OTTERS).await - prefixed).abs() < 1e-5);
}

#[tokio::test]
async fn a_missing_or_changed_model_says_what_to_do_and_reindex_does_it() {
    let folder = model_folder().await;
    let declaration = format!("mine={}", utf8(folder.path()));
    let declared = |command: &mut Command| {
        _ = command.args(["--model", &declaration, "--default-model", "mine"])
    };
    let mut server = start(declared).await;
    server.create(NAME, of("")).await.unwrap();
    let long = document("long", (0..20).map(|n| sentence(n) + " ").collect::<String>());
    server.add([sentences(100..130), vec![long.clone()]].concat()).await.unwrap();
    assert!(server.compact().await.passages > 31);

    let path = folder.path();
    let two_modes = json!({ "embedding_dimension": 384, "pooling_mode": ["mean", "max"] });
    let changes: [(&dyn Fn(), &str); 4] = [
        (&|| {}, "has no model"),
        (
            &|| fs::rename(path.join("model.onnx"), path.join("away")).unwrap(),
            "has no onnx/model.onnx",
        ),
        (&|| fs::rename(path.join("int8.onnx"), path.join("model.onnx")).unwrap(), "has changed"),
        (&|| write(path, "1_Pooling/config.json", two_modes.clone()), "has changed"),
    ];
    for (step, (change, cause)) in changes.into_iter().enumerate() {
        change();
        server = Server::start_in(server.kill(), |it| {
            if step > 0 {
                declared(it)
            }
        })
        .await;
        let refused = server.send(query("otter", 1)).await.unwrap_err();
        let says = |part| refused.message().contains(part);
        assert!(
            refused.code() == Code::FailedPrecondition && says(cause) && says("featherdex reindex"),
            "{refused}"
        );
        assert!(
            server.get(&["long"]).await[0] == long && server.cli(&["info", NAME]).contains(cause)
        );
    }
    // What claims to be float here is quantised, which the profile notices.
    assert!(server.process.log().contains("depend on their batch mates"));

    for (model, dimension, is_split) in
        [("mine", 768, true), ("Xenova/all-MiniLM-L6-v2", 384, false)]
    {
        assert!(server.cli(&["reindex", NAME, "--model", model]).contains("now uses"));
        server = Server::start_in(server.kill(), declared).await;
        let stats = server.stats().await;
        assert_eq!(stats.stored_vector_bytes, stats.passages * dimension * 4);
        assert_eq!((stats.documents, stats.passages > 31), (31, is_split));
        assert_eq!(server.search(&sentence(107), 1).await[0].id, "107");
        assert_eq!(server.get(&["long"]).await[0], long);
    }
}

#[tokio::test]
async fn a_model_that_cannot_be_used_as_its_files_say_is_refused_with_the_way_out() {
    let folder = model_folder().await;
    let path = folder.path();
    for (file, content, advice) in [
        (
            "1_Pooling/config.json",
            json!({ "embedding_dimension": 100, "pooling_mode": "mean" }),
            "384 numbers, not 100",
        ),
        (
            "config_sentence_transformers.json",
            json!({ "similarity_fn_name": "dot" }),
            "normalize = true",
        ),
        ("modules.json", json!([{ "type": "custom.Router", "path": "" }]), "pooling = \"onnx\""),
        ("modules.json", json!([{ "type": "Pooling", "path": "../outside" }]), "not a file inside"),
    ] {
        write(path, file, content);
        let server = start(|it| _ = it.args(["--model", &format!("mine={}", utf8(path))])).await;
        let refused = server.create(NAME, of("mine")).await.unwrap_err();
        assert!(
            refused.code() == Code::FailedPrecondition && refused.message().contains(advice),
            "{refused}"
        );
    }
}
