//! Bulk builds: shares from several engines, published by one commit.

use featherdex_engine::*;

use crate::shared_store::*;
use crate::support::*;

fn share(node: &Node, id: u64, documents: impl IntoIterator<Item = Document>) -> Vec<BuiltSegment> {
    node.engine
        .build_share(NAME, id, documents.into_iter().map(Ok), &Cancel::never())
        .unwrap()
        .segments
}

fn start(node: &Node) -> u64 {
    node.engine.start_build(NAME, (0..400).map(numbered).map(Ok), 600, &Cancel::never()).unwrap()
}

#[test]
fn each_id_ends_up_once_whatever_was_repeated() {
    let (store, never) = (tempfile::tempdir().unwrap(), &Cancel::never());
    let (server, task) = (Node::first(store.path(), eager()), Node::on(store.path(), eager()));
    server.add([document(0, "indexed before"), document("old", "stays")]).unwrap();
    let id = start(&task);
    share(&task, id, (0..300).map(numbered));
    let mut segments = share(&task, id, (0..300).map(numbered));
    segments.extend(share(
        &task,
        id,
        (300..600).map(numbered).chain([document(299, "the later share")]),
    ));
    // Its garbage collection has to spare the shares.
    server.compact().unwrap();
    server.add([document(1, "buffered before")]).unwrap();
    assert_eq!(server.contents().len(), 3);

    let rival = server.clone();
    task.before_next_commit(move || rival.add([document(2, "written meanwhile")]).unwrap());
    let published = task.engine.publish_build(NAME, id, &segments, never).unwrap();
    assert_eq!((published.documents, published.replaced, published.version), (601, 3, 4));
    assert_eq!(task.engine.publish_build(NAME, id, &segments, never).unwrap().version, 4);
    let contents = server.contents();
    let texts = ["0", "1", "2", "299"].map(|id| contents[id].clone());
    assert_eq!(texts, [text(0), text(1), "written meanwhile".into(), "the later share".into()]);
    assert_eq!(server.engine.search(NAME, &query(&text(450), 1), never).unwrap().hits[0].id, "450");

    let segments = server.compact().unwrap().stats.segments;
    assert_eq!(stored(store.path(), "text").len(), segments);
    server.assert_sound();
}

#[test]
fn an_aborted_build_cannot_be_published() {
    let (store, never) = (tempfile::tempdir().unwrap(), &Cancel::never());
    let node = Node::first(store.path(), eager());
    let (id, other) = (start(&node), start(&node));
    let segments = share(&node, id, (0..20).map(numbered));
    assert!(matches!(
        node.engine.publish_build(NAME, other, &segments, never),
        Err(EngineError::InvalidArgument(_))
    ));
    node.engine.abort_build(NAME, id).unwrap();
    assert!(matches!(
        node.engine.publish_build(NAME, id, &segments, never),
        Err(EngineError::Precondition(_))
    ));
    assert_eq!(node.compact().unwrap().stats.documents, 0);
    assert_eq!(
        (stored(store.path(), "text").len(), stored(store.path(), "codebook").len()),
        (0, 1)
    );
}
