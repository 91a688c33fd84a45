//! In a fleet: sending a client on to the member that can answer.

use axum::extract::Request;
use axum::http::{StatusCode, Uri, header};
use foldin_core::ledger::FleetRole;

use super::api::Api;
use super::problem::{Answer, Problem};
use crate::service::directory::Directory;
use crate::service::wiring::Role;

/// Passes a request that this process can answer, as far as its path shows.
pub(super) fn check(api: &Api, request: &Request) -> Answer<()> {
    let Some((role, directory)) = membership(api) else {
        return Ok(());
    };
    let uri = request.uri();
    match (role, &uri.path().split('/').skip(1).collect::<Vec<_>>()[..]) {
        (FleetRole::Items, ["retrain"]) if !directory.is_active() => Err(send_on(
            "the active item instance",
            directory.item_instance(),
            uri,
        )),
        (FleetRole::Users, ["retrain"] | ["users", _, "similar"] | ["items", _, "users"]) => {
            Err(send_on("the item instance", directory.item_instance(), uri))
        }
        (_, ["users", id, _]) => check_user(
            api,
            &percent_encoding::percent_decode_str(id).decode_utf8_lossy(),
            uri,
        ),
        _ => Ok(()),
    }
}

/// Passes a request about a user if this process has their history.
pub(super) fn check_user(api: &Api, user: &str, uri: &Uri) -> Answer<()> {
    let Some((FleetRole::Users, directory)) = membership(api) else {
        return Ok(());
    };
    let state = api.state.read();
    match directory.partition_of(&state, user) {
        Some(partition)
            if state
                .shard()
                .is_some_and(|shard| shard.served().contains(&partition)) =>
        {
            Ok(())
        }
        Some(partition) => Err(send_on(
            &format!("the owner of partition {partition}"),
            directory.owner(partition),
            uri,
        )),
        None => Err(send_on(
            "the item instance, which has every user,",
            directory.item_instance(),
            uri,
        )),
    }
}

/// `None` outside a fleet.
fn membership(api: &Api) -> Option<(FleetRole, &Directory)> {
    let (wiring, _) = api.writer.as_ref()?;
    let Role::Fleet(role) = wiring.role else {
        return None;
    };
    Some((role, &wiring.directory))
}

fn send_on(whom: &str, address: Option<String>, uri: &Uri) -> Problem {
    let Some(address) = address else {
        let problem = format!("{whom} answers this, and is not ready or has no address");
        return Problem::new(StatusCode::SERVICE_UNAVAILABLE, problem).with_header(header::RETRY_AFTER, "1");
    };
    let path = uri.path_and_query().map_or("/", |path| path.as_str());
    Problem::new(
        StatusCode::TEMPORARY_REDIRECT,
        format!("{whom} answers this, at {address}"),
    )
    .with_header(
        header::LOCATION,
        &format!("{}{path}", address.trim_end_matches('/')),
    )
}
