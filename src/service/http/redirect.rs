//! In a fleet: sending a client on to the member that can answer.

use axum::extract::Request;
use axum::http::{StatusCode, Uri, header};
use foldin_core::ledger::FleetRole;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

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
            target(uri),
        )),
        (FleetRole::Users, ["retrain"] | ["users", _, "similar"] | ["items", _, "users"]) => Err(send_on(
            "the item instance",
            directory.item_instance(),
            target(uri),
        )),
        (_, ["users", id, _]) => check_user(api, &percent_decode_str(id).decode_utf8_lossy(), uri),
        _ => Ok(()),
    }
}

/// Passes a request about a user if this process has their history.
pub(super) fn check_user(api: &Api, user: &str, uri: &Uri) -> Answer<()> {
    let Some((FleetRole::Users, directory)) = membership(api) else {
        return Ok(());
    };
    let state = api.state.read();
    let is_served = |partition| {
        state
            .shard()
            .is_some_and(|shard| shard.served().contains(&partition))
    };
    let mut partition = directory.partition_of(&state, user);
    // Only an alias's own partition has its link, so the account's owner is asked about the account.
    let account = state
        .history()
        .identities()
        .account_of(user)
        .filter(|_| partition.is_some_and(is_served));
    if let Some(account) = account {
        partition = directory.partition_of(&state, account);
    }
    let (whom, address) = match partition {
        Some(partition) if is_served(partition) => return Ok(()),
        Some(partition) => (
            format!("the owner of partition {partition}"),
            directory.owner(partition),
        ),
        None => (
            "the item instance, which has every user,".to_owned(),
            directory.item_instance(),
        ),
    };
    Err(match account {
        Some(account) => send_on(&whom, address, &target_for(account, uri)),
        None => send_on(&whom, address, target(uri)),
    })
}

/// The request's path and query.
fn target(uri: &Uri) -> &str {
    uri.path_and_query().map_or("/", |target| target.as_str())
}

/// The same, about another user. A route names its user in its path, or else in the parameter `user`.
fn target_for(user: &str, uri: &Uri) -> String {
    let user = utf8_percent_encode(user, NON_ALPHANUMERIC);
    if let Some((_, rest)) = target(uri)
        .strip_prefix("/users/")
        .and_then(|rest| rest.split_once('/'))
    {
        return format!("/users/{user}/{rest}");
    }
    let mut target = format!("{}?user={user}", uri.path());
    for parameter in uri.query().into_iter().flat_map(|query| query.split('&')) {
        let name = parameter.split_once('=').map_or(parameter, |(name, _)| name);
        if percent_decode_str(name).decode_utf8_lossy() != "user" {
            target.extend(["&", parameter]);
        }
    }
    target
}

/// `None` outside a fleet.
fn membership(api: &Api) -> Option<(FleetRole, &Directory)> {
    let (wiring, _) = api.writer.as_ref()?;
    let Role::Fleet(role) = wiring.role else {
        return None;
    };
    Some((role, &wiring.directory))
}

fn send_on(whom: &str, address: Option<String>, target: &str) -> Problem {
    let Some(address) = address else {
        let problem = format!("{whom} answers this, and is not ready or has no address");
        return Problem::new(StatusCode::SERVICE_UNAVAILABLE, problem).with_header(header::RETRY_AFTER, "1");
    };
    Problem::new(
        StatusCode::TEMPORARY_REDIRECT,
        format!("{whom} answers this, at {address}"),
    )
    .with_header(
        header::LOCATION,
        &format!("{}{target}", address.trim_end_matches('/')),
    )
}
