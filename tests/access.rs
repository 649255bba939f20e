//! Keys, TLS, and what stays out of the log.

use std::fs;
use std::path::Path;
use std::process::Command;

use featherdex_api::{ConnectOptions, v1};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tonic::Code;

use crate::process::Process;
use crate::server::*;

fn serve(data: &Path, flags: &[&str]) -> Process {
    Process::start(
        featherdex()
            .args(["serve", "--listen", "127.0.0.1:0", "--data-dir", utf8(data)])
            .args(flags),
    )
}

/// What it printed, or its error.
fn client(url: &str, flags: &[&str], command: &[&str]) -> Result<String, String> {
    let output = featherdex().args(command).args(["--url", url]).args(flags).output().unwrap();
    if output.status.success() {
        Ok(String::from_utf8(output.stdout).unwrap())
    } else {
        Err(stderr(&output))
    }
}

#[tokio::test]
async fn each_key_can_do_what_its_role_and_collections_allow_and_no_secret_or_text_is_logged() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| utf8(&folder.path().join(name)).to_owned();
    fs::write(path("secret"), "hush-writer\n").unwrap();
    fs::write(path("rows.jsonl"), r#"{"id": "a", "text": "hush text", "note": "hush metadata"}"#)
        .unwrap();
    let keys = format!(
        "[[keys]]\nname = 'importer'\nsecret_file = '{}'\nrole = 'read-write'\ncollections = ['mine']",
        path("secret")
    );
    fs::write(path("settings.toml"), keys).unwrap();
    let flags = [
        "--api-key",
        "hush-admin",
        "--api-key",
        "hush-reader:read-only",
        "--config",
        &path("settings.toml"),
    ];
    let server = serve(
        &folder.path().join("data"),
        &[&flags[..], &["--log", "debug", "--log-calls"]].concat(),
    );
    let run = |key: &str, command: &[&str]| client(&server.url, &["--api-key", key], command);
    for name in ["mine", "theirs"] {
        run("hush-admin", &["create", name]).unwrap();
    }

    let (rows, saved) = (path("rows.jsonl"), path("saved"));
    // The least role, and the command.
    let commands: [(usize, &[&str]); 18] = [
        (1, &["import", "NAME", &rows]),
        (0, &["search", "NAME", "hush query"]),
        (0, &["get", "NAME", "a"]),
        (0, &["export", "NAME"]),
        (0, &["info", "NAME"]),
        (1, &["delete", "NAME", "b"]),
        (0, &["count", "NAME"]),
        (1, &["update", "NAME", "a", "--set", "n=1"]),
        (2, &["configure", "NAME", "--keyword-index=true"]),
        (1, &["compact", "NAME"]),
        (2, &["verify", "NAME"]),
        (2, &["repair", "NAME"]),
        (2, &["reindex", "NAME", "--model", "Xenova/all-MiniLM-L6-v2"]),
        (2, &["snapshot", "NAME", &saved]),
        (2, &["drop", "NAME"]),
        (2, &["restore", "NAME", &saved]),
        (2, &["drop", "NAME"]),
        (2, &["create", "NAME"]),
    ];
    for (needed, command) in commands {
        let on = |name| {
            command.iter().map(|&word| if word == "NAME" { name } else { word }).collect::<Vec<_>>()
        };
        assert!(
            client(&server.url, &[], &on("mine")).unwrap_err().contains("authorization: Bearer")
        );
        assert!(run("hush-admi", &on("mine")).unwrap_err().contains("not valid"));
        assert!(run("hush-writer", &on("theirs")).unwrap_err().contains("this key is"));
        for (role, key) in ["hush-reader", "hush-writer", "hush-admin"].into_iter().enumerate() {
            let result = run(key, &on("mine"));
            assert_eq!(result.is_ok(), role >= needed, "{key} {command:?}: {result:?}");
            assert!(result.err().is_none_or(|error| error.contains("the call needs")));
        }
    }
    assert!(
        !run("hush-writer", &["list"]).unwrap().contains("theirs")
            && run("hush-reader", &["list"]).unwrap().contains("theirs")
    );
    assert!(
        run("hush-writer", &["search", "mine,theirs", "otter"]).unwrap_err().contains("limited")
    );
    let mut keyless = featherdex_api::connect(&server.url).await.unwrap();
    assert_eq!(
        keyless.get_server(v1::GetServerRequest {}).await.unwrap_err().code(),
        Code::Unauthenticated
    );
    let mut options = ConnectOptions::default();
    options.api_key = Some("hush-writer".into());
    let streamed =
        v1::SearchStreamRequest { search: Some(query("otter", 1)), skip_provisional: true };
    let refused =
        options.connect(&server.url).await.unwrap().search_stream(streamed).await.unwrap_err();
    assert_eq!(refused.code(), Code::PermissionDenied);
    let scrape = |key| http_get(&format!("{}/metrics", server.url), key).0;
    assert_eq!([None, Some("hush-writer"), Some("hush-reader")].map(scrape), [401, 403, 200]);
    assert_eq!(http_get(&format!("{}/readyz", server.url), None).0, 200);
    assert!(server.log().contains("importer") && !server.log().contains("hush"));
}

