//! In a fleet: sending a client on to the member that can answer.
//!
//! A client is sent only to a member that has just said that it can. If a user's owner cannot, their list comes from
//! the item instance, which has every user's last state, or else is the visitors' list. What a user instance has cached
//! of other members' partitions is never shown, because it does not hear when one of those users is forgotten.

use std::sync::{Arc, Once};

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri, header};
use foldin_core::engine::State;
use foldin_core::ledger::FleetRole;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::Deserialize;

use super::api::Api;
use super::degraded::{Degraded, Subject};
use super::problem::{Answer, Problem};
use crate::service::directory::Directory;
use crate::service::peers::{ASKING, Duty, Reply, SERVING};
use crate::service::wiring::Role;

/// The last parameter of a request that the item instance gets in place of a user's owner.
const LAST_STATE: &str = "degraded=last_state";

/// This process, as a member of a fleet.
struct Member<'a> {
    api: &'a Api,
    role: FleetRole,
    directory: &'a Directory,
    is_stopping: bool,
}

/// The member that should answer a request, which this one cannot.
struct Elsewhere {
    whom: String,
    address: Option<String>,
    duty: Duty,
    target: String,
    /// The account that the request's user has been merged into.
    account: Option<String>,
}

/// The address of a request for a list. It must be extracted before the query string, from which it takes
/// [`LAST_STATE`] away.
pub(super) struct ListTarget {
    uri: Uri,
    degraded: Option<Degraded>,
}

#[derive(Deserialize)]
struct PageQuery {
    user: String,
}

/// Passes a request that this process can answer, as far as its path shows. The routes of lists ask
/// [`ListTarget::subject`] instead.
pub(super) async fn check(api: &Api, uri: &Uri) -> Answer<()> {
    let Some(member) = Member::of(api) else {
        return Ok(());
    };
    let item_instance = |whom, duty| Some(member.item_instance(whom, duty, target(uri).to_owned()));
    let elsewhere = match (
        member.role,
        &uri.path().split('/').skip(1).collect::<Vec<_>>()[..],
    ) {
        (_, ["retrain"]) if !member.directory.is_active() => {
            item_instance("the active item instance", Duty::Retrains)
        }
        (FleetRole::Users, ["users", _, "similar"] | ["items", _, "users"]) => {
            item_instance("the item instance", Duty::AllUsers)
        }
        (_, ["users", _, "recommendations"]) => None,
        (_, ["users", id, _]) => member.owner_of(&percent_decode_str(id).decode_utf8_lossy(), uri),
        // The page cannot follow a redirect to another member, so it links to `/?user=ID`, which the browser can.
        (_, [""]) => serde_html_form::from_str(uri.query().unwrap_or_default())
            .ok()
            .and_then(|PageQuery { user }| member.owner_of(&user, uri)),
        _ => None,
    };
    let Some(elsewhere) = elsewhere else {
        return Ok(());
    };
    Err(member
        .redirect(&elsewhere)
        .await
        .unwrap_or_else(|| elsewhere.refusal()))
}

/// The headers with which `/healthz` answers another member's question.
pub(super) fn tell_duties(api: &Api, question: &HeaderMap) -> Answer<HeaderMap> {
    let mut headers = HeaderMap::new();
    let Some(dialled) = question.get(ASKING) else {
        return Ok(headers);
    };
    let member = Member::of(api)
        .filter(|member| dialled == member.directory.signature())
        .ok_or_else(|| {
            Problem::new(
                StatusCode::MISDIRECTED_REQUEST,
                "this is not the member with that address",
            )
        })?;
    let names = Vec::from_iter(member.duties().into_iter().map(Duty::name)).join(" ");
    // A proxy may drop an empty header.
    let value = HeaderValue::try_from(names)
        .ok()
        .filter(|value| !value.is_empty());
    headers.insert(SERVING, value.unwrap_or(HeaderValue::from_static("nothing")));
    Ok(headers)
}

impl ListTarget {
    /// Says how this process makes the user's list, or sends the client on to one that can do better.
    pub async fn subject(&self, api: &Api, user: String) -> Answer<Subject> {
        let found = Member::of(api).and_then(|member| Some((member.owner_of(&user, &self.uri)?, member)));
        let Some((owner, member)) = found else {
            return Ok(Subject { user, degraded: self.degraded });
        };
        if let Some(redirect) = member.redirect(&owner).await {
            return Err(redirect);
        }
        // An item instance of an earlier release would refuse the parameter, so only a clear yes will do.
        if let Some(address) = member.directory.item_instance()
            && member
                .directory
                .peers
                .ask(&address)
                .await
                .includes(Duty::AllUsers)
        {
            let separator = if owner.target.contains('?') { '&' } else { '?' };
            let target = format!("{}{separator}{LAST_STATE}", owner.target);
            return Err(send_on(
                "the item instance, from the user's last state,",
                &address,
                &target,
            ));
        }
        if !member.directory.is_loaded() {
            return Err(owner.refusal());
        }
        Ok(Subject { user: owner.account.unwrap_or(user), degraded: Some(Degraded::Visitors) })
    }
}

