//! Random histories against a plain map, on a disk that fails any call and forgets what was not synced.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::sync::Arc;

use featherdex_encoder::{Models, Weights};
use featherdex_engine::*;
use featherdex_index::Random;
use featherdex_store::simulated::{Fault, SimulatedDisk};

use crate::support::*;

const NAMES: [&str; 2] = ["a", "b"];
const IDS: usize = 24;
const STEPS: usize = 60;

/// `None` is a collection that does not exist.
type Contents = Option<BTreeMap<String, Document>>;

#[derive(Clone, Debug)]
enum Action {
    Create,
    Add(Vec<Document>),
    Delete(Vec<String>),
    Update(Vec<String>, Metadata),
    Keywords(bool),
    Compact,
    Reindex(&'static str),
    RestoreFrom(Vec<u8>, Contents),
    Drop,
}

#[derive(Debug, Default)]
struct Counts {
    calls: usize,
    acknowledged_writes: usize,
    /// Calls in which the disk failed and the process lived on.
    failed_calls: usize,
    /// Calls and starts in which the process died at a disk call.
    crash_points: usize,
    power_losses: usize,
    unacknowledged_whole: usize,
    unacknowledged_absent: usize,
}

struct History<'a> {
    disk: SimulatedDisk,
    models: Arc<Models>,
    engine: Option<Engine>,
    /// For each collection: what is acknowledged, then what failed calls may have made of it.
    allowed: [Vec<Contents>; 2],
    random: Random,
    counts: &'a mut Counts,
}

