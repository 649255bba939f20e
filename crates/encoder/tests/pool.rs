//! Scheduling, on stand-in devices that run a batch only when the test lets them.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use featherdex_encoder::stand_in::{self, FnDevice};
use featherdex_encoder::*;

const WIDE: BatchShape = BatchShape { max_texts: 4, max_tokens: 1000, overhead_tokens: 300 };
const PATIENCE: Duration = Duration::from_secs(20);

/// A batch that has begun. It ends well when dropped.
struct Begun {
    texts: String,
    outcome: Sender<RunError>,
}

fn gated(slots: usize, shape: BatchShape) -> (impl Device, Receiver<Begun>) {
    let (begin, begun) = unbounded();
    let run = move |_: &Model, inputs: &[Input]| {
        let (outcome, ended) = bounded(1);
        let texts: Vec<&str> = inputs.iter().map(|it| it.text.split(' ').next().unwrap()).collect();
        _ = begin.send(Begun { texts: texts.join(" "), outcome });
        let vector = |it: &Input| vec![1.0, it.text.len() as f32];
        ended.recv().map_or_else(|_| Ok(inputs.iter().map(vector).collect()), Err)
    };
    (FnDevice { slots, shape, run }, begun)
}

struct Rig {
    begun: Receiver<Begun>,
    encoder: Arc<Encoder>,
    models: Models,
}

impl Rig {
    fn new(slots: usize, shape: BatchShape) -> Self {
        Self::with(slots, shape, PoolSettings::default())
    }

    fn with(slots: usize, shape: BatchShape, settings: PoolSettings) -> Self {
        let (device, begun) = gated(slots, shape);
        let models = stand_in::models(&[info("a"), info("b")], Weights::Float, device, settings);
        let models = models.unwrap();
        Self { begun, encoder: models.encoder("a").unwrap(), models }
    }

    fn submit(&self, priority: Priority, texts: &[impl AsRef<str>]) -> Vec<Ticket> {
        submit(&mut self.encoder.caller(priority).unwrap(), texts)
    }

    fn next(&self) -> Begun {
        self.begun.recv_timeout(PATIENCE).unwrap()
    }

    fn order(&self, batches: usize) -> Vec<String> {
        (0..batches).map(|_| self.next().texts).collect()
    }

    /// Keeps a slot busy until dropped, so that a queue builds up.
    fn block(&self) -> (Begun, Vec<Ticket>) {
        let tickets = self.submit(Priority::Search, &["blocker"]);
        (self.next(), tickets)
    }
}

fn info(name: &str) -> ModelInfo {
    ModelInfo { name: name.into(), fingerprint: name.into(), dimension: 2 }
}

fn submit(caller: &mut Caller, texts: &[impl AsRef<str>]) -> Vec<Ticket> {
    caller.submit(texts.iter().map(|it| caller.encoder.input(it.as_ref(), Role::Passage)).collect())
}

fn numbered(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{prefix}{number}")).collect()
}

fn answers(tickets: Vec<Ticket>) -> Vec<Result<Embedding, EmbedError>> {
    tickets.into_iter().map(|ticket| ticket.wait(&Cancel::never())).collect()
}

#[test]
fn calls_that_meet_in_the_queue_share_batches_of_one_model_and_similar_length() {
    let rig = Rig::new(1, WIDE);
    let blocker = rig.block();
    let long = |name: &str| format!("{name}{}", " word".repeat(400));
    let other_model = rig.models.encoder("b").unwrap();
    let _tickets = [
        rig.submit(Priority::Search, &["a".into(), long("B")]),
        submit(&mut other_model.caller(Priority::Search).unwrap(), &["other"]),
        rig.submit(Priority::Search, &[long("C"), long("D"), "e".into()]),
        rig.submit(Priority::Search, &["f", "g", "h"]),
    ];
    drop(blocker);
    // Three long texts would be over the token budget.
    assert_eq!(rig.order(5), ["a e f g", "B C", "other", "D", "h"]);
}

