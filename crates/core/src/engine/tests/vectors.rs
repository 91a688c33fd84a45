//! User instances send the item instance the vectors that they have solved.

use super::{engine, ratings};
use crate::engine::Writer;
use crate::event::Event;
use crate::fleet::{Entry, SolvedVector};
use crate::ledger::FleetRole;
use crate::outbox::Queue;

const CHECKSUM: u64 = 77;

/// Every member has the same history and the same model.
fn member(role: FleetRole) -> Writer {
    let mut member = engine("model.rank = 6");
    member.record(&ratings(1, 400, 30, 40), Queue::Backlog);
    member.retrain_now().unwrap();
    member.commit().unwrap();
    member.join_fleet(role);
    member.serve(0, true);
    member.update_fleet(|fleet| fleet.model = Some(CHECKSUM));
    member
}

fn entries_for(event: Event) -> Vec<Entry> {
    let mut users = member(FleetRole::Users);
    users.record_from(0, &[event]);
    users.take_lists(Queue::Live, usize::MAX);
    users
        .take_changelog()
        .into_iter()
        .map(|(_, entry)| entry)
        .collect()
}

/// The row that the item instance gives a new item, once `edit` has had the vector of its one user.
fn row_of_new_item(edit: impl Fn(&mut Option<SolvedVector>)) -> Vec<f32> {
    let mut items = member(FleetRole::Items);
    for mut entry in entries_for(Event::click("u1", "new").unwrap()) {
        if let Entry::User { value: Some(user), .. } = &mut entry {
            edit(&mut user.vector);
        }
        items.follow(0, entry, Queue::Live).unwrap();
    }
    items.fold_in_items(usize::MAX);
    let state = items.read();
    let item = state.history().items().find("new").unwrap();
    state.model().unwrap().folded_in_row(item).unwrap().to_vec()
}

fn negate(vector: &mut Option<SolvedVector>) -> &mut SolvedVector {
    let vector = vector.as_mut().expect("the user instance sent no vector");
    vector.values.iter_mut().for_each(|value| *value = -*value);
    vector
}

#[test]
fn an_item_is_folded_in_against_the_vector_that_was_sent() {
    let solved_here = row_of_new_item(|vector| *vector = None);
    assert!(solved_here.iter().any(|&value| value != 0.0));
    assert_eq!(row_of_new_item(|_| {}), solved_here);
    let negated: Vec<f32> = solved_here.iter().map(|value| -value).collect();
    assert_eq!(row_of_new_item(|vector| _ = negate(vector)), negated);
}

#[test]
fn a_vector_that_does_not_fit_the_serving_model_is_solved_again() {
    let solved_here = row_of_new_item(|vector| *vector = None);
    let faults: [fn(&mut SolvedVector); 3] = [
        |vector| vector.model += 1,
        |vector| vector.values.truncate(5),
        |vector| vector.values[0] = f32::NAN,
    ];
    for fault in faults {
        assert_eq!(row_of_new_item(|vector| fault(negate(vector))), solved_here);
    }
}

#[test]
fn a_forgotten_user_has_only_a_tombstone() {
    let entries = entries_for(Event::from_json(r#"{"op": "forget", "user": "u1"}"#).unwrap());
    let mut of_users = entries.iter().filter(|entry| matches!(entry, Entry::User { .. }));
    assert_eq!(
        of_users.next(),
        Some(&Entry::User { user: "u1".into(), value: None })
    );
    assert_eq!(of_users.next(), None);
}
