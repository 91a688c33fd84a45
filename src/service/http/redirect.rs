//! In a fleet: sending a client on to the member that can answer.

use axum::extract::Request;
use axum::http::{StatusCode, header};
use foldin_core::ledger::FleetRole;

use super::api::Api;
use super::problem::{Answer, Problem};
use crate::service::wiring::Role;

/// Passes a request that this process can answer.
pub(super) fn check(api: &Api, request: &Request) -> Answer<()> {
    let Some((wiring, _)) = &api.writer else {
        return Ok(());
    };
    let Role::Fleet(role) = wiring.role else {
        return Ok(());
    };
    let (directory, parts) = (
        &wiring.directory,
        request.uri().path().split('/').skip(1).collect::<Vec<_>>(),
    );
    let (whom, address) = match (role, &parts[..]) {
        (FleetRole::Items, ["retrain"]) if !directory.is_active() => {
            ("the active item instance".into(), directory.item_instance())
        }
        (FleetRole::Items, _) => return Ok(()),
        (FleetRole::Users, ["retrain"] | ["users", _, "similar"] | ["items", _, "users"]) => {
            ("the item instance".into(), directory.item_instance())
        }
        (FleetRole::Users, ["users", id, _]) => {
            let state = api.state.read();
            match directory.partition_of(
                &state,
                &percent_encoding::percent_decode_str(id).decode_utf8_lossy(),
            ) {
                Some(partition)
                    if state
                        .shard()
                        .is_some_and(|shard| shard.served().contains(&partition)) =>
                {
                    return Ok(());
                }
                Some(partition) => (
                    format!("the owner of partition {partition}"),
                    directory.owner(partition),
                ),
                None => (
                    "the item instance, which has every user,".into(),
                    directory.item_instance(),
                ),
            }
        }
        (FleetRole::Users, _) => return Ok(()),
    };
    let Some(address) = address else {
        let problem = format!("{whom} answers this, and is not ready or has no address");
        return Err(
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, problem).with_header(header::RETRY_AFTER, "1")
        );
    };
    let path = request.uri().path_and_query().map_or("/", |path| path.as_str());
    Err(Problem::new(
        StatusCode::TEMPORARY_REDIRECT,
        format!("{whom} answers this, at {address}"),
    )
    .with_header(
        header::LOCATION,
        &format!("{}{path}", address.trim_end_matches('/')),
    ))
}
