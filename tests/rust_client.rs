//! The Rust client's example, against the real server.

#[path = "../crates/api/examples/quickstart.rs"]
#[expect(dead_code, reason = "its main is for users")]
mod quickstart;

use crate::server::Server;

#[tokio::test]
async fn the_example_finds_its_document_on_every_run() {
    let server = Server::start().await;
    for _ in 0..2 {
        let line = quickstart::best_match(&server.url).await.unwrap();
        assert_eq!(line, "a (2024): Otters hold hands while they sleep.");
    }
}
