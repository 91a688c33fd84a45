//! Who may ask, and for how long.
//!
//! A browser will send a request to a loopback port for any page that it shows. So a request that
//! another site caused is refused, and so, without a token, is one made under another host name,
//! which is how a site gets to read the answer (DNS rebinding).

use std::net::IpAddr;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine as _;
use constant_time_eq::constant_time_eq;

use super::api::Shared;
use super::problem::{Answer, Problem};

const LONGEST_REQUEST: Duration = Duration::from_secs(10);

pub(super) async fn guard(State(api): Shared, request: Request, next: Next) -> Response {
    let answer = async move {
        admit(&request, api.token.as_deref())?;
        let uri = request.uri().clone();
        super::redirect::check(&api, &uri).await?;
        tokio::time::timeout(LONGEST_REQUEST, next.run(request))
            .await
            .map_err(|_| {
                Problem::new(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "the request took over ten seconds",
                )
            })
    };
    let mut response = answer.await.into_response();
    let headers = response.headers_mut();
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

fn admit(request: &Request, token: Option<&str>) -> Answer<()> {
    let (headers, path) = (request.headers(), request.uri().path());
    if path == "/healthz" || path == "/readyz" {
        return Ok(());
    }
    let is_link_to_page = path == "/" && request.method() == Method::GET;
    if is_from_another_site(headers) && !is_link_to_page {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "a page on another site may not use this API",
        ));
    }
    match token {
        Some(token) if offered_token(headers).is_some_and(|it| constant_time_eq(&it, token.as_bytes())) => {
            Ok(())
        }
        // A browser answers this challenge by asking for a password, which makes the page work too.
        Some(_) => Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "send http.token as Authorization: Bearer TOKEN",
        )
        .with_header(
            header::WWW_AUTHENTICATE,
            "Basic realm=\"foldin: any name, and the token\"",
        )),
        None if text(headers, "host").is_none_or(is_loopback_name) => Ok(()),
        None => Err(Problem::new(
            StatusCode::FORBIDDEN,
            "without http.token, the host must be localhost or a loopback address",
        )),
    }
}

/// A header's value. One that is not text still counts as present.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn is_from_another_site(headers: &HeaderMap) -> bool {
    match (text(headers, "sec-fetch-site"), text(headers, "origin")) {
        (Some(site), _) => site != "same-origin" && site != "none",
        (None, Some(origin)) => origin
            .split_once("://")
            .is_none_or(|(_, host)| Some(host) != text(headers, "host")),
        (None, None) => false,
    }
}

fn is_loopback_name(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    })
}

fn offered_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let (scheme, credentials) = value.split_at(memchr::memchr(b' ', value)?);
    if scheme.eq_ignore_ascii_case(b"basic") {
        let pair = base64::engine::general_purpose::STANDARD
            .decode(credentials.trim_ascii())
            .ok()?;
        return Some(pair[memchr::memchr(b':', &pair)? + 1..].to_vec());
    }
    scheme
        .eq_ignore_ascii_case(b"bearer")
        .then(|| credentials.trim_ascii().to_vec())
}
