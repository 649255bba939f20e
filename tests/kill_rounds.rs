//! `kill -9` under load, checked against what each client was told.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::Duration;

use featherdex_api::{Client, v1};
use featherdex_index::Random;

use crate::server::*;

const WRITERS: usize = 4;
const IDS_EACH: usize = 60;

type Texts = BTreeMap<String, String>;

/// A client with ids of its own, so that it knows what they must hold.
struct Writer {
    number: usize,
    random: Random,
    acknowledged: Texts,
    /// As it would be after the call that got no answer.
    unanswered: Texts,
    calls: usize,
}

impl Writer {
    async fn write_until_killed(mut self, mut client: Client) -> Self {
        loop {
            let count = 1 + self.random.below(4);
            let ids: Vec<String> = (0..count)
                .map(|_| format!("{}-{}", self.number, self.random.below(IDS_EACH)))
                .collect();
            self.unanswered = self.acknowledged.clone();
            let result = if self.random.below(3) == 0 {
                ids.iter().for_each(|id| _ = self.unanswered.remove(id));
                client
                    .delete(v1::DeleteRequest { collection: NAME.into(), ids, filter: None })
                    .await
                    .map(drop)
            } else {
                let text = |id: &String| {
                    format!("{} Version {} of {id}.", sentence(self.calls), self.calls)
                };
                let documents: Vec<_> = ids.iter().map(|id| document(id, text(id))).collect();
                self.unanswered.extend(documents.iter().map(|it| (it.id.clone(), it.text.clone())));
                client.add(v1::AddRequest { collection: NAME.into(), documents }).await.map(drop)
            };
            if let Err(status) = result {
                assert!(is_lost_connection(&status), "{status}");
                return self;
            }
            self.acknowledged.clone_from(&self.unanswered);
            self.calls += 1;
        }
    }
}

fn is_lost_connection(status: &tonic::Status) -> bool {
    std::error::Error::source(status).is_some()
}

async fn compact_and_search_until_killed(mut client: Client) {
    let status = loop {
        let searched = client.search(query("a thief", 3)).await.map(drop);
        let compacted =
            client.compact(v1::CompactRequest { collection: NAME.into() }).await.map(drop);
        if let Err(status) = searched.and(compacted) {
            break status;
        }
    };
    assert!(is_lost_connection(&status), "{status}");
}

async fn kill_rounds(rounds: usize) {
    // A tiny buffer keeps builds and commits under way when the kill comes.
    let busy = |command: &mut Command| {
        _ = command.args(["--buffer-passages", "10", "--log", "warn,featherdex_server=info"])
    };
    let mut server = Server::start_in(Server::start().await.kill(), busy).await;
    let writer = |number| Writer {
        number,
        random: Random::new(number as u64),
        acknowledged: Texts::new(),
        unanswered: Texts::new(),
        calls: 0,
    };
    let (mut writers, mut random) = ((0..WRITERS).map(writer).collect::<Vec<_>>(), Random::new(9));
    let mut whole = 0;
    for _ in 0..rounds {
        let running: Vec<_> = writers
            .drain(..)
            .map(|it| tokio::spawn(it.write_until_killed(server.client.clone())))
            .collect();
        let reader = tokio::spawn(compact_and_search_until_killed(server.client.clone()));
        tokio::time::sleep(Duration::from_millis(20 + random.below(600) as u64)).await;
        let data = server.kill();
        reader.await.unwrap();
        for writer in running {
            writers.push(writer.await.unwrap());
        }

        server = Server::start_in(data, busy).await;
        for writer in &mut writers {
            let ids: Vec<_> = (0..IDS_EACH).map(|id| format!("{}-{id}", writer.number)).collect();
            let stored: Texts =
                server.get(&ids).await.into_iter().map(|it| (it.id, it.text)).collect();
            assert!(stored == writer.acknowledged || stored == writer.unanswered, "{stored:?}");
            whole += usize::from(stored != writer.acknowledged);
            writer.acknowledged = stored;
        }
        let documents: usize = writers.iter().map(|writer| writer.acknowledged.len()).sum();
        let verdict = server
            .client
            .verify(v1::VerifyRequest { collection: NAME.into() })
            .await
            .unwrap()
            .into_inner();
        assert!(
            verdict.problems.is_empty() && verdict.documents == documents as u64,
            "{verdict:?}"
        );
        if let Some((id, text)) = writers[0].acknowledged.first_key_value() {
            assert!(
                server.search(text, 5).await.iter().any(|hit| hit.id == *id && hit.score > 0.9999)
            );
        }
    }
    let acknowledged: usize = writers.iter().map(|writer| writer.calls).sum();
    println!(
        "{rounds} kills: {acknowledged} acknowledged writes; of {} cut off, {whole} took effect",
        rounds * WRITERS
    );
    assert!(acknowledged > rounds);
}

#[tokio::test]
async fn every_acknowledged_write_survives_kill_9_under_load() {
    kill_rounds(8).await;
}

#[tokio::test]
#[ignore = "takes minutes"]
async fn long_two_hundred_kills() {
    kill_rounds(200).await;
}