#[test]
fn idle_slots_share_the_work_instead_of_one_taking_a_full_batch() {
    let rig = Rig::new(2, BatchShape { overhead_tokens: 10, ..WIDE });
    let _tickets = rig.submit(Priority::Search, &["a", "b", "c", "d"]);
    let mut running = [rig.next(), rig.next()].map(|begun| begun.texts);
    running.sort();
    assert_eq!(running, ["a b", "c d"]);
}

#[test]
fn a_text_wanted_by_several_calls_is_embedded_once_at_the_best_priority() {
    let rig = Rig::new(1, BatchShape::ONE_AT_A_TIME);
    let blocker = rig.block();
    let written = rig.submit(Priority::Write, &["w", "shared"]);
    let (left, searched) =
        (rig.submit(Priority::Search, &["shared"]), rig.submit(Priority::Search, &["shared"]));
    drop((left, blocker));
    let running = rig.next();
    let late = rig.submit(Priority::Search, &["shared"]);
    assert_eq!(running.texts, "shared");
    drop(running);
    assert_eq!(rig.order(1), ["w"]);
    let expected = answers(searched);
    assert!(answers(late) == expected && answers(written)[1] == expected[0] && expected[0].is_ok());
    assert_eq!(rig.models.pool().status().shared_texts, 3);
}

#[test]
fn searches_go_first_and_neither_writes_nor_upkeep_starve() {
    let rig = Rig::new(1, BatchShape::ONE_AT_A_TIME);
    let blocker = rig.block();
    let _tickets = [
        rig.submit(Priority::Upkeep, &numbered("u", 9)),
        rig.submit(Priority::Write, &numbered("w", 9)),
        rig.submit(Priority::Search, &numbered("s", 30)),
    ];
    drop(blocker);
    let kinds: String = rig.order(20).iter().map(|text| &text[..1]).collect();
    assert_eq!(kinds, "sssswsssswsssswsussw");
}

#[test]
fn the_oldest_search_goes_first_until_it_has_had_its_share() {
    let rig = Rig::new(1, BatchShape::ONE_AT_A_TIME);
    let blocker = rig.block();
    let [mut old, mut new] = [(); 2].map(|()| rig.encoder.caller(Priority::Search).unwrap());
    let _tickets = [
        submit(&mut old, &["first"]),
        submit(&mut new, &["new"]),
        submit(&mut old, &numbered("old", 70)),
        submit(&mut old, &["greedy"]),
    ];
    drop(blocker);
    assert_eq!(rig.order(73)[70..], ["old69", "new", "greedy"]);
}

#[test]
fn work_that_nobody_waits_for_is_dropped() {
    let rig = Rig::new(1, BatchShape::ONE_AT_A_TIME);
    let blocker = rig.block();
    let (mut abandoned, (cancel, guard)) =
        (rig.submit(Priority::Search, &["a", "b"]), Cancel::new());
    let _kept = rig.submit(Priority::Search, &["kept"]);
    drop(guard);
    assert_eq!(abandoned.remove(0).wait(&cancel), Err(EmbedError::Cancelled));
    drop((abandoned, blocker));
    assert_eq!(rig.next().texts, "kept");
}

#[test]
fn a_full_queue_refuses_its_own_kind_only() {
    let rig = Rig::with(1, WIDE, PoolSettings { queue_limit: 2, ..PoolSettings::default() });
    let admitted = [(); 2].map(|()| rig.encoder.caller(Priority::Search).unwrap());
    let refused = rig.encoder.caller(Priority::Search).err();
    assert_eq!(refused, Some(EmbedError::Busy { kind: "searches", limit: 2 }));
    assert!(rig.encoder.caller(Priority::Write).is_ok());
    drop(admitted);
    assert!(rig.encoder.caller(Priority::Search).is_ok());
}

#[test]
fn a_failed_batch_is_retried_text_by_text_and_only_the_bad_one_fails() {
    let rig = Rig::new(1, WIDE);
    let tickets = rig.submit(Priority::Search, &["a", "bad", "c"]);
    for expected in ["a bad c", "a", "bad", "bad", "c"] {
        let begun = rig.next();
        assert_eq!(begun.texts, expected);
        if expected.contains("bad") {
            begun.outcome.send(RunError::Failed("poison".into())).unwrap();
        }
    }
    let errors: Vec<_> = answers(tickets).into_iter().map(Result::err).collect();
    assert_eq!(errors, [None, Some(EmbedError::Failed("poison".into())), None]);
}