impl FromRequestParts<Arc<Api>> for ListTarget {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Answer<Self> {
        let is_item_instance = Member::of(api).is_some_and(|member| member.role == FleetRole::Items);
        let unmarked = target(&parts.uri)
            .strip_suffix(LAST_STATE)
            .and_then(|rest| rest.strip_suffix(['?', '&']))
            .filter(|_| is_item_instance && parts.uri.query().is_some());
        let Some(unmarked) = unmarked else {
            return Ok(Self { uri: parts.uri.clone(), degraded: None });
        };
        parts.uri = unmarked.parse().map_err(Problem::bad_request)?;
        Ok(Self { uri: parts.uri.clone(), degraded: Some(Degraded::LastState) })
    }
}

impl<'a> Member<'a> {
    /// `None` outside a fleet.
    fn of(api: &'a Api) -> Option<Self> {
        let wiring = api.wiring.as_ref()?;
        let Role::Fleet(role) = wiring.role else {
            return None;
        };
        Some(Self { api, role, directory: &wiring.directory, is_stopping: wiring.control.is_stopping() })
    }

    /// A member that is stopping has left its group, or is about to.
    fn serves(&self, state: &State, partition: i32) -> bool {
        !self.is_stopping && self.directory.serves(state, partition)
    }

    fn duties(&self) -> Vec<Duty> {
        match self.role {
            FleetRole::Users => {
                let state = self.api.state.read();
                let served = state
                    .shard()
                    .into_iter()
                    .flat_map(|shard| shard.served())
                    .copied();
                served
                    .filter(|&partition| self.serves(&state, partition))
                    .map(Duty::Partition)
                    .collect()
            }
            FleetRole::Items if self.is_stopping || !self.directory.is_loaded() => Vec::new(),
            FleetRole::Items if self.directory.is_active() => vec![Duty::AllUsers, Duty::Retrains],
            FleetRole::Items => vec![Duty::AllUsers],
        }
    }

    fn item_instance(&self, whom: &str, duty: Duty, target: String) -> Elsewhere {
        Elsewhere {
            whom: whom.to_owned(),
            address: self.directory.item_instance(),
            duty,
            target,
            account: None,
        }
    }

    /// `None` if this process has the user's history.
    fn owner_of(&self, user: &str, uri: &Uri) -> Option<Elsewhere> {
        if self.role == FleetRole::Items {
            return None;
        }
        let state = self.api.state.read();
        let Some(mut partition) = self.directory.partition_of(&state, user) else {
            let whom = "the item instance, which has every user,";
            return Some(self.item_instance(whom, Duty::AllUsers, target(uri).to_owned()));
        };
        // Only an alias's own partition has its link, so the account's owner is asked about the account.
        let identity = self
            .serves(&state, partition)
            .then(|| state.look_up_exactly(user).1);
        let account = identity.flatten().and_then(|identity| identity.links.account);
        let account = account.as_deref();
        if let Some(account) = account {
            partition = self.directory.partition_of(&state, account).unwrap_or(partition);
        }
        (!self.serves(&state, partition)).then(|| Elsewhere {
            whom: format!("the owner of partition {partition}"),
            address: self.directory.owner(partition),
            duty: Duty::Partition(partition),
            target: account.map_or_else(|| target(uri).to_owned(), |account| target_for(account, uri)),
            account: account.map(ToString::to_string),
        })
    }

    /// `None` if the other member cannot answer.
    async fn redirect(&self, elsewhere: &Elsewhere) -> Option<Problem> {
        let address = elsewhere.address.as_deref()?;
        let can_answer = match self.directory.peers.ask(address).await {
            Reply::Alive => true,
            Reply::Silent => self.is_cut_off(),
            duties => duties.includes(elsewhere.duty),
        };
        can_answer.then(|| send_on(&elsewhere.whom, address, &elsewhere.target))
    }

    /// Clients may be able to reach addresses that the members cannot. A member that is at work and has never had a
    /// reply from any other takes that to be so, and their silence to mean nothing.
    fn is_cut_off(&self) -> bool {
        static WARNING: Once = Once::new();
        let is_cut_off = !self.directory.peers.has_reached_any() && !self.duties().is_empty();
        if is_cut_off {
            WARNING.call_once(|| {
                tracing::warn!(
                    "this member has reached no other at its http.advertise. Until it does, it redirects \
                     clients without knowing that they will get an answer"
                );
            });
        }
        is_cut_off
    }
}

impl Elsewhere {
    fn refusal(&self) -> Problem {
        let problem = format!("{} answers this, and is not ready or has no address", self.whom);
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, problem).with_header(header::RETRY_AFTER, "1")
    }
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

fn send_on(whom: &str, address: &str, target: &str) -> Problem {
    Problem::new(
        StatusCode::TEMPORARY_REDIRECT,
        format!("{whom} answers this, at {address}"),
    )
    .with_header(
        header::LOCATION,
        &format!("{}{target}", address.trim_end_matches('/')),
    )
}