/// Writes `NAME-ca.pem`, and `NAME.pem` with `NAME.key` for localhost.
fn certify(folder: &Path, name: &str) -> [String; 3] {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["localhost".to_owned()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    [("-ca.pem", authority.pem()), (".pem", leaf.pem()), (".key", key.serialize_pem())].map(
        |(ending, pem)| {
            let path = folder.join(format!("{name}{ending}"));
            fs::write(&path, pem).unwrap();
            utf8(&path).to_owned()
        },
    )
}

fn by_name(process: &Process) -> String {
    process.url.replace("127.0.0.1", "localhost")
}

#[test]
fn tls_needs_trust_and_mutual_tls_needs_it_both_ways() {
    let folder = tempfile::tempdir().unwrap();
    let ([ca, cert, key], [other_ca, other_cert, other_key]) =
        (certify(folder.path(), "ours"), certify(folder.path(), "other"));
    let (own, trusting) = (["--tls-cert", &cert, "--tls-key", &key], ["--tls-ca", &ca]);
    let server = serve(&folder.path().join("data"), &own);
    client(&by_name(&server), &trusting, &["list"]).unwrap();
    assert!(
        client(&by_name(&server), &["--tls-ca", &other_ca], &["list"])
            .unwrap_err()
            .contains("certificate")
    );
    assert!(client(&server.url, &trusting, &["list"]).unwrap_err().contains("certificate"));
    assert!(
        client(&server.url.replace("https", "http"), &[], &["list"])
            .unwrap_err()
            .contains("wants TLS")
    );
    drop(server);

    let server =
        serve(&folder.path().join("data"), &[&own[..], &["--tls-client-ca", &ca]].concat());
    let showing = |identity: &[&str]| {
        client(&by_name(&server), &[&trusting[..], identity].concat(), &["list"])
    };
    assert!(
        showing(&[]).is_err()
            && showing(&["--tls-cert", &other_cert, "--tls-key", &other_key]).is_err()
    );
    showing(&own).unwrap();
}

#[tokio::test]
async fn a_worker_takes_only_a_server_with_its_key_and_a_certificate() {
    let folder = tempfile::tempdir().unwrap();
    let [ca, cert, key] = certify(folder.path(), "ours");
    let mut command = featherdex();
    command.args([
        "worker",
        "--listen",
        "127.0.0.1:0",
        "--api-key",
        "hush",
        "--tls-cert",
        &cert,
        "--tls-key",
        &key,
        "--tls-client-ca",
        &ca,
    ]);
    let worker = Process::start(&mut command);
    let (identity, secret) =
        (["--worker-tls-cert", &cert, "--worker-tls-key", &key], ["--worker-api-key", "hush"]);
    let mut data = Server::start().await.kill();
    for (flags, outcome) in [
        (secret.to_vec(), Err(Code::Unavailable)),
        (identity.to_vec(), Err(Code::FailedPrecondition)),
        ([&identity[..], &secret].concat(), Ok(())),
    ] {
        let adjust = |command: &mut Command| {
            command
                .args([
                    "--worker",
                    &by_name(&worker),
                    "--worker-tls-ca",
                    &ca,
                    "--worker-wait-seconds",
                    "2",
                ])
                .args(flags);
        };
        let server = Server::start_in(data, adjust).await;
        assert_eq!(server.add(sentences(0..1)).await.map(drop).map_err(|it| it.code()), outcome);
        data = server.kill();
    }
}