#[test]
fn a_device_that_fails_everything_does_not_fail_calls_that_another_can_serve() {
    let rig = Rig::new(1, BatchShape::ONE_AT_A_TIME);
    let blocker = rig.block();
    let run = |_: &Model, _: &[Input]| Err(RunError::Failed("broken".into()));
    rig.models.pool().attach(Arc::new(FnDevice { slots: 1, shape: WIDE, run }));
    let tickets = rig.submit(Priority::Search, &["a"]);
    while rig.models.pool().status().devices[1].failures == 0 {}
    drop(blocker);
    assert!(rig.order(1) == ["a"] && answers(tickets)[0].is_ok());
}

#[test]
fn a_batch_that_hangs_is_run_again_in_its_slot() {
    let settings = PoolSettings { batch_timeout: Duration::from_millis(500), ..Default::default() };
    let rig = Rig::with(1, WIDE, settings);
    let (_hanging, tickets) = rig.block();
    assert_eq!(rig.next().texts, "blocker");
    assert!(answers(tickets)[0].is_ok());
}

#[test]
fn work_goes_to_the_least_loaded_device() {
    let rig = Rig::new(2, BatchShape::ONE_AT_A_TIME);
    let (larger, _begun) = gated(6, BatchShape::ONE_AT_A_TIME);
    rig.models.pool().attach(Arc::new(larger));
    let _tickets = rig.submit(Priority::Write, &numbered("t", 4));
    let running = rig.models.pool().status().devices.into_iter().map(|device| device.running);
    assert_eq!(running.collect::<Vec<_>>(), [1, 3]);
}

#[test]
fn a_search_waits_for_a_busy_fast_device_instead_of_taking_a_slow_one() {
    let rig = Rig::new(1, BatchShape::ONE_AT_A_TIME);
    let (slow, slow_begun) = gated(1, BatchShape::ONE_AT_A_TIME);
    rig.models.pool().attach(Arc::new(slow));
    let timed = rig.submit(Priority::Write, &["a", "b"]);
    drop(rig.next());
    let on_slow = slow_begun.recv_timeout(PATIENCE).unwrap();
    std::thread::sleep(Duration::from_secs(1));
    drop(on_slow);
    answers(timed);

    let _tickets = rig.submit(Priority::Search, &["c", "d"]);
    assert_eq!(rig.models.pool().status().waiting_texts, [1, 0, 0]);
    assert_eq!(rig.order(2), ["c", "d"]);
}

#[test]
fn a_model_is_loaded_once_on_first_use_and_unloaded_when_idle() {
    let settings = PoolSettings { worker_wait: Duration::ZERO, ..PoolSettings::default() };
    let loads = Arc::new(AtomicUsize::new(0));
    let counted = loads.clone();
    let loader: ModelLoader = Box::new(move || {
        counted.fetch_add(1, Ordering::SeqCst);
        Ok(Model::new(info("a"), Arc::new(stand_in::Lines), None))
    });
    let pool = Pool::start(settings).unwrap();
    let models = Models::new(pool, [("a".into(), loader)], "a", Some(Duration::ZERO)).unwrap();
    assert_eq!(loads.load(Ordering::SeqCst), 0);

    let held = models.encoder("a").unwrap();
    std::thread::sleep(Duration::from_millis(700));
    assert!(Arc::ptr_eq(&held, &models.encoder("a").unwrap()));
    let without_device =
        held.caller(Priority::Search).unwrap().embed("a", Role::Query, &Cancel::never());
    assert!(matches!(without_device, Err(EmbedError::NoWorker { .. })));
    drop(held);
    assert!((0..400).any(|_| {
        std::thread::sleep(Duration::from_millis(50));
        !models.status("a").unwrap().is_loaded
    }));
    models.encoder("a").unwrap();
    assert_eq!(loads.load(Ordering::SeqCst), 2);
}