impl History<'_> {
    fn engine(&self) -> &Engine {
        self.engine.as_ref().unwrap()
    }

    fn start(&self) -> Option<Engine> {
        Engine::open(Arc::new(self.disk.storage().ok()?), self.models.clone(), manual()).ok()
    }

    fn choose(&mut self, at: usize) -> Action {
        let (random, other) = (&mut self.random, 1 - at);
        let ids: Vec<usize> = (0..1 + random.below(8)).map(|_| random.below(IDS)).collect();
        let mut document = |id: &usize| {
            let lines: Vec<_> =
                (0..1 + random.below(3)).map(|_| text(random.below(1 << 30))).collect();
            let metadata = serde_json::json!({ "lines": lines.len() }).as_object().unwrap().clone();
            Document { metadata, ..document(id, lines.join("\n")) }
        };
        let documents = ids.iter().map(&mut document).collect();
        match (&self.allowed[at][0], self.random.below(20)) {
            (None, 0..=7) if self.allowed[other][0].is_some() => {
                let mut saved = Vec::new();
                self.engine().snapshot(NAMES[other], &mut saved, &Cancel::never()).unwrap();
                Action::RestoreFrom(saved, self.allowed[other][0].clone())
            }
            (None, _) => Action::Create,
            (_, 0..=6) => Action::Add(documents),
            (_, 7 | 8) => {
                let set =
                    serde_json::json!({ "n": self.random.below(9) }).as_object().unwrap().clone();
                Action::Update(ids.iter().map(ToString::to_string).collect(), set)
            }
            (_, 9..=12) => Action::Delete(ids.iter().map(ToString::to_string).collect()),
            (_, 13..=15) => Action::Compact,
            (_, 16) => Action::Keywords(self.random.below(3) > 0),
            (_, 17) => Action::Reindex(["words", "alias", "narrow"][self.random.below(3)]),
            _ => Action::Drop,
        }
    }

    fn perform(&self, name: &str, action: Action) -> Result<()> {
        let (engine, never) = (self.engine(), &Cancel::never());
        match action {
            Action::Create => {
                engine.create_collection(name, &CollectionConfig::default()).map(drop)
            }
            Action::Add(documents) => engine.add(name, documents, never).map(drop),
            Action::Delete(ids) => engine.delete(name, Target::Ids(ids), never).map(drop),
            Action::Compact => engine.compact(name, never).map(drop),
            Action::Keywords(is_on) => engine.set_keyword_index(name, is_on, never).map(drop),
            Action::Update(ids, set) => {
                let change = MetadataChange { set, ..MetadataChange::default() };
                engine.update_metadata(name, Target::Ids(ids), &change, never).map(drop)
            }
            Action::Reindex(model) => {
                let started = engine.reindex(name, model, never);
                // Compact waits for it.
                engine.compact(name, never).and(started).map(drop)
            }
            Action::RestoreFrom(saved, _) => engine.restore(name, &saved[..], never).map(drop),
            Action::Drop => engine.drop_collection(name),
        }
    }

    fn step(&mut self) {
        let at = self.random.below(2);
        let action = self.choose(at);
        let mut after = self.allowed[at][0].clone();
        match (&action, &mut after) {
            (Action::Create, _) => after = Some(BTreeMap::new()),
            (Action::RestoreFrom(_, contents), _) => after = contents.clone(),
            (Action::Add(new), Some(map)) => {
                map.extend(new.iter().map(|it| (it.id.clone(), it.clone())))
            }
            (Action::Delete(ids), Some(map)) => ids.iter().for_each(|id| _ = map.remove(id)),
            (Action::Update(ids, set), Some(map)) => {
                map.values_mut()
                    .filter(|it| ids.contains(&it.id))
                    .for_each(|it| it.metadata.extend(set.clone()));
            }
            (Action::Drop, _) => after = None,
            _ => {}
        }
        let reach = match action {
            Action::Add(_) | Action::Delete(_) | Action::Update(..) | Action::Create => 12,
            Action::Reindex(_) => 200,
            _ => 100,
        };
        let count =
            [0, 0, 1, 1 + self.random.below(6), usize::MAX, usize::MAX][self.random.below(6)];
        // Dropping from a full disk cannot be atomic, and has a test of its own.
        let is_full = self.random.below(3) == 0 && !matches!(action, Action::Drop);
        let kind = if is_full { ErrorKind::StorageFull } else { ErrorKind::Other };
        let fault = Fault { after: self.random.below(reach), count, kind };
        let (result, has_struck) = self.under(fault, |it| it.perform(NAMES[at], action.clone()));

        self.counts.calls += 1;
        let changes_name =
            matches!(action, Action::Create | Action::Drop | Action::RestoreFrom(..));
        if let Err(error) = &result {
            assert!(has_struck, "{action:?} failed on a sound disk: {error}");
            self.allowed[at].push(after);
        } else if changes_name
            || matches!(action, Action::Add(_) | Action::Delete(_) | Action::Update(..))
        {
            self.allowed[at] = vec![after];
            self.counts.acknowledged_writes += 1;
        }
        let has_died = has_struck && count == usize::MAX;
        self.counts.crash_points += usize::from(has_died);
        self.counts.failed_calls += usize::from(has_struck && !has_died);
        if has_died || self.random.below(12) == 0 {
            self.restart();
        } else if result.is_err() && changes_name {
            // A caller who does not know what became of a collection drops it.
            let dropped = self.engine().drop_collection(NAMES[at]);
            assert!(matches!(dropped, Ok(()) | Err(EngineError::NotFound(_))), "{dropped:?}");
            self.perform(NAMES[at], Action::Create).unwrap();
            self.allowed[at] = vec![Some(BTreeMap::new())];
        }
        (0..2).for_each(|at| {
            assert_eq!(self.read(NAMES[at]), self.allowed[at][0], "after {action:?}")
        });
    }

    /// Also says whether the fault struck. A process that has died stays dead.
    fn under<T>(&self, fault: Fault, work: impl FnOnce(&Self) -> T) -> (T, bool) {
        let before = self.disk.calls_and_failures().1;
        self.disk.set_fault(Some(fault));
        let result = work(self);
        let has_struck = self.disk.calls_and_failures().1 > before;
        if !has_struck || fault.count < usize::MAX {
            self.disk.set_fault(None);
        }
        (result, has_struck)
    }

    /// Recovery itself may die, any number of times.
    fn restart(&mut self) {
        let dying = |after| Fault { after, count: usize::MAX, kind: ErrorKind::Other };
        self.disk.set_fault(Some(dying(0)));
        self.engine = None;
        while self.engine.is_none() {
            if self.random.below(3) > 0 {
                self.disk.lose_power(|count| self.random.below(count));
                self.counts.power_losses += 1;
            }
            let after = if self.random.below(4) == 0 { self.random.below(60) } else { usize::MAX };
            let (engine, has_died) = self.under(dying(after), Self::start);
            assert!(engine.is_some() || has_died);
            self.counts.crash_points += usize::from(has_died);
            self.engine = engine.filter(|_| !has_died);
        }
        for (at, name) in NAMES.into_iter().enumerate() {
            let (found, allowed) = (self.read(name), &self.allowed[at]);
            assert!(allowed.contains(&found), "{name} holds {found:?}, and not one of {allowed:?}");
            if allowed.iter().any(|it| *it != allowed[0]) {
                self.counts.unacknowledged_whole += usize::from(found != allowed[0]);
                self.counts.unacknowledged_absent += usize::from(found == allowed[0]);
            }
            if let Some(documents) = &found {
                let verdict = self.engine().verify(name, &Cancel::never()).unwrap();
                assert!(
                    verdict.problems.is_empty() && verdict.documents == documents.len() as u64,
                    "{verdict:?}"
                );
                self.check_search(name, documents);
            }
            // Whatever has been seen once must stay.
            self.allowed[at] = vec![found];
        }
    }

    fn read(&self, name: &str) -> Contents {
        let page = match self.engine().list_documents(name, &page("", IDS), &Cancel::never()) {
            Err(EngineError::NotFound(_)) => return None,
            page => page.unwrap(),
        };
        let count = page.documents.len();
        let documents: BTreeMap<_, _> =
            page.documents.into_iter().map(|it| (it.id.clone(), it)).collect();
        assert!(documents.len() == count && page.next_after.is_none(), "an id is there twice");
        Some(documents)
    }

    fn check_search(&self, name: &str, documents: &BTreeMap<String, Document>) {
        let passages = documents
            .values()
            .flat_map(|it| it.text.split_inclusive('\n').map(|line| (&*it.id, line)));
        let mut expected: Vec<_> = passages.collect();
        let own_text = expected.first().map_or("anything", |it| it.1);
        let hits =
            self.engine().search(name, &query(own_text, 1000), &Cancel::never()).unwrap().hits;
        assert!(hits.first().is_none_or(|hit| hit.score > 0.9999));
        let mut found: Vec<_> = hits.iter().map(|hit| (&*hit.id, &*hit.text)).collect();
        found.sort_unstable();
        expected.sort_unstable();
        assert_eq!(found, expected);
    }
}

fn run_until(crash_points: usize) {
    let (mut counts, models) =
        (Counts::default(), models("first", Weights::Float, &Arc::default()));
    let mut seed = 0;
    while counts.crash_points < crash_points {
        println!("seed {seed}");
        let (disk, allowed, random) =
            (SimulatedDisk::default(), [vec![None], vec![None]], Random::new(seed));
        let mut history = History {
            disk,
            models: models.clone(),
            engine: None,
            allowed,
            random,
            counts: &mut counts,
        };
        history.restart();
        (0..STEPS).for_each(|_| history.step());
        history.restart();
        seed += 1;
    }
    println!("{seed} histories: {counts:?}");
    assert!(counts.unacknowledged_whole > 0 && counts.unacknowledged_absent > 0);
}

#[test]
fn no_fault_or_crash_loses_an_acknowledged_write_or_brings_back_a_deleted_one() {
    run_until(300);
}

#[test]
#[ignore = "takes minutes"]
fn long_ten_thousand_crash_points() {
    run_until(10_000);
}
